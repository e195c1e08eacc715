"""Figures with a standard error, their t intervals, and differences between groups of people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.intervals import MIN_GROUPS, Floats

_ROUNDING = 1e-10  # a standard error below this is an error of rounding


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
        if not self.standard_error > _ROUNDING:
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
    total = sum(factor * values.to_numpy(float).mean() for values, factor in terms)
    everyones, names = pd.factorize(np.concatenate([values.index for values, _ in terms]))
    ends = np.cumsum([len(values) for values, _ in terms])

    influence, parts = np.zeros(len(names)), []  # of each cluster
    for (values, factor), clusters in zip(terms, np.split(everyones, ends[:-1]), strict=True):
        if len(set(clusters)) < MIN_GROUPS:
            return Figure(total)
        deviations = enlarged_deviations(values.to_numpy(float), clusters)
        own = np.bincount(clusters, factor * deviations / len(values), len(names))
        influence += own
        parts.append(((own**2).sum(), freedom_of_clusters(clusters)))
    # Groups that share clusters have no more degrees of freedom than all their clusters together.
    freedom = min(satterthwaite(parts), freedom_of_clusters(everyones))
    return Figure(total, math.sqrt((influence**2).sum()), freedom)


def enlarged_deviations(values: Floats, clusters: NDArray[np.intp]) -> Floats:
    """The values less their mean. A large cluster pulls the mean towards itself, and this undoes that."""
    shares = np.bincount(clusters)[clusters] / len(values)
    return (values - values.mean()) / np.sqrt(1 - shares)


def freedom_of_clusters(clusters: NDArray[np.intp]) -> float:
    """The degrees of freedom of a mean: one less than its clusters, or fewer if they differ in size."""
    shares = np.bincount(clusters) / len(clusters)
    weights = shares**2 / (1 - shares)
    return float(1 / ((shares**2).sum() + weights.sum() ** 2 - (weights**2).sum()))


def satterthwaite(parts: list[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of variances. Each of the `parts` is a variance and its own."""
    spread = sum(variance**2 / freedom for variance, freedom in parts)
    return sum(variance for variance, _ in parts) ** 2 / spread if spread else math.nan
