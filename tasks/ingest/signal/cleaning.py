"""Values that no sensor measured are left out: marks for lost data, garbage, dropouts and overflow.

Each rule rests on a body moving continuously, and compares a signal only with itself. So gain and
offset don't matter, and clipping and coarse steps, which a signal reaches smoothly, are left alone.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from breathtalk.schemas.findings.about_reading import (
    BELTS_ALTERNATE,
    VALUES_HELD,
    VALUES_IMPOSSIBLE,
    VALUES_MARK_LOSS,
    VALUES_WRAP,
)
from breathtalk.schemas.findings.finding import Kind
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Floats, Mask
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.alternation import alternating
from breathtalk.tasks.ingest.signal.dropouts import dropouts, shortest_dropout
from breathtalk.tasks.ingest.signal.levels import LEAST_LEVELS, Levels
from breathtalk.tasks.ingest.signal.marks import find_marks, impossible, is_plainly_sound_axis
from breathtalk.tasks.ingest.signal.windows import Window
from breathtalk.tasks.ingest.signal.wrapping import beyond_unwrapping, wrapping_range

_NOTABLE_S, _NOTABLE_PLACES = 10.0, 3  # a loss of either size is a finding


@dataclass(frozen=True)
class _Reason:
    """Why samples are left out."""

    words: str  # these follow "Samples of respiration left out"
    kind: Kind | None  # None if it is routine, however much is lost
    remedy: str | None = None  # if it is not the kind's usual one


_PADDING = _Reason("as zeros that pad its ends", None)
_ALTERNATING = _Reason("because the rows of two belts alternate", BELTS_ALTERNATE)
_WILD = _Reason("around swings too large to unwrap", VALUES_WRAP, "Record with less gain.")
_HELD = _Reason("as dropouts, in which one value is repeated", VALUES_HELD)


class _Samples:
    """One channel's filled cells in a window, from which rule after rule takes some away."""

    def __init__(self, times: Floats, values: Floats, period: float) -> None:
        self.times = times
        self.values = values  # with NaN for those left out. It is replaced, never changed.
        self.period = period
        self.kept = np.arange(len(values))
        self.levels = Levels(values, period)  # of those that are kept
        self.lost: list[tuple[_Reason, np.ndarray]] = []

    def leave_out(self, runs: Mask, reason: _Reason) -> None:
        """Empty the samples of some of its runs."""
        if not runs.any():
            return
        is_lost = np.repeat(runs, self.levels.lengths)
        self.lost.append((reason, self.kept[is_lost]))
        self.values = self.values.copy()
        self.values[self.kept[is_lost]] = np.nan
        self.kept = self.kept[~is_lost]
        self.levels = Levels(self.values[self.kept], self.period)

    def add(self, amounts: Floats) -> None:
        """Add an amount to each of the samples that are kept."""
        self.values = self.values.copy()
        self.values[self.kept] += amounts
        self.levels = Levels(self.values[self.kept], self.period)


class Cleaner:
    """Sees a signal's windows in order, and empties the cells that are not signal. It tells `remarks`."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._marks: dict[str, set[float]] = defaultdict(set)  # found so far, by channel
        self._examples: dict[str, float] = {}  # of impossible values, by channel
        self._lost_s: dict[str, float] = defaultdict(float)  # these two by the sentence that counts them
        self._places: dict[str, int] = defaultdict(int)
        self._range: float | None = None  # around which the belt wraps
        self._carried = (np.nan, 0.0)  # a recent sample's time, and what unwrapping added to it

    def clean(self, window: Window) -> Window:
        """The next window, with NaN for what is left out."""
        times = window.rows.times
        if len(times) < LEAST_LEVELS:
            return window
        channels, period_of_all = {}, _period(times)
        for name, values in window.rows.channels.items():
            if name != RESPIRATION and is_plainly_sound_axis(values, shortest_dropout(period_of_all)):
                channels[name] = values
                continue
            filled = ~np.isnan(values)
            if filled.all():
                values = self._cleaned(name, _Samples(times, values, period_of_all), window)
            elif filled.sum() >= LEAST_LEVELS:
                samples = _Samples(times[filled], values[filled], _period(times[filled]))
                values = values.copy()
                values[filled] = self._cleaned(name, samples, window)
            channels[name] = values
        return replace(window, rows=replace(window.rows, channels=channels))

    def _cleaned(self, name: str, samples: _Samples, window: Window) -> Floats:
        self._leave_out_marks(name, samples)
        self._leave_out_impossible(name, samples)
        if len(samples.kept) >= LEAST_LEVELS:
            if name == RESPIRATION:
                samples.leave_out(alternating(samples.levels, samples.times), _ALTERNATING)
                self._unwrap(samples, window)
            samples.leave_out(dropouts(samples.levels), _HELD)
        self._report(name, samples, window)
        return samples.values

    def _leave_out_marks(self, name: str, samples: _Samples) -> None:
        for mark in find_marks(samples.levels, name, self._marks[name]):
            self._marks[name].add(mark)
            is_mark = samples.levels.values == mark
            if mark == 0 and not is_mark[1:-1].any():
                samples.leave_out(is_mark, _PADDING)
            else:
                words = f"for being {mark + 0:.10g}, which stands for lost data"  # + 0 makes -0 plain
                samples.leave_out(is_mark, _Reason(words, VALUES_MARK_LOSS))

    def _leave_out_impossible(self, name: str, samples: _Samples) -> None:
        runs = impossible(samples.levels, name)
        if runs.any():
            example = self._examples.setdefault(name, samples.levels.values[runs][0])
            words = f"for an impossible value, such as {example:.10g}"
            samples.leave_out(runs, _Reason(words, VALUES_IMPOSSIBLE))

    def _unwrap(self, samples: _Samples, window: Window) -> None:
        self._range = self._range or wrapping_range(samples.levels)
        if not self._range or not len(samples.kept):
            return
        cause = f"The belt's values wrap around a range of {self._range:.6g}, and were unwrapped."
        self._remarks.warn(VALUES_WRAP.found(cause))
        values, times = samples.values[samples.kept], samples.times[samples.kept] + window.start_s
        added = np.r_[0, np.cumsum(np.rint(np.diff(values) / -self._range))] * self._range

        # Neighbouring windows share rows, and must agree on them.
        carried_s, carried = self._carried
        shared = np.flatnonzero(np.abs(times - carried_s) < 1e-5)
        if len(shared):
            added += carried - added[shared[0]]
        else:
            added -= np.sort(added)[len(added) // 2]
        last = max(int(np.searchsorted(times, window.start_s + window.length_s)) - 1, 0)
        self._carried = (times[last], added[last])

        samples.add(added)
        samples.leave_out(beyond_unwrapping(samples.levels, self._range), _WILD)

    def _report(self, name: str, samples: _Samples, window: Window) -> None:
        """A stray sample or one brief dropout is only noted: sound recordings have those too."""
        for reason, rows in samples.lost:
            times = samples.times[rows]
            rows = rows[(times >= 0) & (times < window.length_s)]  # the margins are other windows' to count
            what = f"Samples of {name} left out {reason.words}"
            self._lost_s[what] += len(rows) * samples.period
            self._places[what] += int(np.count_nonzero(np.diff(rows, prepend=-2) > 1))
            is_notable = self._lost_s[what] >= _NOTABLE_S or self._places[what] >= _NOTABLE_PLACES
            if reason.kind and is_notable:
                self._remarks.count_lost(reason.kind, what, len(rows), reason.remedy)
            else:
                self._remarks.count(what, len(rows))


def _period(times: Floats) -> float:
    """The rough time from one row to the next. It is taken over many, since neighbours may share a stamp."""
    stride = min(64, len(times) - 1)
    steps = np.sort(np.diff(times[::stride]))  # far quicker than np.median, for so few
    median = (steps[(len(steps) - 1) // 2] + steps[len(steps) // 2]) / 2
    return max(float(median) / stride, 1e-4)
