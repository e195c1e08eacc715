"""The belt's signal made ready for analysis: continuous, centred, and free of device units."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from breathtalk.schemas.signals import RATE_HZ

BREATHING_BAND_HZ = (0.1, 0.7)
RIPPLE_BAND_HZ = (0.9, 3.0)  # heartbeat and footsteps
_BAND_DECIMATION = 3


def bridged(values: NDArray[np.floating], weights: NDArray[np.bool_ | np.int8]) -> NDArray[np.float64]:
    """Keep seconds of weight 1, turn over those of -1, and hold the level through those of 0.

    The signal carries on from the held level, so no filter sees a jump.
    """
    change = np.diff(values.astype(np.float64, copy=False), prepend=np.nan)
    change[np.isnan(change)] = 0
    seconds = change.reshape(-1, RATE_HZ)
    seconds *= weights[:, None]
    seconds[1:, 0] *= weights[:-1] != 0
    return np.cumsum(change, out=change)


def halved_rate(wave: NDArray[np.float64]) -> NDArray[np.float64]:
    return signal.resample_poly(wave, 1, 2, window=signal.firwin(15, 0.42), padtype="edge")


def band_power(wave: NDArray[np.float64], band_hz: tuple[float, float]) -> NDArray[np.float64]:
    """Mean square within a band for each second."""
    rate_hz = RATE_HZ / _BAND_DECIMATION
    slow = wave[: len(wave) // _BAND_DECIMATION * _BAND_DECIMATION].reshape(-1, _BAND_DECIMATION)
    sections = signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos")
    power = signal.sosfilt(sections, slow @ np.full(_BAND_DECIMATION, 1 / _BAND_DECIMATION)) ** 2
    edges = (np.arange(len(wave) // RATE_HZ) * rate_hz).astype(int)
    return np.add.reduceat(power, edges) / np.diff(edges, append=len(power))


def local_median(values: NDArray[np.floating], known: NDArray[np.bool_], width: int) -> NDArray[np.float64]:
    """A moving median that passes over unknown values, and is NaN there."""
    result = np.full(len(values), np.nan)
    result[known] = ndimage.median_filter(values[known], width)
    return result


def at_halved_rate(by_second: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.repeat(by_second, RATE_HZ)[::2]
