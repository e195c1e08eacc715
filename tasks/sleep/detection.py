"""Sleep, as a long stretch of lying still without talk, at any hour."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import Posture
from breathtalk.schemas.spans import Bounds
from breathtalk.tasks.runs import bridged_runs, long_runs, runs
from breathtalk.tasks.sleep.body_minutes import STILL_G, BodyMinutes

Flags = NDArray[np.bool_]
Floats = NDArray[np.floating]

SHORTEST_SLEEP_MINUTES = 90
LONGEST_RISE_MINUTES = 20
_SETTLED_MINUTES = 15  # of lying still and silent, with which a sleep begins and ends
_TURNING_MINUTES = 2  # which don't unsettle it
_LEAST_LYING_SHARE = 0.7
_USUAL_HOUR_S = 2 * 3600  # how near a rest must be, by the clock, to the time of a whole sleep
_DAY_S = 24 * 3600

# Log-odds of talk, as the median of some minutes. Amid sleep it takes more, and for longer, because dreams
# and apnoea also make breathing irregular.
_SMOOTHING_MINUTES = 11
_TALK_ODDS, _SURE_TALK_ODDS = 0.5, 1.5
_SURE_TALK_MINUTES = 8
# Nobody talks through most of so long a rest. So its median is that person's silence, however it looks.
_MOSTLY_SILENT_MINUTES = 240
_ABOVE_OWN_SILENCE = 1.0
# Chat that comes and goes hardly moves a median. A shorter rest is no sleep if it has this share of it.
_CHAT_MINUTES, _MOST_CHAT_SHARE = 3, 0.05  # in a row
# Chat at either end of a rest is cut off, where its share exceeds this and three times the rest's own.
_CHAT_IN_BED_SHARE, _TIMES_OWN_CHAT = 0.1, 3
_LONGEST_CHAT_IN_BED_MINUTES = 120

# For the sleep that a diary gives.
_TALK_IN_DIARY_MINUTES = 4  # in a row
_MOST_AWAKE_MINUTES, _MOST_AWAKE_SHARE = 15, 0.05


class _Rest(NamedTuple):
    """A stretch of lying still and silent, which is sleep if it is long enough."""

    start_s: int
    end_s: int
    is_cut: bool  # by the start or the end of a recording, so its length is not known


def find_sleeps(body: BodyMinutes, posture: NDArray[np.uint8]) -> list[Bounds]:
    """The start and end of each sleep.

    Args:
        body: With the days before and after, so that a night is found whole.
        posture: Of each of its minutes.
    """
    rests = list(_rests(body, posture))
    long_rests = [rest for rest in rests if rest.end_s - rest.start_s >= 60 * SHORTEST_SLEEP_MINUTES]
    sleeps = []
    for rest in rests:
        is_usual = any(_is_at_same_hour(rest, other) for other in long_rests)
        if rest in long_rests or (rest.is_cut and is_usual):
            sleeps.append((rest.start_s, rest.end_s))
    return sleeps


def _rests(body: BodyMinutes, posture: NDArray[np.uint8]) -> Iterator[_Rest]:
    lying_still = (posture == Posture.LYING) & (body.movement_g < STILL_G)
    odds = _talk_odds(body)
    is_recorded = np.pad(~np.isnan(body.movement_g), 1)  # so minute k is at k + 1
    is_chat = np.zeros(len(body), bool)
    for first, stop in runs(bridged_runs(lying_still, LONGEST_RISE_MINUTES)):
        is_chat[first:stop] = long_runs(_above(body.talk_odds[first:stop], _TALK_ODDS), _CHAT_MINUTES)
        for begin, end in first + _silent_parts(lying_still[first:stop], odds[first:stop]):
            chat = is_chat[begin:end]
            begin, end = begin + _opening_chat_minutes(chat), end - _opening_chat_minutes(chat[::-1])
            if end - begin < _SETTLED_MINUTES:
                continue
            if end - begin < _MOSTLY_SILENT_MINUTES and is_chat[begin:end].mean() >= _MOST_CHAT_SHARE:
                continue
            is_cut = not (is_recorded[begin] and is_recorded[end + 1])
            yield _Rest(int(body.start_s + 60 * begin), int(body.start_s + 60 * end), is_cut)


def _opening_chat_minutes(is_chat: Flags) -> int:
    """How long a rest begins with chat that comes and goes. Some people's sleep has a little of it too."""
    quarter = len(is_chat) // 4
    own_share = is_chat[quarter : len(is_chat) - quarter].mean()
    least_share = _CHAT_IN_BED_SHARE + _TIMES_OWN_CHAT * own_share
    excess_so_far = np.cumsum(is_chat[:_LONGEST_CHAT_IN_BED_MINUTES] - least_share)
    return int(np.append(0, excess_so_far).argmax())


def _is_at_same_hour(rest: _Rest, other: _Rest) -> bool:
    """Whether the other rest, a day earlier or later, would reach to this one or nearly."""
    for shift_s in (-_DAY_S, _DAY_S):
        gap_s = max(other.start_s + shift_s - rest.end_s, rest.start_s - other.end_s - shift_s)
        if gap_s <= _USUAL_HOUR_S:
            return True
    return False


class Wakefulness(NamedTuple):
    """The signs of being awake in a stretch, such as one that a diary calls sleep."""

    recorded_minutes: int
    talk_minutes: int
    walking_minutes: int

    @classmethod
    def total(cls, parts: Sequence["Wakefulness"]) -> "Wakefulness":
        """Of several stretches together."""
        return cls(*np.sum(parts, axis=0).tolist())

    @property
    def is_too_much(self) -> bool:
        """Whether it is more than a restless night, or a bedtime that was remembered loosely, would give."""
        most_minutes = max(_MOST_AWAKE_MINUTES, _MOST_AWAKE_SHARE * self.recorded_minutes)
        return self.talk_minutes + self.walking_minutes > most_minutes


def wakefulness(body: BodyMinutes, bounds: Bounds) -> Wakefulness:
    """Count the talk and the walking in a stretch."""
    stretch = body.places_of(bounds)
    odds, walking_s = _talk_odds(body)[stretch], body.walking_s[stretch]
    is_recorded = ~np.isnan(odds) | body.has_gravity[stretch]
    # Not against the stretch's own median: it may be talk throughout.
    talking = long_runs((odds > _SURE_TALK_ODDS) & (walking_s == 0), _TALK_IN_DIARY_MINUTES)
    return Wakefulness(int(is_recorded.sum()), int(talking.sum()), round(float(walking_s.sum()) / 60))


def _silent_parts(lying_still: Flags, odds: Floats) -> NDArray[np.intp]:
    """The first minute of each, and the one after its last. Sure talk ends one, and another may follow."""
    settled = bridged_runs(lying_still, _TURNING_MINUTES) & ~_above(odds, _TALK_ODDS)
    settled = long_runs(settled, _SETTLED_MINUTES)
    sure_talk = long_runs(lying_still & _above(odds, _SURE_TALK_ODDS), _SURE_TALK_MINUTES)
    parts = []
    for first, stop in runs(~sure_talk):
        settled_minutes = first + np.flatnonzero(settled[first:stop])
        if not len(settled_minutes):
            continue
        begin, end = settled_minutes[0], settled_minutes[-1] + 1
        if lying_still[begin:end].mean() >= _LEAST_LYING_SHARE:
            parts.append((begin, end))
    return np.array(parts, np.intp).reshape(-1, 2)


def _talk_odds(body: BodyMinutes) -> Floats:
    """Smoothed over the minutes in which a sensor can tell, and NaN in the others."""
    odds = body.talk_odds.copy()
    known = ~np.isnan(odds)
    odds[known] = ndimage.median_filter(odds[known], _SMOOTHING_MINUTES)
    return odds


def _above(odds: Floats, threshold: float) -> Flags:
    known = odds[~np.isnan(odds)]
    if len(known) >= _MOSTLY_SILENT_MINUTES:
        threshold = max(threshold, float(np.median(known)) + _ABOVE_OWN_SILENCE)
    return odds > threshold
