"""A quick guess at whether a minute holds talk, which keeps talk in bed from counting as sleep.

It comes before breaths are judged and needs no model file, so a new model moves nobody's sleep. It is far
cruder than the models, and no table reports it. `benchmarks/sleep.py constants` fits its coefficients.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.linear import log_odds

Floats = NDArray[np.floating]

SLOW_RATE_HZ = 5  # of the signals here
_BREATH_LENGTHS_S = (1.6, 10)
_SYLLABLES_HZ = (0.6, 1.5)  # what speech leaves on a belt, above the rates of breathing
_SMOOTH_SHARE = 0.7  # of the slopes' power, below that band's top. Drift has 0.6, and hiss 0.3.
_STEEPEST = 6  # times the usual slope. A steeper one is a change of posture.
_PIECE_SAMPLES = 2 * RATE_HZ
_TREMOR_BANDS = (1, 3, 6, 11)  # where each begins, in halves of a hertz
_FAINTEST_POWER = 1e-6
_TINY = 1e-12

# Of two logistic regressions with balanced classes, with the intercept last.
BELT_COEFFICIENTS = np.array([2.26, -12.37, 1.42, 3.71])
ACCELEROMETER_COEFFICIENTS = np.array(
    [
        0.36,
        -0.42,
        1.77,
        -5.01,
        -0.05,
        0.06,
        0.85,
        0.12,
        0.41,
        0.64,
        0.67,
        0.22,
        -0.85,
        0.86,
        -0.57,
        -0.03,
        1.83,
        1.18,
        0.84,
        0.62,
        -4.69,
    ]
)


def belt_odds(minutes: Floats) -> Floats:
    """The log-odds of talk in each row of a belt's signal, whichever way up it is. NaN where it is off."""
    features, is_smooth = belt_features(minutes)
    return np.where(is_smooth, log_odds(features, BELT_COEFFICIENTS), np.nan)


def accelerometer_odds(slow: Floats, whole: Floats) -> Floats:
    """The log-odds of talk in each minute, for somebody who is lying.

    Args:
        slow: Samples at SLOW_RATE_HZ, by axis, minute and sample.
        whole: The same minutes at the full rate.
    """
    return log_odds(accelerometer_features(slow, whole), ACCELEROMETER_COEFFICIENTS)


def belt_features(minutes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Speech makes breaths lopsided and irregular, and adds quicker ripples.

    So does a belt that is off, so this also says which minutes are smooth enough to be a chest's.
    """
    slopes = _standardised(np.diff(minutes)[None])
    power = _power(slopes)
    hz = fft.rfftfreq(2 * (power.shape[1] - 1), 1 / SLOW_RATE_HZ)
    quick = (hz >= _SYLLABLES_HZ[0]) & (hz < _SYLLABLES_HZ[1])
    total = power.sum(axis=1)
    quick_share = (power[:, quick].sum(axis=1) + _TINY) / (total + _TINY)
    is_smooth = power[:, hz < _SYLLABLES_HZ[1]].sum(axis=1) > _SMOOTH_SHARE * total
    return np.column_stack([_lopsidedness(slopes), _regularity(power), np.log(quick_share)]), is_smooth


def accelerometer_features(slow: Floats, whole: Floats) -> Floats:
    """Breathing tilts the chest, which shows across gravity. Speech also shakes it along gravity."""
    gravity = slow.mean(axis=2, keepdims=True)
    down = gravity / (np.linalg.norm(gravity, axis=0) + _TINY)
    changes = np.diff(slow)
    along = (changes * down).sum(axis=0)
    across = changes - down * along
    shaking = np.median(np.abs(along), axis=1)
    tilting = np.median(np.linalg.norm(across, axis=0), axis=1)
    slopes = _standardised(across[..., 1:] + across[..., :-1])  # two samples at a time, against noise
    sizes = np.log(np.column_stack([shaking, tilting]) + 1e-5)
    rhythm = [_lopsidedness(slopes), _regularity(_power(slopes))]
    return np.column_stack([sizes, *rhythm, _tremor(whole, down)])


def _tremor(whole: Floats, down: Floats) -> Floats:
    """The level of quicker movement in some bands, along gravity and across it, and how unsteady it is."""
    pieces = whole.reshape(3, whole.shape[1], -1, _PIECE_SAMPLES)
    pieces = pieces - pieces.mean(axis=3, keepdims=True)
    spectra = fft.rfft(pieces * np.hanning(_PIECE_SAMPLES).astype(pieces.dtype))
    along = np.abs((spectra * down[..., None]).sum(axis=0)) ** 2
    across = (np.abs(spectra) ** 2).sum(axis=0) - along
    features = []
    for power in (along, across):
        bands = np.log(np.add.reduceat(power, _TREMOR_BANDS, axis=2).clip(0) + _FAINTEST_POWER)
        low, middle, high = np.percentile(bands, (20, 50, 80), axis=1)
        features += [middle, high - low]
    return np.hstack(features)


def _standardised(slopes: Floats) -> Floats:
    """Each minute's slopes, by axis, with jolts cut down and a mean square of one."""
    steepness = np.linalg.norm(slopes, axis=0) + _TINY
    slopes = slopes * np.minimum(1, _STEEPEST * steepness.mean(axis=1, keepdims=True) / steepness)
    slopes = slopes - slopes.mean(axis=2, keepdims=True)
    return slopes / (np.sqrt((slopes**2).sum(axis=0).mean(axis=1, keepdims=True)) + _TINY)


def _lopsidedness(slopes: Floats) -> Floats:
    """The size of the skewness, in whichever direction it lies."""
    energy = (slopes**2).sum(axis=0)
    return np.linalg.norm((slopes * energy).mean(axis=2), axis=0)


def _power(slopes: Floats) -> Floats:
    """Each minute's spectrum, padded so that its autocorrelation doesn't wrap round."""
    length = 2 * fft.next_fast_len(slopes.shape[2] * 3 // 5, real=True)
    spectra = fft.rfft(slopes, length)
    return (spectra.real**2 + spectra.imag**2).sum(axis=0)


def _regularity(power: Floats) -> Floats:
    """The highest autocorrelation at the length of a breath."""
    correlation = fft.irfft(power)
    shortest, longest = (round(SLOW_RATE_HZ * length_s) for length_s in _BREATH_LENGTHS_S)
    return correlation[:, shortest:longest].max(axis=1) / (correlation[:, 0] + _TINY)
