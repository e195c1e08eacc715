"""The table of per-breath features: those of Bari et al., "rConverse", section 6.1, and more.

Departures from the paper, whose belts all had one gain:

- Heights are divided by the median depth of the breaths nearby, so none is in device units.
- Ratios, sizes and powers are logarithms, since their tails are long.
- One breath is too short to show power below 0.2 Hz, so spectra are of the 26 s around its peak.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from breathtalk.schemas.belt import FEATURES, POWER_BANDS_HZ
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.encoder.inputs import STEP_S
from breathtalk.tasks.belt.encoder.network import Output
from breathtalk.tasks.belt.waveform import block_means

Columns = dict[str, NDArray[np.float64]]

_DEPTH_BREATHS = 31
_RHYTHM_BREATHS = 9
_NEARBY_S = 45.0
_SPECTRUM_DECIMATION, _SPECTRUM_POINTS = 10, 64
_LOW_BAND_HZ, _HIGH_BAND_HZ = (0.05, 0.15), (0.15, 0.5)
_FLOOR = 1e-4  # keeps logarithms finite; far below any real breath

_SHAPE_MEASURES = (
    "inspiration_magnitude",
    "expiration_magnitude",
    "stretch",
    "inspiration_area",
    "expiration_area",
    "energy",
    "entropy",
    "skewness",
    "expiration_roughness",
    "previous_correlation",
)
_HISTOGRAM_BINS = 10
_TEMPLATE_POINTS = 32


def breath_features(
    wave: NDArray[np.float64], breaths: NDArray[np.int32], network: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Return a column for each of FEATURES. `network` is the waveform network's output."""
    if not len(breaths):
        return np.empty((0, len(FEATURES)), np.float32)
    shape = dict(zip(_SHAPE_MEASURES, _shape_measures(wave, breaths, RATE_HZ).T, strict=True))
    depth = np.maximum(ndimage.median_filter(shape["stretch"], _DEPTH_BREATHS), 1e-300)
    columns = shape | _cycle(breaths, shape, depth) | _spectrum(wave, breaths, depth)
    columns |= _rhythm(columns) | _network_means(network, breaths)
    return np.nan_to_num(np.column_stack([columns[name] for name in FEATURES])).astype(np.float32)


def _log(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.log(np.maximum(values, _FLOOR))


def _cycle(breaths: NDArray[np.int32], shape: Columns, depth: NDArray[np.float64]) -> Columns:
    rise_s, fall_s = np.diff(breaths).T / RATE_HZ
    rise, fall = (shape[f"{phase}_magnitude"] / depth for phase in ("inspiration", "expiration"))
    rise_area, fall_area = (shape[f"{phase}_area"] / depth for phase in ("inspiration", "expiration"))
    return {
        "inspiration_s": rise_s,
        "expiration_s": fall_s,
        "cycle_s": rise_s + fall_s,
        "inspiration_magnitude": _log(rise),
        "expiration_magnitude": _log(fall),
        "magnitude_difference": np.arcsinh(rise - fall),
        "stretch": _log(shape["stretch"] / depth),
        "inspiration_area": _log(rise_area),
        "expiration_area": _log(fall_area),
        "drive": _log((rise_area + fall_area) / rise_s),
        "inspiration_flow": _log(rise / rise_s),
        "expiration_flow": _log(fall / fall_s),
        "duration_ratio": _log(rise_s / fall_s),
        "area_ratio": _log(rise_area) - _log(fall_area),
        "flow_ratio": _log(rise / rise_s) - _log(fall / fall_s),
        "inspiration_share": rise_s / (rise_s + fall_s),
        "next_correlation": np.append(shape["previous_correlation"][1:], 0),
        "energy": _log(shape["energy"] / depth / depth),
    }


def _spectrum(wave: NDArray[np.float64], breaths: NDArray[np.int32], depth: NDArray[np.float64]) -> Columns:
    padded = np.pad(block_means(wave, _SPECTRUM_DECIMATION), _SPECTRUM_POINTS // 2, "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _SPECTRUM_POINTS)
    windows = windows[breaths[:, 1] // _SPECTRUM_DECIMATION]
    windows = (windows - windows.mean(axis=1, keepdims=True)) / depth[:, None]
    power = np.abs(fft.rfft(windows * np.hanning(_SPECTRUM_POINTS), norm="forward")) ** 2
    frequency = fft.rfftfreq(_SPECTRUM_POINTS, _SPECTRUM_DECIMATION / RATE_HZ)

    def within(band: tuple[float, float]) -> NDArray[np.float64]:
        return np.log(power @ ((frequency >= band[0]) & (frequency < band[1])) + _FLOOR**2)

    bands = {name: within(band) for name, band in POWER_BANDS_HZ.items()}
    return bands | {"low_high_ratio": within(_LOW_BAND_HZ) - within(_HIGH_BAND_HZ)}


def _rhythm(columns: Columns) -> Columns:
    def variation(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return ndimage.uniform_filter1d(np.abs(np.diff(values, prepend=values[0])), _RHYTHM_BREATHS)

    return {
        "expiration_roughness": _log(columns["expiration_roughness"]),
        "cycle_variation": variation(_log(columns["cycle_s"])),
        "depth_variation": variation(columns["stretch"]),
        "typical_duration_ratio": ndimage.median_filter(columns["duration_ratio"], _RHYTHM_BREATHS),
    }


def _network_means(network: NDArray[np.float32], breaths: NDArray[np.int32]) -> Columns:
    first, last = (breaths[:, [0, 2]].T / RATE_HZ / STEP_S).astype(int)

    def mean(values: NDArray[np.floating]) -> NDArray[np.float64]:
        total = np.append(0, np.cumsum(values, dtype=np.float64))
        return (total[last + 1] - total[first]) / (last + 1 - first)

    speaking = special.expit(network[:, Output.SPEAKING])
    nearby = ndimage.uniform_filter1d(speaking, round(_NEARBY_S / STEP_S))
    return {
        "network_conversation": mean(network[:, Output.CONVERSATION]),
        "network_speaking": special.logit(mean(speaking).clip(_FLOOR, 1 - _FLOOR)),
        "speaking_nearby": special.logit(mean(nearby).clip(_FLOOR, 1 - _FLOOR)),
    }


@njit(cache=True, error_model="numpy")
def _shape_measures(
    wave: NDArray[np.float64], breaths: NDArray[np.int32], rate_hz: float
) -> NDArray[np.float64]:
    """Return _SHAPE_MEASURES for each breath. Heights are taken from the breath's lowest point."""
    measures = np.zeros((len(breaths), len(_SHAPE_MEASURES)))
    previous = np.zeros(_TEMPLATE_POINTS)
    for k, (start, peak, end) in enumerate(breaths):
        rise, fall, whole = wave[start : peak + 1], wave[peak : end + 1], wave[start : end + 1]
        (rise_low, rise_high), (fall_low, fall_high) = _extremes(rise), _extremes(fall)
        low, high = min(rise_low, fall_low), max(rise_high, fall_high)
        mean = whole.mean()
        square = cube = travel = 0.0
        for value in whole:
            square += (value - mean) ** 2 / len(whole)
            cube += (value - mean) ** 3 / len(whole)
        for at in range(1, len(fall)):
            travel += abs(fall[at] - fall[at - 1])
        template = _template(whole)
        row = measures[k]
        row[0] = rise_high - rise_low  # inspiration_magnitude
        row[1] = fall_high - fall_low  # expiration_magnitude
        row[2] = high - low  # stretch
        row[3] = (rise[:-1].mean() - low) * (peak - start) / rate_hz  # inspiration_area
        row[4] = (fall[:-1].mean() - low) * (end - peak) / rate_hz  # expiration_area
        row[5] = (square + (mean - low) ** 2) * len(whole) / rate_hz  # energy
        row[6] = _entropy(whole, low, high)
        row[7] = cube / square**1.5  # skewness
        row[8] = travel / row[1]  # expiration_roughness
        row[9] = (template * previous).sum()  # previous_correlation
        previous = template
    return measures


@njit(cache=True, error_model="numpy")
def _extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return low, high


@njit(cache=True, error_model="numpy")
def _entropy(cycle: NDArray[np.float64], low: float, high: float) -> float:
    """Of the histogram of the breath's heights, in nats."""
    counts, scale = np.zeros(_HISTOGRAM_BINS), _HISTOGRAM_BINS / max(high - low, 1e-300)
    for value in cycle:
        counts[min(int((value - low) * scale), _HISTOGRAM_BINS - 1)] += 1
    shares = counts[counts > 0] / len(cycle)
    return -(shares * np.log(shares)).sum()


@njit(cache=True, error_model="numpy")
def _template(cycle: NDArray[np.float64]) -> NDArray[np.float64]:
    """The breath at a standard length and size, so that a dot product is a correlation."""
    template = np.empty(_TEMPLATE_POINTS)
    for k in range(_TEMPLATE_POINTS):
        template[k] = cycle[k * (len(cycle) - 1) // (_TEMPLATE_POINTS - 1)]
    template -= template.mean()
    return template / max(np.sqrt((template**2).sum()), 1e-300)
