"""Rows filed by time, so that a file of any length and order is handled ten minutes at once."""

from array import array
from collections import defaultdict
from typing import IO

import numpy as np

from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.source import Block, Source

SLOT_S = 600

Group = tuple[str, ...]  # channels that share their rows


class Spool:
    """Slot `k` holds the rows from `k * SLOT_S` seconds since 1970, in the order they came."""

    def __init__(self, scratch: IO[bytes], source: Source) -> None:
        self._scratch, self._source = scratch, source
        self._size = 0
        # Offset and row count of each part, in turn. A shuffled file has millions of parts.
        self._parts: dict[tuple[int, Group], array[int]] = defaultdict(lambda: array("q"))
        self._rows: dict[tuple[int, Group], int] = defaultdict(int)

    def add(self, block: Block) -> None:
        slots = np.floor(block.times / SLOT_S).astype(np.int64)
        if (slots[1:] < slots[:-1]).any():
            order = np.argsort(slots, kind="stable")
            block, slots = block.select(order), slots[order]
        starts = np.flatnonzero(np.diff(slots, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(slots)], strict=False):
            self._write(int(slots[start]), block, slice(start, end))

    def contents(self) -> list[tuple[int, Group]]:
        return sorted(self._parts)

    def read(self, slot: int, group: Group) -> Block:
        parts = self._parts[slot, group]
        table = np.empty((1 + len(group), self._rows[slot, group]))
        done = 0
        for offset, rows in zip(parts[::2], parts[1::2], strict=True):
            self._scratch.seek(offset)
            part = np.frombuffer(self._scratch.read(len(table) * rows * table.itemsize))
            table[:, done : done + rows] = part.reshape(len(table), rows)
            done += rows
        return Block(table[0], dict(zip(group, table[1:], strict=True)))

    def _write(self, slot: int, block: Block, rows: slice) -> None:
        key, count = (slot, tuple(block.channels)), rows.stop - rows.start
        self._rows[key] += count
        if self._rows[key] > MAX_RATE_HZ * SLOT_S:
            raise self._source.error(
                f"it has over {MAX_RATE_HZ:,} rows a second. Check that its clock runs, or export it "
                "at a lower rate."
            )
        self._parts[key].extend((self._size, count))
        self._scratch.seek(self._size)
        for column in (block.times, *block.channels.values()):
            self._size += self._scratch.write(np.ascontiguousarray(column[rows], np.float64).data)
