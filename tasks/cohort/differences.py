"""Figures with a standard error, their t intervals, and differences between groups of people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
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
    people = np.arange(len(values) + len(reference))
    own, theirs = pd.Series(values, people[: len(values)]), pd.Series(reference, people[len(values) :])
    return sum_of_means([(own, 1), (theirs, -1)])


def sum_of_means(terms: Sequence[tuple[pd.Series, float]]) -> Figure:
    """A mean, or a difference of means, whose standard error allows for clusters such as couples.

    It is Bell and McCaffrey's (2002) standard error. If everybody is alone, a difference has Welch's test.
    If each cluster has one value in each group, it has the paired t test.

    Args:
        terms: Each group's values, indexed by their clusters, and what to multiply its mean by.
    """
    if any(values.empty for values, _ in terms):
        return Figure(math.nan)
    total = sum(factor * values.mean() for values, factor in terms)
    if any(values.index.nunique() < MIN_GROUPS for values, _ in terms):
        return Figure(total)

    influences, parts = [], []
    for values, factor in terms:
        shares = _shares(values)
        residuals = (values - values.mean()).groupby(level=0).sum()
        influence = factor * residuals / len(values) / np.sqrt(1 - shares)
        influences.append(influence)
        parts.append(((influence**2).sum(), _degrees_of_freedom(shares)))
    variance = (pd.concat(influences).groupby(level=0).sum() ** 2).sum()
    # Groups that share clusters have no more degrees of freedom than all their clusters together.
    most = _degrees_of_freedom(_shares(pd.concat([values for values, _ in terms])))
    return Figure(total, math.sqrt(variance), min(satterthwaite(parts), most))


def _shares(values: pd.Series) -> pd.Series:
    """Each cluster's share of the values."""
    return values.groupby(level=0).size() / len(values)


def _degrees_of_freedom(shares: pd.Series) -> float:
    """Of a mean's variance: one less than the clusters if they are of one size, and else fewer."""
    weights = shares**2 / (1 - shares)
    return 1 / ((shares**2).sum() + weights.sum() ** 2 - (weights**2).sum())


def satterthwaite(parts: list[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of variances. Each of the `parts` is a variance and its own."""
    spread = sum(variance**2 / freedom for variance, freedom in parts)
    return sum(variance for variance, _ in parts) ** 2 / spread if spread else math.nan
