"""Making rows of results for each group of people, and hiding those that rest on too few."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.cohort.suppression import Flags, blanked, cells_to_hide

RowMaker = Callable[[pd.Index], Iterable[Row]]  # is given a group's members

_TYPES: dict[str, Any] = {  # of the results' columns that are not plain numbers
    **dict.fromkeys(("measure", "level", "reference", "covariate", "unit", "status"), object),
    **dict.fromkeys(("people", "reference_people", "days", "days_needed"), "Int64"),
    "suppressed": bool,
}


def in_groups(groups: pd.DataFrame, rows_of: RowMaker, columns: Sequence[str]) -> pd.DataFrame:
    """Make each group's rows, and put the group's names in front of them.

    Args:
        groups: A row for each person, and a column for each thing to group by. Null is a group too.
        rows_of: Makes a group's rows from its members, which are part of the index of `groups`.
        columns: The columns of those rows. One that a row lacks is null.
    """
    names = list(groups.columns)
    binned = groups.select_dtypes("category").columns  # these are sorted in their own order, not as text
    keys = [groups[name].array if name in binned else groups[name].to_numpy() for name in names]
    rows = []
    for levels, members in groups.groupby(keys, dropna=False):
        group = dict(zip(names, levels, strict=True))
        rows += [group | row for row in rows_of(members.index)]
    types = groups.dtypes.to_dict() | dict.fromkeys(binned, "str")
    types |= {name: _TYPES.get(name, float) for name in columns}
    return pd.DataFrame(rows, columns=[*names, *columns], dtype=object).astype(types)


@dataclass(frozen=True)
class Grouping:
    """One way of grouping a cohort's analysed people."""

    # A row for each person and sensor, or for each of their OCCASIONs. The first column is `sensor`.
    groups: pd.DataFrame
    min_cell_size: int  # a figure that rests on fewer people is hidden
    # Rows with equal values are not independent. None if all are.
    clusters: pd.Series | None = None

    @property
    def keys(self) -> list[str]:
        """The columns of `days` that make a row of `groups`, and its index."""
        return [str(name) for name in self.groups.index.names]

    def clusters_of(self, members: pd.Index) -> pd.Index:
        """Each member's cluster."""
        if self.clusters is None:
            return pd.Index(self.groups.index.get_indexer(members))
        return pd.Index(self.clusters.loc[members])

    def of_rows(self, members: pd.Index, columns: Sequence[str]) -> "Grouping":
        """Some of its rows, grouped by these of its columns."""
        clusters = None if self.clusters is None else self.clusters.loc[members]
        return Grouping(self.groups.loc[members, list(columns)], self.min_cell_size, clusters)

    def rows(self, people: pd.Index, rows_of: RowMaker, columns: Sequence[str]) -> pd.DataFrame:
        """As `in_groups`, for those of the analysed `people` that have the figures."""
        return in_groups(self.groups.loc[people], rows_of, columns)

    def to_hide(self, rows: pd.DataFrame) -> Flags:
        """Which of these rows to hide. Each is of a group and a `measure`, and counts its `people`.

        Whole groups are hidden first, so that no figure shows the size of a group that another must hide.
        """
        names = list(self.groups.columns)
        summed = names[1:]  # there is no total over sensors
        sizes = in_groups(self.groups, lambda members: [{"people": len(members)}], ["people"])
        sizes["suppressed"] = cells_to_hide(sizes[names], sizes.people, summed, self.min_cell_size)
        in_hidden_group = rows[names].merge(sizes, how="left").suppressed.to_numpy(bool)
        cells = rows[[*names, "measure"]]
        return cells_to_hide(cells, rows.people, summed, self.min_cell_size, in_hidden_group)

    def suppressed(self, rows: pd.DataFrame, figures: Sequence[str]) -> pd.DataFrame:
        """The rows, with the `figures` null in those that `to_hide` chooses."""
        return blanked(rows, self.to_hide(rows), figures)
