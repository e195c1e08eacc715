"""When samples were really taken, and where some were lost.

A sensor ticks steadily, but its stamps are rounded, jittered, or given to a packet on arrival. A late
stamp is made up for by the next ones; a lost sample puts all later ones behind for good. So losses
are the steps in the lower envelope of `stamp - row * period`, and the rest is noise to smooth away.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.tasks.ingest.source import Floats

MIN_RATE_HZ = 3.9  # 4 Hz, from a clock that may run slow
MAX_PACKET_S = 10.0
_MIN_SAMPLES = 8
_EXACT_S = 2e-6  # epoch seconds in a float64 are good to a quarter of a microsecond
_PAUSE_S = 2.5  # longer steps say nothing about the rate
_SMOOTHING_S = 10.0
_RESTART_S = 1.0  # after a longer loss the sensor may tick in another phase


class NoClock(Exception):
    """The stamps can't carry a signal. The message completes "samples ..."."""


@dataclass(frozen=True)
class Clock:
    period: float
    times: Floats  # of each sample, rising strictly
    lost: NDArray[np.int64]  # the number of samples lost between each sample and the next


def recover_clock(stamps: Floats, values: Floats) -> Clock:
    """Fit a clock to ascending stamps. The values help to tell lost samples from late ones."""
    if len(stamps) < _MIN_SAMPLES:
        raise NoClock("standing alone in time")
    steps = np.diff(stamps)
    if np.ptp(steps) < _EXACT_S < steps[0]:
        return Clock(_fast_enough(float(steps.mean())), stamps, np.zeros(len(steps), np.int64))
    if not steps.any() or (stamp_step := float(np.median(steps[steps > 0]))) > MAX_PACKET_S:
        raise NoClock(f"stamped less than once in {MAX_PACKET_S:g} s")
    running = steps <= max(_PAUSE_S, 3 * stamp_step)
    period, packet_starts = _first_guess(stamps, values, running)
    for _ in range(3):
        lost = _count_lost(stamps, period, packet_starts)
        period, guess = float(steps[running].sum() / (running.sum() + lost[running].sum())), period
        if abs(period / guess - 1) < 1e-3:
            break
    lost = _count_lost(stamps, _fast_enough(period), packet_starts)
    return Clock(period, _smooth_times(stamps, period, lost, packet_starts), lost)


def _fast_enough(period: float) -> float:
    if period > 1 / MIN_RATE_HZ:
        raise NoClock(f"taken at {1 / period:.1g} Hz, below the {MIN_RATE_HZ:.0f} Hz needed")
    return period


def _first_guess(
    stamps: Floats, values: Floats, running: NDArray[np.bool_]
) -> tuple[float, NDArray[np.intp] | None]:
    """A period, and the first row of each packet if samples come in packets."""
    steps = np.diff(stamps)[running]
    short, long = np.quantile(steps, [0.25, 0.99])
    if short < 0.15 * steps.mean():
        starts = np.r_[0, np.flatnonzero(np.diff(stamps) > steps.mean() / 2) + 1]
        intervals, sizes = np.diff(stamps[starts]), np.diff(starts)
        usual = intervals < 1.5 * np.median(intervals)
        return float(intervals[usual].sum() / sizes[usual].sum()), starts
    period = short
    for _ in range(5):  # the mean of single steps, since the median of rounded ones is off
        single = np.abs(steps - period) < 0.55 * period
        period = steps[single].mean() if single.any() else np.median(steps)
    changes = np.abs(np.diff(values))[running]
    if _only_stamps_are_uneven(steps, changes, steps > 1.55 * period, long):
        period = steps.mean()
    return float(period), None


def _only_stamps_are_uneven(steps: Floats, changes: Floats, is_long: NDArray[np.bool_], long: float) -> bool:
    """Steps of 10, 10, 10, 20 ms: is that 80 Hz on a coarse clock, or 100 Hz with losses?

    The former if the long steps come like clockwork and the signal moves no further across them.
    """
    if not 0.02 < is_long.mean() < 0.9:
        return False
    elapsed, lag = np.cumsum(steps), min(1024, len(steps) // 4 + 1)
    low, high = np.quantile(elapsed[lag:] - elapsed[:-lag], [0.1, 0.9])
    return bool(high - low <= 1.5 * long and changes[is_long].mean() <= 1.3 * changes[~is_long].mean())


def _count_lost(stamps: Floats, period: float, packet_starts: NDArray[np.intp] | None) -> NDArray[np.int64]:
    packet = 1.0 if packet_starts is None else float(np.median(np.diff(packet_starts)))
    lateness = stamps / period - np.arange(len(stamps))
    rises = np.diff(_lowest_ahead(lateness, stamps, max(32, 6 * packet) * period))
    # Jitter moves the envelope down as far as up, and loss never moves it down.
    falls = -rises[rises < -0.05]
    noise = 1.5 * np.quantile(falls, 0.95) if packet > 1 and len(falls) >= 20 else 0.0
    least = 0.6 if packet_starts is None else max(1.2, 0.05 * packet, min(noise, 0.6 * packet))
    lost = np.where(rises > least, np.rint(rises), 0).astype(np.int64)
    if packet_starts is not None:
        _move_losses_behind_short_packets(lost, stamps, packet_starts)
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
