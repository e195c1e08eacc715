"""Means over people, with intervals from resampling them, or from their clusters where they have any."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from breathtalk.schemas.tables.participants import MEASURES
from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.cohort.covariates import spread
from breathtalk.tasks.cohort.differences import sum_of_means
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.cohort.people import PersonMeans
from breathtalk.tasks.intervals import MIN_GROUPS, Estimate, Floats, estimates

MEAN_FIGURES = ["people", "days", "mean", "ci_low", "ci_high", "sd", "median", "q1", "q3"]

_BOUNDS = {measure.name: (measure.minimum, measure.maximum) for measure in MEASURES}


def group_means(people: PersonMeans, grouping: Grouping, most: float = math.inf) -> pd.DataFrame:
    """Estimate each group's mean of each measure. The rows have `measure`, MEAN_FIGURES and `suppressed`.

    Args:
        people: Each person's values.
        grouping: Their groups.
        most: Where intervals are cut, for columns that are not declared measures.
    """

    def rows_of(members: pd.Index) -> list[Row]:
        clusters = grouping.clusters_of(members)
        return mean_rows(people.means.loc[members], people.days.loc[members], most, clusters)

    rows = grouping.rows(people.means.index, rows_of, ["measure", *MEAN_FIGURES])
    return grouping.suppressed(rows, MEAN_FIGURES)


def mean_rows(
    values: pd.DataFrame, days: pd.DataFrame, most: float = math.inf, clusters: pd.Index | None = None
) -> list[Row]:
    """Describe each measure in one group of people.

    Args:
        values: A row for each person, and a column for each measure.
        days: How many days each value rests on.
        most: As for `group_means`.
        clusters: Each person's. By default they are independent.
    """
    rows = []
    for name, estimate in zip(values.columns, _resampled_means(values), strict=True):
        is_known = values[name].notna().to_numpy()
        known = values[name].dropna().to_numpy(float)
        counts = {"measure": name, "people": len(known), "days": days[name][is_known].sum()}
        bounds = _BOUNDS.get(name, (0, most))
        if clusters is None or clusters.is_unique:
            interval = _widened_interval(estimate, len(known), bounds)
        else:
            interval = sum_of_means([(pd.Series(known, clusters[is_known]), 1)]).columns("mean", bounds)
        rows.append(counts | interval | spread(known))
    return rows


def _resampled_means(values: pd.DataFrame) -> list[Estimate]:
    """Each column's mean over the people who have it. All columns share the same resamples."""
    columns = values.shape[1]

    def means_of(totals: Floats) -> dict[str, Floats]:
        means = totals[:, :columns] / totals[:, columns:]
        return {str(place): means[:, place] for place in range(columns)}

    people = [f"{number:09}" for number in range(len(values))]  # padded, to be sorted as they stand
    values_and_counts = np.hstack([np.nan_to_num(values.to_numpy(float)), values.notna().to_numpy()])
    return list(estimates(people, values_and_counts, means_of).values())


def _widened_interval(estimate: Estimate, people: int, bounds: tuple[float, float]) -> Row:
    """A 95% interval, widened by the ratio of t to a plug-in z, as percentiles are too narrow for few."""
    if people < MIN_GROUPS or estimate.value is None or estimate.low is None or estimate.high is None:
        return {}
    widening = stdtrit(people - 1, 0.975) / ndtri(0.975) * np.sqrt(people / (people - 1))
    ends = estimate.value + widening * (np.array([estimate.low, estimate.high]) - estimate.value)
    low, high = ends.clip(*bounds)
    return {"ci_low": low, "ci_high": high}
