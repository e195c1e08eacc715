"""What the network sees: the waveform and its slope, each against its own local size.

Nothing here depends on the belt's gain or offset, or on how much talking the day holds.
"""

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import ndimage

WAVE_RATE_HZ = 12.5
STEP_SAMPLES = 8
STEP_S = STEP_SAMPLES / WAVE_RATE_HZ
_HIGH_PASS_S = 4.0
_SCALE_STEPS = 48


def network_inputs(wave: NDArray[np.floating], usable: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return (samples, 2) for a waveform whose length is a multiple of STEP_SAMPLES."""
    slope = np.diff(wave, prepend=wave[:1]) * usable
    decay = np.exp(-1 / (_HIGH_PASS_S * WAVE_RATE_HZ))
    level = scipy.signal.lfilter([1.0], [1.0, -decay], slope) * usable
    # A matrix product counts along short rows many times faster than `all` does.
    usable_samples = usable.reshape(-1, STEP_SAMPLES).view(np.uint8) @ np.ones(STEP_SAMPLES, np.uint8)
    usable_steps = usable_samples == STEP_SAMPLES
    inputs = np.empty((len(wave), 2), np.float32)
    for column, values in enumerate((level, slope)):
        steps = values.reshape(-1, STEP_SAMPLES)
        scaled = (steps / _local_size(steps, usable_steps)[:, None]).astype(np.float32)
        inputs[:, column] = np.arcsinh(scaled.clip(-50, 50).ravel())
    return inputs


def _local_size(steps: NDArray[np.float64], usable: NDArray[np.bool_]) -> NDArray[np.float64]:
    """A power mean of order 1/2, which one jolt of the belt hardly moves."""
    roots = np.sqrt(np.abs(steps) @ np.full(STEP_SAMPLES, 1 / STEP_SAMPLES)) * usable
    total = ndimage.uniform_filter1d(roots, _SCALE_STEPS, mode="constant")
    weight = ndimage.uniform_filter1d(usable.astype(float), _SCALE_STEPS, mode="constant")
    size = (total / np.maximum(weight, 1e-6)) ** 2
    return np.where((weight > 1e-6) & (size > 0), size, np.inf)


def by_second(by_step: NDArray[np.float32], seconds: int) -> NDArray[np.float32]:
    """A column of the network's output, at the middle of each of the first `seconds` seconds."""
    return by_step[((np.arange(seconds) + 0.5) / STEP_S).astype(int)]
