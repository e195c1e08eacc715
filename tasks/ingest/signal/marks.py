"""Values that stand for lost data, such as -9999 or 0, and values that no sensor measures."""

import math

import numpy as np
from numba import njit

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Floats, Indices, Mask
from breathtalk.tasks.ingest.signal.levels import FLAT_S, LEAST_LEVELS, Levels, sorted_sample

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
    is_long = levels.lengths >= math.ceil(FLAT_S / levels.period)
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
def _may_be_usual_mark(value: float) -> bool:
    """A quick first test, which few of an accelerometer's values pass."""
    return (value == 0) | (value == -1) | (abs(value) >= _LEAST_LARGE_MARK)


@njit(cache=True)
def is_plainly_sound_axis(samples: Floats, standstill: int) -> bool:
    """Whether an accelerometer's samples give no rule anything to look into, as many don't.

    That is so if none is empty, a usual mark or impossible, and no value comes `standstill` times in a row.
    """
    repeats, previous = 0, np.nan
    for value in samples:
        repeats = (repeats + 1) * (value == previous)  # without a branch, which noise would make slow
        if np.isnan(value) or _may_be_usual_mark(value) or repeats + 1 >= standstill:
            return False
        previous = value
    return True


def _candidates(levels: Levels, channel: str, eligible: Mask) -> dict[float, int]:
    """The values worth testing, each with the number of times that the signal seems to jump to it."""
    steps = sorted_sample(levels.steps)
    only_usual = channel != RESPIRATION  # an accelerometer jumps all the time
    suspected = _suspects(levels.values, eligible, _ABRUPT * steps[len(steps) // 4], only_usual)
    if not len(suspected):
        return {}
    found, counts = np.unique(suspected, return_counts=True)
    jumps = dict(zip(found.tolist(), counts.tolist(), strict=True))
    candidates = {value: jumps[value] for value in jumps.keys() & _USUAL_MARKS}
    if channel == RESPIRATION:  # an accelerometer does jump to the ends of its range, when it is knocked
        for place in np.argsort(-counts)[:_MOST_UNUSUAL_MARKS]:
            if counts[place] >= _LEAST_UNUSUAL_USES:
                candidates[found[place]] = counts[place]
    return candidates


@njit(cache=True)
def _suspects(values: Floats, eligible: Mask, largest_step: float, only_usual: bool) -> Floats:
    """The values of the eligible runs that are zero, or that the signal jumps to and back from."""
    suspects, count, last = np.empty(len(values)), 0, len(values) - 1
    for run, value in enumerate(values):
        if not eligible[run] or (only_usual and not _may_be_usual_mark(value)):
            continue
        # An end has one neighbour, which stands for both.
        there = value - values[run - 1 if run > 0 else 1]
        back = values[run + 1 if run < last else last - 1] - value
        is_spike = (min(abs(there), abs(back)) > largest_step) & ((there > 0) != (back > 0))
        if is_spike | (value == 0):
            suspects[count] = value
            count += 1
    return suspects[:count]


def _is_jumped_to(value: float, is_value: Mask, levels: Levels) -> bool:
    places = np.flatnonzero(is_value)
    others = levels.values[~is_value]
    if not len(others):
        return False
    distance, pace = _distances_and_paces(value, places, others)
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


@njit(cache=True)
def _distances_and_paces(value: float, places: Indices, others: Floats) -> tuple[Floats, Floats]:
    """For each run of a value: how far it is from its nearer neighbour, and the mean step beside it.

    Args:
        value: That of the runs.
        places: Their places among all runs.
        others: The values of the other runs.
    """
    distances, paces, beside = np.empty(len(places)), np.empty(len(places)), np.empty(6)
    for earlier, place in enumerate(places):
        for k in range(6):  # three on each side
            beside[k] = others[min(max(place - earlier + k - 3, 0), len(others) - 1)]
        distances[earlier] = min(abs(beside[2] - value), abs(beside[3] - value))
        travel = 0.0
        for k in (0, 1, 3, 4):  # without the step across the run
            travel += abs(beside[k + 1] - beside[k])
        paces[earlier] = travel / 4
    return distances, paces


def _is_often(abrupt: Mask, value: float) -> bool:
    """Zero may lie amid the signal, where only some of the jumps to it show."""
    count = int(np.count_nonzero(abrupt))
    share = count / len(abrupt)
    return share > 0.5 or (value == 0 and share > 0.2 and count >= LEAST_LEVELS)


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
