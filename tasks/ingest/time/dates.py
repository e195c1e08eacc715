"""A table's dates, whose day and month may come in either order."""

import re
from collections.abc import Callable, Iterable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.text.dates import (
    STAMP,
    AmbiguousDate,
    DateOrder,
    date_readings,
    from_spreadsheet,
    settle_date_order,
)
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import strings
from breathtalk.tasks.ingest.time.starts import DAY_S, EPOCH, start_in_settings
from breathtalk.tasks.ingest.wanted import WantedSetting

_WANTED_ORDER = WantedSetting("date_order", "dmy or mdy", "day first, or month first", stand_in="dmy")
_DATE_IN_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)")


class DateReader:
    """Reads all the dates of a file in one order of day, month and year.

    Args:
        source: The file, whose settings and name may give the order.
        all_dates: Reads through the whole file, so it is asked only when a date leaves the order open.
        usual_order: That of the header or the device, if it is known.
        remarks: Told how such a date was read.
    """

    def __init__(
        self,
        source: SourceFile,
        all_dates: Callable[[], Iterable[str]],
        usual_order: DateOrder | None,
        remarks: Remarks,
    ) -> None:
        self._source = source
        self._all_dates = all_dates
        self._usual_order = usual_order
        self._remarks = remarks
        self._order: DateOrder | None = source.settings.date_order

    def midnight_s(self, text: str) -> float:
        """The seconds from 1970 to the start of a date. NaN if it is none."""
        readings = date_readings(from_spreadsheet(text))
        if self._order is None and len(readings) == 1:
            [self._order] = readings
        elif self._order is None and len(set(readings.values())) > 1:
            self._order = self._settle({text for text in self._all_dates() if date_readings(text)})
            self._remarks.note(f"Dates such as {text} were read as {readings.get(self._order)}.")
        day = readings.get(self._order) if self._order else next(iter(readings.values()), None)
        return midnight_s(day) if day else np.nan

    def _settle(self, texts: set[str]) -> DateOrder:
        try:
            return settle_date_order(texts)
        except AmbiguousDate as doubt:
            if order := self._by_other_signs(texts) or self._usual_order:
                return order
            raise self._source.lacks(f"the order of its dates is open: {doubt}", _WANTED_ORDER) from None

    def _by_other_signs(self, texts: set[str]) -> DateOrder | None:
        """The one order in which it begins on a date in its name or settings, or runs from day to day."""
        readings = [date_readings(text) for text in texts]
        named = self._named_dates()
        begins_as_named, runs_daily = [], []
        for order in readings[0]:
            if not all(order in found for found in readings):
                continue
            days = sorted({found[order] for found in readings})
            if days[0].isoformat() in named:
                begins_as_named.append(order)
            if len(days) > 1 and (days[-1] - days[0]).days == len(days) - 1:
                runs_daily.append(order)
        for fitting in (begins_as_named, runs_daily):
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _named_dates(self) -> set[str]:
        named = {"-".join(parts) for parts in _DATE_IN_NAME.findall(self._source.name.name)}
        if start := start_in_settings(self._source):
            named.add(f"{start:%Y-%m-%d}")
        return named


def order_in_name(name: str) -> DateOrder | None:
    """The order that a header such as `Date (M/d/yyyy)` states."""
    if re.search(r"(?i)\bdd?[/.-]mm?[/.-]yy", name):
        return "dmy"
    return "mdy" if re.search(r"(?i)\bmm?[/.-]dd?[/.-]yy", name) else None


def midnight_s(day: date) -> int:
    """The seconds from 1970 to the start of a day, on the same clock."""
    return (day.toordinal() - EPOCH.toordinal()) * DAY_S


def date_texts(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each cell without its time of day, if it has one."""
    column = strings(column)
    return pc.coalesce(pc.struct_field(pc.extract_regex(column, STAMP), "date"), column)
