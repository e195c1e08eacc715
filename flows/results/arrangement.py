"""A cohort's analysed days, arranged for one way of grouping people."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from breathtalk.catalog.study.participants import Participants
from breathtalk.tasks.cohort.columns import OCCASION, PERSON_SENSOR
from breathtalk.tasks.cohort.grouping import Grouping

_OF_VISIT = [*PERSON_SENSOR, "visit"]


@dataclass(frozen=True)
class Arrangement:
    """Who is in which group, and which of their days belong there."""

    grouping: Grouping
    occasions: pd.DataFrame | None  # each analysed visit's OCCASION. None if each person is in one group.

    def days(self, days: pd.DataFrame) -> pd.DataFrame:
        """Give judged days the grouping's keys."""
        if self.occasions is None:
            return days
        visits = days[_OF_VISIT].astype(object).fillna("")
        numbers = visits.merge(self.occasions, how="left", on=_OF_VISIT)[OCCASION]
        return days.assign(**{OCCASION: numbers.fillna(-1).to_numpy(int)})


def arrange(
    rows: pd.DataFrame, groups: pd.DataFrame, listed: Participants, min_cell_size: int, taken: Collection[str]
) -> Arrangement:
    """Group people, or their visits. Visits of one person that are in the same group count as one.

    Args:
        rows: The site, participant and sensor of each that is analysed, and the `visit` if they are visits.
        groups: The groups of each.
        listed: Says who talks with whom.
        min_cell_size: A figure that rests on fewer people is hidden.
        taken: The names of the result's own columns. A group's column gets a prefix if it has one of them.
    """
    keys, occasions = rows[PERSON_SENSOR], None
    if "visit" in rows:
        keys = keys.assign(**{OCCASION: groups.groupby(list(groups), dropna=False).ngroup()})
        occasions = rows[_OF_VISIT].astype(object).fillna("").assign(**{OCCASION: keys[OCCASION]})
    groups = groups.set_axis(pd.MultiIndex.from_frame(keys))
    groups = groups[~groups.index.duplicated()].rename(columns={name: f"covariate_{name}" for name in taken})

    names = [listed.talk_cluster(site, participant) for site, participant, *_ in groups.index]
    clusters = pd.Series(names, groups.index, dtype=object)
    are_independent = not clusters.groupby(level="sensor").apply(lambda own: own.duplicated().any()).any()
    return Arrangement(Grouping(groups, min_cell_size, None if are_independent else clusters), occasions)
