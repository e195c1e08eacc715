"""Labels in a delimited table: a row for each, with a start and an end or a length."""

import re
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property

from breathtalk.schemas.text import dates, tables
from breathtalk.schemas.text.typed_times import parse_typed_time
from breathtalk.schemas.text.zones import is_zone_column, parse_zone, zone_in_header
from breathtalk.tasks.ingest.time.starts import FIRST_YEAR, LAST_YEAR
from breathtalk.tasks.labels.marks import LabelContext, Mark, WrittenLabels, listed, plain

_NAMES = {
    "start": ("start", "start_time", "starttime", "begin", "begin_time", "onset", "from", "tmin", "xmin"),
    "end": ("end", "end_time", "endtime", "stop", "stop_time", "offset", "to", "tmax", "xmax"),
    "duration": ("duration", "length"),
    "date": ("date", "day"),
    "label": ("label", "annotation", "activity", "state", "class", "trial_type", "event", "text"),
    "tier": ("tier", "speaker"),
    "participant": ("participant", "participant_id", "subject", "subject_id"),
}
_UNITS_S = (
    dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
    | dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3)
    | dict.fromkeys(("min", "mins", "minutes"), 60.0)
    | dict.fromkeys(("h", "hours"), 3600.0)
)
_EPOCH_RANGE_S = [(year - 1970) * 365.25 * 86400 for year in (FIRST_YEAR, LAST_YEAR)]
_HALF_DAY_S = 12 * 3600
_SERIAL, _DAY_FRACTION = r"[3-7]\d{4}([.,]\d+)?", r"0([.,]\d+)?|1"


def read_label_table(content: bytes, context: LabelContext) -> WrittenLabels:
    """Read the participant's rows of a table of labels. Raises InputError."""
    named = {role: name for role, name in context.source.columns.model_dump().items() if name}
    known = {key for keys in _NAMES.values() for key in keys} | set(map(tables.column_key, named.values()))
    table = tables.read_table(content, context.name, lambda key: key in known or _without_unit(key) in known)
    places = _places(table, named, context)
    if context.source.wearer and "tier" not in places and "participant" in places:
        places["tier"] = places.pop("participant")  # whose turn it is, rather than whose row
    table = replace(table, rows=_own_rows(table, places, context))
    table = _with_serials_spelt(table, places, context)
    try:
        spans, dated = _Times(table, places, context).spans()
    except dates.AmbiguousDate as error:
        advice = context.advice('date_order = "dmy" or "mdy"')
        raise context.error(f"{error}. Write dates like 2025-03-04, or, {advice}.") from None
    except tables.AmbiguousNumber as error:
        raise context.error(f"{error}. Write decimals with a point, and thousands with nothing.") from None
    texts = [table.column(places[r]) if r in places else [""] * len(spans) for r in ("label", "tier")]
    return WrittenLabels(
        "a table", [Mark(*span, *rest) for span, *rest in zip(spans, *texts, strict=True)], dated
    )


def _without_unit(key: str) -> str:
    """Or without a zone, as in `start_utc`."""
    name, _, last = key.rpartition("_")
    return name if last in _UNITS_S or zone_in_header(last) else key


def _places(table: tables.TextTable, named: dict[str, str], context: LabelContext) -> dict[str, int]:
    keys, places = [tables.column_key(name) for name in table.header], {}
    found = ", ".join(table.header or (table.rows[0].cells if table.rows else []))[:200]
    for role, names in _NAMES.items():
        if role in named:
            matching = [place for place, key in enumerate(keys) if key == tables.column_key(named[role])]
            if not matching:
                raise context.error(f"none of its columns ({found}) is {named[role]!r}. Correct `columns`.")
        else:
            by_name = ([p for p, key in enumerate(keys) if _without_unit(key) == name] for name in names)
            matching = next(filter(None, by_name), [])
        if len(matching) > 1:
            advice = context.advice(f'columns.{role} = "NAME"')
            raise context.error(
                f"several of its columns ({found}) may be the {role}. Rename one, or, {advice}."
            )
        if matching:
            places[role] = matching[0]
    if "start" not in places or not places.keys() & {"end", "duration"}:
        advice = context.advice('columns = { start = "NAME", end = "NAME", label = "NAME" }')
        raise context.error(
            f"it is no TextGrid, ELAN, Audacity or RTTM file, and has no columns `start` and `end` or "
            f"`duration` (it has: {found}). Name them so, or, {advice}, or ignore = true."
        )
    return places


def _own_rows(table: tables.TextTable, places: dict[str, int], context: LabelContext) -> list[tables.Row]:
    """One sheet for a whole study may have been copied to each participant's folder."""
    if fault := table.overlong_row():
        raise context.error(fault)
    if "participant" not in places or not table.rows:
        return table.rows
    people = table.column(places["participant"])
    own, loosely = plain(context.participant), plain(context.participant).lstrip("0")
    if "" in people:
        raise context.error(f"line {table.rows[people.index('')].line} has no participant. Fill it in.")
    if own not in map(plain, people):  # spreadsheets drop leading zeros
        own = next((plain(name) for name in people if plain(name).lstrip("0") == loosely), own)
    rows = [row for row, name in zip(table.rows, people, strict=True) if plain(name) == own]
    if not rows:
        raise context.error(f"its rows are of {listed(people)}, not {context.participant!r}. Move the file.")
    if len(rows) < len(people):
        context.note("Other participants' rows were left out.")
    return rows


def _with_serials_spelt(
    table: tables.TextTable, places: dict[str, int], context: LabelContext
) -> tables.TextTable:
    """The table, with dates and times that a spreadsheet saved as numbers written out again."""
    timed = [places[role] for role in ("start", "end") if role in places]
    spelt: dict[int, list[str]] = {}
    if "date" in places:
        spelt[places["date"]] = [dates.from_spreadsheet(cell) for cell in table.column(places["date"])]
    if _holds_days(table, timed, "date" in places, context):
        context.note("Its times were read as a spreadsheet's serial numbers.")
        for place in timed:
            spelt[place] = [_spelt_time(cell) for cell in table.column(place)]
    rows = []
    for number, row in enumerate(table.rows):
        cells = [spelt[place][number] if place in spelt else cell for place, cell in enumerate(row.cells)]
        rows.append(replace(row, cells=cells))
    return replace(table, rows=rows)


def _holds_days(table: tables.TextTable, timed: list[int], has_date: bool, context: LabelContext) -> bool:
    """Whether the starts and ends count days. Numbers that count seconds need a start or a unit."""
    source = context.source
    has_origin = source.start == "recording" or isinstance(context.stated_start(), datetime)
    if not table.rows or has_origin or (source.time_unit and len(timed) > 1):
        return False
    form = f"{_SERIAL}|{_DAY_FRACTION}" if has_date else _SERIAL
    return all(re.fullmatch(form, cell) for place in timed for cell in table.column(place))


def _spelt_time(cell: str) -> str:
    if not re.fullmatch(_SERIAL, cell):
        cell = f"{float(cell.replace(',', '.')):.6f}"  # else 0.25 would be 00:25
    typed = parse_typed_time(cell)
    assert typed is not None
    return f"{typed.date} {(datetime.min + typed.clock):%H:%M:%S}".strip()


class _Times:
    """Reads a table's starts and ends, which are all in one notation."""

    def __init__(self, table: tables.TextTable, places: dict[str, int], context: LabelContext) -> None:
        self._table, self._places, self._context = table, places, context
        self._second = "end" if "end" in places else "duration"
        self._mark = table.decimal_mark([places["start"], places[self._second]])

    def spans(self) -> tuple[list[tuple[float, float]], bool]:
        """In seconds, and whether those count from 1970."""
        cells = self._table.column(self._places["start"])
        elapsed = ":" in (self._context.source.time_unit or "") and not any(map(dates.date_part, cells))
        if any(":" in cell for cell in cells) and not elapsed:
            starts, ends = self._clock_spans()
            return list(zip(starts, ends, strict=True)), True
        starts, dated = self._amounts("start")
        ends = self._amounts("end")[0] if self._second == "end" else self._after(starts, dated)
        return list(zip(starts, ends, strict=True)), dated

    def _after(self, starts: list[float], dated: bool) -> list[float]:
        cells = self._table.column(self._places["duration"])
        if dated and self._unit_s("duration") is None and not any(":" in cell for cell in cells):
            advice = self._context.advice('time_unit = "s" or "min"')
            raise self._context.error(f"its lengths have no unit. Name the column duration_s, or, {advice}.")
        return [start + length for start, length in zip(starts, self._amounts("duration")[0], strict=True)]

    def _amounts(self, role: str) -> tuple[list[float], bool]:
        cells = self._table.column(self._places[role])
        if any(":" in cell for cell in cells):
            return [self._elapsed_s(row, role) for row in self._table.rows], False
        numbers = [self._number(row, role) for row in self._table.rows]
        stated_s = self._unit_s(role)
        for unit_s in [stated_s] if stated_s else [1.0, 1e-3, 1e-6]:
            if numbers and _EPOCH_RANGE_S[0] < max(numbers) * unit_s < _EPOCH_RANGE_S[1]:
                return [number * unit_s for number in numbers], True
        if stated_s is None:
            if unit := tables.column_unit(self._table.header[self._places[role]]):
                advice = self._context.advice('time_unit = "s", "ms" or "min"')
                raise self._context.error(f"{unit!r} is no unit of time. Convert the {role}, or, {advice}.")
            self._context.note("Its numbers were read as seconds.")
        return [number * (stated_s or 1.0) for number in numbers], False

    def _unit_s(self, role: str) -> float | None:
        name = self._table.header[self._places[role]]
        stated = (
            tables.column_unit(name),
            tables.column_key(name).rpartition("_")[2],
            self._context.source.time_unit,
        )
        return next((_UNITS_S[unit] for unit in stated if unit in _UNITS_S), None)

    def _number(self, row: tables.Row, role: str) -> float:
        if (number := tables.parse_number(row.cells[self._places[role]], self._mark)) is None:
            raise self._unreadable(row, role, "12.5 or 2025-03-04 09:30:00")
        return number

    def _elapsed_s(self, row: tables.Row, role: str) -> float:
        cell, unit = row.cells[self._places[role]].replace(",", "."), self._context.source.time_unit
        if not re.fullmatch(r"\d+(:[0-5]?\d){1,2}(\.\d+)?", cell) or (cell.count(":") == 1 and unit != "m:s"):
            raise self._unreadable(row, role, '0:01:30, or set time_unit = "m:s"')
        return sum(float(part) * 60**power for power, part in enumerate(reversed(cell.split(":"))))

    def _clock_spans(self) -> tuple[list[float], list[float]]:
        rows = self._table.rows
        cells = [cell for r in ("start", "end", "date") if r in self._places for cell in self._column(r)]
        self._order = dates.settle_date_order(cells, self._context.source.date_order)
        times = [self._datetime(row, "start", self._day(row)) for row in rows]
        starts = [self._context.instant_s(start) for start in times]
        if "date" not in self._places and not any(map(dates.date_part, self._column("start"))):
            for row, before, start in zip(rows[1:], starts, starts[1:], strict=False):
                if before - start > _HALF_DAY_S:
                    raise self._context.error(f"line {row.line} may be past midnight. Add a `date` column.")
        if self._second == "duration":
            return starts, self._after(starts, dated=True)
        return starts, [self._context.instant_s(self._end(*pair)) for pair in zip(rows, times, strict=True)]

    def _end(self, row: tables.Row, start: datetime) -> datetime:
        end = self._datetime(row, "end", start.date().isoformat())
        end = end if end.tzinfo else end.replace(tzinfo=start.tzinfo)
        backwards_s = (start.replace(tzinfo=None) - end.replace(tzinfo=None)).total_seconds()
        past_midnight = backwards_s > _HALF_DAY_S and not dates.date_part(row.cells[self._places["end"]])
        return end + timedelta(days=1) if past_midnight else end

    def _day(self, row: tables.Row) -> str:
        """The date of a start that has none."""
        cell = row.cells[self._places["start"]]
        if dates.date_part(cell) or not cell:
            return ""
        if "date" in self._places:
            if dates.parse_date(day := row.cells[self._places["date"]], self._order) is None:
                raise self._unreadable(row, "date", "2025-03-04")
            return dates.date_part(day)
        start = self._context.stated_start()
        if type(start) is not date:
            advice = self._context.advice('time_unit = "h:m:s" (or "m:s") and `start`')
            raise self._context.error(
                f"{cell!r} on line {row.line} has no date. If it is a time of day, add a `date` column, or "
                f"set `start` to the date alone. If it is time elapsed, {advice}."
            )
        return start.isoformat()

    def _datetime(self, row: tables.Row, role: str, day: str) -> datetime:
        cell = row.cells[self._places[role]]
        if (
            found := dates.parse_datetime(cell if dates.date_part(cell) else f"{day} {cell}", self._order)
        ) is None:
            raise self._unreadable(row, role, "2025-03-04 09:30:00")
        return found if found.tzinfo else found.replace(tzinfo=self._stated_zone(row, role))

    def _stated_zone(self, row: tables.Row, role: str) -> tzinfo | None:
        """The settings outrank a header, which outranks a column of zones."""
        header = self._table.header
        roles = (role, "start", "end", "date")
        stated = [zone_in_header(header[self._places[r]]) for r in roles if r in self._places]
        stated += [self._zone_cells[row.line]]
        text = next(filter(None, stated), "local")
        if self._context.source.timezone or text.lower() == "local":
            return None
        if (zone := parse_zone(text)) is None:
            advice = self._context.advice('timezone, such as timezone = "America/Chicago"')
            raise self._context.error(f"its zone, {text[:40]!r}, is not a plain one. To settle it, {advice}.")
        self._context.note(f"Times were read as {zone}, as it states.")
        return zone

    @cached_property
    def _zone_cells(self) -> dict[int, str]:
        """By line. An empty cell repeats the one above."""
        places = [place for place, name in enumerate(self._table.header) if is_zone_column(name)]
        cells, last = {}, ""
        for row in self._table.rows:
            last = next((row.cells[p] for p in places if not tables.is_missing(row.cells[p])), last)
            cells[row.line] = last
        return cells

    def _column(self, role: str) -> list[str]:
        return self._table.column(self._places[role])

    def _unreadable(self, row: tables.Row, role: str, example: str) -> Exception:
        cell = row.cells[self._places[role]]
        return self._context.error(f"the {role} on line {row.line} is {cell!r}. Write it like {example}.")
