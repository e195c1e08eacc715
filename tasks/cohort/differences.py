"""Figures with a standard error, their t intervals, and the difference between two groups of people."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.intervals import MIN_GROUPS, Floats


@dataclass(frozen=True)
class Figure:
    """A mean or a difference. Without a standard error it has no interval."""

    value: float
    standard_error: float = math.nan
    degrees_of_freedom: float = math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of its 95% interval."""
        reach = stdtrit(self.degrees_of_freedom, 0.975) * self.standard_error
        return self.value - reach, self.value + reach

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        if not self.standard_error > 0:
            return math.nan
        return 2 * stdtr(self.degrees_of_freedom, -abs(self.value) / self.standard_error)

    def columns(self, name: str, bounds: tuple[float, float] = (-math.inf, math.inf)) -> Row:
        """The value under this `name`, with `ci_low` and `ci_high`. All are cut at the `bounds`."""
        value, low, high = np.clip([self.value, *self.interval], *bounds)
        return {name: value, "ci_low": low, "ci_high": high}


def welch_difference(values: Floats, reference: Floats) -> Figure:
    """The mean of `values` less that of `reference`. Their variances need not be equal."""
    if not len(values) or not len(reference):
        return Figure(math.nan)
    difference = values.mean() - reference.mean()
    if min(len(values), len(reference)) < MIN_GROUPS:
        return Figure(difference)
    parts = [(group.var(ddof=1) / len(group), len(group) - 1.0) for group in (values, reference)]
    return Figure(difference, math.sqrt(sum(variance for variance, _ in parts)), satterthwaite(parts))


def satterthwaite(parts: list[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of variances. Each of the `parts` is a variance and its own."""
    spread = sum(variance**2 / freedom for variance, freedom in parts)
    return sum(variance for variance, _ in parts) ** 2 / spread if spread else math.nan
