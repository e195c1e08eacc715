"""Whether an accelerometer shows gravity as 1 g.

Screening takes its values to be in g. In a larger unit, breathing would pass for vigorous movement, and the
belt's time would be thrown away. Gravity is the only yardstick that a recording has for the unit.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np

from breathtalk.schemas.findings.about_reading import ACCELEROMETER_UNIT, ACCELEROMETER_WITHOUT_GRAVITY
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.signal.stretches import ChannelPart
from breathtalk.tasks.ingest.signal.windows import Window
from breathtalk.tasks.ingest.time.ordering import packets
from breathtalk.tasks.ingest.wanted import WantedSetting

_MAX_USUAL_G = 4.0  # no chest is beyond this most of the time
_MAX_USUAL_M_S2 = 40.0
_MOST_G = 16.0  # larger values are marks for lost data
_GRAVITY_G = (0.7, 1.3)
_LEAST_SHARE = 0.25  # of the time. That proves the unit, and the rest is for screening to judge.
_SPAN_S = 10  # over which movement averages out
_LEAST_IN_SPAN = 5  # of those that are looked at
_STRIDE = 7  # so many samples stand for one
_WANTED_SCALE = WantedSetting(
    "counts_per_g", "COUNTS", "half the change of an axis when the sensor is turned over"
)


class GravityWatch:
    """Sees an accelerometer's values, axis by axis and in any order, and judges their size."""

    def __init__(self) -> None:
        self._looked: Counter[str] = Counter()  # samples, by axis
        self._beyond: dict[float, Counter[str]] = {_MAX_USUAL_G: Counter(), _MAX_USUAL_M_S2: Counter()}
        self._means: dict[str, list[Floats]] = defaultdict(list)  # rows of span's number, and mean
        self._in_other_unit: set[float] = set()  # the numbers of spans

    def see_rows(self, block: Block) -> None:
        """Take some rows of a file."""
        for axis in block.channels.keys() & ACCELEROMETER:
            self._see(axis, block.times[::_STRIDE], block.channels[axis][::_STRIDE])

    def see_stretch(self, stretch: ChannelPart) -> None:
        """Take a stretch of one axis on the grid."""
        times = np.arange(stretch.first, stretch.stop, _STRIDE) / RATE_HZ
        self._see(stretch.name, times, stretch.channel.values[::_STRIDE])

    def _see(self, axis: str, times: Floats, values: np.ndarray) -> None:
        size = np.abs(values)
        self._looked[axis] += int(np.isfinite(size).sum())
        for limit, beyond in self._beyond.items():
            beyond[axis] += int((size > limit).sum())
        if (size > _MAX_USUAL_G).any():
            self._note_other_unit(times, size)
        usable = size <= _MOST_G
        spans, values = np.floor(times[usable] / _SPAN_S), values[usable]
        if (spans[1:] < spans[:-1]).any():
            order = np.argsort(spans)
            spans, values = spans[order], values[order]
        starts, sizes = packets(spans)
        self._means[axis].append(np.array([spans[starts], np.add.reduceat(values, starts) / sizes]))

    def _note_other_unit(self, times: Floats, size: np.ndarray) -> None:
        """No chest stays beyond 4 g for a whole span. A value that stands still is a mark for lost data."""
        known = np.isfinite(size)
        spans, size = np.floor(times[known] / _SPAN_S), size[known]
        starts, counts = packets(spans)
        least, most = np.minimum.reduceat(size, starts), np.maximum.reduceat(size, starts)
        is_long = counts >= _LEAST_IN_SPAN
        self._in_other_unit.update(spans[starts[is_long & (least > _MAX_USUAL_G) & (most > least)]])

    def without_other_unit(self, window: Window) -> Window:
        """After a file's last rows: some of them, without the axes' values where the unit changed."""
        if not self._in_other_unit:
            return window
        rows = window.rows
        is_wrong = np.isin(np.floor((window.start_s + rows.times) / _SPAN_S), list(self._in_other_unit))
        for axis in rows.channels.keys() & ACCELEROMETER:
            rows = rows.with_channel(axis, np.where(is_wrong, np.nan, rows.channels[axis]))
        return replace(window, rows=rows)

    def other_unit_doubt(self) -> Finding | None:
        """What `without_other_unit` leaves out of an accelerometer that is otherwise kept."""
        if not self._in_other_unit:
            return None
        seconds = len(self._in_other_unit) * _SPAN_S
        cause = f"{seconds:,} s of the accelerometer were left out: they stay beyond {_MAX_USUAL_G:g} g."
        return ACCELEROMETER_UNIT.found(cause, "If its unit changes, split the file there.")

    def wrong_gravity_g(self) -> float | None:
        """The usual size of the steady acceleration, if it is seldom 1 g. It takes all three axes to tell."""
        if len(self._means) < len(ACCELEROMETER):
            return None
        axes = [np.concatenate(parts, axis=1) for parts in self._means.values()]
        shared = reduce(np.intersect1d, [spans for spans, _ in axes])
        squares = np.zeros(len(shared))
        for spans, means in axes:
            squares += means[np.intersect1d(shared, spans, return_indices=True)[2]] ** 2
        sizes = np.sqrt(squares[squares > 0])  # a sensor that is off may write zeros
        shows_gravity = (sizes >= _GRAVITY_G[0]) & (sizes <= _GRAVITY_G[1])
        if not len(sizes):
            return 0.0 if len(shared) else None
        if shows_gravity.mean() >= _LEAST_SHARE:
            return None
        return float(np.median(sizes))

    def doubt(self, device: Device) -> tuple[Finding, WantedSetting | None] | None:
        """After a file's last rows, why its accelerometer must be left out, and a setting to mend it."""
        if axes := self._mostly_beyond(_MAX_USUAL_G):
            unit = "mg" if self._mostly_beyond(_MAX_USUAL_M_S2) else "m/s2"
            hint = "likely, by its size; for raw counts, set counts_per_g and counts_at_zero_g instead"
            wanted = _WANTED_SCALE if device.name else WantedSetting("accelerometer_unit", unit, hint)
            seen = f"{axes[0]} is mostly beyond {_MAX_USUAL_G:g}"
            cause = f"The accelerometer was left out: {seen}, so its unit isn't g."
            return ACCELEROMETER_UNIT.found(cause, f"In study.toml, set {wanted}."), wanted
        if (gravity_g := self.wrong_gravity_g()) is not None:
            cause = f"The accelerometer was left out: it shows gravity as {gravity_g:.2g} g, not as 1 g."
            return ACCELEROMETER_WITHOUT_GRAVITY.found(cause), None
        return None

    def _mostly_beyond(self, limit: float) -> list[str]:
        return [axis for axis in ACCELEROMETER if self._beyond[limit][axis] > self._looked[axis] / 2]
