"""Hiding figures that rest on few people, and those that would give them away."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Flags = NDArray[np.bool_]


def cells_to_hide(
    cells: pd.DataFrame, sizes: pd.Series, summed: Sequence[str], smallest: int, already: Flags | None = None
) -> Flags:
    """Choose the cells with too few people, and enough others that no total gives them away.

    In every total, the hidden cells are then none, or several with `smallest` people between them.

    Args:
        cells: A row for each cell, with the columns that identify it.
        sizes: Each cell's number of people.
        summed: The columns over which totals are taken to be public.
        smallest: The fewest people that may be shown.
        already: Cells that are hidden for another reason.
    """
    people = sizes.to_numpy(int)
    hidden = (people > 0) & (people < smallest)
    if already is not None:
        hidden |= already
    if not hidden.any():
        return hidden
    totals = [members[people[members] > 0] for members in _totals(cells, summed)]
    is_settled = False
    while not is_settled:  # a cell that is hidden for one total can be given away by another
        is_settled = True
        for members in totals:
            shown = members[~hidden[members]]
            if len(shown) and _are_revealed(people[members[hidden[members]]], smallest):
                hidden[shown[people[shown].argmin()]] = True
                is_settled = False
    return hidden


def blanked(rows: pd.DataFrame, hidden: Flags, figures: Sequence[str]) -> pd.DataFrame:
    """Make the hidden rows' figures null, and mark them in a column `suppressed`.

    Args:
        rows: A result.
        hidden: A flag for each row.
        figures: The columns to blank.
    """
    shown = pd.Series(~hidden, rows.index)
    return rows.assign(**{name: rows[name].where(shown) for name in figures}, suppressed=hidden)


def _totals(cells: pd.DataFrame, summed: Sequence[str]) -> Iterator[NDArray[np.intp]]:
    """The places of the cells in each total over one or more of the columns."""
    for count in range(1, len(summed) + 1):
        for over in combinations(summed, count):
            kept = [name for name in cells if name not in over]
            yield from cells.groupby(kept, dropna=False).indices.values()


def _are_revealed(hidden_sizes: NDArray[np.int_], smallest: int) -> bool:
    """Whether the sum of a total's hidden cells, which anybody can work out, says too much."""
    if len(hidden_sizes) == 0:
        return False
    return len(hidden_sizes) == 1 or hidden_sizes.sum() < smallest
