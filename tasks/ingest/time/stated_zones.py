"""The zone that a table states for its wall-clock times, in their header or in a column."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.text.tables import is_missing
from breathtalk.schemas.text.zones import is_zone_column, parse_zone, zone_in_header
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import TEXT, each_distinct, strings
from breathtalk.tasks.ingest.time.notations import Stamps, by_offsets
from breathtalk.tasks.ingest.wanted import WantedSetting

_ZONE = f"{TEXT}zone"
_WANTED_ZONE = WantedSetting(
    "timezone", "ZONE", 'that of its times, such as "UTC" or "America/Chicago"', stand_in="UTC"
)


class StatedZone:
    """Applies a table's own zone. The settings outrank the times' header, which outranks a column of zones.

    Args:
        source: The file.
        names: Those of the table's columns.
        stamps: The places of its times and dates.
        remarks: Told which zone was taken.
    """

    def __init__(
        self, source: SourceFile, names: list[str], stamps: dict[str, int], remarks: Remarks
    ) -> None:
        self._source = source
        self._remarks = remarks
        in_headers = (zone_in_header(names[place]) for place in stamps.values())
        self._in_header = next(filter(None, in_headers), "")
        columns = [place for place, name in enumerate(names) if is_zone_column(name)]
        self.places = {_ZONE: columns[0]} if columns and not self._in_header else {}  # that batches must have
        self.name: str | None = None  # of a zone whose clocks may change, once one is met
        self._last = ""  # an empty cell repeats the one above

    def apply(self, stamps: Stamps, batch: pa.Table) -> list[Stamps]:
        """A batch's times, in UTC where the table gives them a fixed offset."""
        if not stamps.local or not (self._in_header or self.places):
            return [stamps]
        if self._source.settings.timezone:
            self._remarks.note("The settings replace the zone that it states.")
            return [stamps]
        if self._in_header:
            offsets_s = np.full(len(stamps.seconds), self._offset_s(self._in_header))
        else:
            offsets_s = each_distinct(self._filled(batch[_ZONE]), self._offset_s)
        return by_offsets(stamps.seconds, offsets_s)

    def _filled(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        column = strings(column)
        blanks = pa.array(filter(_is_blank, column.unique().drop_null().to_pylist()), pa.string())
        column = pc.if_else(pc.is_in(column, blanks), None, column)
        column = pc.fill_null_forward(column).fill_null(self._last)
        if len(column):
            self._last = column[-1].as_py()
        return column

    def _offset_s(self, text: str) -> float:
        """NaN for a zone whose clocks may change, which is left to the conversion of wall-clock times."""
        if not text or text.lower() == "local":
            return np.nan
        zone = self._zone(text)
        offset = zone.utcoffset(None)
        if offset is None:
            return np.nan
        self._remarks.note(f"Times were read as {zone}, as it states.")
        return offset.total_seconds()

    def _zone(self, text: str) -> tzinfo:
        zone = parse_zone(text)
        if zone is None:
            cause = f"it gives its zone as {text[:40]!r}, which is not a plain one"
            raise self._source.lacks(cause, _WANTED_ZONE)
        if isinstance(zone, ZoneInfo):
            if self.name not in (None, zone.key):
                raise self._source.error(
                    f"its times are in both {self.name} and {zone.key}. Split it by zone, or "
                    "export times with their offset from UTC."
                )
            self.name = zone.key
        return zone


def _is_blank(cell: str) -> bool:
    return is_missing(cell) or is_zone_column(cell)  # the header again, where files were joined
