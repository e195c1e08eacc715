"""Rows put in order of time, with no time held twice.

A packet is a run of neighbouring rows with one stamp. Most files have packets of one row; with
whole-second stamps they are long, and only the file's order tells their samples apart.
"""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.findings.about_reading import TIMES_REPEATED
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.time.clock import MIN_RATE_HZ

_MIN_PASS_ROWS = 100  # shorter ascending runs are rows that came late, not a second recording


def in_order(block: Block, remarks: Remarks) -> Block:
    """The rows sorted by time, without those that repeat one."""
    if (block.times[1:] > block.times[:-1]).all():
        return block
    written = block
    if (block.times[1:] < block.times[:-1]).any():
        if len(sensors := _by_sensor(block)) > 1:
            both = Block.joined([in_order(rows, remarks) for rows in sensors])
            return both.select(np.argsort(both.times, kind="stable"))
        remarks.note("Rows out of order were sorted.")
        block = _sorted_packets(_without_second_passes(_oldest_first(block)))
    block = _without_echoes(block)
    if dropped := len(written.times) - len(block.times):
        differing = _rows_lost(written, block)
        remarks.count("Rows left out for repeating a time already read", dropped - differing)
        what = "Rows left out for giving other values to a time already read, as when a clock is set back"
        remarks.count_lost(TIMES_REPEATED, what, differing)
    return block


def _by_sensor(block: Block) -> list[Block]:
    """Where no row holds both, the belt's rows and the accelerometer's: they may well share their times."""
    filled = {name: ~np.isnan(values) for name, values in block.channels.items()}
    belt = filled.pop(RESPIRATION, np.zeros(len(block.times), bool))
    others = np.any(list(filled.values()), axis=0)
    if belt.any() and others.any() and not (belt & others).any():
        return [block.select(belt), block.select(others)]
    return [block]


def _rows_lost(written: Block, kept: Block) -> int:
    """Those with a value that no kept row has at that time."""
    lost = np.zeros(len(written.times), bool)
    for name, values in written.channels.items():
        filled = ~np.isnan(values)
        have = _pairs(kept.times, kept.channels[name])
        lost[filled] |= ~np.isin(_pairs(written.times[filled], values[filled]), have)
    return int(lost.sum())


def _pairs(times: Floats, values: Floats) -> NDArray[np.uint64]:
    """A hash of each time with its value, since integers sort fastest."""
    return times.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + (values + 0.0).view(np.uint64)


def packets(times: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row and the size of each packet."""
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    return starts, np.diff(starts, append=len(times))


def _oldest_first(block: Block) -> Block:
    """A file written newest first has each packet's rows backwards too."""
    backwards = (block.times[1:] <= block.times[:-1]).all()
    return block.select(np.arange(len(block.times))[::-1]) if backwards else block


def _without_second_passes(block: Block) -> Block:
    """Where a clock was set back, keep the first recording: sorting would interleave the two."""
    times = block.times
    edges = np.r_[0, np.flatnonzero(np.diff(times) < 0) + 1, len(times)]
    keep = np.ones(len(times), bool)
    earlier = np.empty(0)
    for run in np.flatnonzero(np.diff(edges) >= _MIN_PASS_ROWS):
        rows = slice(edges[run], edges[run + 1])
        if len(earlier) > 1:
            steps = np.diff(earlier)
            covered = np.r_[False, steps < 1.75 * np.median(steps), False]
            # Equal stamps are left to `_sorted_packets`, which keeps the fuller packet.
            keep[rows] = ~covered[np.searchsorted(earlier, times[rows])] | np.isin(times[rows], earlier)
        earlier = np.union1d(earlier, times[rows][keep[rows]])
    return block.select(keep)


def _sorted_packets(block: Block) -> Block:
    """Of packets with the same stamp, keep the one with most values, and then the first."""
    starts, sizes = packets(block.times)
    filled = np.add.reduceat(np.isfinite(list(block.channels.values())).sum(axis=0), starts)
    order = np.lexsort((-filled, block.times[starts]))
    order = order[packets(block.times[starts[order]])[0]]
    starts, sizes = starts[order], sizes[order]
    return block.select(np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum()))


def _without_echoes(block: Block) -> Block:
    """Drop a row, or a packet, written again straight after itself."""
    starts, sizes = packets(block.times)
    bits = np.array(list(block.channels.values())).view(np.int64)  # so that NaN equals NaN
    same_stamp = np.diff(block.times, prepend=np.nan) == 0
    echo = same_stamp & np.r_[False, (bits[:, 1:] == bits[:, :-1]).all(axis=0)]
    distinct_rows = np.add.reduceat(~echo, starts, dtype=np.intp)
    coarse = len(starts) > 1 and np.median(np.diff(block.times[starts])) > 1 / MIN_RATE_HZ
    if not coarse and np.mean(distinct_rows > 1) < 0.1:
        return block.select(~echo)
    # Stamps are shared by design, so equal neighbours are just a signal that stood still.
    keep = np.ones(len(block.times), bool)
    doubled = (sizes % 2 == 0) & (sizes > 1.5 * np.median(sizes))
    for start, half in zip(starts[doubled], sizes[doubled] // 2, strict=True):
        again = slice(start + half, start + 2 * half)
        keep[again] = not np.array_equal(bits[:, start : start + half], bits[:, again])
    return block.select(keep)
