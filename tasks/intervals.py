"""Intervals from resampling groups of people. One person's breaths are not independent evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MIN_GROUPS = 5  # with fewer, resampling gives intervals that are far too narrow
_RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 50  # each takes a number for every person
_MIN_DEFINED_SHARE = 0.9


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval. None is what the labels can't give."""

    value: float | None
    low: float | None = None
    high: float | None = None


def estimates(
    groups: Sequence[str], sums: Floats, figures: Callable[[Floats], dict[str, Floats]]
) -> dict[str, Estimate]:
    """Bootstrap `figures`, which gets each resample's totals. `sums` has a row for each of `groups`."""
    informative = sums.any(axis=1)
    names, group = np.unique(np.asarray(groups, str)[informative], return_inverse=True)
    by_group = np.zeros((len(names), sums.shape[1]))
    np.add.at(by_group, group, sums[informative])
    totals = [by_group.sum(axis=0)]
    if len(names) >= MIN_GROUPS:
        chances, random = np.full(len(names), 1 / len(names)), np.random.default_rng(0)
        for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
            totals.append(random.multinomial(len(names), chances, _RESAMPLES_AT_ONCE) @ by_group)
    with np.errstate(invalid="ignore", divide="ignore"):
        resampled = figures(np.vstack(totals))
        return {name: _estimate(values[0], values[1:]) for name, values in resampled.items()}


def flat_estimates(figures: dict[str, Estimate]) -> dict[str, float]:
    """Estimates as plain numbers, under names such as `f1`, `f1.low` and `f1.high`."""
    return {
        f"{name}{suffix}": value
        for name, estimate in figures.items()
        for suffix, value in (("", estimate.value), (".low", estimate.low), (".high", estimate.high))
        if value is not None
    }


def _estimate(value: float, resampled: Floats) -> Estimate:
    if not np.isfinite(value):
        return Estimate(None)
    defined = resampled[np.isfinite(resampled)]
    if len(defined) < _MIN_DEFINED_SHARE * _RESAMPLES:
        return Estimate(float(value))
    return Estimate(float(value), *np.percentile(defined, [2.5, 97.5]).tolist())
