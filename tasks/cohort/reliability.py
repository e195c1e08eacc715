"""How well one day stands for a person: the one-way intraclass correlation, for unequal numbers of days."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtri

from breathtalk.tasks.cohort.columns import MEASURE_NAMES, Row
from breathtalk.tasks.cohort.differences import Figure, freedom_of_clusters
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.intervals import MIN_GROUPS, Floats

TARGET_RELIABILITY = 0.8
RELIABILITY_FIGURES = ["people", "days", "icc", "ci_low", "ci_high", "days_needed"]

_DIGITS = 9  # beyond these, a figure holds only errors of rounding


def group_reliability(days: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """Estimate each group's ICC for each measure. People with one day say nothing of it.

    Args:
        days: The analysed days.
        grouping: The people's groups.
    """
    people = days.groupby(grouping.keys)[MEASURE_NAMES]
    means, variances, counts = people.mean(), people.var(), people.count()

    def rows_of(members: pd.Index) -> Iterator[Row]:
        own_means, own_variances = means.loc[members], variances.loc[members]
        clusters = grouping.clusters_of(members)
        for name, day_counts in counts.loc[members].items():
            repeated = day_counts > 1
            icc, low, high = icc_interval(
                own_means[name][repeated].to_numpy(float),
                own_variances[name][repeated].to_numpy(float),
                day_counts[repeated].to_numpy(float),
                clusters[repeated.to_numpy()],
            )
            row = {"measure": name, "people": repeated.sum(), "days": day_counts[repeated].sum()}
            yield row | {"icc": icc, "ci_low": low, "ci_high": high, "days_needed": days_needed(icc)}

    rows = grouping.rows(means.index, rows_of, ["measure", *RELIABILITY_FIGURES])
    return grouping.suppressed(rows, RELIABILITY_FIGURES)


def icc_interval(
    means: Floats, variances: Floats, days: Floats, clusters: pd.Index | None = None
) -> tuple[float, float, float]:
    """ICC(1), and the ends of its 95% interval. That is the F interval, unless people share clusters.

    Args:
        means: Each person's mean over their days.
        variances: The variance of each person's days.
        days: Each person's number of days, which is at least two.
        clusters: Each person's. By default they are independent.
    """
    people, total = len(days), days.sum()
    if people < 2:
        return math.nan, math.nan, math.nan
    # Centred, so that a measure that never varies has no variance left over from rounding.
    means = means - np.median(means)
    between = (days * (means - np.average(means, weights=days)) ** 2).sum() / (people - 1)
    within = ((days - 1) * variances).sum() / (total - people)
    typical_days = (total - (days**2).sum() / total) / (people - 1)

    def icc_given(mean_square: float) -> float:
        with np.errstate(invalid="ignore"):
            return (mean_square - within) / (mean_square + (typical_days - 1) * within)

    if people < MIN_GROUPS:
        return icc_given(between), math.nan, math.nan
    if clusters is None or clusters.is_unique:
        upper_f, lower_f = fdtri(people - 1, total - people, [0.975, 0.025])
    else:
        lower_f, upper_f = _jackknife_factors(means, variances, days, clusters)
    return icc_given(between), max(icc_given(between / upper_f), -1), icc_given(between / lower_f)


def _jackknife_factors(means: Floats, variances: Floats, days: Floats, clusters: pd.Index) -> Floats:
    """By what factors the ratio of mean squares may be off, from leaving out each cluster in turn."""
    terms = {"people": 1, "days": days, "sum": days * means, "squares": days * means**2}
    of_cluster = pd.DataFrame(terms | {"within": (days - 1) * variances}).groupby(clusters.to_numpy()).sum()
    count = len(of_cluster)
    if count < MIN_GROUPS:
        return np.full(2, np.nan)
    rest = of_cluster.sum() - of_cluster
    between = (rest.squares - rest["sum"] ** 2 / rest.days) / (rest.people - 1)
    within = rest.within / (rest.days - rest.people)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.log((between / within).to_numpy()).std()
    freedom = freedom_of_clusters(pd.factorize(clusters)[0])
    return np.exp(Figure(0, spread * math.sqrt(count - 1), freedom).interval)


def days_needed(icc: float) -> int | None:
    """How many days give a mean of TARGET_RELIABILITY, if one has this `icc`. None if no number does."""
    if not icc > 10**-_DIGITS:
        return None
    days = TARGET_RELIABILITY / (1 - TARGET_RELIABILITY) * (1 - icc) / icc  # Spearman and Brown's formula
    return max(1, math.ceil(round(days, _DIGITS)))
