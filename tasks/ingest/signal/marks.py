"""Values that stand for lost data, such as -9999 or 0, and values that no sensor measures."""

import numpy as np
from numba import njit

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Floats, Mask
from breathtalk.tasks.ingest.signal.levels import FLAT_S, LEAST_LEVELS, Levels, around, sorted_sample

_NINES = [sign * (10**digits - 1) for digits in range(3, 10) for sign in (-1, 1)] + [-999.9, -9999.9]
_ENDS_OF_TYPES = [-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1]
_USUAL_MARKS = frozenset([*_NINES, *_ENDS_OF_TYPES, -99, -1, 0])
_LEAST_LARGE_MARK = min(abs(mark) for mark in _USUAL_MARKS - {0, -1})
_MOST_UNUSUAL_MARKS = 3  # that are tried in one window
_LEAST_UNUSUAL_USES = 3
_MOST_BELT, _MOST_G = 1e15, 500.0
_ABRUPT = 5  # times the steps beside it
_IMPOSSIBLE_SPREADS = 50  # anything less is for screening to find, as an artifact
_GARBAGE_S = 1.0


def find_marks(levels: Levels, channel: str, known: set[float]) -> list[float]:
    """The values that stand for lost data: the signal jumps to them and back.

    A long standstill at any other value, zero too, is left for screening to take for a belt that is off.

    Args:
        levels: One window of the channel.
        channel: Its name.
        known: The marks that earlier windows showed.
    """
    is_long = levels.lengths * levels.period >= FLAT_S
    marks = set()
    for value in set(levels.values[is_long]):
        if value in _NINES or (value != 0 and value in known):
            marks.add(value)
    if len(levels) < LEAST_LEVELS:
        return sorted(marks)
    if is_long.any():
        is_long &= ~np.isin(levels.values, _ENDS_OF_TYPES)
    for value, jumps in _candidates(levels, channel, ~is_long).items():
        is_value = levels.values == value
        is_mostly_jumped_to = jumps >= np.count_nonzero(is_value) / 2
        if is_mostly_jumped_to and _is_jumped_to(value, is_value, levels):
            marks.add(value)
    return sorted(marks)


@njit(cache=True)
def is_plainly_sound_axis(samples: Floats, standstill: int) -> bool:
    """Whether an accelerometer's samples give no rule anything to look into, as most don't.

    That is so if none is empty, a usual mark or impossible, and no value comes `standstill` times in a row.
    """
    odd = repeats = 0
    previous = np.nan
    for value in samples:  # without a branch, which a noisy signal would make slow
        repeats = (repeats + 1) * (value == previous)
        odd |= (
            (not abs(value) < _LEAST_LARGE_MARK) | (value == 0) | (value == -1) | (repeats + 1 >= standstill)
        )
        previous = value
    return not odd


def _candidates(levels: Levels, channel: str, eligible: Mask) -> dict[float, int]:
    """The values worth testing, each with the number of times that the signal seems to jump to it."""
    values = levels.values
    if channel != RESPIRATION and np.abs(values).max() < _LEAST_LARGE_MARK and -1 not in values:
        zeros = int(np.count_nonzero(eligible & (values == 0)))  # the only usual mark that it can hold
        return {0.0: zeros} if zeros else {}
    steps = sorted_sample(levels.steps)
    suspects = eligible & _suspects(values, _ABRUPT * steps[len(steps) // 4])
    suspected = values[suspects]
    if channel != RESPIRATION:  # it jumps all the time, and only a usual mark will count
        suspected = suspected[(suspected == np.rint(suspected)) | (suspected < -999)]
    found, counts = np.unique(suspected, return_counts=True)
    jumps = dict(zip(found.tolist(), counts.tolist(), strict=True))
    candidates = {value: jumps[value] for value in jumps.keys() & _USUAL_MARKS}
    if channel == RESPIRATION:  # an accelerometer does jump to the ends of its range, when it is knocked
        for place in np.argsort(-counts)[:_MOST_UNUSUAL_MARKS]:
            if counts[place] >= _LEAST_UNUSUAL_USES:
                candidates[found[place]] = counts[place]
    return candidates


@njit(cache=True)
def _suspects(values: Floats, largest_step: float) -> Mask:
    """The runs that are zero, or that the signal jumps to and back from. An end needs only one jump."""
    suspects = np.empty(len(values), np.bool_)
    suspects[0] = abs(values[1] - values[0]) > largest_step
    suspects[-1] = abs(values[-1] - values[-2]) > largest_step
    before, here, after = values[:-2], values[1:-1], values[2:]
    for run in range(len(here)):
        there, back = here[run] - before[run], after[run] - here[run]
        suspects[run + 1] = (min(abs(there), abs(back)) > largest_step) & ((there > 0) != (back > 0))
    return suspects | (values == 0)


def _is_jumped_to(value: float, is_value: Mask, levels: Levels) -> bool:
    others = levels.values[~is_value]
    if not len(others):
        return False
    places = np.flatnonzero(is_value)
    beside = around(others, places - np.arange(len(places)), np.arange(-3, 3))  # three on each side of a run
    distance = np.abs(beside[:, 2:4] - value).min(axis=1)
    pace = np.abs(np.diff(beside))[:, [0, 1, 3, 4]].mean(axis=1)  # without the step across the run
    abrupt = distance > _ABRUPT * pace
    if not _is_often(abrupt, value):  # the tests below are slow, and can only rule out more
        return False
    if not np.ptp(others):  # a trigger only jumps, between its two levels
        return False
    abrupt &= distance > _ABRUPT * np.median(np.abs(np.diff(others[:2000])))
    low, high = np.quantile(others, [0.05, 0.95])
    if len(places) < LEAST_LEVELS:  # so few may be chance, unless they are far from all the rest
        abrupt &= distance > high - low
    elif value not in _USUAL_MARKS:
        abrupt &= max(value - high, low - value) > 0.1 * (high - low)
    return _is_often(abrupt, value)


def _is_often(abrupt: Mask, value: float) -> bool:
    """Zero may lie amid the signal, where only some of the jumps to it show."""
    if abrupt.mean() > 0.5:
        return True
    return bool(value == 0 and abrupt.mean() > 0.2 and abrupt.sum() >= LEAST_LEVELS)


def impossible(levels: Levels, channel: str) -> Mask:
    """The runs beyond any sensor's range, and a belt's leaps to far beyond its own: brief, or erratic."""
    if channel != RESPIRATION:
        return np.abs(levels.values) > _MOST_G
    found = np.abs(levels.values) > _MOST_BELT
    if len(levels) < 5 * LEAST_LEVELS:
        return found
    limit = _IMPOSSIBLE_SPREADS * levels.spread
    if levels.steps.max() <= limit:
        return found
    is_far = np.abs(levels.values - np.median(levels.values)) > limit
    if is_far.mean() > 0.1:
        return found
    leaps = np.r_[True, levels.steps > limit, True]  # into each run, and out of the last
    excursions = np.flatnonzero(np.diff(np.r_[False, is_far, False])).reshape(-1, 2)
    for first, stop in excursions:
        if leaps[first] and leaps[stop]:
            is_brief = levels.lengths[first:stop].sum() * levels.period <= _GARBAGE_S
            is_erratic = leaps[first + 1 : stop].sum() > (stop - first) / 2
            found[first:stop] |= is_brief or is_erratic
    return found
