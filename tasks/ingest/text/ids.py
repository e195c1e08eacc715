"""Columns that name a participant or a device. If one varies, the file holds several recordings."""

import re
from collections.abc import Collection, Iterable, Iterator

import pyarrow as pa

from breathtalk.schemas.text import loose_id
from breathtalk.schemas.text.tables import column_key, is_missing, parse_number
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import TEXT, strings
from breathtalk.tasks.ingest.text.table import RawTable

_SUFFIX = "(_?(id|no|nr|num|number|code|name))?"
_PERSON = re.compile(rf"(participant|subject|subj|patient|person|user|wearer|proband|ppt){_SUFFIX}|pid")
_DEVICE = re.compile(rf"(device|(device_)?serial){_SUFFIX}|(sensor|belt|logger)_?(id|serial|name)")
_MAYBE = re.compile("id|name|sensor|channel|(record|recording|study)_?id")  # or a counter, or a signal
_MOST_IDS = 10


class IdGuard:
    """Reads a table's batches, and refuses its file as soon as a column of ids varies.

    Args:
        table: The table.
        used: The places of the columns that are known to be something else.
        source: The file, for the error.
    """

    def __init__(self, table: RawTable, used: Collection[int], source: SourceFile) -> None:
        self._table = table
        self._source = source
        self._places = {}
        for place, name in enumerate(table.names):
            if place not in used and _is_id(name, table.column(place)):
                self._places[f"{TEXT}{place}"] = place
        self._seen: dict[str, list[str]] = {role: [] for role in self._places}
        self.person: str | None = None  # the participant's id, once a row has given it

    def batches(self, places: dict[str, int], mark: str, remarks: Remarks) -> Iterator[pa.Table]:
        """As the table's own `batches`."""
        for batch in self._table.batches(places | self._places, mark, remarks):
            for role, place in self._places.items():
                self._see(role, self._table.names[place], batch[role])
            yield batch

    def _see(self, role: str, name: str, column: pa.ChunkedArray) -> None:
        cells = strings(pa.chunked_array([column.unique()])).drop_null().to_pylist()
        ids = self._seen[role][:1] + [cell for cell in cells if not is_missing(cell) and cell != name]
        require_one(ids, name, self._source)
        self._seen[role] = ids
        if ids and _PERSON.fullmatch(column_key(name)):
            self.person = self.person or ids[0]


def require_one(ids: Iterable[str], column: str, source: SourceFile) -> None:
    """Refuse several people's or devices' recordings in one file, since they would be blended."""
    distinct = {loose_id(cell): cell[:40] for cell in ids}
    if len(distinct) > 1:
        first, second, *_ = distinct.values()
        raise source.error(
            f"it holds more than one recording: `{column}` is {first!r} in some rows and {second!r} in "
            "others. Save each as its own file, in its participant's folder. If it is all one recording, "
            "remove that column."
        )


def _is_id(name: str, sample: list[str]) -> bool:
    key = column_key(name)
    if _PERSON.fullmatch(key) or _DEVICE.fullmatch(key):
        return True
    if not _MAYBE.fullmatch(key) or not 0 < len(set(sample)) <= _MOST_IDS:
        return False
    numbers = [number for number in map(parse_number, sample) if number is not None]
    is_counter = len(set(numbers)) > 1 and numbers == sorted(numbers)
    return not is_counter
