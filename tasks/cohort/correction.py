"""Means and differences corrected for the model's error, from labels on a sample of the people.

This is the survey regression estimator (Särndal, Swensson and Wretman, 1992). Each labelled person gives
one number: their error, which is the labels' figure less the model's. Errors are regressed on group, site
and the model's figure, with the sampling weights. A group's corrected mean is its mean of the model's
figure plus the predicted error. Every group has a term of its own, so the regression needn't be true.
Without the slope, this is prediction-powered inference (Angelopoulos et al., 2023) within groups and sites.

The variance is a sum over clusters of their influence, both as members of the cohort and as labelled
people. The noise of labelling only part of a person's time is in their residual.

One term of the variance is our own. A good model misjudges a few people grossly, and a sample that has none
of them shows no sign of that. So what the model finds beyond the labelled people's range counts as unsure.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from breathtalk.tasks.cohort.differences import (
    Figure,
    enlarged_deviations,
    freedom_of_clusters,
    satterthwaite,
)
from breathtalk.tasks.cohort.regression import Numbers, Regression
from breathtalk.tasks.intervals import MIN_GROUPS, Floats

MIN_AT_SITE = 2  # labelled people. One would tell the site's error, but not how sure it is.
_NEGLIGIBLE = 1e-7  # a term that varies less than this holds only rounding
_SPARE_PEOPLE_FOR_SLOPE = 15  # with fewer, estimating the slope tends to cost more precision than it gains


class TooFewLabels(ValueError):
    """A figure can't be corrected. It has the number of any group or site that lacks labels."""

    def __init__(self, reason: str, group: int | None = None, site: int | None = None) -> None:
        super().__init__(reason)
        self.group, self.site = group, site


@dataclass(frozen=True)
class People:
    """A cohort to correct. Each array has a value for every analysed person, or for each of their visits.

    Sites, groups and clusters are numbered from zero.
    """

    model: Floats  # the model's figure, over all their time
    error: Floats  # labels less model; NaN for somebody without labels
    weight: Floats  # of somebody with labels: one over their probability of being drawn
    site: Numbers
    group: Numbers
    cluster: Numbers | None = None  # shared by a couple, or by one person's visits. By default, by nobody.
    in_frame: NDArray[np.bool_] | None = None  # who had a chance of being labelled. By default, everybody.
    # Of somebody with labels: the model's figure in their labelled time, less `model`. See `Correction`.
    luck: Floats | None = None


def person_errors(person: Numbers, weight: Floats, error_s: Floats, usable_s: Floats, people: int) -> Floats:
    """Each person's error in percentage points. It is NaN for somebody with no labelled stretch.

    Args:
        person: The number of each labelled stretch's person.
        weight: How much time each second of the stretch stands for.
        error_s: The seconds that its labels give, less those that the model finds.
        usable_s: Its usable seconds.
        people: How many people there are.
    """
    errors = np.bincount(person, weight * error_s, people)
    usable = np.bincount(person, weight * usable_s, people)
    return 100 * errors / np.where(usable > 0, usable, np.nan)


class Correction:
    """One regression for a cohort, from which each group's mean and each difference follow.

    A few moments hold more or less talk than a person's whole time does, by luck, and the model shows which.
    Taking the model's word for that in full adds noise, unless the model is very good. Where `luck` is
    given, it is a further term, so the labels say how far to trust it (Angelopoulos, Duchi and Zrnic, 2023).
    """

    def __init__(self, people: People, fewest: int = MIN_GROUPS) -> None:
        """Fit the regression.

        Args:
            people: The cohort.
            fewest: How many labelled clusters a group needs.
        """
        self._people, self._fewest = people, fewest
        self._cluster = np.arange(len(people.model)) if people.cluster is None else people.cluster
        self._labelled = labelled = ~np.isnan(people.error)
        self._terms = _terms(people, labelled)
        weights = _site_weights(people, labelled)
        of_labelled = self._terms[labelled]
        if people.luck is not None and _can_bear(of_labelled, people.luck[labelled]):
            of_labelled = np.column_stack([of_labelled, people.luck[labelled] / 100])
            self._terms = np.column_stack(
                [self._terms, np.zeros(len(labelled))]
            )  # all of one's time has none
        self._fit = Regression(of_labelled, people.error[labelled], weights, self._cluster[labelled])
        self._predicted = people.model + self._terms @ self._fit.coefficients

        checked = people.model[labelled] if labelled.any() else people.model
        self._beyond_labels = people.model - people.model.clip(checked.min(), checked.max())

    def mean(self, group: int) -> Figure:
        """The corrected mean of the `group` with this number. Raises TooFewLabels."""
        return self.contrast({group: 1})

    def difference(self, group: int, reference: int) -> Figure:
        """One `group`'s corrected mean less that of the `reference`. Raises TooFewLabels.

        It is paired as far as the two share clusters.
        """
        return self.contrast({group: 1, reference: -1})

    def contrast(self, signs: Mapping[int, float]) -> Figure:
        """Any sum of groups' corrected means, such as the difference of two arms' changes.

        Args:
            signs: What to multiply each group's mean by, by the group's number.

        Raises:
            TooFewLabels: If a group or a site lacks labels.
        """
        for group in signs:
            self._require_labels(group)
        shares, as_members = self._shares_and_influence(signs)
        multipliers = self._fit.multipliers(shares @ self._terms)
        if multipliers is None:
            raise TooFewLabels("the labels can't tell a group's error from a site's")
        of_labels = self._fit.uncertainty(multipliers, self._people.group[self._labelled])
        as_labelled = np.zeros(len(shares))
        as_labelled[self._labelled] = of_labels.influence

        variance = self._variance(as_members + as_labelled) + of_labels.unseen_variance
        variance += (shares @ self._beyond_labels) ** 2

        of_cohort = self._independent_parts(list(signs), as_members)
        freedom = satterthwaite([*of_cohort, (self._variance(as_labelled), of_labels.degrees_of_freedom)])
        most_freedom = sum(freedom for _, freedom in of_cohort)
        if math.isnan(freedom) or freedom > most_freedom:
            freedom = most_freedom
        return Figure(float(shares @ self._predicted), math.sqrt(variance), freedom)

    def _shares_and_influence(self, signs: Mapping[int, float]) -> tuple[Floats, Floats]:
        """Each person's share in the figure, and their influence on it as a member of the cohort."""
        shares, influence = np.zeros(len(self._predicted)), np.zeros(len(self._predicted))
        for group, sign in signs.items():
            members = self._people.group == group
            shares[members] = sign / members.sum()
            deviations = enlarged_deviations(self._predicted[members], self._cluster[members])
            influence[members] = shares[members] * deviations
        return shares, influence

    def _independent_parts(self, groups: list[int], influence: Floats) -> list[tuple[float, float]]:
        """The variance and degrees of freedom of each set of groups that shares no cluster with the rest."""
        has_cluster = np.zeros((len(groups), self._cluster.max() + 1))
        for place, group in enumerate(groups):
            has_cluster[place, self._cluster[self._people.group == group]] = 1
        count, part_of_group = scipy.sparse.csgraph.connected_components(has_cluster @ has_cluster.T)
        parts = []
        for part in range(count):
            members = np.isin(self._people.group, np.array(groups)[part_of_group == part])
            parts.append((self._variance(influence * members), freedom_of_clusters(self._cluster[members])))
        return parts

    def _variance(self, influence: Floats) -> float:
        return float((np.bincount(self._cluster, influence) ** 2).sum())

    def _count_clusters(self, members: NDArray[np.bool_]) -> int:
        return len(np.unique(self._cluster[members]))

    def _require_labels(self, group: int) -> None:
        members = self._people.group == group
        if self._count_clusters(members & self._labelled) < self._fewest:
            has_enough_rows = (members & self._labelled).sum() >= self._fewest
            counted = ", counting those of one talk_group once" if has_enough_rows else ""
            raise TooFewLabels(f"fewer than {self._fewest} people have labels{counted}", group=group)
        for site in np.unique(self._people.site[members]):
            there = self._people.site == site
            if self._count_clusters(there & self._labelled) < min(MIN_AT_SITE, self._count_clusters(there)):
                raise TooFewLabels(f"fewer than {MIN_AT_SITE} people have labels", site=int(site))


def _terms(people: People, labelled: NDArray[np.bool_]) -> Floats:
    """A column for each group and each site, and for the model's figure if the labels can bear it."""
    terms = np.hstack([_indicators(people.group), _indicators(people.site)])
    if not _can_bear(terms[labelled], people.model[labelled]):
        return terms
    return np.column_stack([terms, (people.model - people.model.mean()) / 100])


def _can_bear(terms: Floats, percents: Floats) -> bool:
    """Whether a slope on these percentages adds anything to the terms, and leaves enough people to spare."""
    if not len(terms):
        return False
    rank = np.linalg.matrix_rank(np.column_stack([terms, percents / 100]), tol=_NEGLIGIBLE)
    is_new = rank > np.linalg.matrix_rank(terms)
    return bool(is_new and len(terms) - rank >= _SPARE_PEOPLE_FOR_SLOPE)


def _indicators(numbers: Numbers) -> Floats:
    return np.eye(numbers.max() + 1)[numbers]


def _site_weights(people: People, labelled: NDArray[np.bool_]) -> Floats:
    """Scaled to the people at each site who had a chance, so that the labelled ones stand in for dropouts.

    Those who had none don't count, so the regression stays as it is when more people enrol.
    """
    site, weight = people.site[labelled], people.weight[labelled]
    sizes = np.bincount(people.site, people.in_frame)
    return weight * sizes[site] / np.bincount(site, weight)[site]
