"""Stretches of one channel on the grid, and the days that they make."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from breathtalk.schemas.signals import CHANNEL_UNITS, RATE_HZ, Channel, DaySignals, KnownPolarity
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest.blocks import Floats

MINUTE = 60 * RATE_HZ  # grid points


@dataclass(frozen=True)
class ChannelPart:
    """Part of one channel. Grid points are counted from 1970."""

    name: str
    first: int
    channel: Channel

    @property
    def stop(self) -> int:
        """The grid point after its last."""
        return self.first + len(self.channel.state)

    def within(self, first: int, stop: int) -> "ChannelPart | None":
        """The part between two grid points, without its missing ends; None if that leaves nothing."""
        skip = max(first - self.first, 0)
        present = self.channel.state[skip : max(stop - self.first, 0)] != 0
        if not present.any():
            return None
        kept = slice(skip + int(present.argmax()), skip + len(present) - int(present[::-1].argmax()))
        channel = Channel(self.channel.values[kept], self.channel.state[kept])
        return ChannelPart(self.name, self.first + kept.start, channel)


def by_day(stretches: Iterable[ChannelPart], calendar: Calendar) -> Iterator[tuple[date, list[ChannelPart]]]:
    """Group stretches that come in order of their first points, holding at most two days."""
    open_days: dict[date, list[ChannelPart]] = {}
    day_of = lru_cache(maxsize=2)(calendar.day_of)  # a slot's channels all ask the same
    for stretch in stretches:
        today = day_of(stretch.first / RATE_HZ)
        for day in sorted(day for day in open_days if day < today):
            yield day, open_days.pop(day)
        for day in {today, day_of((stretch.stop - 1) / RATE_HZ)}:
            start_s, end_s = calendar.bounds(day)
            if part := stretch.within(start_s * RATE_HZ, end_s * RATE_HZ):
                open_days.setdefault(day, []).append(part)
    yield from sorted(open_days.items())


def lay_out(stretches: list[ChannelPart], polarity: KnownPolarity | None) -> DaySignals:
    """Put stretches on whole minutes. Where they overlap, observed beats interpolated, then first wins."""
    first = min(stretch.first for stretch in stretches) // MINUTE * MINUTE
    length = math.ceil((max(stretch.stop for stretch in stretches) - first) / MINUTE) * MINUTE
    names = [name for name in CHANNEL_UNITS if any(stretch.name == name for stretch in stretches)]
    channels = {name: Channel(np.full(length, np.nan), np.zeros(length, np.uint8)) for name in names}
    for stretch in stretches:
        span = slice(stretch.first - first, stretch.stop - first)
        values, state = channels[stretch.name].values[span], channels[stretch.name].state[span]
        if not state.any():  # as for all but overlaps
            values[:], state[:] = stretch.channel.values, stretch.channel.state
            continue
        # In a byte, state - 1 ranks observed (0) before interpolated (1) before missing (255).
        better = stretch.channel.state - np.uint8(1) < state - np.uint8(1)
        np.copyto(values, stretch.channel.values, where=better)
        np.copyto(state, stretch.channel.state, where=better)
    return DaySignals(first // RATE_HZ, channels, polarity)


def overlap(one: ChannelPart, other: ChannelPart) -> tuple[Floats, Floats]:
    """The values of both, at the points where both have one."""
    first = max(one.first, other.first)
    stop = max(min(one.stop, other.stop), first)
    ones = one.channel.values[first - one.first : stop - one.first].astype(np.float64)
    others = other.channel.values[first - other.first : stop - other.first].astype(np.float64)
    both = ~np.isnan(ones + others)
    return ones[both], others[both]


def correlation_of_changes(ones: Floats, others: Floats) -> float:
    """How alike two signals move from one second to the next, which leaves out their baselines."""
    ones, others = ones[RATE_HZ:] - ones[:-RATE_HZ], others[RATE_HZ:] - others[:-RATE_HZ]
    return float(ones @ others / (np.sqrt((ones @ ones) * (others @ others)) or 1))
