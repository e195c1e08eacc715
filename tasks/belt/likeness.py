"""Whether a signal looks like breathing at all, judged without a model.

Breathing rises and falls smoothly, 6 to 50 times a minute. Drift is slower, noise and heartbeats are
faster, a trigger only jumps, and a column of times only rises.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from breathtalk.schemas.signals import RATE_HZ

WINDOW_S, HOP_S = 30, 15
LEAST_S = 15  # a shorter signal holds too few breaths to tell
_BLOCK = 5  # samples, averaged for the spectrum
_BAND_HZ = (0.09, 0.85)
_LEAST_RETURN = 0.25  # of the travel one way, that must be made the other way
_JUMP_SHARE = 0.4  # of a window's range, between two samples
_MOST_JUMPED = 0.25  # of a window's travel


def breathing_windows(wave: NDArray[np.floating]) -> NDArray[np.bool_]:
    """For each half minute of a signal on the grid, whether it looks like breathing. NaNs are skipped."""
    wave = wave[~np.isnan(wave)]
    length = min(WINDOW_S * RATE_HZ, len(wave) // _BLOCK * _BLOCK)
    if length < LEAST_S * RATE_HZ:
        return np.zeros(0, bool)
    windows = sliding_window_view(wave.astype(np.float64), length)[:: HOP_S * RATE_HZ]
    changes = np.diff(windows.reshape(len(windows), -1, _BLOCK).mean(axis=2))
    least_share = 0.5 if len(windows) > 1 else 0.4  # a lone window has the benefit of the doubt
    return _goes_both_ways(changes) & _is_smooth(windows) & _in_band(changes, least_share)


def _goes_both_ways(changes: NDArray[np.float64]) -> NDArray[np.bool_]:
    rise = changes.clip(min=0).sum(axis=1)
    fall = -changes.clip(max=0).sum(axis=1)
    return np.minimum(rise, fall) > _LEAST_RETURN * np.maximum(rise, fall)


def _is_smooth(windows: NDArray[np.float64]) -> NDArray[np.bool_]:
    steps = np.abs(np.diff(windows))
    is_jump = steps > _JUMP_SHARE * np.ptp(windows, axis=1, keepdims=True)
    return np.where(is_jump, steps, 0).sum(axis=1) < _MOST_JUMPED * steps.sum(axis=1)


def _in_band(changes: NDArray[np.float64], least_share: float) -> NDArray[np.bool_]:
    """The rates of breathing hold most of the power, or else stand far above what a random walk has there."""
    hz = np.fft.rfftfreq(changes.shape[1], _BLOCK / RATE_HZ)[1:]
    of_changes = np.abs(np.fft.rfft(changes)[:, 1:]) ** 2
    of_wave = of_changes / np.sin(np.pi * hz * _BLOCK / RATE_HZ) ** 2
    band = (hz >= _BAND_HZ[0]) & (hz < _BAND_HZ[1])
    power, total = of_wave[:, band].sum(axis=1), of_wave.sum(axis=1)
    level, floor = of_changes[:, band].mean(axis=1), np.median(of_changes[:, hz >= _BAND_HZ[1]], axis=1)
    holds_most = (power > least_share * total) & (level > floor)
    stands_out = (power > 0.2 * total) & (level > 4 * floor)
    return holds_most | stands_out
