"""Stretches of the grid, cut at the days' edges and laid out as days of signals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from breathtalk.schemas.signals import CHANNEL_UNITS, RATE_HZ, Channel, DaySignals, KnownPolarity
from breathtalk.tasks.days import day_bounds, day_of
from breathtalk.tasks.ingest.source import IngestContext

_MINUTE = 60 * RATE_HZ


@dataclass(frozen=True)
class Stretch:
    """Part of one channel. Grid points are counted from 1970."""

    name: str
    first: int
    channel: Channel

    @property
    def stop(self) -> int:
        return self.first + len(self.channel.state)

    def within(self, first: int, stop: int) -> "Stretch | None":
        """The part between two grid points, without its missing ends; None if that leaves nothing."""
        skip = max(first - self.first, 0)
        present = self.channel.state[skip : max(stop - self.first, 0)] != 0
        if not present.any():
            return None
        kept = slice(skip + int(present.argmax()), skip + len(present) - int(present[::-1].argmax()))
        channel = Channel(self.channel.values[kept], self.channel.state[kept])
        return Stretch(self.name, self.first + kept.start, channel)


def by_day(stretches: Iterable[Stretch], context: IngestContext) -> Iterator[tuple[date, list[Stretch]]]:
    """Group stretches that come in order of their first points, holding at most two days."""
    calendar = (context.timezone, context.day_starts_at)
    open_days: dict[date, list[Stretch]] = {}
    for stretch in stretches:
        today = day_of(stretch.first / RATE_HZ, *calendar)
        for day in sorted(day for day in open_days if day < today):
            yield day, open_days.pop(day)
        for day in {today, day_of((stretch.stop - 1) / RATE_HZ, *calendar)}:
            start_s, end_s = day_bounds(day, *calendar)
            if part := stretch.within(start_s * RATE_HZ, end_s * RATE_HZ):
                open_days.setdefault(day, []).append(part)
    yield from sorted(open_days.items())


def lay_out(stretches: list[Stretch], polarity: KnownPolarity | None) -> DaySignals:
    """Put stretches on whole minutes. Where they overlap, observed beats interpolated, then first wins."""
    first = min(stretch.first for stretch in stretches) // _MINUTE * _MINUTE
    length = -((first - max(stretch.stop for stretch in stretches)) // _MINUTE) * _MINUTE
    names = [name for name in CHANNEL_UNITS if any(stretch.name == name for stretch in stretches)]
    channels = {name: Channel(np.full(length, np.nan), np.zeros(length, np.uint8)) for name in names}
    for stretch in stretches:
        span = slice(stretch.first - first, stretch.stop - first)
        values, state = channels[stretch.name].values[span], channels[stretch.name].state[span]
        # In a byte, state - 1 ranks observed (0) before interpolated (1) before missing (255).
        better = stretch.channel.state - np.uint8(1) < state - np.uint8(1)
        np.copyto(values, stretch.channel.values, where=better)
        np.copyto(state, stretch.channel.state, where=better)
    return DaySignals(first // RATE_HZ, channels, polarity)
