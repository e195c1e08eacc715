"""From the columns of a table, whatever file it came from, to blocks of times and values."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.signals import CHANNEL_UNITS
from breathtalk.tasks.ingest.source import Block, Floats, Source, StrayFile
from breathtalk.tasks.ingest.stamps import is_possible

TIME = "time"
# Beyond this share a column is in a notation that we misread, and its other cells can't be trusted.
MAX_UNREADABLE_SHARE = 0.2
_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SOUNDS_LIKE_A_BELT = re.compile("^(?!.*(rate|quality)).*(resp(?!on)|rsp|breath|thora|chest)", re.IGNORECASE)
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_ISO_TIME = r"^\d{4}-?\d\d-?\d\d[T ]\d\d"
_ZONED = r"[T ]\d\d.*(Z|[+-]\d\d(:?\d\d)?)$"


def is_known_column(name: str) -> bool:
    return name.strip().lower() in (TIME, *CHANNEL_UNITS)


def choose_columns(names: Sequence[str], source: Source) -> dict[str, int]:
    """The place of `time`, then of each channel."""
    plain = [name.strip().lower() for name in names]
    channels = [channel for channel in CHANNEL_UNITS if channel in plain]
    found = ", ".join(names)[:200]
    if not channels and (likely := [name for name in names if _SOUNDS_LIKE_A_BELT.search(name)]):
        raise source.error(
            f"none of its columns ({found}) is named `respiration`. If {likely[0]!r} is the belt's "
            "waveform, rename it; if not, remove the file."
        )
    if not channels:
        raise StrayFile(f"None of its columns ({found}) is named {' or '.join(CHANNEL_UNITS)}.")
    if TIME not in plain:
        raise source.error(f"none of its columns ({found}) is named `time`. Rename the one with the times.")
    for role in (TIME, *channels):
        if plain.count(role) > 1:
            raise source.error(f"{plain.count(role)} columns are named `{role}`. Rename all but one.")
    return {role: plain.index(role) for role in (TIME, *channels)}


def to_blocks(tables: Iterable[pa.Table], source: Source) -> Iterator[Block]:
    """Convert tables whose columns are named `time` and for their channels."""
    cells = _Cells(source)
    for table in tables:
        channels = {name: cells.numbers(name, table[name]) for name in table.column_names if name != TIME}
        for times, local in cells.times(table[TIME]):
            block = Block(times, channels, local)
            untimed = np.isnan(times)
            yield block.select(~untimed) if untimed.any() else block
    cells.report()


class _Cells:
    """Converts a file's cells, and keeps count of those that make no sense."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._filled: Counter[str] = Counter()
        self._unreadable: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._ticks_per_second: float | None = None

    def numbers(self, name: str, column: pa.ChunkedArray) -> Floats:
        self._filled[name] += len(column) - column.null_count
        if _is_text(column):
            column = _strings(column)
            readable = pc.match_substring_regex(column, _NUMBER)
            self._reject(name, column.filter(pc.invert(readable)))
            column = pc.if_else(readable, column, None)
        try:
            values = column.cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException as error:
            raise self._source.error(f"`{name}` holds {column.type}. Export it as numbers.") from error
        return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values

    def times(self, column: pa.ChunkedArray) -> list[tuple[Floats, bool]]:
        """Seconds since 1970, and whether they are local. Rows with and without a zone come apart."""
        self._source.notes.count("Rows left out for having no time", column.null_count)
        if _is_text(column):
            column = _strings(column)
            if pc.any(pc.match_substring_regex(_sample(column), _ISO_TIME)).as_py():
                return self._iso_times(column)
        if pa.types.is_timestamp(column.type):
            return [(_seconds(column), column.type.tz is None)]
        return [(self._epoch_seconds(self.numbers(TIME, column)), False)]

    def report(self) -> None:
        for name, count in (+self._unreadable).items():
            example = self._examples[name]
            if count > MAX_UNREADABLE_SHARE * self._filled[name]:
                wanted = (
                    "ISO 8601 (2025-03-04T10:00:00.040) or epoch time" if name == TIME else "plain numbers"
                )
                raise self._source.error(
                    f"{count:,} cells of `{name}` can't be read, such as {example!r}. Write them as {wanted}."
                )
            self._source.notes.count(f"Unreadable cells of `{name}`, such as {example!r}, left out", count)

    def _reject(self, name: str, cells: pa.ChunkedArray) -> None:
        if len(cells):
            self._unreadable[name] += len(cells)
            self._examples.setdefault(name, cells[0].as_py()[:40])

    def _epoch_seconds(self, ticks: Floats) -> Floats:
        """The unit is the one that gives possible dates; no number does so in two units."""
        if self._ticks_per_second is None:
            possible = {per: np.count_nonzero(is_possible(ticks / per)) for per in _TICKS_PER_SECOND.values()}
            if any(possible.values()):
                self._ticks_per_second = max(possible, key=possible.__getitem__)
        return ticks / (self._ticks_per_second or 1.0)

    def _iso_times(self, column: pa.ChunkedArray) -> list[tuple[Floats, bool]]:
        self._filled[TIME] += len(column) - column.null_count
        zoned = pc.any(pc.match_substring_regex(_sample(column), _ZONED)).as_py()
        try:
            return [(_seconds(column.cast(pa.timestamp("ns", "UTC" if zoned else None))), not zoned)]
        except pa.ArrowInvalid:
            return self._iso_times_leniently(column)

    def _iso_times_leniently(self, column: pa.ChunkedArray) -> list[tuple[Floats, bool]]:
        import pandas as pd  # slow to import, and clean files don't need it

        dated = pc.if_else(pc.match_substring_regex(column, _ISO_TIME), column, None)
        parsed = pd.to_datetime(dated.to_pandas(), format="ISO8601", utc=True, errors="coerce")
        seconds = _seconds(pa.chunked_array([pa.array(parsed)]))
        self._reject(TIME, column.filter(np.isnan(seconds)).drop_null())
        zoned = pc.match_substring_regex(column, _ZONED).fill_null(False).to_numpy()
        return [(np.where(zoned, seconds, np.nan), False), (np.where(zoned, np.nan, seconds), True)]


def _is_text(column: pa.ChunkedArray) -> bool:
    return column.type in (pa.binary(), pa.string(), pa.large_string(), pa.string_view())


def _strings(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        strings = column.cast(pa.string())
    except pa.ArrowInvalid:
        decoded = [cell and cell.decode(errors="replace") for cell in column.to_pylist()]
        strings = pa.chunked_array([decoded], pa.string())
    return pc.ascii_trim_whitespace(strings)


def _sample(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.take(np.arange(0, len(column), len(column) // 64 + 1))


def _seconds(stamps: pa.ChunkedArray) -> Floats:
    ticks = stamps.cast(pa.int64()).cast(pa.float64(), safe=False)
    return ticks.to_numpy() / _TICKS_PER_SECOND[stamps.type.unit]
