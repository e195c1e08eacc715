"""The belt's signal made ready for analysis: continuous, centred, and free of device units."""

import numpy as np
import scipy
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import RATE_HZ


def bridged(values: NDArray[np.floating], weights: NDArray[np.bool_ | np.int8]) -> NDArray[np.float64]:
    """Keep seconds of weight 1, turn over those of -1, and hold the level through those of 0.

    The signal carries on from the held level, so no filter sees a jump.
    """
    if len(values) != len(weights) * RATE_HZ:
        raise ValueError(f"{len(values)} samples are not {len(weights)} seconds")
    seconds = np.ascontiguousarray(values, np.float64).reshape(-1, RATE_HZ)
    return _summed_changes(seconds, weights.astype(np.float64)).ravel()


@njit(cache=True)
def _summed_changes(seconds: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    wave = np.empty(seconds.shape)
    level, previous = 0.0, np.nan
    for second, weight in enumerate(weights):
        for sample in range(RATE_HZ):
            change, previous = seconds[second, sample] - previous, seconds[second, sample]
            if not np.isnan(change):
                level += change * weight
            wave[second, sample] = level
        if weight == 0:
            previous = np.nan
    return wave


def halved_rate(wave: NDArray[np.float64]) -> NDArray[np.float64]:
    """The wave at half its rate, filtered against aliasing."""
    return scipy.signal.resample_poly(wave, 1, 2, window=scipy.signal.firwin(15, 0.42), padtype="edge")


def block_means(wave: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The mean of each `size` samples: a cheap way to a lower rate."""
    return wave[: len(wave) // size * size].reshape(-1, size) @ np.full(size, 1 / size)


@njit(cache=True)
def block_extremes(wave: NDArray[np.float64], size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lowest and the highest of each `size` samples. NumPy is slow along such short rows."""
    blocks = wave.reshape(-1, size)
    lowest, highest = np.empty(len(blocks)), np.empty(len(blocks))
    for block in range(len(blocks)):
        low = high = blocks[block, 0]
        for sample in range(size):
            low, high = min(low, blocks[block, sample]), max(high, blocks[block, sample])
        lowest[block], highest[block] = low, high
    return lowest, highest


@njit(cache=True)
def steps_by_second(wave: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each second, the sum of the steps from one sample to the next, and the largest of them."""
    seconds, previous = wave.reshape(-1, RATE_HZ), wave[0]
    totals, peaks = np.empty(len(seconds)), np.empty(len(seconds))
    for second in range(len(seconds)):
        total = peak = 0.0
        for sample in range(RATE_HZ):
            step, previous = abs(seconds[second, sample] - previous), seconds[second, sample]
            total, peak = total + step, max(peak, step)
        totals[second], peaks[second] = total, peak
    return totals, peaks


def local_median(values: NDArray[np.floating], known: NDArray[np.bool_], width: int) -> NDArray[np.float64]:
    """A moving median that passes over unknown values, and is NaN there."""
    result = np.full(len(values), np.nan)
    result[known] = ndimage.median_filter(values[known], width)
    return result


def at_halved_rate(by_second: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A flag for each second, repeated for each sample of `halved_rate`."""
    return np.repeat(by_second, RATE_HZ)[::2]
