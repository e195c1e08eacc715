"""An accelerometer's day, screened and cut into Gedik and Hung's windows: 3 s, overlapping by a third."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import (
    ACCELEROMETER,
    RATE_HZ,
    Activity,
    DaySignals,
    Quality,
    SampleState,
    Screening,
)
from breathtalk.tasks.belt.quality import activity_by_second, too_few_samples, without_fragments
from breathtalk.tasks.runs import long_runs

Floats = NDArray[np.floating]

WINDOW_S, STEP_S = 3, 2
SAMPLES = WINDOW_S * RATE_HZ

_GRAVITY_G = (0.7, 1.3)
_SHORTEST_OFF_S = 61
_TILT_OVER_NOISE = 2.0  # white noise gives 1
_FAINTEST_TILT_G = 3e-4
_LOUDEST_NOISE_G = 0.03


@dataclass(frozen=True)
class AccelerometerDay:
    """An accelerometer's samples of one day, and which of its seconds can be judged."""

    screening: Screening
    axes: NDArray[np.float32]  # three rows in g, finite in every recorded second

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """The first second of each window that is wholly usable."""
        whole = sliding_window_view(self.screening.usable, WINDOW_S)[::STEP_S].all(axis=1)
        return STEP_S * np.flatnonzero(whole)

    @property
    def walking(self) -> NDArray[np.bool_]:
        """Whether the wearer walks in the middle second of each window."""
        return self.screening.activity[self.starts + 1] == Activity.WALKING

    def windows(self, chosen: slice | NDArray[np.intp] = slice(None)) -> NDArray[np.float32]:
        """The chosen windows' samples, by axis, window and sample."""
        return sliding_window_view(self.axes, SAMPLES, axis=1)[:, self.starts[chosen] * RATE_HZ]

    def neighbours(self, count: int) -> NDArray[np.intp]:
        """The `count` windows around each, mirrored at the ends of its stretch so that none crosses a gap."""
        begins_stretch = np.diff(self.starts, prepend=-2 * STEP_S) > STEP_S
        firsts = np.flatnonzero(begins_stretch)
        lengths = np.diff(firsts, append=len(self.starts))
        # From here on, there is a row for each window, and a column for each of its neighbours.
        first = np.repeat(firsts, lengths)[:, None]
        length = np.repeat(lengths, lengths)[:, None]
        place_in_stretch = np.arange(len(self.starts))[:, None] - first
        offsets = np.arange(count) - count // 2
        place = (place_in_stretch + offsets) % (2 * length)
        mirrored = 2 * length - 1 - place
        return first + np.minimum(place, mirrored)

    def by_second(self, values: Floats) -> NDArray[np.float64]:
        """Give each usable second the value of its nearest window, and the others zero."""
        usable = self.screening.usable
        if not len(values):
            return np.zeros(len(usable))
        halfway_to_next = (self.starts[1:] + self.starts[:-1]) / 2 + 1
        nearest = np.searchsorted(halfway_to_next, np.arange(len(usable)))
        return np.where(usable, values[nearest], 0.0)


@dataclass(frozen=True)
class LabelledAxes:
    """An accelerometer's day with its labels, for training and evaluation."""

    participant: str
    group: str
    day: AccelerometerDay
    labels: NDArray[np.int8]  # speaking, for each second: 1, 0 or UNKNOWN

    @cached_property
    def by_window(self) -> NDArray[np.int8]:
        """The label of two or more of a window's three seconds."""
        first, middle, last = (self.labels[self.day.starts + k] for k in range(WINDOW_S))
        middle_has_match = (middle == first) | (middle == last)
        return np.select([first == last, middle_has_match], [first, middle], UNKNOWN)


def evenly(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` indices, spread over `count`. This is what bounds the cost of long days."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def accelerometer_day(signals: DaySignals, settings: QualitySettings) -> AccelerometerDay:
    """Screen an accelerometer's day. Where several faults hold in a second, the first listed is given.

    Args:
        signals: With all three axes.
        settings: The study's thresholds of movement and of lost samples.
    """
    channels = [signals.channels[name] for name in ACCELEROMETER]
    states = np.array([channel.state for channel in channels])
    observed = (states == np.uint8(SampleState.OBSERVED)).all(axis=0)
    missing = (states == np.uint8(SampleState.MISSING)).any(axis=0)
    recorded = missing.reshape(-1, RATE_HZ).sum(axis=1) < RATE_HZ / 2
    axes = _completed(np.array([channel.values for channel in channels], np.float32), missing, recorded)
    activity = activity_by_second(signals, settings)
    seconds = axes.reshape(3, -1, RATE_HZ)
    means = seconds @ np.full(RATE_HZ, 1 / RATE_HZ, np.float32)
    gravity = np.linalg.norm(means, axis=0)
    reasons = {
        Quality.GAP: ~recorded,
        Quality.BELT_OFF: _not_worn(seconds, means, recorded),
        Quality.MISSING_SAMPLES: too_few_samples(
            observed.view(np.uint8), recorded, settings.min_observed_share
        ),
        Quality.VIGOROUS: activity == Activity.VIGOROUS,
        Quality.ARTIFACT: (gravity < _GRAVITY_G[0]) | (gravity > _GRAVITY_G[1]),
    }
    quality = np.select(list(reasons.values()), list(reasons), Quality.OK).astype(np.uint8)
    return AccelerometerDay(Screening(signals.start_s, without_fragments(quality), activity), axes)


def without_walking(day: AccelerometerDay) -> AccelerometerDay:
    """Decline a day's walking, for a model that never heard talk on the move and would call it silence."""
    screening = day.screening
    walking = screening.usable & (screening.activity == Activity.WALKING)
    quality = without_fragments(np.where(walking, np.uint8(Quality.DECLINED), screening.quality))
    quality[screening.usable & (quality != Quality.OK)] = Quality.DECLINED
    return AccelerometerDay(replace(screening, quality=quality), day.axes)


def _completed(
    axes: NDArray[np.float32], missing: NDArray[np.bool_], recorded: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """A second at the edge of a gap may lack a few samples. They repeat the nearest."""
    holes = np.flatnonzero(missing & np.repeat(recorded, RATE_HZ))
    if not len(holes):
        return axes
    known = np.flatnonzero(~missing)
    after = np.searchsorted(known, holes)
    earlier = known[np.maximum(after - 1, 0)]
    later = known[np.minimum(after, len(known) - 1)]
    nearest = np.where(holes - earlier <= later - holes, earlier, later)
    axes[:, holes] = axes[:, nearest]
    return axes


def _not_worn(
    seconds: NDArray[np.float32], means: NDArray[np.float32], recorded: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """For a minute or more, the sensor tilts no more than its own noise explains. Breathing tilts it.

    The usual rule for activity monitors, an SD under 13 mg, would also drop quiet sitting.
    """
    is_off = np.zeros_like(recorded)
    if recorded.sum() < _SHORTEST_OFF_S:
        return is_off
    # Means of fifths of a second, so that a sensor with a low rate has white noise too.
    fifths = (seconds.reshape(3, -1, 5) @ np.full(5, 0.2, np.float32)).reshape(3, -1, 5)[:, recorded]
    noise = ((fifths - means[:, recorded, None]) ** 2).sum(axis=(0, 2)) / 4
    tilt = ((means[:, recorded] - np.roll(means[:, recorded], 2, axis=1)) ** 2).sum(axis=0) / 2
    noise = ndimage.median_filter(noise, _SHORTEST_OFF_S)
    tilt = ndimage.median_filter(tilt, _SHORTEST_OFF_S)
    explained = tilt < np.maximum(_TILT_OVER_NOISE * noise / 5, _FAINTEST_TILT_G**2)
    is_off[recorded] = explained & (noise < _LOUDEST_NOISE_G**2)
    return long_runs(is_off, _SHORTEST_OFF_S)
