"""Doubts about a whole file's signals and dates."""

from collections.abc import Collection
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.findings.about_reading import (
    AXIS_EMPTY,
    BELT_NOT_BREATHING,
    BELT_TOO_SHORT,
    DATE_OF_RESET_CLOCK,
    DATES_FAR_APART,
    RATE_NOT_AS_DECLARED,
)
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION
from breathtalk.tasks.belt.likeness import LEAST_S, breathing_windows
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.signal.stretches import ChannelPart
from breathtalk.tasks.ingest.time.starts import FAR_DAYS
from breathtalk.tasks.runs import long_runs

_RATE_TOLERANCE = 0.03
_RESET_YEARS = (2000, 2001, 2010)  # many clocks wake up on the first of January in these
_TELLING_WINDOWS = 20  # five minutes
_LEAST_BREATHING_SHARE = 0.4


class BeltWatch:
    """Sees a belt as its file has it and then on the grid, and says whether it is one."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf  # kept up only until they differ
        self._points = 0
        self._windows = self._breathing = 0
        self._is_sure = self._is_long_enough = False

    def see_rows(self, block: Block) -> None:
        """Take the next rows of the file."""
        if self._low >= self._high and RESPIRATION in block.channels:
            self._low = np.fmin.reduce(block.channels[RESPIRATION], initial=self._low)
            self._high = np.fmax.reduce(block.channels[RESPIRATION], initial=self._high)

    def see_stretch(self, stretch: ChannelPart) -> ChannelPart:
        """Take the next slot of the grid, and hand it on."""
        if stretch.name != RESPIRATION:
            return stretch
        self._points += int(np.count_nonzero(stretch.channel.state))
        if not self._is_sure:
            wave = stretch.channel.values[~np.isnan(stretch.channel.values)]
            self._is_long_enough |= len(wave) >= LEAST_S * RATE_HZ
            windows = breathing_windows(_without_standstills(wave))
            self._windows += len(windows)
            self._breathing += int(windows.sum())
            self._is_sure = len(windows) >= _TELLING_WINDOWS and bool(windows.mean() > 0.6)
        return stretch

    def looks_like_breathing(self) -> bool | None:
        """Whether it does for five minutes, or on the whole. None if there was too little to tell."""
        if not self._windows:
            return False if self._is_long_enough else None
        return self._is_sure or self._breathing >= _LEAST_BREATHING_SHARE * self._windows

    def doubts(self, name: str) -> list[Finding]:
        """After the last slot, what is wrong with the belt, which its file calls `name`."""
        found = []
        if self._low > self._high:
            found.append(BELT_NOT_BREATHING.found(f"The belt's channel, {name!r}, has no values with times."))
        elif self._low == self._high:
            found.append(BELT_NOT_BREATHING.found(f"The belt's signal is flat, at {self._low:g}."))
        elif self.looks_like_breathing() is False:
            cause = f"The belt's channel, {name!r}, doesn't look like breathing."
            found.append(BELT_NOT_BREATHING.found(cause))
        seconds = self._points / RATE_HZ
        if 0 < seconds < LEAST_S:
            cause = f"It holds only {seconds:.0f} s of the belt's signal, too few breaths to judge alone."
            found.append(BELT_TOO_SHORT.found(cause))
        return found


def _without_standstills(wave: NDArray[np.floating]) -> NDArray[np.floating]:
    """While a belt is off, it says nothing of what the channel holds."""
    return wave[~long_runs(np.diff(wave, prepend=np.nan) == 0, LEAST_S * RATE_HZ)]


def empty_axis_doubt(names: dict[str, str], read: Collection[str]) -> Finding | None:
    """The finding for an accelerometer of which only some axes gave samples.

    Args:
        names: The file's names for its channels, by ours.
        read: Our names for those that gave samples.
    """
    empty = [names[axis] for axis in ACCELEROMETER if axis in names and axis not in read]
    if empty and any(axis in read for axis in ACCELEROMETER):
        return AXIS_EMPTY.found(f"The accelerometer's {' and '.join(map(repr, empty))} gave no samples.")
    return None


def rate_doubt(measured_hz: float | None, declared_hz: float | None) -> Finding | None:
    """The finding for a belt whose times show another rate than its device or its settings declare."""
    if not (declared_hz and measured_hz) or abs(measured_hz / declared_hz - 1) <= _RATE_TOLERANCE:
        return None
    return RATE_NOT_AS_DECLARED.found(
        f"Its times show {measured_hz:.4g} Hz, not the declared {declared_hz:.4g}, and were followed."
    )


def date_doubt(days: set[date], start_is_given: bool) -> Finding | None:
    """The finding for a file whose days lie far apart, or that begins when a clock that was reset does."""
    ordered = sorted(days)
    for before, after in pairwise(ordered):
        if (after - before).days > FAR_DAYS:
            cause = f"It holds nothing between {before} and {after}, as when a clock is reset or jumps."
            return DATES_FAR_APART.found(cause)
    if ordered and not start_is_given and _is_reset_date(ordered[0]):
        return DATE_OF_RESET_CLOCK.found(f"It begins on {ordered[0]}, as a clock that was reset does.")
    return None


def _is_reset_date(day: date) -> bool:
    return any(-1 <= (day - date(year, 1, 1)).days <= FAR_DAYS for year in _RESET_YEARS)
