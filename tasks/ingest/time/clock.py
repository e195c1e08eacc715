"""When samples were really taken, and where some were lost.

A sensor ticks steadily, but its stamps are rounded, jittered, or given to a packet on arrival. A late
stamp is made up for by the next ones; a lost sample puts all later ones behind for good. So losses
are the steps in the lower envelope of `stamp - row * period`, and the rest is noise to smooth away.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.tasks.ingest.blocks import Floats

MIN_RATE_HZ = 3.9  # 4 Hz, from a clock that may run slow
MAX_PACKET_S = 10.0
_MIN_SAMPLES = 8
_EXACT_S = 2e-6  # epoch seconds in a float64 are good to a quarter of a microsecond
_PAUSE_S = 2.5  # longer steps say nothing about the rate
_SMOOTHING_S = 10.0
_BIN_S = 4.0  # in which rows are counted, to find a change of rate
_OTHER_RATE = 1.3
_RESTART_S = 1.0  # after a longer loss the sensor may tick in another phase


class NoClock(Exception):
    """The stamps can't carry a signal. The message completes "samples ..."."""


@dataclass(frozen=True)
class Clock:
    """A sensor's ticking, as recovered from its stamps."""

    period: float
    times: Floats  # of each sample, rising strictly
    lost: NDArray[np.int64]  # the number of samples lost between each sample and the next


@dataclass(frozen=True)
class _Habits:
    """How a source stamps its samples."""

    slack: float  # in periods: how far the stamps fall behind for good without any loss
    packet_size: float = 1.0
    packet_starts: NDArray[np.intp] | None = None  # rows, if samples come in packets


def recover_clock(stamps: Floats, values: Floats) -> Clock:
    """Fit a clock to ascending stamps. The values help to tell lost samples from late ones."""
    if len(stamps) < _MIN_SAMPLES:
        raise NoClock("standing alone in time")
    steps = np.diff(stamps)
    if np.ptp(steps) < _EXACT_S < steps[0]:
        return Clock(_fast_enough(float(steps.mean())), stamps, np.zeros(len(steps), np.int64))
    stamp_step = float(np.median(steps[steps > 0])) if steps.any() else np.inf
    if stamp_step > MAX_PACKET_S:
        raise NoClock(f"stamped less than once in {MAX_PACKET_S:g} s")
    running = steps <= max(_PAUSE_S, 3 * stamp_step)
    period, habits = _first_guess(stamps, values, running)
    if habits.packet_starts is not None:
        running = _in_whole_packets(running, habits.packet_starts)
    for _ in range(3):
        lost = _count_lost(stamps, period, habits)
        guess = period
        period = float(steps[running].sum() / (running.sum() + lost[running].sum()))
        if abs(period / guess - 1) < 1e-3:
            break
    return Clock(_fast_enough(period), _smooth_times(stamps, period, lost, habits.packet_starts), lost)


def parts_of_one_rate(stamps: Floats) -> list[slice]:
    """The rows, divided where one steady rate gives way to another. Neighbouring parts share a row."""
    rows = np.searchsorted(stamps, np.arange(stamps[0], stamps[-1], _BIN_S))
    counts = np.diff(rows)
    if len(counts) < 6 or counts.max() < _OTHER_RATE * counts.min():
        return [slice(None)]
    threes = sliding_window_view(counts, 3)
    rates = threes.mean(axis=1)
    are_alike = np.ptp(threes, axis=1) <= np.maximum(1, 0.12 * rates)
    steady = np.flatnonzero(are_alike & (rates >= 2 * _BIN_S))
    ratios = rates[steady[1:]] / rates[steady[:-1]]
    cuts = set()
    for change in np.flatnonzero(np.maximum(ratios, 1 / ratios) > _OTHER_RATE):
        first, stop = rows[steady[change] + 1], rows[steady[change + 1] + 2]
        straight = np.linspace(stamps[first], stamps[stop - 1], stop - first)
        cuts.add(first + int(np.abs(stamps[first:stop] - straight).argmax()))
    return [slice(first, last + 1) for first, last in pairwise([0, *sorted(cuts), len(stamps)])]


def _fast_enough(period: float) -> float:
    if period > 1 / MIN_RATE_HZ:
        raise NoClock(f"taken at {1 / period:.1g} Hz, below the {MIN_RATE_HZ:.0f} Hz needed")
    return period


def _first_guess(stamps: Floats, values: Floats, running: NDArray[np.bool_]) -> tuple[float, _Habits]:
    """A period to refine, and how the source stamps its samples."""
    steps = np.diff(stamps)[running]
    period = np.quantile(steps, 0.25)
    if period < 0.15 * steps.mean():
        return _guess_from_packets(stamps, steps.mean() / 2)
    for _ in range(5):  # the mean of single steps, since the median of rounded ones is off
        single = np.abs(steps - period) < 0.55 * period
        period = steps[single].mean() if single.any() else np.median(steps)
    spans = np.where(running, np.diff(stamps) / period, np.inf)
    if _double_steps_lose_nothing(spans, values):
        return float(period * spans[spans < 2.5].mean()), _Habits(slack=1.6)
    return float(period), _Habits(slack=0.6)


def _guess_from_packets(stamps: Floats, least_interval: float) -> tuple[float, _Habits]:
    starts = np.r_[0, np.flatnonzero(np.diff(stamps) > least_interval) + 1]
    intervals, sizes = np.diff(stamps[starts]), np.diff(starts)
    usual = intervals < 1.5 * np.median(intervals)
    size = float(np.median(sizes))
    return float(intervals[usual].sum() / sizes[usual].sum()), _Habits(max(1.2, 0.05 * size), size, starts)


def _in_whole_packets(running: NDArray[np.bool_], starts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Leave out the steps of a packet next to a pause or an end, which may be only part of one."""
    no_pause = running[starts[1:] - 1]
    whole = np.r_[False, no_pause] & np.r_[no_pause, False]
    return np.repeat(whole, np.diff(starts, append=len(running))) if whole.any() else running


def _double_steps_lose_nothing(spans: Floats, values: Floats) -> bool:
    """Steps of 10, 10, 10, 20 ms: is that 100 Hz with losses, or 80 Hz on a coarse clock?

    A smooth signal tells, by moving twice as far across a lost sample. If it is too noisy to, only
    double steps that come like clockwork are put down to the clock. `spans` are steps in periods.
    """
    single = spans < 1.55
    double = ~single & (spans < 2.5)
    pairs = single[1:] & single[:-1]
    if double.sum() < 30 or not pairs.any():
        return False
    changes = np.diff(values)
    over_one, over_two = _typical_size(changes[single]), _typical_size((changes[1:] + changes[:-1])[pairs])
    if over_two > 1.4 * over_one:
        return _typical_size(changes[double]) < over_one + 0.4 * (over_two - over_one)
    low, high = np.quantile(np.diff(np.flatnonzero(double)), [0.05, 0.95])
    return bool(high - low <= 1)


def _typical_size(changes: Floats) -> float:
    """The mean of roots: little moved by spikes, and unlike the median not stuck on whole counts."""
    return float(np.sqrt(np.abs(changes)).mean() ** 2)


def _count_lost(stamps: Floats, period: float, habits: _Habits) -> NDArray[np.int64]:
    lateness = stamps / period - np.arange(len(stamps))
    rises = np.diff(_lowest_ahead(lateness, stamps, max(32, 6 * habits.packet_size) * period))
    least = habits.slack
    falls = -rises[rises < -0.05]
    if habits.packet_starts is not None and len(falls) >= 20:
        # Jitter moves the envelope down as far as up, and loss never moves it down.
        least = max(least, min(1.5 * np.quantile(falls, 0.95), 0.6 * habits.packet_size))
    lost = np.where(rises > least, np.rint(rises), 0).astype(np.int64)
    if habits.packet_starts is not None:
        _move_losses_behind_short_packets(lost, stamps, habits.packet_starts)
    return lost


def _move_losses_behind_short_packets(
    lost: NDArray[np.int64], stamps: Floats, starts: NDArray[np.intp]
) -> None:
    """A packet that is on time but short, as a recording's last second is, lacks its end."""
    intervals, sizes = np.diff(stamps[starts]), np.diff(starts, append=len(stamps))[1:]
    short = (intervals < 1.5 * np.median(intervals)) & (sizes < np.median(sizes))
    before, behind = starts[1:][short] - 1, (starts[1:] + sizes)[short] - 1
    moved = lost[before]
    lost[before] = 0
    lost[behind[behind < len(lost)]] += moved[behind < len(lost)]


@njit(cache=True)
def _lowest_ahead(lateness: Floats, stamps: Floats, horizon: float) -> Floats:
    """For each row, the least lateness from there to `horizon` seconds on."""
    lowest = np.empty_like(lateness)
    queue = np.empty(len(lateness), np.int64)  # candidates, their lateness ascending
    front = back = ahead = 0
    for row in range(len(lateness)):
        while ahead < len(lateness) and stamps[ahead] <= stamps[row] + horizon:
            while back > front and lateness[queue[back - 1]] >= lateness[ahead]:
                back -= 1
            queue[back] = ahead
            back += 1
            ahead += 1
        if queue[front] < row:
            front += 1
        lowest[row] = lateness[queue[front]]
    return lowest


def _smooth_times(
    stamps: Floats, period: float, lost: NDArray[np.int64], packet_starts: NDArray[np.intp] | None
) -> Floats:
    rows = np.arange(len(stamps))
    if packet_starts is not None:  # a packet's stamp is taken to be its first sample's
        first = np.repeat(packet_starts, np.diff(packet_starts, append=len(stamps)))
        stamps = stamps[first] + (rows - first) * period
    steady = (rows + np.r_[0, np.cumsum(lost)]) * period
    offsets = stamps - steady
    for start, end in pairwise([0, *(np.flatnonzero(lost * period > _RESTART_S) + 1), len(stamps)]):
        part = offsets[start:end]
        if np.ptp(np.diff(part, prepend=part[0])) > _EXACT_S:
            width = min(int(_SMOOTHING_S / period), len(part) - 1) | 1
            # The median ignores a stall that is caught up; the mean then rounds off its steps.
            part[:] = ndimage.uniform_filter1d(ndimage.median_filter(part, width), width // 4 | 1)
    least_progress = rows * (period / 100)
    return np.maximum.accumulate(steady + offsets - least_progress) + least_progress
