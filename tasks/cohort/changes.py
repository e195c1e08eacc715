"""How people change between two visits, and how that change differs between groups such as a trial's arms."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from breathtalk.schemas.errors import SettingsError
from breathtalk.tasks.cohort.columns import OCCASION, PERSON_SENSOR
from breathtalk.tasks.cohort.contrasts import (
    Differences,
    compared_levels,
    group_contrasts,
    uncorrected_differences,
)
from breathtalk.tasks.cohort.corrected import CorrectedFigures
from breathtalk.tasks.cohort.covariates import level_name
from breathtalk.tasks.cohort.differences import Figure
from breathtalk.tasks.cohort.grouping import Grouping


@dataclass(frozen=True)
class VisitPair:
    """The people who have both of two visits. A measure that somebody lacks at one is null at both."""

    reference_name: str
    before: pd.DataFrame  # at the reference visit: a row for each person, and a column for each measure
    after: pd.DataFrame  # the same people in the same order, at the other visit
    grouping: Grouping  # of the rows of both

    def changes(self, figures: CorrectedFigures | None) -> pd.DataFrame:
        """Compare the visits within each group, as `group_contrasts` does. `figures` correct the result."""
        values = pd.concat([self.before, self.after])
        differences = uncorrected_differences(values, self.grouping)
        if figures:
            differences = Differences(figures.measures, figures.difference)
        return group_contrasts(values, self.grouping, self.reference_name, differences)

    def differences_in_change(self, reference_name: str, figures: CorrectedFigures | None) -> pd.DataFrame:
        """Compare the change between the levels of the column before the visit. The rows have `visit`.

        Args:
            reference_name: The level that the others are compared with.
            figures: Of `grouping`, if the result is to be corrected.
        """
        *others, compared, visit = self.grouping.groups.columns
        grouping = self.grouping.of_rows(self.after.index, [*others, visit, compared])
        changes = self.after - self.before.to_numpy()
        differences = self._corrected(figures) if figures else uncorrected_differences(changes, grouping)
        return group_contrasts(changes, grouping, reference_name, differences)

    def has_levels(self, reference: object) -> bool:
        """Whether this level of the column before the visit has people, and some other level too."""
        levels = set(self.grouping.groups.iloc[:, -2].dropna())
        return reference in levels and len(levels) > 1

    def _corrected(self, figures: CorrectedFigures) -> Differences:
        def earlier(members: pd.Index) -> pd.Index:
            return self.before.index[self.after.index.get_indexer(members)]

        def between(measure: str, members: pd.Index, reference: pd.Index) -> Figure:
            terms = [(members, 1), (earlier(members), -1), (reference, -1), (earlier(reference), 1)]
            return figures.contrast(measure, terms)

        return Differences(figures.measures, between)


def visit_pairs(values: pd.DataFrame, grouping: Grouping, reference_name: str) -> list[VisitPair]:
    """Pair each visit with the reference visit. Raises SettingsError if nobody has any pair.

    Args:
        values: A row for each person's visit, and a column for each measure.
        grouping: Its last column is the visit. The others are the same at all of a person's visits.
        reference_name: The visit that the others are compared with. If it is empty, that is the first.
    """
    pairs = list(_pairs(values, grouping, reference_name))
    if not pairs:
        raise SettingsError("Nobody has such days at two visits. The table `visits` counts each one's days.")
    return pairs


def _pairs(values: pd.DataFrame, grouping: Grouping, reference_name: str) -> Iterator[VisitPair]:
    values = values.dropna(how="all").sort_index(level=PERSON_SENSOR)
    visit_of = grouping.groups.loc[values.index].iloc[:, -1]
    if visit_of.nunique() < 2:
        return
    reference, *others = compared_levels(visit_of, reference_name)
    for other in others:
        before, after = values[visit_of == reference], values[visit_of == other]
        before = before[before.index.droplevel(OCCASION).isin(after.index.droplevel(OCCASION))]
        after = after[after.index.droplevel(OCCASION).isin(before.index.droplevel(OCCASION))]
        if after.empty:
            continue
        in_both = before.notna().to_numpy() & after.notna().to_numpy()
        of_both = grouping.of_rows(before.index.append(after.index), list(grouping.groups.columns))
        yield VisitPair(level_name(reference), before.where(in_both), after.where(in_both), of_both)
