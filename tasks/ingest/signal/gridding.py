"""The one way onto the 25 Hz grid, for a study's files, for an array and for a live stream alike."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from breathtalk.schemas.findings.about_reading import TIMES_TOO_COARSE
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, Channel, SampleState
from breathtalk.tasks.ingest.blocks import Block, Floats, Mask
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.cleaning import Cleaner
from breathtalk.tasks.ingest.signal.resampling import to_grid
from breathtalk.tasks.ingest.signal.stretches import ChannelPart
from breathtalk.tasks.ingest.signal.windows import Window
from breathtalk.tasks.ingest.time.clock import Clock, NoClock, parts_of_one_rate, recover_clock
from breathtalk.tasks.ingest.time.ordering import packets

_LEAST_CHANGE_OF_RATE = 1.15


class Gridder:
    """Takes one signal's windows in order. It cleans each, recovers the sensor's clock, and resamples.

    Args:
        settings: These say how long a gap is bridged.
        remarks: Told of all that is left out.
    """

    def __init__(self, settings: IngestSettings, remarks: Remarks) -> None:
        self._max_gap_s = settings.max_interpolated_gap_s
        self._remarks = remarks
        self._cleaner = Cleaner(remarks)
        self.rates_hz: dict[str, list[float]] = defaultdict(list)  # as measured in each window, by channel

    def stretches(self, windows: Iterable[Window]) -> Iterator[ChannelPart]:
        """Each window's slot on the grid, channel by channel."""
        for window in windows:
            for name, channel in self.grid(window).items():
                yield ChannelPart(name, window.start_s * RATE_HZ, channel)

    def grid(self, window: Window) -> dict[str, Channel]:
        """One window's slot on the grid. A channel that has no usable samples in it is absent."""
        rows = self._cleaner.clean(window).rows
        grid: dict[str, Channel] = {}
        for filled in _by_filled_rows(rows):
            for part, clock in self._clocks(filled, window.length_s):
                values = filled.select(part).channels
                resampled = to_grid(clock, values, window.length_s * RATE_HZ, self._max_gap_s)
                for name, channel in resampled.items():
                    self.rates_hz[name].append(1 / clock.period)
                    grid[name] = _joined(grid[name], channel) if name in grid else channel
        return grid

    def _clocks(self, rows: Block, length_s: int) -> list[tuple[slice, Clock]]:
        """A clock for each part that has a rate of its own."""
        stamps, values = rows.times, rows.channels[rows.group[0]]
        parts, clocks = parts_of_one_rate(stamps), []
        for part in parts:
            try:
                clocks.append((part, recover_clock(stamps[part], values[part])))
            except NoClock as reason:
                in_slot = (stamps[part] >= 0) & (stamps[part] < length_s)
                what = f"Left out, samples of {', '.join(rows.group)} {reason}"
                self._remarks.count_lost(TIMES_TOO_COARSE, what, in_slot)
        if len(parts) == 1 or len(clocks) < len(parts):
            return clocks
        periods = [clock.period for _, clock in clocks]
        if max(periods) < _LEAST_CHANGE_OF_RATE * min(periods):
            # What looked like a slower rate was a steady loss of samples.
            with contextlib.suppress(NoClock):
                return [(slice(None), recover_clock(stamps, values))]
        self._remarks.note("Its rate changes, and each part was read at its own.")
        return clocks


def _joined(earlier: Channel, later: Channel) -> Channel:
    present = later.state != SampleState.MISSING
    values = np.where(present, later.values, earlier.values)
    return Channel(values, np.where(present, later.state, earlier.state))


def _by_filled_rows(rows: Block) -> Iterator[Block]:
    """The channels without their empty cells. Those with the same ones share a clock, fitted once."""
    groups: dict[bytes, dict[str, Floats]] = defaultdict(dict)
    for name, values in rows.channels.items():
        groups[(~np.isnan(values)).tobytes()][name] = values
    for pattern, channels in groups.items():
        filled = np.frombuffer(pattern, bool)
        if not filled.any():
            continue
        if filled.all():
            yield Block(rows.times, channels)
        else:
            yield Block(_due_times(rows.times, filled), channels).select(filled)


def _due_times(stamps: Floats, filled: Mask) -> Floats:
    """Where rows share stamps, an empty cell's row is all that tells when its sample was due."""
    starts, rows = packets(stamps)
    values = np.add.reduceat(filled, starts, dtype=np.intp)
    usual = np.median(values[values > 0])
    if usual > 1 and usual > 0.6 * np.median(rows):
        with contextlib.suppress(NoClock):  # which the fit of the filled rows meets again, and reports
            return recover_clock(stamps, np.zeros(len(stamps))).times
    return stamps
