"""The three ways in which a stage can give a table to be published."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from breathtalk.catalog.tables.published import Piece, Snapshot
from breathtalk.schemas.tables import Table


@dataclass(frozen=True)
class JoinedTable:
    """A table whose rows are in items of the store. A worker joins them into one file."""

    table: Table
    items: Sequence[str]  # in the order of the rows
    beside: Sequence[Table]  # all the tables that each item holds

    @property
    def inputs(self) -> object:
        return self.items


@dataclass(frozen=True)
class PartedTable:
    """A table too large to write every night. Its parts are already among the published files."""

    table: Table
    parts: Sequence[Piece]

    @property
    def inputs(self) -> object:
        return [part.path for part in self.parts]


@dataclass(frozen=True)
class DerivedTable:
    """A table that is made while publishing, from the plan or from other tables."""

    table: Table
    inputs: object  # JSON values that tell all that it depends on, apart from other tables
    # It is given the new joined and parted tables, and those that earlier stages derive.
    make: Callable[[Snapshot], pa.Table]


TableOutput = JoinedTable | PartedTable | DerivedTable
