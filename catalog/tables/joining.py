"""Joining the store's items into a published table, without opening those that the last version holds.

Beside each joined table lies a list of its items, with their numbers of rows. An item's name changes with its
content, so its rows can be copied from that table. One new day then opens one item, not thousands.
"""

import contextlib
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.tables.published import Piece, PublishedTables, UnreadableError, reading
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.tables import Table


class _Sources(Stamped):
    """The list beside a joined table."""

    rows: dict[str, int]  # by item, in the table's order


class _LastVersion:
    """A joined table as it is published now, read a row group at a time."""

    def __init__(self, tables: Folder, path: str, sources: _Sources) -> None:
        self._tables = tables
        self._path = path
        self._held: tuple[int, pa.Table] | None = None  # the last row group that was read
        with reading(tables, path):
            self.file = pq.ParquetFile(pa.BufferReader(tables.read(path)), page_checksum_verification=True)
        self.places: dict[str, range] = {}  # of each item's rows
        self.row_count = 0
        for item, count in sources.rows.items():
            self.places[item] = range(self.row_count, self.row_count + count)
            self.row_count += count

    def rows(self, wanted: range) -> Iterator[pa.Table]:
        """The rows at these places."""
        group_start = 0
        for group in range(self.file.num_row_groups):
            group_stop = group_start + self.file.metadata.row_group(group).num_rows
            start, stop = max(wanted.start, group_start), min(wanted.stop, group_stop)
            if start < stop:
                yield self._group(group).slice(start - group_start, stop - start)
            group_start = group_stop

    def _group(self, number: int) -> pa.Table:
        if self._held is None or self._held[0] != number:
            with reading(self._tables, self._path):
                self._held = number, self.file.read_row_group(number, use_threads=False)
        return self._held[1]


def stage_joined(tables: Folder, store: WorkStore, version: str, table: Table, items: Sequence[str]) -> Piece:
    """Write a whole table from items of the store, for a version that nobody reads yet.

    Args:
        tables: The study's tables/.
        store: Holds the items.
        version: The new version.
        table: The table, which each item holds some rows of.
        items: In the order of the rows.
    """

    def stage(last: _LastVersion | None) -> Piece:
        counts: dict[str, int] = {}
        piece = PublishedTables(tables).stage(version, table, _rows(store, table, items, last, counts))
        tables.write(_list_beside(piece.path), _Sources(rows=counts).model_dump_json().encode())
        return piece

    try:
        return stage(_last_version(tables, table))
    except UnreadableError:  # the last version is damaged
        return stage(None)


def _rows(
    store: WorkStore, table: Table, items: Sequence[str], last: _LastVersion | None, counts: dict[str, int]
) -> Iterator[pa.Table]:
    """The items' rows, in order. How many each has is noted in `counts`."""
    if last is None:
        for item in items:
            rows = store.read_table(item, table)
            counts[item] = len(rows)
            yield rows
        return
    to_copy = range(0)  # neighbours in the last version are copied together
    for item in items:
        place = last.places.get(item)
        if place is not None and place.start == to_copy.stop:
            to_copy = range(to_copy.start, place.stop)
        else:
            yield from last.rows(to_copy)
            to_copy = range(0) if place is None else place
        if place is None:
            yield from _rows(store, table, [item], None, counts)
        else:
            counts[item] = len(place)
    yield from last.rows(to_copy)


def _last_version(tables: Folder, table: Table) -> _LastVersion | None:
    """The published table, if it has a list of its items and the same columns as today."""
    manifest = PublishedTables(tables).manifest()
    if manifest is None or table.name not in manifest.tables:
        return None
    path = manifest.tables[table.name][0].path
    with contextlib.suppress(StoredDataError):
        if sources := read_stamped(tables, _list_beside(path), _Sources):
            last = _LastVersion(tables, path, sources)
            if last.row_count == last.file.metadata.num_rows and last.file.schema_arrow == table.arrow_schema:
                return last
    return None


def _list_beside(path: str) -> str:
    return f"{path.removesuffix('.parquet')}.sources.json"
