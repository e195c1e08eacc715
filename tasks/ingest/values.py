"""Values that no sensor measured: marks for lost data, garbage, dropouts, and overflow of a range.

Each rule rests on a body moving continuously, and compares a signal only with itself. So gain and
offset don't matter, and clipping and coarse steps, which a signal reaches smoothly, are left alone.
"""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.findings import Notes
from breathtalk.tasks.ingest.source import Block, Floats

Mask = NDArray[np.bool_]

_NINES = [sign * (10**digits - 1) for digits in range(3, 10) for sign in (-1, 1)] + [-999.9, -9999.9]
_ENDS_OF_TYPES = [-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1]
_USUAL_MARKS = frozenset([*_NINES, *_ENDS_OF_TYPES, -99, -1, 0])
_MOST_BELT, _MOST_G = 1e15, 500.0
_ABRUPT = 5  # times the steps beside it
_IMPOSSIBLE_SPREADS = 50  # anything less is for screening to find, as an artifact
_GARBAGE_S = 1.0
_WILD_S = 5.0  # lost on either side of a swing that can't be unwrapped
_HELD_S, _FLAT_S = 0.4, 15.0  # screening takes a longer standstill for a belt that is off
_LEAST_DROPOUTS, _LONE_DROPOUT_S = 3, 2.0
_NOTABLE_S, _NOTABLE_PLACES = 10.0, 3  # a loss of either size is a warning
_LEAST_LEVELS = 8
_INTERLEAVED_ROWS = 250  # judged together
_MAINS_HZ = 95  # at this rate and above, hum can zigzag like two signals


class _Runs:
    """A channel's filled samples, as runs of equal values."""

    def __init__(self, values: Floats, period: float) -> None:
        self.period = period
        self.levels, self.lengths = _levels_and_lengths(values)
        self.steps = np.abs(self.levels[1:] - self.levels[:-1])  # from each run to the next

    @cached_property
    def spread(self) -> float:
        ordered = _sorted_sample(self.levels)
        return float(ordered[-1 - len(ordered) // 20] - ordered[len(ordered) // 20])


@njit(cache=True)
def _levels_and_lengths(values: Floats) -> tuple[Floats, NDArray[np.int64]]:
    levels, starts = np.empty(len(values)), np.empty(len(values) + 1, np.int64)
    count, previous = 0, np.nan
    for row, value in enumerate(values):  # without a branch, which a noisy signal would make slow
        levels[count], starts[count] = value, row
        count += value != previous
        previous = value
    starts[count] = len(values)
    return levels[:count], starts[1 : count + 1] - starts[:count]


class Mender:
    """Sees a file's slots in order, each with its margins, and empties the cells that are not signal."""

    def __init__(self, notes: Notes, slot_s: int) -> None:
        self._notes, self._slot_s = notes, slot_s
        self._examples: dict[str, float] = {}  # of impossible values, by channel
        self._lost_s: dict[str, float] = defaultdict(float)  # these two by the sentence that counts them
        self._places: dict[str, int] = defaultdict(int)
        self._marks: dict[str, set[float]] = defaultdict(set)  # found so far, by channel
        self._modulus: float | None = None  # the range at which the belt wraps
        self._carried = (np.nan, 0.0)  # a recent sample's time, and what unwrapping added to it

    def mend(self, window: Block, start_s: int) -> Block:
        """The window's times count from `start_s`. Losses are counted only within the slot."""
        if len(window.times) < _LEAST_LEVELS:
            return window
        channels, period_of_all = {}, _period(window.times)
        for name, values in window.channels.items():
            filled = ~np.isnan(values)
            channels[name] = values.copy()
            if filled.all():
                self._mend(name, window.times, channels[name], period_of_all, start_s)
            elif filled.sum() >= _LEAST_LEVELS:
                times = window.times[filled]
                channels[name][filled] = self._mend(name, times, values[filled], _period(times), start_s)
        return Block(window.times, channels)

    def _mend(self, name: str, times: Floats, values: Floats, period: float, start_s: int) -> Floats:
        """Changes `values` in place, and returns them."""
        rows, runs = np.arange(len(values)), _Runs(values, period)

        def leave_out(lost_runs: Mask, reason: str, remedy: str | None) -> None:
            nonlocal rows, runs
            lost = rows[np.repeat(lost_runs, runs.lengths)]
            in_slot = lost[(times[lost] >= 0) & (times[lost] < self._slot_s)]
            self._count(f"Samples of {name} left out {reason}", in_slot, period, remedy)
            values[lost] = np.nan
            rows = np.flatnonzero(~np.isnan(values))
            if len(rows):
                runs = _Runs(values[rows], period)

        for mark in _marks(runs, name, self._marks[name]):
            self._marks[name].add(mark)
            is_mark = runs.levels == mark
            if mark == 0 and not is_mark[1:-1].any():
                leave_out(is_mark, "as zeros that pad its ends", None)
            else:
                reason = f"for being {mark + 0:.10g}, which stands for lost data"
                leave_out(is_mark, reason, "Check the sensor's connection.")
        if len(rows) and (impossible := _impossible(runs, name)).any():
            example = self._examples.setdefault(name, runs.levels[impossible][0])
            reason = f"for an impossible value, such as {example:.10g}"
            leave_out(impossible, reason, "Export it again, if the device has them right.")
        if len(rows) < _LEAST_LEVELS:
            return values
        if name == RESPIRATION and (mixed := _interleaved(runs, times)).any():
            remedy = "Save each belt as its own file, in its participant's folder."
            leave_out(mixed, "because the rows of two belts alternate", remedy)
        if name == RESPIRATION and len(rows) and (modulus := self._wraps_at(runs)):
            values[rows] = self._unwrapped(values[rows], times[rows] + start_s, modulus, start_s)
            runs = _Runs(values[rows], period)
            if (wild := _beyond_unwrapping(runs, modulus)).any():
                leave_out(wild, "around swings too large to unwrap", "Record with less gain.")
        if len(rows) and (held := _held(runs)).any():
            leave_out(held, "as dropouts, in which one value is repeated", "Check the sensor's connection.")
        return values

    def _count(self, what: str, rows: NDArray[np.intp], period: float, remedy: str | None) -> None:
        """A stray sample or one brief dropout is only noted: sound recordings have those too."""
        self._lost_s[what] += len(rows) * period
        self._places[what] += int(np.count_nonzero(np.diff(rows, prepend=-2) > 1))
        if remedy and (self._lost_s[what] >= _NOTABLE_S or self._places[what] >= _NOTABLE_PLACES):
            self._notes.count_lost(what, len(rows), remedy)
        else:
            self._notes.count(what, len(rows))

    def _wraps_at(self, runs: _Runs) -> float | None:
        if self._modulus is None and (modulus := _modulus(runs)):
            self._modulus = modulus
            self._notes.warn(
                f"The belt's values wrap around a range of {modulus:.6g}, and were unwrapped. Look at them "
                "with `inspect --plot`, and record with less gain or export them in a wider type."
            )
        return self._modulus

    def _unwrapped(self, values: Floats, times: Floats, modulus: float, start_s: int) -> Floats:
        """Neighbouring slots share their margins, and must agree there."""
        added = np.r_[0, np.cumsum(np.rint(np.diff(values) / -modulus))] * modulus
        shared = np.flatnonzero(np.abs(times - self._carried[0]) < 1e-5)
        added += self._carried[1] - added[shared[0]] if len(shared) else -np.sort(added)[len(added) // 2]
        last = max(int(np.searchsorted(times, start_s + self._slot_s)) - 1, 0)
        self._carried = (times[last], added[last])
        return values + added


def _period(times: Floats) -> float:
    stride = min(64, len(times) - 1)
    return max(float(np.median(np.diff(times[::stride]))) / stride, 1e-4)


def _marks(runs: _Runs, name: str, known: set[float]) -> list[float]:
    """Values that stand for lost data, such as -9999 or 0: the signal jumps to them and back.

    A long standstill at any other value, zero too, is left for screening to take for a belt that is off.
    """
    levels, steps = runs.levels, runs.steps
    long = runs.lengths * runs.period >= _FLAT_S
    marks = [level for level in set(levels[long]) if level in _NINES or (level and level in known)]
    if long.any():
        long &= ~np.isin(levels, _ENDS_OF_TYPES)
    if len(levels) < _LEAST_LEVELS:
        return sorted(marks)
    ordered = _sorted_sample(steps)
    suspects = _suspects(levels, _ABRUPT * ordered[len(ordered) // 4])
    if name != RESPIRATION:  # it jumps all the time, and only a usual mark will count
        suspects &= (levels == np.rint(levels)) | (levels < -999)
    found, counts = np.unique(levels[suspects & ~long], return_counts=True)
    candidates = set(found.tolist()) & _USUAL_MARKS
    if name == RESPIRATION:  # an accelerometer does jump to the ends of its range, when it is knocked
        candidates |= {found[place] for place in np.argsort(-counts)[:3] if counts[place] >= 3}
    for level in candidates.difference(marks):
        is_level = levels == level
        if counts[found == level] >= np.count_nonzero(is_level) / 2 and _is_jumped_to(level, is_level, runs):
            marks.append(level)
    return sorted(marks)


@njit(cache=True)
def _suspects(levels: Floats, largest_step: float) -> Mask:
    """The levels that are zero, or that the signal jumps to and back from. An end needs only one jump."""
    suspects = np.empty(len(levels), np.bool_)
    suspects[0] = abs(levels[1] - levels[0]) > largest_step
    suspects[-1] = abs(levels[-1] - levels[-2]) > largest_step
    before, here, after = levels[:-2], levels[1:-1], levels[2:]
    for run in range(len(here)):
        there, back = here[run] - before[run], after[run] - here[run]
        suspects[run + 1] = (min(abs(there), abs(back)) > largest_step) & ((there > 0) != (back > 0))
    return suspects | (levels == 0)


def _is_jumped_to(level: float, is_level: Mask, runs: _Runs) -> bool:
    others = runs.levels[~is_level]
    if not np.ptp(others):  # a trigger only jumps, between its two levels
        return False
    places = np.flatnonzero(is_level)
    beside = _around(others, places - np.arange(len(places)), np.arange(-3, 3))  # three on each side of a run
    distance = np.abs(beside[:, 2:4] - level).min(axis=1)
    pace = np.abs(np.diff(beside))[:, [0, 1, 3, 4]].mean(axis=1)
    abrupt = distance > _ABRUPT * pace
    if not _is_often(abrupt, level):  # the tests below are slow, and can only rule out more
        return False
    abrupt &= distance > _ABRUPT * np.median(np.abs(np.diff(others[:2000])))
    low, high = np.quantile(others, [0.05, 0.95])
    if len(places) < _LEAST_LEVELS:  # so few may be chance, unless they are far from all the rest
        abrupt &= distance > high - low
    elif level not in _USUAL_MARKS:
        abrupt &= max(level - high, low - level) > 0.1 * (high - low)
    return _is_often(abrupt, level)


def _is_often(abrupt: Mask, level: float) -> bool:
    """Zero may lie amid the signal, where only some of the jumps to it show."""
    return bool(abrupt.mean() > 0.5 or (level == 0 and abrupt.mean() > 0.2 and abrupt.sum() >= _LEAST_LEVELS))


def _impossible(runs: _Runs, name: str) -> Mask:
    """Values beyond any sensor's range, and a belt's leaps to far beyond its own: brief, or erratic."""
    if name != RESPIRATION:
        return np.abs(runs.levels) > _MOST_G
    impossible = np.abs(runs.levels) > _MOST_BELT
    if len(runs.levels) < 5 * _LEAST_LEVELS:
        return impossible
    limit = _IMPOSSIBLE_SPREADS * runs.spread
    if runs.steps.max() <= limit:
        return impossible
    far = np.abs(runs.levels - np.median(runs.levels)) > limit
    if far.mean() > 0.1:
        return impossible
    leaps = np.r_[True, runs.steps > limit, True]
    for first, stop in np.flatnonzero(np.diff(np.r_[False, far, False])).reshape(-1, 2):
        if leaps[first] and leaps[stop]:
            brief = runs.lengths[first:stop].sum() * runs.period <= _GARBAGE_S
            impossible[first:stop] |= brief or leaps[first + 1 : stop].sum() > (stop - first) / 2
    return impossible


def _interleaved(runs: _Runs, times: Floats) -> Mask:
    """Where two signals share a column, a value continues an earlier row better than the one before it."""
    levels, mixed = runs.levels, np.zeros(len(runs.levels), bool)
    if len(levels) < _INTERLEAVED_ROWS:
        return mixed
    firsts = np.arange(0, len(levels) - 4, _INTERLEAVED_ROWS)
    earlier = np.minimum.reduce([np.abs(levels[4:] - levels[4 - lag : -lag]) for lag in (2, 3, 4)])
    previous, earlier = np.add.reduceat(runs.steps[3:], firsts), np.add.reduceat(earlier, firsts)
    zigzag = (earlier < 0.25 * previous) & (earlier > 1e-6 * previous)  # a pure tone repeats exactly
    if zigzag.sum() < 2:
        return mixed
    sizes = np.diff(firsts, append=len(levels))
    zigzag &= previous / sizes > max(5 * runs.steps.min(), 0.1 * runs.spread)  # not an idle input's flicker
    hum = 1 / runs.period > _MAINS_HZ and np.quantile(np.diff(times), 0.1) > 0.7 * runs.period
    if hum or zigzag.sum() < 2:
        return mixed
    return np.repeat(zigzag | (zigzag.mean() > 0.5), sizes)  # where the two cross, they can't be told apart


def _modulus(runs: _Runs) -> float | None:
    """The range of a signal that leaves it at one end and comes back at the other."""
    span = float(np.ptp(runs.levels))
    jumps = np.flatnonzero(runs.steps > span / 2)
    if not 0 < len(jumps) < len(runs.steps) / 5 or len(runs.steps) < 5 * _LEAST_LEVELS:
        return None
    low, high = runs.levels.min(), runs.levels.max()
    if runs.lengths[(runs.levels == low) | (runs.levels == high)].sum() > 0.02 * runs.lengths.sum():
        return None  # it clips
    pace = np.median(_around(np.minimum(runs.steps, span - runs.steps), jumps, np.r_[-2, -1, 1, 2]), axis=1)
    # A step in the baseline goes between two levels instead.
    end_to_end = span - runs.steps[jumps] <= np.minimum(3 * pace + runs.steps.min(), 0.3 * span)
    size = 2 ** np.ceil(np.log2(span + 1))
    fits_type = (low >= 0 and high < size) or (low >= -size / 2 and high < size / 2)
    counts = span > 0.95 * size > 200 and fits_type and (runs.levels == np.rint(runs.levels)).all()
    if end_to_end.mean() < 0.5 or (end_to_end.sum() < 4 and not counts):
        return None
    falls = np.diff(runs.levels)[jumps] < 0
    if len(jumps) >= 4 and (falls.all() or not falls.any()):
        return None  # a sawtooth: breathing that leaves the range also comes back
    return float(size if counts else max(span, np.median((runs.steps[jumps] + pace)[end_to_end])))


def _beyond_unwrapping(runs: _Runs, modulus: float) -> Mask:
    """A whole range away from its middle, a signal may have wrapped more or less often than was counted."""
    wild = np.abs(runs.levels - np.median(runs.levels)) > modulus
    return ndimage.maximum_filter1d(wild, 2 * round(_WILD_S / runs.period / runs.lengths.mean()) + 1)


def _held(runs: _Runs) -> Mask:
    """Standstills amid a lively signal, other than at a rail or on one of a coarse converter's steps."""
    levels, lengths, steps = runs.levels, runs.lengths, runs.steps
    held = np.zeros(len(levels), bool)
    long = np.flatnonzero(lengths >= max(4, math.ceil(_HELD_S / runs.period)))
    long = long[(lengths[long] < _FLAT_S / runs.period) & (long > 0) & (long < len(levels) - 1)]
    if not len(long):
        return held
    lively = np.sort(_around(lengths, long, np.r_[-5:0, 1:6]))[:, -3] <= lengths[long] / 6
    least = max(3.5 * steps.min(), 0.01 * runs.spread)
    # Either it jumps to where the body has got to meanwhile, or it was moving briskly when it stopped.
    jumps = steps[long] > np.maximum(least, 4 * _around(steps, long, np.r_[1:4]).max(axis=1))
    brisk = np.minimum(steps[long], np.median(_around(steps, long, np.r_[-4:-1]), axis=1) * 1.5) > least
    nearby = _around(levels, long, np.linspace(-1, 1, 301) * _FLAT_S / runs.period / lengths.mean())
    low, high = nearby.min(axis=1), nearby.max(axis=1)
    at_rail = np.minimum(levels[long] - low, high - levels[long]) < 0.08 * (high - low)
    extreme = (levels[long] == levels.min()) | (levels[long] == levels.max())
    held[long] = lively & ~extreme & (jumps | (brisk & ~at_rail))
    if held.sum() >= _LEAST_DROPOUTS:  # then the doubtful ones that are as long are dropouts too
        held[long] |= lively & ~extreme & (lengths[long] >= 0.8 * np.median(lengths[held]))
    elif lengths[held].sum() * runs.period < _LONE_DROPOUT_S:  # a breath may be held for a moment
        held[long] &= jumps
    return held


def _around(values: NDArray, places: NDArray[np.intp], offsets: NDArray) -> NDArray:
    """A row for each place, with the values at those offsets from it, or at the nearest end."""
    return values[(places[:, None] + offsets.astype(int)).clip(0, len(values) - 1)]


def _sorted_sample(values: Floats) -> Floats:
    """Enough of the values for a rough quantile, at a fraction of the cost."""
    return np.sort(values[:: len(values) // 1000 | 1])
