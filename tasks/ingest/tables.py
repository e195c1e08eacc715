"""From the columns of a table, whatever file it came from, to blocks of times and values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
import pyarrow as pa

from breathtalk.schemas.text import loose_id
from breathtalk.schemas.text.dates import date_part, date_readings, from_spreadsheet, parse_time_of_day
from breathtalk.schemas.text.tables import AmbiguousNumber, column_key, decimal_mark, is_missing, parse_number
from breathtalk.schemas.text.zones import is_zone_column
from breathtalk.tasks.ingest.cells import DATE, TEXT, TIME, Cells, strings
from breathtalk.tasks.ingest.channels import Chosen, choose_channels, find_place, is_date, is_time, kind_of
from breathtalk.tasks.ingest.clock import MIN_RATE_HZ
from breathtalk.tasks.ingest.dating import NEED_RATE, beside_start
from breathtalk.tasks.ingest.findings import Need
from breathtalk.tasks.ingest.local_times import HalfDays, StatedZone
from breathtalk.tasks.ingest.source import Block, Floats, Source
from breathtalk.tasks.ingest.stamps import checked_rate, counted, is_possible, start_in_settings, start_s
from breathtalk.tasks.ingest.times import Times, date_texts

SAMPLE_ROWS = 200
_LEAST_WAVEFORM_ROWS = 100
_SUFFIX = "(_?(id|no|nr|num|number|code|name))?"
_PERSON = re.compile(rf"(participant|subject|subj|patient|person|user|wearer|proband|ppt){_SUFFIX}|pid")
_DEVICE = re.compile(rf"(device|(device_)?serial){_SUFFIX}|(sensor|belt|logger)_?(id|serial|name)")
_MAYBE = re.compile("id|name|sensor|channel|(record|recording|study)_?id")  # or a counter, or a signal
_MOST_IDS = 10
_UNNAMED = re.compile(r"column \d+")
_HALF_DAY = re.compile(r"(?i)[ap]\.?m\.?")


@dataclass(frozen=True)
class Table:
    names: list[str]
    sample: list[list[str]]  # the first rows, as text, each as long as `names`
    # Given places by name and the decimal mark, those columns under those names.
    batches: Callable[[dict[str, int], str], Iterator[pa.Table]]
    separator: str = ""
    has_header: bool = True

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.sample if row[place]]

    def seconds(self, place: int) -> Floats:
        """The sample's times, roughly, if they are epoch times or hold a time of day."""
        spelt = (cell for cell in self.column(place) if ":" in cell)
        clocks = [clock.total_seconds() for cell in spelt if (clock := parse_time_of_day(cell))]
        ticks = np.array([_number(cell) for cell in self.column(place)], float)
        options = [np.array(clocks), *(ticks[is_possible(ticks / per)] / per for per in (1, 1e3, 1e6, 1e9))]
        best = max(options, key=len)
        return best if len(best) > len(ticks) / 2 else np.empty(0)

    def rate_hz(self, place: int) -> float | None:
        """From the sample's usual step; None where rows share stamps."""
        steps = np.diff(self.seconds(place))
        return 1 / step if len(steps) and (step := float(np.median(np.abs(steps)))) else None


def read_timed(table: Table, source: Source, *, taken: tuple[int, ...] = ()) -> Iterator[Block]:
    """Read a table that should have a column of times; without one, the settings must give rate and start."""
    stamps = _time_columns(table, source)
    timing = [p for p, n in enumerate(table.names) if is_time(n) or is_date(n) or is_zone_column(n)]
    taken = (*taken, *stamps.values(), *timing)
    rate_hz = table.rate_hz(stamps[TIME]) if stamps else None
    waveform = len(table.sample) >= _LEAST_WAVEFORM_ROWS and not (rate_hz and rate_hz < MIN_RATE_HZ / 2)
    chosen = choose_channels(table.names, source, taken=taken, waveform=waveform)
    if not table.sample:
        raise source.error("it has a header, but no usable samples below it. Export it again, or remove it.")
    table = _guarded(table, {*stamps.values(), *(channel.place for channel in chosen.values())}, source)
    if not stamps:
        rate_hz = checked_rate(source, None)
        return counted(read_values(table, chosen, source), start_s(source), rate_hz)
    _refuse_half_days_apart(table, stamps[TIME], source)
    source.findings.chosen[TIME] = " and ".join(table.names[place] for place in stamps.values())
    return _blocks(table, stamps, chosen, source)


def _guarded(table: Table, used: set[int], source: Source) -> Table:
    """The table, failing as it is read if a column of ids varies."""
    ids = {p: name for p, name in enumerate(table.names) if p not in used and _is_id(name, table.column(p))}

    def batches(places: dict[str, int], mark: str) -> Iterator[pa.Table]:
        seen: dict[int, dict[str, str]] = {place: {} for place in ids}
        for batch in table.batches(places | {f"{TEXT}{place}": place for place in ids}, mark):
            for place, name in ids.items():
                cells = strings(pa.chunked_array([batch[f"{TEXT}{place}"].unique()])).drop_null().to_pylist()
                seen[place] |= {
                    loose_id(cell): cell for cell in cells if not is_missing(cell) and cell != name
                }
                require_one(seen[place], name, source)
                if _PERSON.fullmatch(column_key(name)):
                    source.findings.people |= seen[place]
            yield batch

    return replace(table, batches=batches) if ids else table


def read_values(table: Table, chosen: dict[str, Chosen], source: Source) -> Iterator[dict[str, Floats]]:
    """The chosen columns of a table without times, batch by batch."""
    places = {role: channel.place for role, channel in chosen.items()}
    mark = _decimal_mark(table, places, source)
    cells = Cells(source, mark)
    for batch in table.batches(places, mark):
        yield _values(batch, chosen, cells)
    cells.report()


def _blocks(
    table: Table, stamps: dict[str, int], chosen: dict[str, Chosen], source: Source
) -> Iterator[Block]:
    places = stamps | {role: channel.place for role, channel in chosen.items()}
    for one, other in combinations(places, 2):
        if places[one] == places[other]:
            raise source.error(
                f"study.toml gives its column {table.names[places[one]]!r} two roles, {one} and {other}. "
                "Check `channel` and `columns`."
            )
    mark = _decimal_mark(table, places, source)
    cells = Cells(source, mark)

    def all_dates() -> Iterator[str]:
        for batch in table.batches(stamps, mark):
            yield from date_texts(batch[DATE if DATE in stamps else TIME]).drop_null().unique().to_pylist()

    times = Times(source, cells, table.names[stamps[TIME]], all_dates)
    zone, half_days = StatedZone(source, table.names, stamps), HalfDays(source)

    def as_stamped() -> Iterator[Block]:
        for batch in table.batches(places | zone.places, mark):
            channels = _values(batch, chosen, cells)
            if batch[TIME].null_count:
                filled = np.isfinite(list(channels.values())).any(axis=0)
                untimed = filled & batch[TIME].is_null().to_numpy()
                source.notes.count_lost("Rows left out for having no time", untimed, "Give every row one.")
            for seconds, local in times.convert(batch[TIME], batch[DATE] if DATE in stamps else None):
                if local:
                    half_days.see(seconds)
                for zoned, still_local in zone.apply(seconds, batch) if local else [(seconds, False)]:
                    block, timed = Block(zoned, channels, still_local), ~np.isnan(zoned)
                    if timed.any():
                        yield block if timed.all() else block.select(timed)

    any_timed = False
    for block in beside_start(as_stamped(), times, source):
        any_timed = True
        yield block
    cells.report()
    if not any_timed and not any(map(_may_be_time, table.column(stamps[TIME]))):
        raise source.lacks(f"`{table.names[stamps[TIME]]}` holds no times", NEED_RATE)
    half_days.report()


def _values(batch: pa.Table, chosen: dict[str, Chosen], cells: Cells) -> dict[str, Floats]:
    return {role: channel.convert(cells.numbers(role, batch[role])) for role, channel in chosen.items()}


def _time_columns(table: Table, source: Source) -> dict[str, int]:
    given, names = source.settings.columns, table.names
    time = find_place(given.time, names, "columns.time", source) if given.time else _find_time(table, source)
    if time is None:
        return {}
    may_count = source.settings.rate_hz and (table.column(time) or start_in_settings(source))
    if may_count and not any(map(_may_be_time, table.column(time))):
        source.notes.say(f"`{names[time]}` holds no times of day, so its rows were counted at rate_hz.")
        return {}
    if given.date:
        return {TIME: time, DATE: find_place(given.date, names, "columns.date", source)}
    if _holds_dates(table, time):
        return {TIME: time}
    dated = [p for p, name in enumerate(names) if is_date(name) and _holds_dates(table, p, serials=True)]
    if dated:
        return {TIME: time, DATE: dated[0]}
    if not time or not _holds_dates(table, time - 1):
        return {TIME: time}
    if not _UNNAMED.fullmatch(names[time - 1]):  # it may be the date of enrolment, or of birth
        source.notes.warn(
            f"Its dates were taken from `{names[time - 1]}`. If that is the day of the recording, say so in "
            "columns.date. If not, remove that column, and give the day in `start`."
        )
    return {TIME: time, DATE: time - 1}


def _refuse_half_days_apart(table: Table, time: int, source: Source) -> None:
    """Passed over, a column of AM and PM would turn the afternoon into the night."""
    for row in table.sample:
        clock = parse_time_of_day(row[time])
        for half in filter(_HALF_DAY.fullmatch, row):
            if (told := parse_time_of_day(f"{row[time]} {half}")) is not None and told != clock:
                raise source.error(
                    f"its time {row[time]} has {half} in a column of its own. Export it with a 24-hour "
                    "clock, or with AM and PM in the time's own cell. If the clock has 24 hours, remove "
                    "that column."
                )


def _find_time(table: Table, source: Source) -> int | None:
    """Clock times before relative ones; of those, the name `time` first."""
    named = [place for place, name in enumerate(table.names) if is_time(name)]
    leading = table.names[:2] if len(table.names) > 1 else []
    unnamed = [place for place, name in enumerate(leading) if not kind_of(name).is_belt]
    clocked = [place for place in named or unnamed if len(table.seconds(place))]
    # A column such as `start_time` holds the same in every row.
    running = [place for place in clocked if np.ptp(table.seconds(place))] or named or clocked
    if running:
        return min(running, key=lambda place: column_key(table.names[place]) != TIME)
    first = [_number(cell) or 0.0 for cell in table.column(0)]
    rising = len(first) > 20 and first[0] < first[-1] and all(a <= b for a, b in pairwise(first))
    if not rising or 0 not in unnamed or source.settings.rate_hz:
        return None
    # pandas writes its index under no name, and an index that isn't whole numbers is seconds.
    is_index = table.names[0] == "column 1" and not all(number.is_integer() for number in first)
    return 0 if is_index or not table.has_header else None


def _may_be_time(cell: str) -> bool:
    return _number(cell) is not None or bool(re.search(r"\d:\d|\dT\d", cell))


def _holds_dates(table: Table, place: int, *, serials: bool = False) -> bool:
    cells = table.column(place)[:5]
    return any(date_readings(date_part(from_spreadsheet(cell) if serials else cell)) for cell in cells)


def _decimal_mark(table: Table, places: dict[str, int], source: Source) -> str:
    if source.settings.decimal_mark:
        return source.settings.decimal_mark
    try:
        return decimal_mark([table.column(place) for place in places.values()], table.separator)
    except AmbiguousNumber as doubt:
        need = Need("decimal_mark", ". or ,", "which marks decimals", trial=",")
        raise source.lacks(str(doubt), need) from None


def _number(cell: str) -> float | None:
    return parse_number(cell) or parse_number(cell, ",")


def _is_id(name: str, sample: list[str]) -> bool:
    if _PERSON.fullmatch(column_key(name)) or _DEVICE.fullmatch(column_key(name)):
        return True
    if not _MAYBE.fullmatch(column_key(name)) or not 0 < len(set(sample)) <= _MOST_IDS:
        return False
    numbers = [number for cell in sample if (number := parse_number(cell)) is not None]
    return len(set(numbers)) < 2 or numbers != sorted(numbers)


def require_one(found: dict[str, str], column: str, source: Source) -> None:
    """Refuse several people's or devices' recordings in one file, since they would be blended."""
    if len(found) > 1:
        first, second, *_ = (cell[:40] for cell in found.values())
        raise source.error(
            f"it holds more than one recording: `{column}` is {first!r} in some rows and {second!r} in "
            "others. Save each as its own file, in its participant's folder. If it is all one recording, "
            "remove that column."
        )
