"""How each level of a covariate differs from a reference level, within groups of people."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from breathtalk.schemas.errors import SettingsError
from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.cohort.covariates import level_name
from breathtalk.tasks.cohort.differences import Figure, sum_of_means
from breathtalk.tasks.cohort.grouping import Grouping, in_groups
from breathtalk.tasks.cohort.suppression import blanked

_FIGURES = ["people", "reference_people", "difference", "ci_low", "ci_high", "p_value"]
CONTRAST_COLUMNS = ["measure", "level", "reference", *_FIGURES, "suppressed"]


@dataclass(frozen=True)
class Differences:
    """A way to estimate differences between groups of people."""

    measures: Callable[[pd.Index], Sequence[str]]  # those that it can compare among these people
    between: Callable[[str, pd.Index, pd.Index], Figure]  # takes a measure, a group and its reference


def uncorrected_differences(values: pd.DataFrame, grouping: Grouping) -> Differences:
    """Differences in `values`, which has a row for each of the `grouping`'s and a column for each measure."""

    def by_cluster(measure: str, members: pd.Index) -> pd.Series:
        return values.loc[members, measure].set_axis(grouping.clusters_of(members)).dropna()

    def between(measure: str, members: pd.Index, reference: pd.Index) -> Figure:
        return sum_of_means([(by_cluster(measure, members), 1), (by_cluster(measure, reference), -1)])

    return Differences(lambda people: list(values.columns), between)


def group_contrasts(
    values: pd.DataFrame, grouping: Grouping, reference_name: str, differences: Differences
) -> pd.DataFrame:
    """Compare the levels of the grouping's last column, within the groups of its other columns.

    Args:
        values: A row for each person, and a column for each measure.
        grouping: Their groups. People with no level are left out.
        reference_name: The level that the others are compared with. If it is empty, that is the first.
        differences: Estimates each difference.

    Returns:
        The other columns of the grouping, then CONTRAST_COLUMNS.
    """
    groups = grouping.groups.loc[values.index]
    level_of = groups.iloc[:, -1]
    reference, *others = compared_levels(level_of, reference_name)
    is_hidden = _in_hidden_cells(values, grouping)

    def row_of(measure: str, members: pd.Index, referents: pd.Index) -> Row:
        people = values.loc[members, measure].count()
        reference_people = values.loc[referents, measure].count()
        figure = Figure(math.nan)
        if people and reference_people:
            figure = differences.between(measure, members, referents)
        return figure.columns("difference") | {
            "measure": measure,
            "people": people,
            "reference_people": reference_people,
            "p_value": figure.p_value,
            "suppressed": is_hidden.loc[members.append(referents), measure].any(),
        }

    def rows_of(everyone: pd.Index) -> Iterator[Row]:
        members = {level: everyone[level_of.loc[everyone].isin([level])] for level in (reference, *others)}
        present = [level for level in others if len(members[level])]
        for measure in differences.measures(everyone):
            for level in present:
                names = {"level": level_name(level), "reference": level_name(reference)}
                yield names | row_of(measure, members[level], members[reference])

    rows = in_groups(groups.iloc[:, :-1], rows_of, CONTRAST_COLUMNS)
    return blanked(rows, rows.suppressed.to_numpy(bool), _FIGURES)


def compared_levels(level_of: pd.Series, reference_name: str) -> list[Any]:
    """The levels that people have, with the reference first. Raises SettingsError if there are not two."""
    levels = list(level_of.dropna().sort_values().unique())
    if len(levels) < 2:
        raise SettingsError(f"The analysed people don't differ in {level_of.name}. Compare another column.")
    if not reference_name:
        return levels
    exact = [level for level in levels if level_name(level) == reference_name]
    in_any_case = [level for level in levels if level_name(level).casefold() == reference_name.casefold()]
    if not in_any_case:
        names = ", ".join(map(level_name, levels))
        raise SettingsError(f"No analysed person's {level_of.name} is {reference_name!r}. Use {names}.")
    reference = (exact or in_any_case)[0]
    return [reference, *(level for level in levels if level != reference)]


def _in_hidden_cells(values: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """For each person and measure, whether their group's mean would be hidden."""
    cells = []

    def rows_of(members: pd.Index) -> Iterator[Row]:
        for measure, people in values.loc[members].count().items():
            cells.append((members, measure))
            yield {"measure": measure, "people": people}

    rows = grouping.rows(values.index, rows_of, ["measure", "people"])
    is_hidden = pd.DataFrame(False, values.index, values.columns)
    for (members, measure), hide in zip(cells, grouping.to_hide(rows), strict=True):
        if hide:
            is_hidden.loc[members, measure] = True
    return is_hidden
