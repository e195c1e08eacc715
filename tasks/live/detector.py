"""Decide each second of a stream, once, a few seconds after it has passed.

Looks are taken at fixed times of the signal, and see nothing later. So the verdicts don't depend on how the
samples were divided, or on when they came.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.signals import Quality
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.time.clock import MIN_RATE_HZ
from breathtalk.tasks.live.conversations import Conversations, Event
from breathtalk.tasks.live.grid import RollingGrid
from breathtalk.tasks.live.looking import HISTORY_S, Judge, Look, Wearing, look_at

State = Literal["speaking", "listening", "quiet", "unusable"]

DELAY_S = 10  # at most, from a second's start to its verdict
WARMING_UP, NO_BREATH = "warming_up", "no_breath"  # reasons, beside those of Quality
_LOOK_EVERY_S = 2
_BREATH_REACH_S = 10  # a breath is not seen until it has ended, so the one before may have to stand in


@dataclass(frozen=True)
class Second:
    """The verdict on one second of a stream. docs/live.md describes the fields."""

    time_s: int
    state: State
    speech_probability: float | None = None
    conversation_probability: float | None = None
    reason: str | None = None  # why it is unusable
    event: Event | None = None
    event_time_s: int | None = None


class Detector:
    """Turns a stream's evenly spaced samples, with NaN for a missing one, into a verdict on each second."""

    def __init__(self, rate_hz: float, judge: Judge) -> None:
        require_rate(rate_hz)
        self.rate_hz = rate_hz
        self.judge = judge
        self.grid = RollingGrid(rate_hz, HISTORY_S, judge.settings.ingest)
        self.look: Look | None = None  # the latest; None while there is no signal to look at
        self.wearing = Wearing()
        self._conversations = Conversations(judge.settings.daily.max_pause_s)
        self._decided_s = 0
        self._threads = ThreadpoolController()

    def push(self, samples: NDArray[np.float64]) -> list[Second]:
        """Take more samples, and return the seconds that are newly decided."""
        seconds = []
        while True:
            look_s = self.grid.end_s + _LOOK_EVERY_S
            wanted = self.grid.samples_before(look_s) - self.grid.count
            if len(samples) < wanted:
                break
            self.grid.add(samples[:wanted])
            samples = samples[wanted:]
            self._look(look_s)
            seconds += self._decide(look_s + _LOOK_EVERY_S - DELAY_S)
        if len(samples):
            self.grid.add(samples.copy())  # a view would keep the whole piece alive
        return seconds

    def finish(self) -> list[Second]:
        """Decide the rest. A last second counts if more than half of it is there."""
        end_s = math.ceil(self.grid.count / self.rate_hz - 0.5)
        if end_s > self.grid.end_s:
            self._look(end_s)
        return self._decide(end_s, is_end=True)

    def _look(self, end_s: int) -> None:
        history = self.grid.advance(end_s)
        if not history.state.any():
            self.look = None
            return
        with self._threads.limit(limits=1):  # on arrays this small, more threads only spin
            self.look = look_at(history, end_s, self.judge, self.wearing)
        self.wearing = self.look.wearing

    def _decide(self, until_s: int, is_end: bool = False) -> list[Second]:
        seconds = []
        for time_s in range(self._decided_s, until_s):
            second, in_conversation = _verdict(self.look, time_s)
            if news := self._conversations.follow(time_s, in_conversation, is_end and time_s + 1 == until_s):
                second = replace(second, event=news[0], event_time_s=news[1])
            seconds.append(second)
        self._decided_s += len(seconds)
        return seconds


def require_rate(rate_hz: float) -> None:
    """Refuse a rate at which no stream can be judged."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"The rate is {rate_hz:g}. Give samples per second, from 4 to {MAX_RATE_HZ:,}.")


def _verdict(look: Look | None, time_s: int) -> tuple[Second, bool]:
    """A second takes the verdict on the nearest breath. Also says whether that is in a conversation."""

    def unusable(reason: str) -> tuple[Second, bool]:
        return Second(time_s, "unusable", reason=reason), False

    if look is None:
        return unusable(Quality.GAP.name.lower())
    offset_s = time_s - look.screening.start_s
    quality = Quality(look.screening.quality[offset_s])
    if quality not in (Quality.OK, Quality.DECLINED):
        return unusable(quality.name.lower())
    if not look.is_warmed_up:
        return unusable(WARMING_UP)
    if quality == Quality.DECLINED:
        return unusable(quality.name.lower())
    middle_s = offset_s + 0.5
    starts, ends = look.breaths.start_s.to_numpy(), look.breaths.end_s.to_numpy()
    distances = np.maximum(starts - middle_s, middle_s - ends)
    if distances.min(initial=np.inf) > _BREATH_REACH_S:
        return unusable(NO_BREATH)
    breath = look.breaths.iloc[distances.argmin()]
    state: State = "quiet"
    if breath.speaking:
        state = "speaking"
    elif breath.in_conversation:
        state = "listening"
    speech = round(float(breath.speech_probability), 3)
    conversation = round(float(breath.conversation_probability), 3)
    return Second(time_s, state, speech, conversation), bool(breath.in_conversation)
