"""A file's rows, of any number and in any order, filed by time and then taken window by window."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import IO

import numpy as np

from breathtalk.tasks.ingest.blocks import Block, Floats, Group
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.windows import MARGIN_S, SLOT_S, Window
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.ordering import in_order

_Shelf = tuple[int, Group]  # a slot's number, counted from 1970, and the channels that share the rows
_MEMORY_BYTES = 64 << 20  # a usual day's rows, which are then spared the disk
_PART_BYTES = 200  # what a part costs besides its rows


class Spool:
    """Keeps the rows of `source` by slot. The first stay in memory, and the rest go to the `scratch` file."""

    def __init__(self, scratch: IO[bytes], source: SourceFile) -> None:
        self._scratch = scratch
        self._source = source
        self._scratch_bytes = 0
        self._room_bytes = _MEMORY_BYTES
        self._in_memory: dict[_Shelf, list[Floats]] = defaultdict(list)
        # Offset and row count of each part on disk, in turn. A shuffled file has millions of parts.
        self._on_disk: dict[_Shelf, array[int]] = defaultdict(lambda: array("q"))
        self._rows: dict[_Shelf, int] = defaultdict(int)

    def add(self, block: Block) -> None:
        """File some rows, whose times are in UTC."""
        if not len(block.times):
            return
        slots = np.floor(block.times / SLOT_S)
        if (slots[1:] < slots[:-1]).any():
            order = np.argsort(slots, kind="stable")
            block, slots = block.select(order), slots[order]
        changes = np.flatnonzero(slots[1:] != slots[:-1]) + 1
        for start, end in pairwise([0, *changes.tolist(), len(slots)]):
            self._put((int(slots[start]), block.group), block, slice(start, end))

    def windows(self, left_out: Collection[str], remarks: Remarks) -> Iterator[Window]:
        """Empty the spool, in order of time.

        Args:
            left_out: The channels that aren't wanted.
            remarks: Told of rows that are out of order, or repeat a time.
        """
        # Samples can spill into a slot that has no stamp of its own.
        wanted = set(self._rows) | {(slot + 1, group) for slot, group in self._rows}
        ordered: dict[_Shelf, Block] = {}
        for slot, group in sorted(wanted):
            ordered = {shelf: block for shelf, block in ordered.items() if shelf[0] >= slot - 1}
            nearby = []
            for shelf in ((slot - 1, group), (slot, group), (slot + 1, group)):
                if shelf in self._rows:
                    if shelf not in ordered:
                        ordered[shelf] = in_order(self._take(shelf), remarks)
                    nearby.append(ordered[shelf])
            yield _window(nearby, slot * SLOT_S, left_out)

    def _put(self, shelf: _Shelf, block: Block, rows: slice) -> None:
        count = rows.stop - rows.start
        self._rows[shelf] += count
        if self._rows[shelf] > MAX_RATE_HZ * SLOT_S:
            raise self._source.error(
                f"it has over {MAX_RATE_HZ:,} rows a second. Check that its clock runs, or export it "
                "at a lower rate."
            )
        table = np.array([column[rows] for column in (block.times, *block.channels.values())], np.float64)
        self._room_bytes -= table.nbytes + _PART_BYTES
        if self._room_bytes > 0:
            self._in_memory[shelf].append(table)
        else:
            self._on_disk[shelf].extend((self._scratch_bytes, count))
            self._scratch.seek(self._scratch_bytes)
            self._scratch_bytes += self._scratch.write(table.data)

    def _take(self, shelf: _Shelf) -> Block:
        """A shelf's rows, in the order they came."""
        _, group = shelf
        tables, parts = self._in_memory.pop(shelf, []), self._on_disk.pop(shelf, array("q"))
        for offset, rows in zip(parts[::2], parts[1::2], strict=True):
            self._scratch.seek(offset)
            content = self._scratch.read((1 + len(group)) * rows * np.dtype(np.float64).itemsize)
            tables.append(np.frombuffer(content).reshape(-1, rows))
        times, *values = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)
        return Block(times, dict(zip(group, values, strict=True)))


def _window(blocks: list[Block], start_s: int, left_out: Collection[str]) -> Window:
    span = (start_s - MARGIN_S, start_s + SLOT_S + MARGIN_S)
    rows = Block.joined([block.select(slice(*np.searchsorted(block.times, span))) for block in blocks])
    channels = {name: values for name, values in rows.channels.items() if name not in left_out}
    return Window(Block(rows.times - start_s, channels), start_s, SLOT_S)
