"""A file of any length and order on the 25 Hz grid: its rows are filed by time, then taken slot by slot."""

import contextlib
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import RATE_HZ, Channel, SampleState
from breathtalk.tasks.ingest.clock import Clock, NoClock, parts_of_one_rate, recover_clock
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.ordering import in_order, packets
from breathtalk.tasks.ingest.pieces import Stretch
from breathtalk.tasks.ingest.resampling import to_grid
from breathtalk.tasks.ingest.source import Block, Floats, Source
from breathtalk.tasks.ingest.values import Mender

SLOT_S = 600

Group = tuple[str, ...]  # channels that share their rows
_MARGIN_S = 30  # wider than any filter or bridged gap, so that a slot's edges leave no trace
_MEMORY_BYTES = 64 << 20  # a usual day's rows, which are then spared the disk
_PART_BYTES = 200  # what a part costs besides its rows


class Spool:
    """Slot `k` holds the rows from `k * SLOT_S` seconds since 1970, in the order they came.

    The first rows stay in memory, and the rest go to the scratch file.
    """

    def __init__(self, scratch: IO[bytes], source: Source) -> None:
        self._scratch, self._source = scratch, source
        self._size, self._room = 0, _MEMORY_BYTES
        self._in_memory: dict[tuple[int, Group], list[Floats]] = defaultdict(list)
        # Offset and row count of each part on disk, in turn. A shuffled file has millions of parts.
        self._parts: dict[tuple[int, Group], array[int]] = defaultdict(lambda: array("q"))
        self.rows: dict[tuple[int, Group], int] = defaultdict(int)

    def add(self, block: Block) -> None:
        slots = np.floor(block.times / SLOT_S).astype(np.int64)
        if (slots[1:] < slots[:-1]).any():
            order = np.argsort(slots, kind="stable")
            block, slots = block.select(order), slots[order]
        starts = np.flatnonzero(np.diff(slots, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(slots)], strict=False):
            self._write(int(slots[start]), block, slice(start, end))

    def read(self, slot: int, group: Group) -> Block:
        """Each slot can be read once."""
        tables, parts = self._in_memory.pop((slot, group), []), self._parts.pop((slot, group), array("q"))
        for offset, rows in zip(parts[::2], parts[1::2], strict=True):
            self._scratch.seek(offset)
            content = self._scratch.read((1 + len(group)) * rows * np.dtype(np.float64).itemsize)
            tables.append(np.frombuffer(content).reshape(-1, rows))
        times, *values = np.concatenate(tables, axis=1)
        return Block(times, dict(zip(group, values, strict=True)))

    def _write(self, slot: int, block: Block, rows: slice) -> None:
        key, count = (slot, tuple(block.channels)), rows.stop - rows.start
        self.rows[key] += count
        if self.rows[key] > MAX_RATE_HZ * SLOT_S:
            raise self._source.error(
                f"it has over {MAX_RATE_HZ:,} rows a second. Check that its clock runs, or export it "
                "at a lower rate."
            )
        table = np.array([column[rows] for column in (block.times, *block.channels.values())], np.float64)
        self._room -= table.nbytes + _PART_BYTES
        if self._room > 0:
            self._in_memory[key].append(table)
        else:
            self._parts[key].extend((self._size, count))
            self._scratch.seek(self._size)
            self._size += self._scratch.write(table.data)


def stretches(spool: Spool, source: Source, left_out: set[str]) -> Iterator[Stretch]:
    """Every channel's slots, in order of time."""
    held = set(spool.rows)
    # Samples can spill into a slot that has no stamp of its own.
    wanted = sorted({(slot + step, group) for slot, group in held for step in (0, 1)})
    ordered: dict[tuple[int, Group], Block] = {}
    mender = Mender(source.notes, SLOT_S)
    for slot, group in wanted:
        ordered = {key: block for key, block in ordered.items() if key[0] >= slot - 1}
        nearby = [key for step in (-1, 0, 1) if (key := (slot + step, group)) in held]
        for key in nearby:
            if key not in ordered:
                ordered[key] = in_order(spool.read(*key), source.notes)
        window = _window([ordered[key] for key in nearby], slot * SLOT_S, left_out)
        for name, channel in _resample(mender.mend(window, slot * SLOT_S), source):
            yield Stretch(name, slot * SLOT_S * RATE_HZ, channel)


def _window(blocks: list[Block], start_s: int, left_out: set[str]) -> Block:
    """A slot with its margins, timed from the slot's start."""
    span = (start_s - _MARGIN_S, start_s + SLOT_S + _MARGIN_S)
    parts = [(block, slice(*np.searchsorted(block.times, span))) for block in blocks]
    channels = {
        name: np.concatenate([block.channels[name][rows] for block, rows in parts])
        for name in blocks[0].channels
        if name not in left_out
    }
    return Block(np.concatenate([block.times[rows] for block, rows in parts]) - start_s, channels)


def _resample(window: Block, source: Source) -> Iterator[tuple[str, Channel]]:
    max_gap_s = source.context.settings.max_interpolated_gap_s
    for filled, names in _by_filled_rows(window):
        rows = slice(None) if filled.all() else filled
        channels = {name: window.channels[name][rows] for name in names}
        stamps = window.times[rows]
        if not filled.all():
            with contextlib.suppress(NoClock):  # which the fit below meets again, and reports
                stamps = _stamps_despite_empty_cells(window.times, filled)
        grid: dict[str, Channel] = {}
        for part, clock in _clocks(stamps, channels[names[0]], names, source):
            for name in names:
                source.findings.rates[name].append(1 / clock.period)
            values = {name: channels[name][part] for name in names}
            for name, channel in to_grid(clock, values, SLOT_S * RATE_HZ, max_gap_s).items():
                grid[name] = _joined(grid[name], channel) if name in grid else channel
        yield from grid.items()


def _clocks(stamps: Floats, values: Floats, names: list[str], source: Source) -> list[tuple[slice, Clock]]:
    """A clock for each part that has a rate of its own."""
    parts, clocks = parts_of_one_rate(stamps), []
    for part in parts:
        try:
            clocks.append((part, recover_clock(stamps[part], values[part])))
        except NoClock as reason:
            in_slot = (stamps[part] >= 0) & (stamps[part] < SLOT_S)
            remedy = "Export the waveform itself, with a precise time for each sample."
            source.notes.count_lost(f"Left out, samples of {', '.join(names)} {reason}", in_slot, remedy)
    if len(clocks) < max(len(parts), 2):
        return clocks
    periods = [clock.period for _, clock in clocks]
    if max(periods) < 1.15 * min(periods):  # what looked like a slower rate was a steady loss of samples
        return [(slice(None), recover_clock(stamps, values))]
    source.notes.say("Its rate changes, and each part was read at its own.")
    return clocks


def _joined(earlier: Channel, later: Channel) -> Channel:
    present = later.state != SampleState.MISSING
    return Channel(
        np.where(present, later.values, earlier.values), np.where(present, later.state, earlier.state)
    )


def _by_filled_rows(window: Block) -> list[tuple[NDArray[np.bool_], list[str]]]:
    """Channels with the same empty cells share a clock, which is then fitted once."""
    groups: dict[bytes, tuple[NDArray[np.bool_], list[str]]] = {}
    for name, values in window.channels.items():
        filled = ~np.isnan(values)
        if filled.any():
            groups.setdefault(filled.tobytes(), (filled, []))[1].append(name)
    return list(groups.values())


def _stamps_despite_empty_cells(stamps: Floats, filled: NDArray[np.bool_]) -> Floats:
    """Where rows share stamps, an empty cell's row is all that tells when its sample was due."""
    starts, rows = packets(stamps)
    values = np.add.reduceat(filled, starts, dtype=np.intp)
    usual = np.median(values[values > 0])
    if usual > 1 and usual > 0.6 * np.median(rows):
        return recover_clock(stamps, np.zeros(len(stamps))).times[filled]
    return stamps[filled]
