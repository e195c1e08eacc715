"""Measures that need a pass over each breath's samples."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

SHAPE_MEASURES = (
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


@njit(cache=True, error_model="numpy")
def shape_measures(
    wave: NDArray[np.float64], breaths: NDArray[np.int32], rate_hz: float
) -> NDArray[np.float64]:
    """Return SHAPE_MEASURES for each breath. Heights are taken from the breath's lowest point."""
    measures = np.zeros((len(breaths), len(SHAPE_MEASURES)))
    previous = np.zeros(_TEMPLATE_POINTS)
    for k, (start, peak, end) in enumerate(breaths):
        cycle = wave[start : end + 1] - wave[start : end + 1].min()
        rise, fall = cycle[: peak - start + 1], cycle[peak - start :]
        centred = cycle - cycle.mean()
        template = _template(cycle)
        row = measures[k]
        row[0], row[1], row[2] = rise.max() - rise.min(), fall.max() - fall.min(), cycle.max()
        row[3], row[4] = rise[:-1].sum() / rate_hz, fall[:-1].sum() / rate_hz
        row[5] = (cycle**2).sum() / rate_hz
        row[6] = _entropy(cycle)
        row[7] = (centred**3).mean() / (centred**2).mean() ** 1.5
        row[8] = np.abs(np.diff(fall)).sum() / row[1]
        row[9] = (template * previous).sum()
        previous = template
    return measures


@njit(cache=True, error_model="numpy")
def _entropy(cycle: NDArray[np.float64]) -> float:
    """Of the histogram of the breath's heights, in nats."""
    counts, top = np.zeros(_HISTOGRAM_BINS), max(cycle.max(), 1e-300)
    for height in cycle:
        counts[min(int(_HISTOGRAM_BINS * height / top), _HISTOGRAM_BINS - 1)] += 1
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
