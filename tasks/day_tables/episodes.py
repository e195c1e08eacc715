"""Conversations from classified breaths.

Times are whole milliseconds since the day's signals began, so that every sum is exact.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from breathtalk.schemas.belt import BeltDay, Verdicts
from breathtalk.schemas.signals import Quality, Screening
from breathtalk.tasks.runs import runs

Milliseconds = NDArray[np.int64]
Flags = NDArray[np.bool_]

MS_PER_S = 1000
MS_PER_MINUTE = 60 * MS_PER_S
# Breaths stop short of a gap, so even with no pause allowed, a cut is sought this far away.
_SHORTEST_REACH_MS = 10 * MS_PER_S


def to_ms(seconds: ArrayLike) -> Milliseconds:
    """Seconds as whole milliseconds."""
    return np.rint(np.asarray(seconds, float) * MS_PER_S).astype(np.int64)


@dataclass(frozen=True)
class Spans:
    """Stretches of time, in order and not overlapping."""

    start: Milliseconds
    end: Milliseconds

    @classmethod
    def of_seconds(cls, flags: Flags) -> "Spans":
        """The runs of True, given a flag for each second."""
        return cls(*runs(flags).T * MS_PER_S)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: Flags) -> "Spans":
        return Spans(self.start[chosen], self.end[chosen])

    @property
    def length(self) -> Milliseconds:
        return self.end - self.start

    def before(self, times: Milliseconds) -> Milliseconds:
        """How much of these spans lies before each time: a clock that runs only inside them."""
        finished = np.searchsorted(self.end, times, "right")
        next_start = np.append(self.start, np.iinfo(np.int64).max)[finished]
        in_finished = np.append(0, np.cumsum(self.length))[finished]
        in_current = times - np.minimum(next_start, times)
        return in_finished + in_current

    def on_clock(self, others: "Spans") -> "Spans":
        """The others, by the clock that runs only inside these spans."""
        return Spans(self.before(others.start), self.before(others.end))

    def within(self, others: "Spans") -> Milliseconds:
        """How much of these spans lies in each of the others."""
        return self.before(others.end) - self.before(others.start)


@dataclass(frozen=True)
class Episodes:
    """A day's conversations. Arrays have a value per conversation, unless marked."""

    spans: Spans
    duration: Milliseconds  # usable time only
    speaking: Milliseconds
    turn_count: NDArray[np.int64]
    confidence: NDArray[np.float64]
    cut_by_gap: Flags
    cut_by_day_edge: Flags
    in_conversation: Flags  # per breath
    speaking_turns: Milliseconds  # per turn
    listening_turns: Milliseconds  # per turn
    silences: Milliseconds  # per pause that was seen to separate two conversations


def judged_breaths(day: BeltDay, verdicts: Verdicts) -> tuple[Screening, pd.DataFrame]:
    """The screening less what the method declined, and the verdicts in usable time by breath number.

    Args:
        day: The measured day.
        verdicts: What a method made of its breaths.
    """
    screening = day.screening
    columns = vars(verdicts).copy()
    if verdicts.borderline is None:
        del columns["borderline"]
    declined = columns.pop("declined")
    if declined is not None:
        quality = np.where(declined & screening.usable, np.uint8(Quality.DECLINED), screening.quality)
        screening = replace(screening, quality=quality)
    start_s, peak_s, end_s = day.times_s.T
    breaths = pd.DataFrame({"start_s": start_s, "peak_s": peak_s, "end_s": end_s, **columns})
    return screening, breaths[screening.wholly_usable(day.breaths)]


def breath_spans(breaths: pd.DataFrame) -> Spans:
    """The time from each breath's start to its end."""
    return Spans(to_ms(breaths.start_s), to_ms(breaths.end_s))


def find_episodes(breaths: pd.DataFrame, usable: Spans, day: tuple[int, int], max_pause_s: float) -> Episodes:
    """Join breaths into conversations. Breaths in a joined pause become part of the conversation.

    Args:
        breaths: With start_s, end_s, speaking, in_conversation and conversation_probability.
        usable: The time that could be judged.
        day: The participant-day's first and last instant, in milliseconds on the breaths' clock.
        max_pause_s: The longest pause, by the clock, that doesn't end a conversation.
    """
    times = breath_spans(breaths)
    speaking = breaths.speaking.to_numpy(bool)
    max_pause = int(to_ms(max_pause_s))
    _require_sound_breaths(times, usable)
    spans = _join(times[breaths.in_conversation.to_numpy(bool)], max_pause)
    inside = spans.within(times) > 0
    episode = np.searchsorted(spans.start, times.start[inside], "right") - 1
    lengths = times.length[inside]
    probability = breaths.conversation_probability.to_numpy(float)[inside]
    turn_episode, turn_speaking, turn_length = _turns(episode, speaking[inside], lengths)
    cut_by_gap, cut_by_day_edge = _cuts(spans, usable, day, max(max_pause, _SHORTEST_REACH_MS))
    return Episodes(
        spans=spans,
        duration=usable.within(spans),
        speaking=times[speaking].within(spans),
        turn_count=np.bincount(turn_episode[turn_speaking], minlength=len(spans)),
        confidence=np.bincount(episode, lengths * probability) / np.bincount(episode, lengths),
        cut_by_gap=cut_by_gap,
        cut_by_day_edge=cut_by_day_edge,
        in_conversation=inside,
        speaking_turns=turn_length[turn_speaking],
        listening_turns=turn_length[~turn_speaking],
        silences=_silences(spans, usable, max_pause),
    )


def _require_sound_breaths(times: Spans, usable: Spans) -> None:
    """Any of these faults would give plausible sums that are wrong."""
    faults = {
        "has no length": times.length <= 0,
        "starts before the last one ends": np.append(False, times.start[1:] < times.end[:-1]),
        "is not wholly in usable time": usable.within(times) < times.length,
    }
    for fault, where in faults.items():
        if where.any():
            raise ValueError(f"the breath at {times.start[where.argmax()] / MS_PER_S} s {fault}")


def _join(talk: Spans, max_pause: int) -> Spans:
    if not len(talk):
        return talk
    breaks = talk.start[1:] - talk.end[:-1] > max_pause
    return Spans(talk.start[np.append(True, breaks)], talk.end[np.append(breaks, True)])


def _turns(
    episode: NDArray[np.intp], speaking: Flags, lengths: Milliseconds
) -> tuple[NDArray[np.intp], Flags, Milliseconds]:
    """For each run of like breaths in one conversation: the conversation, the kind and the length."""
    turn_code = 2 * episode + speaking  # changes with the conversation, and with the kind
    firsts = np.flatnonzero(np.diff(turn_code, prepend=-1))
    return episode[firsts], speaking[firsts], np.add.reduceat(lengths, firsts)


def _cuts(spans: Spans, usable: Spans, day: tuple[int, int], reach: int) -> tuple[Flags, Flags]:
    """A conversation is known to be whole only if the full pause on either side was seen."""
    earliest, latest = spans.start - reach, spans.end + reach
    before = Spans(earliest.clip(*day), spans.start)
    after = Spans(spans.end, latest.clip(*day))
    cut_by_gap = (usable.within(before) < before.length) | (usable.within(after) < after.length)
    cut_by_day_edge = (earliest < day[0]) | (latest > day[1])
    return cut_by_gap, cut_by_day_edge


def _silences(spans: Spans, usable: Spans, max_pause: int) -> Milliseconds:
    """Usable time between neighbours, except where only lost time may have parted them."""
    seen = usable.within(Spans(spans.end[:-1], spans.start[1:]))
    return seen[seen > max_pause]
