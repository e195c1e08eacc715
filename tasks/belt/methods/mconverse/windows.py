"""Sections 4.1 and 4.2: admit, mend and measure each window."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, signal

from breathtalk.schemas.belt import BeltDay
from breathtalk.schemas.settings.training import Normalisation
from breathtalk.schemas.signals import RATE_HZ, Activity, Quality, Screening
from breathtalk.tasks.linear import feature_spread

Floats = NDArray[np.float64]

WINDOW_S = 30
MEASURES = ("inhalation_s", "exhalation_s", "ie_ratio", "exhalation_change_s", "stretch", "b_duration_s")
_SUMMARIES = ("mean", "median", "sd", "p80")
STATISTICS = tuple(f"{measure}_{summary}" for measure, summary in product(MEASURES, _SUMMARIES))

_MIN_PRESENT = 0.66
_PEAK_PERCENTILE = 75
_MIN_CYCLE_S = 1.5
_MIN_CYCLES = 4
_BOTTOM = 0.025  # of the cycle's stretch
_STRETCH = np.array([name.startswith("stretch") for name in STATISTICS])


def by_window(by_second: NDArray[np.generic]) -> NDArray[np.generic]:
    """A value for each second, arranged with a row for each window."""
    return by_second.reshape(-1, WINDOW_S)


def window_statistics(day: BeltDay) -> Floats:
    """A row of STATISTICS for each of a day's windows; NaN for one that can't be judged."""
    waves = day.wave.reshape(-1, WINDOW_S * RATE_HZ)
    present = by_window(day.screening.usable)
    table = np.full((len(waves), len(STATISTICS)), np.nan)
    for k in np.flatnonzero(admitted(day.screening)):
        wave = without_outliers(_imputed(waves[k], np.repeat(present[k], RATE_HZ)))
        if len(cycles := find_cycles(wave)) >= _MIN_CYCLES:
            table[k] = np.concatenate([_summary(values) for values in cycle_measures(wave, cycles)])
    return table


def admitted(screening: Screening) -> NDArray[np.bool_]:
    """The windows that can be judged: no physical activity, no fault of the belt, and enough samples."""
    moving = np.isin(screening.activity, (Activity.WALKING, Activity.VIGOROUS))
    faulty = ~np.isin(screening.quality, (Quality.OK, Quality.GAP, Quality.MISSING_SAMPLES))
    enough = by_window(screening.usable).mean(axis=1) >= _MIN_PRESENT
    return enough & ~by_window(moving | faulty).any(axis=1)


def fences(values: NDArray[np.number]) -> Floats:
    """The lower and upper limits beyond which a value is an outlier."""
    lower, upper = np.percentile(values, (25, 75))
    return np.array([lower - 1.5 * (upper - lower), upper + 1.5 * (upper - lower)])


def without_outliers(wave: Floats) -> Floats:
    """The wave with its outlying samples interpolated over."""
    low, high = fences(wave)
    kept = np.flatnonzero((wave >= low) & (wave <= high))
    return np.interp(np.arange(len(wave)), kept, wave[kept])


def find_cycles(wave: Floats) -> NDArray[np.intp]:
    """Rows of valley, peak and next valley. A valley at the window's edge may be none, so it is left out."""
    height = np.percentile(wave, _PEAK_PERCENTILE)
    peaks = signal.find_peaks(wave, height=height, distance=_MIN_CYCLE_S * RATE_HZ)[0]
    valleys = np.append(0, peaks) + [part.argmin() for part in np.split(wave, peaks)]
    cycles = np.column_stack([valleys[:-1], peaks, valleys[1:]])
    return cycles[(cycles[:, 0] > 0) & (cycles[:, 2] < len(wave) - 1)]


def cycle_measures(wave: Floats, cycles: NDArray[np.intp]) -> list[Floats]:
    """The values of each of MEASURES."""
    inhalation, exhalation = np.diff(cycles).T / RATE_HZ
    lowest = wave[cycles[:, [0, 2]]].min(axis=1)
    stretch = wave[cycles[:, 1]] - lowest
    bottom = [
        np.count_nonzero(wave[start : end + 1] <= level) / RATE_HZ
        for (start, _, end), level in zip(cycles, lowest + _BOTTOM * stretch, strict=True)
    ]
    change = np.abs(np.diff(exhalation))
    return [inhalation, exhalation, inhalation / exhalation, change, stretch, np.array(bottom)]


def normalised(table: Floats, how: Normalisation) -> Floats:
    """Free one person's statistics of the belt's gain. By `window`, no window depends on another."""
    if how == "window":
        return table / np.where(_STRETCH, table[:, [STATISTICS.index("stretch_mean")]], 1)
    judged = table[~np.isnan(table[:, 0])]
    return (table - judged.mean(axis=0)) / feature_spread(judged) if len(judged) else table


def _imputed(wave: Floats, present: NDArray[np.bool_]) -> Floats:
    if present.all():
        return wave
    known = np.flatnonzero(present)
    return interpolate.CubicSpline(known, wave[known])(np.arange(len(wave)).clip(known[0], known[-1]))


def _summary(values: Floats) -> Floats:
    ordered = np.sort(values)  # np.percentile would take most of a day's time on such short arrays
    median, p80 = np.interp(np.array([0.5, 0.8]) * (len(values) - 1), np.arange(len(values)), ordered)
    return np.array([values.mean(), median, values.std(ddof=1), p80])
