"""Faults of the belt's signal, each as a mask over seconds.

Every threshold is a ratio within the signal itself, so gain and offset don't matter.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import RATE_HZ, SampleState
from breathtalk.tasks.runs import long_runs
from breathtalk.tasks.waveform import BREATHING_BAND_HZ, band_power, local_median

Mask = NDArray[np.bool_]
Wave = NDArray[np.float64]

WINDOW_S = 31  # mConverse's 30 s, centred
_FLAT_S = 15  # longer than a breath is held
_FAINT_SHARE = 0.02
_PINNED_SAMPLES = 5
_CLIPPED_SHARE = 0.4
_JUMP_BREATHS = 4.0
_SWING_BREATHS = 25.0


def too_few_samples(state: NDArray[np.uint8], recorded: Mask, min_share: float) -> Mask:
    """Real gaps are counted as gaps, so they don't count against the seconds around them."""
    observed = (state == SampleState.OBSERVED).reshape(-1, RATE_HZ).sum(axis=1) / RATE_HZ
    return _window_mean(observed, recorded) < min_share


def flat(wave: Wave, recorded: Mask) -> Mask:
    change = np.abs(np.diff(wave, prepend=wave[0])).reshape(-1, RATE_HZ) @ np.ones(RATE_HZ)
    return long_runs(recorded & (change <= 1e-7 * change.mean()), _FLAT_S)


def faint(wave: Wave, noise: Mask, breathing: Mask) -> Mask:
    """The noise that is far smaller than the day's breathing."""
    if not breathing.any():
        return np.zeros_like(noise)
    power = band_power(wave, BREATHING_BAND_HZ)
    return local_median(power, noise, WINDOW_S) < _FAINT_SHARE**2 * np.median(power[breathing])


def clipped(wave: Wave, live: Mask) -> Mask:
    """Much of the window sits motionless at the window's highest or lowest value."""
    blocks = [wave[k::_PINNED_SAMPLES] for k in range(_PINNED_SAMPLES)]
    low, high = np.minimum.reduce(blocks), np.maximum.reduce(blocks)
    per_second = RATE_HZ // _PINNED_SAMPLES
    floor = ndimage.minimum_filter1d(low, WINDOW_S * per_second)
    ceiling = ndimage.maximum_filter1d(high, WINDOW_S * per_second)
    span = ceiling - floor
    pinned = (high - low <= 1e-4 * span) & (np.minimum(low - floor, ceiling - high) <= 0.05 * span)
    return _window_mean(pinned.reshape(-1, per_second).mean(axis=1), live) > _CLIPPED_SHARE


def spikes_and_steps(wave: Wave, live: Mask) -> Mask:
    """A jump between two samples, or a swing within a second, that dwarfs the breaths nearby."""
    seconds = wave.reshape(-1, RATE_HZ)
    low, high = seconds.min(axis=1), seconds.max(axis=1)
    depth = ndimage.maximum_filter1d(high, 5) - ndimage.minimum_filter1d(low, 5)
    # The larger of before and after, or a change of gain would count against the louder side.
    breath = ndimage.maximum_filter1d(np.nan_to_num(local_median(depth, live, WINDOW_S)), WINDOW_S)
    jump = np.abs(np.diff(wave, prepend=wave[0])).reshape(-1, RATE_HZ).max(axis=1)
    return live & ((jump > _JUMP_BREATHS * breath) | (high - low > _SWING_BREATHS * breath))


def _window_mean(values: NDArray[np.floating], known: Mask) -> NDArray[np.float64]:
    total = ndimage.uniform_filter1d(values * known, WINDOW_S, mode="constant")
    weight = ndimage.uniform_filter1d(known.astype(float), WINDOW_S, mode="constant")
    return np.where(known, total / np.maximum(weight, 1e-9), np.nan)
