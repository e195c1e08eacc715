"""From the columns of a table, whatever file it came from, to blocks of times and values."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import combinations

import numpy as np
import pyarrow as pa

from breathtalk.schemas.findings.about_reading import ROWS_WITHOUT_TIME
from breathtalk.schemas.text.tables import AmbiguousNumber, decimal_mark
from breathtalk.schemas.text.zones import is_zone_column
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE, Device
from breathtalk.tasks.ingest.names import ChannelKind, is_date, is_time, kind_of, kind_of_file, words
from breathtalk.tasks.ingest.reader import RawSignals
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.text.cells import DATE, TIME, WANTED_MARK, CellReader, loose_number
from breathtalk.tasks.ingest.text.ids import IdGuard
from breathtalk.tasks.ingest.text.table import RawTable
from breathtalk.tasks.ingest.time.beside_start import WANTED_RATE_AND_START, beside_start
from breathtalk.tasks.ingest.time.clock import MIN_RATE_HZ
from breathtalk.tasks.ingest.time.columns import may_hold_times, sample_rate_hz, time_columns
from breathtalk.tasks.ingest.time.dates import DateReader, date_texts, order_in_name
from breathtalk.tasks.ingest.time.half_days import HalfDayWatch, refuse_half_days_apart
from breathtalk.tasks.ingest.time.notations import TimeReader
from breathtalk.tasks.ingest.time.rates import checked_rate, counted
from breathtalk.tasks.ingest.time.starts import start_s
from breathtalk.tasks.ingest.time.stated_zones import StatedZone

_LEAST_WAVEFORM_ROWS = 100
_LEAST_LONG_BYTES = 10**6
_LEAST_PACKET = 8  # samples


def read_timed(
    table: RawTable,
    source: SourceFile,
    remarks: Remarks,
    *,
    device: Device = UNKNOWN_DEVICE,
    taken: Collection[int] = (),
    stated_start: datetime | None = None,
) -> RawSignals:
    """Read a table that should have a column of times. Without one, the settings must give rate and start.

    Args:
        table: The table.
        source: Its file.
        remarks: Told of choices and doubts, now and while the blocks are read.
        device: What made the file, if that is known.
        taken: The places of columns that are neither times nor channels.
        stated_start: Time zero, if the file or a sidecar gives it.
    """
    stamps = time_columns(table, source, remarks)
    not_channels = {*taken, *stamps.values()}
    for place, name in enumerate(table.names):
        if is_time(name) or is_date(name) or is_zone_column(name):
            not_channels.add(place)
    waveform = _may_be_waveform(table, stamps, source)
    try:
        choice = choose_channels(
            table.names, source, remarks, device=device, taken=not_channels, waveform=waveform
        )
    except StrayFile:
        _refuse_packets(table, source)
        raise
    if not table.sample:
        raise source.error("it has a header, but no usable samples below it. Export it again, or remove it.")
    guard = IdGuard(table, {*stamps.values(), *choice.places.values()}, source)
    table = replace(table, batches=guard.batches)
    if stamps:
        refuse_half_days_apart(table.sample, stamps[TIME], source)
        blocks = _TimedRows(table, stamps, choice.places, source, remarks).blocks(device, stated_start)
    else:
        blocks = _counted_rows(table, choice.places, source, remarks, stated_start)
    of_person = (replace(block, person=guard.person) for block in blocks)
    return RawSignals(
        choice, of_person, device, " and ".join(table.names[place] for place in stamps.values())
    )


def read_values(
    table: RawTable, places: dict[str, int], source: SourceFile, remarks: Remarks
) -> Iterator[dict[str, Floats]]:
    """Some columns of a table without times, batch by batch. `places` has them by their roles."""
    mark = _decimal_mark(table, places, source)
    cells = CellReader(source, mark, remarks)
    for batch in table.batches(places, mark, remarks):
        yield {role: cells.numbers(role, batch[role]) for role in places}
    cells.report()


def _may_be_waveform(table: RawTable, stamps: dict[str, int], source: SourceFile) -> bool:
    rate_hz = sample_rate_hz(table, stamps[TIME]) if stamps else None
    is_slow = rate_hz is not None and rate_hz < MIN_RATE_HZ / 2
    # The sample of a table with very long lines is short, however many it has.
    is_long = len(table.sample) >= _LEAST_WAVEFORM_ROWS or source.path.stat().st_size > _LEAST_LONG_BYTES
    return is_long and not is_slow


def _refuse_packets(table: RawTable, source: SourceFile) -> None:
    """A table with a packet of samples in each row is as slow as a summary, but is a recording."""
    if len(table.sample) < _LEAST_WAVEFORM_ROWS or kind_of_file(source.name.stem) == ChannelKind.OTHER:
        return
    samples: Counter[str] = Counter()  # in a row, by the columns' name without its number
    for place, name in enumerate(table.names):
        if kind_of(name) != ChannelKind.OTHER and (cells := table.column(place)):
            parts = re.split(r"[\s,;|]+", cells[0].strip("[]() "))
            if all(loose_number(part) is not None for part in parts):
                samples[" ".join(words(name))] += len(parts)
    for name, count in samples.most_common(1):
        if count >= _LEAST_PACKET:
            raise source.error(
                f"each row seems to hold many samples of `{name}`. Export a row per sample; if it is no "
                "recording, set ignore = true for it."
            )


def _counted_rows(
    table: RawTable, places: dict[str, int], source: SourceFile, remarks: Remarks, stated: datetime | None
) -> Iterator[Block]:
    rate_hz = checked_rate(source, None, remarks)
    first_s = start_s(source, stated, remarks)
    yield from counted(read_values(table, places, source, remarks), first_s, rate_hz)


class _TimedRows:
    """The rows of a table that has times. `stamps` and `channels` give the columns' places by role."""

    def __init__(
        self,
        table: RawTable,
        stamps: dict[str, int],
        channels: dict[str, int],
        source: SourceFile,
        remarks: Remarks,
    ) -> None:
        self._table = table
        self._stamps = stamps
        self._channels = channels
        self._source = source
        self._remarks = remarks
        _refuse_two_roles(table, stamps | channels, source)

    def blocks(self, device: Device, stated_start: datetime | None) -> Iterator[Block]:
        """Go through the table."""
        source, remarks, name = self._source, self._remarks, self._table.names[self._stamps[TIME]]
        mark = _decimal_mark(self._table, self._stamps | self._channels, source)
        cells = CellReader(source, mark, remarks)
        usual_order = order_in_name(self._table.names[self._stamps.get(DATE, self._stamps[TIME])])
        usual_order = usual_order or device.date_order
        dates = DateReader(source, lambda: self._all_dates(mark), usual_order, remarks)
        times = TimeReader(source, name, cells, dates, stated_start, remarks)
        half_days = HalfDayWatch()

        stamped = self._as_stamped(mark, cells, times, half_days)
        first = next(stamped, None)
        if first is not None:
            yield from beside_start(
                first, stamped, source, remarks, stated_start=stated_start, from_start=times.from_start
            )
        cells.report()
        if first is None and not may_hold_times(self._table, self._stamps[TIME]):
            raise source.lacks(f"`{name}` holds no times", WANTED_RATE_AND_START)
        half_days.report(source, remarks)

    def _as_stamped(
        self, mark: str, cells: CellReader, times: TimeReader, half_days: HalfDayWatch
    ) -> Iterator[Block]:
        zone = StatedZone(self._source, self._table.names, self._stamps, self._remarks)
        for batch in self._table.batches(self._stamps | self._channels | zone.places, mark, self._remarks):
            channels = {role: cells.numbers(role, batch[role]) for role in self._channels}
            self._count_untimed(batch[TIME], channels)
            for written in times.convert(batch[TIME], batch[DATE] if DATE in self._stamps else None):
                if written.local:
                    half_days.see(written.seconds)
                for stamps in zone.apply(written, batch):
                    block = Block(stamps.seconds, channels, stamps.local, zone.name)
                    timed = ~np.isnan(stamps.seconds)
                    if timed.any():
                        yield block if timed.all() else block.select(timed)

    def _count_untimed(self, times: pa.ChunkedArray, channels: dict[str, Floats]) -> None:
        if times.null_count:
            has_values = np.isfinite(list(channels.values())).any(axis=0)
            untimed = has_values & times.is_null().to_numpy()
            self._remarks.count_lost(ROWS_WITHOUT_TIME, "Rows left out for having no time", untimed)

    def _all_dates(self, mark: str) -> Iterator[str]:
        role = DATE if DATE in self._stamps else TIME
        for batch in self._table.batches(self._stamps, mark, UNHEARD):
            yield from date_texts(batch[role]).drop_null().unique().to_pylist()


def _refuse_two_roles(table: RawTable, places: dict[str, int], source: SourceFile) -> None:
    for one, other in combinations(places, 2):
        if places[one] == places[other]:
            raise source.error(
                f"study.toml gives its column {table.names[places[one]]!r} two roles, {one} and {other}. "
                "Check `channel` and `columns`."
            )


def _decimal_mark(table: RawTable, places: dict[str, int], source: SourceFile) -> str:
    if source.settings.decimal_mark:
        return source.settings.decimal_mark
    try:
        return decimal_mark([table.column(place) for place in places.values()], table.separator)
    except AmbiguousNumber as doubt:
        raise source.lacks(str(doubt), WANTED_MARK) from None
