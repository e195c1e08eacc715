"""The default method: logistic regression with a Gaussian kernel, on 500 landmark windows.

Talking lies between quiet and coughing in energy, so one straight boundary can't enclose it.

No feature depends on which way the sensor is turned. Each window is split into movement along gravity and
across it. Breathing tilts the chest, which shows across; speech makes that tilt lopsided, with quick breaths
in, and adds a little shaking.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.accelerometer.windows import SAMPLES, AccelerometerDay, LabelledAxes, evenly
from breathtalk.tasks.linear import feature_spread

_LANDMARKS = 500
_INVERSE_PENALTY = 10.0
_MOST_ROWS = 20_000
_COPIES = 4
_JOLTED_SHARE = 0.3  # of windows

Table = NDArray[np.float32]

CONTEXT = 7  # windows, which span 15 s
_BAND_EDGES = np.array([1, 2, 3, 5, 8, 12, 17, 24, 31, 38])  # in thirds of a hertz
_ALONG = (((3,), False), ((3,), True), ((9,), True))  # arguments of _smoothing
_ACROSS = (((3, 3), True), ((9, 9), True))
_RHYTHM_EDGES = (1, 3, 5, 7, 10, 15, 22)  # in cycles per 14 s
_FASTEST_TILT = 4  # times the median; faster is a change of posture
_FLOOR = np.float32(1e-7)  # g², far below any sensor's noise
_BLOCK = 512  # windows at a time, which stay in the processor's cache
_KERNEL_BLOCK = 1024  # windows whose distances to the landmarks are held at a time


def fit_nonlinear(days: Sequence[LabelledAxes]) -> Arrays:
    """Train the default method, and return its model's arrays."""
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import LogisticRegression

    features, labels = training_rows(days)
    centre, spread = features.mean(axis=0, dtype=float), feature_spread(features)
    basis = Nystroem(n_components=min(_LANDMARKS, len(labels)), random_state=0)  # gamma is 1 / features
    inputs = basis.fit_transform((features - centre) / spread)
    fitted = LogisticRegression(C=_INVERSE_PENALTY, max_iter=500).fit(inputs, labels)
    arrays = {
        "centre": centre,
        "spread": spread,
        "landmarks": basis.components_,
        "weights": basis.normalization_.T @ fitted.coef_[0],
        "intercept": fitted.intercept_,
    }
    return {name: values.astype(np.float32) for name, values in arrays.items()}


def nonlinear_probability(day: AccelerometerDay, arrays: Arrays) -> NDArray[np.float64]:
    """The probability of speaking in each window, averaged over its neighbours.

    Args:
        day: With at least one usable window.
        arrays: As `fit_nonlinear` gave them.
    """
    rows = (window_features(day) - arrays["centre"]) / arrays["spread"]
    landmarks = arrays["landmarks"]
    odds = []
    for block in np.array_split(rows, len(rows) // _KERNEL_BLOCK + 1):
        squares = (block**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * block @ landmarks.T
        kernel = np.exp(squares / -rows.shape[1])
        odds.append(kernel @ arrays["weights"] + arrays["intercept"])
    probability = special.expit(np.concatenate(odds, dtype=float))
    return probability[day.neighbours(CONTEXT)].mean(axis=1)


def training_rows(days: Sequence[LabelledAxes]) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """Features and labels of windows. Neighbours share their context, so they come from unlike copies."""
    rng = np.random.default_rng(0)
    most_per_copy = math.ceil(_MOST_ROWS / (_COPIES * len(days)))
    features, labels = [], []
    for labelled in days:
        known = np.flatnonzero(labelled.by_window != UNKNOWN)
        if not len(known):
            continue
        for copy, day in enumerate(_copies(labelled, rng)):
            chosen = known[copy::_COPIES]
            chosen = chosen[evenly(len(chosen), most_per_copy)]
            features.append(window_features(day)[chosen])
            labels.append(labelled.by_window[chosen])
    return np.vstack(features), np.concatenate(labels)


def _copies(labelled: LabelledAxes, rng: np.random.Generator) -> list[AccelerometerDay]:
    """The day as it is, as a noisier and a slower sensor would give it, and with fidgeting."""
    day = labelled.day
    noisy = as_other_sensor(day, RATE_HZ, rng.uniform(0, 0.006), rng)
    slow = as_other_sensor(day, rng.uniform(8, 15), rng.uniform(0, 0.004), rng)
    return [day, noisy, slow, _restless(labelled, rng)]


def as_other_sensor(
    day: AccelerometerDay, rate_hz: float, noise_g: float, rng: np.random.Generator
) -> AccelerometerDay:
    """The day with more noise on each axis, and without what a slower sensor would miss.

    Args:
        day: The real day.
        rate_hz: The other sensor's rate.
        noise_g: The SD of its added noise.
        rng: Draws that noise.
    """
    recorded, axes = np.isfinite(day.axes).all(axis=0), day.axes.copy()
    values = axes[:, recorded] + rng.normal(0, noise_g, (3, recorded.sum()))
    if rate_hz < RATE_HZ:
        low_pass = scipy.signal.butter(6, rate_hz / 2, fs=RATE_HZ, output="sos")
        values = scipy.signal.sosfiltfilt(low_pass, values)
    axes[:, recorded] = values
    return AccelerometerDay(day.screening, axes)


def _restless(labelled: LabelledAxes, rng: np.random.Generator) -> AccelerometerDay:
    """With faint echoes of the wearer's larger silent movements. Else any fidget would pass for speech."""
    day, axes = labelled.day, labelled.day.axes.copy()
    silent = day.windows(np.flatnonzero(labelled.by_window == 0))
    if not silent.size:
        return day
    silent -= silent.mean(axis=2, keepdims=True)
    by_size = np.argsort(silent.var(axis=(0, 2)))
    larger = by_size[len(by_size) * 2 // 5 :]
    is_jolted = rng.random(len(day.starts)) < _JOLTED_SHARE
    for first in RATE_HZ * day.starts[is_jolted]:
        jolt = silent[:, rng.choice(larger)] * np.hanning(SAMPLES)
        axes[:, first : first + SAMPLES] += jolt * 0.1 ** rng.random()
    return AccelerometerDay(day.screening, axes)


def window_features(day: AccelerometerDay) -> Table:
    """For each window, the spectrum, shape and breathing rhythm of the 15 s around it.

    The highest and lowest window are passed over, so that one change of posture decides nothing.
    """
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(day.starts), _BLOCK)]
    measured = [_measures(day.windows(block)) for block in blocks]
    spectra = np.vstack([part.spectra for part in measured])
    shapes = np.vstack([part.shapes for part in measured])
    tilting = np.concatenate([part.tilting for part in measured], axis=1)

    neighbours = day.neighbours(CONTEXT)
    rows = []
    for block in blocks:
        around = neighbours[block]
        spectrum = _without_extremes(spectra, around)
        shape = _without_extremes(shapes, around)
        shape_range = shape[-1] - shape[0]
        rhythm = _rhythm(tilting[:, around].reshape(3, len(around), -1))
        rows.append(np.hstack([np.mean(spectrum, axis=0), np.mean(shape, axis=0), shape_range, rhythm]))
    return np.vstack(rows)


def _without_extremes(table: Table, around: NDArray[np.intp]) -> list[Table]:
    """Each window's neighbours' values in rising order, less the lowest and the highest."""
    by_neighbour = [table[windows] for windows in around.T]
    return _sorted(by_neighbour)[1:-1]


def _sorted(values: list[Table]) -> list[Table]:
    """A bubble sort of whole arrays, which is quicker than np.sort on so many short rows."""
    for last in range(len(values) - 1, 0, -1):
        for k in range(last):
            values[k : k + 2] = np.minimum(*values[k : k + 2]), np.maximum(*values[k : k + 2])
    return values


class _Measures(NamedTuple):
    """What is measured in each window by itself."""

    spectra: Table
    shapes: Table
    tilting: NDArray[np.float32]  # its speed at 5 Hz in the middle two seconds, by axis, window and sample


def _measures(windows: NDArray[np.float32]) -> _Measures:
    gravity = windows.mean(axis=2, keepdims=True)
    down = gravity / np.maximum(np.linalg.norm(gravity, axis=0), _FLOOR)
    along = ((windows - gravity) * down).sum(axis=0, keepdims=True)
    across = windows - gravity - down * along
    vertical, horizontal = _log_bands(along), _log_bands(across)
    spectra = [vertical, horizontal, vertical - horizontal, np.diff(vertical), np.diff(horizontal)]
    shapes = [
        *(_shape(along @ _smoothing(*scale)) for scale in _ALONG),
        *(_shape(across @ _smoothing(*scale)) for scale in _ACROSS),
    ]
    fifths = across.reshape(3, len(vertical), -1, 5) @ np.full(5, 0.2, np.float32)
    return _Measures(np.hstack(spectra), np.hstack(shapes), np.diff(fifths)[..., 2:12])


def _rhythm(tilting: NDArray[np.float32]) -> Table:
    """How regular, lopsided and one-directional the tilting is. Quiet breathing is even and regular."""
    speed = np.linalg.norm(tilting, axis=0) + _FLOOR
    tilting = tilting * np.minimum(1, _FASTEST_TILT * np.median(speed, axis=1, keepdims=True) / speed)
    tilting -= tilting.mean(axis=2, keepdims=True)
    taper = np.hanning(tilting.shape[2]).astype(np.float32)
    power = (np.abs(fft.rfft(tilting * taper)) ** 2).sum(axis=0) + _FLOOR**2
    share = power / power.sum(axis=1, keepdims=True)
    smooth = ndimage.uniform_filter1d(tilting, 3)
    products = np.einsum("awt,bwt->abw", smooth, smooth)
    bands = np.log(np.add.reduceat(share, _RHYTHM_EDGES, axis=1))
    strongest_breathing_rate = np.log(share[:, 2:9].max(axis=1))
    negative_entropy = (share * np.log(share)).sum(axis=1)
    straightness = ((products / (np.trace(products) + _FLOOR)) ** 2).sum(axis=(0, 1))
    return np.column_stack([bands, strongest_breathing_rate, negative_entropy, _shape(smooth), straightness])


def _log_bands(movement: NDArray[np.float32]) -> Table:
    power = ((movement @ _fourier()) ** 2).sum(axis=0)  # real and imaginary parts alternate
    bands = np.add.reduceat(power, 2 * (_BAND_EDGES[:-1] - 1), axis=1) / np.diff(_BAND_EDGES)
    return np.log(bands.astype(np.float32) + _FLOOR)


def _shape(movement: NDArray[np.float32]) -> Table:
    """Skewness and log kurtosis. Only movement along gravity has a direction to give its skewness a sign."""
    energy = (movement**2).sum(axis=0)
    power = energy.mean(axis=1) + _FLOOR / 100
    third = np.einsum("awt,wt->aw", movement, energy) / energy.shape[1]
    skew = third[0] if len(third) == 1 else np.linalg.norm(third, axis=0)
    kurtosis = (energy**2).mean(axis=1) / power**2
    return np.column_stack([skew / power**1.5, np.log(np.maximum(kurtosis, 1))])


@cache
def _fourier() -> NDArray[np.float32]:
    """Detrending, a taper and the transform, as one matrix."""
    taper = scipy.signal.windows.tukey(SAMPLES)
    spectra = np.fft.rfft(scipy.signal.detrend(np.eye(SAMPLES)) * taper)[:, 1 : _BAND_EDGES[-1]]
    return (spectra / np.sqrt(taper @ taper)).astype(np.complex64, order="C").view(np.float32)


@cache
def _smoothing(widths: tuple[int, ...], slope: bool) -> NDArray[np.float32]:
    """Detrending, running means of these widths and perhaps a difference, as one matrix."""
    matrix = scipy.signal.detrend(np.eye(SAMPLES))
    for width in widths:
        matrix = ndimage.uniform_filter1d(matrix, width)
    return (np.diff(matrix) if slope else matrix).astype(np.float32)
