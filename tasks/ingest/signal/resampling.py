"""From a sensor's own ticks to the 25 Hz grid, by a windowed sinc: flat to 10 Hz at every phase."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from breathtalk.schemas.signals import RATE_HZ, Channel, SampleState
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.time.clock import Clock

_CUTOFF_HZ = 11.5  # when downsampling: flat to 10 Hz, 60 dB down from 13 Hz
_LOBES = 15  # of the sinc, on each side
_PHASES = 1024  # tabulated between two zeros of the sinc
_SAME_RATE = 1.02  # a source within this factor of the grid's rate has nothing to alias
_ON_TICK = 1e-3  # of a period: a grid point this near a sample is that sample


def to_grid(clock: Clock, channels: dict[str, Floats], length: int, max_gap_s: float) -> dict[str, Channel]:
    """Resample channels that share a clock to `length` grid points from the clock's time zero.

    Each stretch between gaps is filtered alone, so nothing rings across a gap.
    """
    state = np.zeros(length, np.uint8)
    grid = {name: np.full(length, np.nan) for name in channels}
    gaps = np.flatnonzero(clock.lost * clock.period > max_gap_s * 1.001)
    for start, end in pairwise([0, *(gaps + 1), len(clock.times)]):
        times = clock.times[start:end]
        points = _points_covered(times, clock.period, length)
        if points.start >= points.stop:
            continue
        ticks = _ticks(clock.lost[start : end - 1])
        same = _same_ticks(points, times, ticks)
        if same:
            positions = np.arange(same.start, same.stop, dtype=np.float64)
        else:
            positions = _positions(points, times, ticks, clock.period)
        state[points] = _states(positions, ticks, clock.period)
        for name, values in channels.items():
            whole = fill_holes(ticks, values[start:end])
            grid[name][points] = whole[same] if same else _sample_at(positions, whole, clock.period)
    return {name: Channel(values, state) for name, values in grid.items()}


def fill_holes(ticks: NDArray[np.int64], values: Floats) -> Floats:
    """Values at every tick from zero to the last, by a cubic that never overshoots its neighbours."""
    if ticks[-1] + 1 == len(ticks):
        return values
    from scipy.interpolate import pchip_interpolate  # slow to import, and whole files don't need it

    filled = np.full(ticks[-1] + 1, np.nan)
    filled[ticks] = values
    holes = np.flatnonzero(np.isnan(filled))
    # The cubic depends on two samples each side of a hole, so the others needn't be fitted.
    before = np.flatnonzero(np.diff(ticks) > 1)
    near = np.unique(np.clip(before[:, None] + np.arange(-1, 3), 0, len(ticks) - 1))
    filled[holes] = pchip_interpolate(ticks[near], values[near], holes)
    return filled


def _points_covered(times: Floats, period: float, length: int) -> slice:
    """Each sample covers one period from its own time, so that back-to-back files tile."""
    slack = 0.25 / RATE_HZ
    first, stop = np.ceil((np.array([times[0], times[-1] + period]) - slack) * RATE_HZ)
    return slice(max(int(first), 0), min(int(stop), length))


def _positions(points: slice, times: Floats, ticks: NDArray[np.int64], period: float) -> Floats:
    """Where each grid point falls, in ticks. The clock runs on for a second past either end."""
    beyond = 1 / period
    known_times = np.r_[times[0] - 1, times, times[-1] + 1]
    known_ticks = np.r_[-beyond, ticks, ticks[-1] + beyond]
    return np.interp(np.arange(points.start, points.stop) / RATE_HZ, known_times, known_ticks)


@njit(cache=True)
def _ticks(lost: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each sample's tick, counted from the first's, given how many were lost after each."""
    ticks = np.zeros(len(lost) + 1, np.int64)
    for sample, missed in enumerate(lost):
        ticks[sample + 1] = ticks[sample] + missed + 1
    return ticks


def _same_ticks(points: slice, times: Floats, ticks: NDArray[np.int64]) -> slice | None:
    """The ticks that are the grid's points, if the source is on the grid already and needs no filter."""
    first_point = round(times[0] * RATE_HZ)
    same = slice(points.start - first_point, points.stop - first_point)
    is_covered = same.start >= 0 and same.stop <= ticks[-1] + 1
    return same if is_covered and _is_on_grid(times, ticks, first_point) else None


@njit(cache=True)
def _is_on_grid(times: Floats, ticks: NDArray[np.int64], first_point: int) -> bool:
    return not np.count_nonzero(np.abs(times * RATE_HZ - (ticks + first_point)) >= _ON_TICK)


def _states(positions: Floats, ticks: NDArray[np.int64], period: float) -> NDArray[np.uint8]:
    """Mark a grid point for each 1/25 s of lost samples, so that the shares agree at any rate."""
    states = np.full(len(positions), SampleState.OBSERVED, np.uint8)
    if ticks[-1] + 1 > len(ticks):
        ticks_per_point = 1 / (period * RATE_HZ)
        lost = np.ones(ticks[-1] + 1)
        lost[ticks] = 0
        cell_edges = np.r_[positions - ticks_per_point / 2, positions[-1] + ticks_per_point / 2]
        lost_so_far = np.interp(cell_edges, np.arange(len(lost)) + 0.5, np.cumsum(lost))
        states[np.diff(np.rint(lost_so_far / ticks_per_point)) > 0] = SampleState.INTERPOLATED
    return states


def _sample_at(positions: Floats, values: Floats, period: float) -> Floats:
    ticks_per_point = 1 / (period * RATE_HZ)
    band = 1.0 if ticks_per_point < _SAME_RATE else float(f"{2 * _CUTOFF_HZ * period:.3g}")
    weights = _weights(band)
    padding = weights.shape[1] // 2 + int(ticks_per_point) + 4
    # Odd reflection carries level and slope past the ends, where zeros would ring.
    padded = np.pad(values, padding, mode="reflect", reflect_type="odd")
    still_ticks = max(2, round(1.5 * ticks_per_point))
    result, still = _convolve(padded, positions + padding, weights, still_ticks, band == 1.0)
    if still.any():  # a clipped signal must keep its rails as its extremes
        low, high, levels = values.min(), values.max(), result[still]
        floor = low if levels.min() == low else -np.inf
        ceiling = high if levels.max() == high else np.inf
        result.clip(floor, ceiling, out=result)
    return result


@lru_cache(maxsize=16)
def _weights(band: float) -> Floats:
    """A Kaiser-windowed sinc: a row of taps for each phase between two ticks, both included.

    `band` is the cutoff as a share of the source's Nyquist frequency.
    """
    reach = int(np.ceil(_LOBES / band))
    phases = np.linspace(0, 1, int(np.ceil(_PHASES * band)) + 1)
    distance = np.arange(1 - reach, reach + 1) - phases[:, None]
    weights = np.sinc(distance * band) * np.i0(6.0 * np.sqrt(1 - (distance / reach) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)


@njit(cache=True, fastmath={"reassoc", "contract"})
def _convolve(
    values: Floats, positions: Floats, weights: Floats, still_ticks: int, full_band: bool
) -> tuple[Floats, NDArray[np.bool_]]:
    """Filtered values at fractional positions, and where the source stood still."""
    result = np.empty(len(positions))
    still = np.zeros(len(positions), np.bool_)
    phases, taps = weights.shape
    for point, position in enumerate(positions):
        nearest, below = int(position + 0.5), int(position)
        level = result[point] = values[nearest]
        if full_band and abs(position - nearest) < _ON_TICK:
            continue
        tick = below + 1 - still_ticks
        while tick <= below + still_ticks and values[tick] == level:
            tick += 1
        if tick > below + still_ticks:  # a flat or clipped stretch stays exactly flat up to its ends
            still[point] = True
            continue
        phase, first = np.uint64((position - below) * (phases - 1) + 0.5), below + 1 - taps // 2
        total = 0.0
        for tap in range(taps):  # unsigned indices spare numba the test for negative ones
            total += weights[phase, tap] * (values[np.uint64(first + tap)] - level)
        result[point] = level + total  # summing differences loses nothing to a large offset
    return result, still
