"""When a live source's samples were taken, and so where the gaps between them are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from breathtalk.tasks.ingest.blocks import Floats

STALL_S = 5.0  # a longer silence is a gap in the signal; a shorter one may be a packet on its way
_MOST_LATE_S = 0.5  # a sample that is later than its count says has lost ones before it
_MOST_EARLY_S = 2.0  # more, because a packet's samples may all bear one stamp
_PIECE_S = 10
_SETTLING_S = 30  # how slowly times follow stamps that run early, and how long jitter is remembered


@dataclass(frozen=True)
class Heard:
    """Samples, with their times in seconds since the first. A NaN says only that its time has passed."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    values: Floats = field(default_factory=lambda: np.empty(0))


class Arrivals:
    """Gives times to a device's samples: by its own stamps while they are credible, else by counting.

    Where neither can be trusted, as after a stall, the newest sample is taken to be from now.
    """

    def __init__(self, rate_hz: float) -> None:
        self.start_s: float | None = None  # of the first sample, in seconds since 1970 UTC
        self._period_s = 1 / rate_hz
        self._newest_s = -self._period_s
        self._newest_stamp = math.nan
        self._heard_at = math.inf
        self._offset_s = 0.0  # from the device's stamps to our times
        self._steadier = _Steadier(self._period_s)

    def timed(self, stamps: Floats, values: Floats, now: float, after_stall: bool) -> Heard:
        """Give times to the samples that have just arrived.

        Args:
            stamps: The device's own, or NaN if it gives none.
            values: The samples.
            now: In seconds since 1970 UTC.
            after_stall: Whether they are the first after a long silence.
        """
        due_s = self._due_s(now)
        counted = self._newest_s + self._period_s * np.arange(1, len(values) + 1)
        if self._are_credible(stamps, max(due_s, counted[-1]) - self._newest_s):
            times = stamps + self._offset_s
            has_jumped = abs(times[-1] - due_s) > STALL_S or times[0] < self._newest_s - _MOST_EARLY_S
            if has_jumped or self.start_s is None:
                self._offset_s = max(due_s - stamps[-1], counted[0] - stamps[0])
                times = stamps + self._offset_s
        elif after_stall:
            times = counted + max(due_s - counted[-1], 0)
        else:
            times = counted
        if self.start_s is None:
            self.start_s = now - times[-1]
        self._newest_s, self._newest_stamp, self._heard_at = times[-1], stamps[-1], now
        return Heard(self._steadier.steadied(times), values)

    def silence(self, now: float) -> Heard:
        """Word that no sample has come until now. Time doesn't run before the first one."""
        if self.start_s is None:
            return Heard()
        return Heard(np.array([self._due_s(now)]), np.array([np.nan]))

    def _due_s(self, now: float) -> float:
        return self._newest_s + max(now - self._heard_at, 0)

    def _are_credible(self, stamps: Floats, longest_span_s: float) -> bool:
        if not np.isfinite(stamps).all() or stamps[-1] == self._newest_stamp:
            return False
        run_forward = np.diff(stamps).min(initial=0) > -_MOST_EARLY_S
        return bool(run_forward and np.ptp(stamps) <= longest_span_s + STALL_S)


class _Steadier:
    """Takes the jitter out of times. In a saved file, it would read as lost samples and repeated rows.

    Jitter makes samples early as well as late, but a loss only makes them late. So a sample is put off
    only by as much as it is later than others have been early, and times without jitter stay as they are.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._next_s = 0.0
        self._jitter_s = 0.0

    def steadied(self, times: Floats) -> Floats:
        steady, share = [], self._period_s / _SETTLING_S
        for time_s in times.tolist():
            early_s = self._next_s - time_s
            self._jitter_s = max(self._jitter_s * (1 - share), early_s)
            steady.append(max(self._next_s - share * early_s, time_s - self._jitter_s))
            self._next_s = steady[-1] + self._period_s
        return np.array(steady)


class Timeline:
    """Spaces timed samples evenly, and leaves out those whose time has passed."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._piece = math.ceil(_PIECE_S * rate_hz)
        self._count = 0

    def evenly_spaced(self, heard: Heard) -> Iterator[Floats]:
        """The next samples, with NaN for those that were lost, in pieces of a few seconds at most."""
        times, values = heard.times, heard.values
        while len(values):
            head = times[: self._piece]
            lateness_s = head - (self._count + np.arange(len(head))) / self._rate_hz
            misplaced = np.flatnonzero((lateness_s > _MOST_LATE_S) | (lateness_s < -_MOST_EARLY_S))
            in_step = int(misplaced[0]) if len(misplaced) else len(head)
            if in_step:
                self._count += in_step
                yield values[:in_step]
                times, values = times[in_step:], values[in_step:]
            elif lateness_s[0] > 0:
                yield from self._gap(round(lateness_s[0] * self._rate_hz))
            else:
                is_ahead = times * self._rate_hz > self._count - 0.5
                first = int(is_ahead.argmax()) if is_ahead.any() else len(times)
                times, values = times[first:], values[first:]

    def _gap(self, lost: int) -> Iterator[Floats]:
        self._count += lost
        for done in range(0, lost, self._piece):
            yield np.full(min(self._piece, lost - done), np.nan)
