"""What the trunk did in each minute of a day: all that posture and sleep need of its signals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, DaySignals
from breathtalk.schemas.spans import Bounds
from breathtalk.tasks.runs import bridged_runs
from breathtalk.tasks.sleep import talk

Floats = NDArray[np.floating]

STILL_G = 0.05  # lying quiet or talking stays under 0.035, and laughing or housework is above
_GRAVITY_G = (0.7, 1.3)
_MOST_MISSING = 1 / 3  # of a minute
_SUSTAINED_S = 9  # a cough or a turn in bed is shorter

# Breathing tilts a worn sensor. One on a table has as much noise at the rates of breathing as above them.
_BREATHING_HZ, _NOISE_HZ = (0.1, 0.7), (1.25, 2.5)
_TILT_OVER_NOISE = 2.0
_FAINTEST_TILT_G = 8e-4
_JOLTED_MINUTES = 2  # a jolt is noise at every rate, and hides the tilt in its minute


@dataclass(frozen=True)
class BodyMinutes:
    """What the trunk did in each clock minute from `start_s`. NaN, or zero, where a sensor can't tell."""

    start_s: int  # seconds since 1970 UTC
    is_worn: NDArray[np.bool_]  # the accelerometer
    gravity: Floats  # a row of three, of length one. NaN unless it is worn, and shows about 1 g.
    movement_g: Floats  # the median, over the minute, of each second's SD
    walking_s: Floats
    walking_gravity: Floats  # a row of three: the sum of gravity over those seconds
    talk_odds: Floats  # log-odds, by the belt if it is worn, or else by an accelerometer in still minutes

    def __len__(self) -> int:
        return len(self.movement_g)

    @property
    def has_gravity(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.gravity[:, 0])

    def place_of(self, instant_s: int) -> int:
        """The number of the minute that holds an instant, kept between 0 and the length."""
        return min(max((instant_s - self.start_s) // 60, 0), len(self))

    def places_of(self, bounds: Bounds) -> slice:
        """The minutes of a stretch."""
        return slice(self.place_of(bounds[0]), self.place_of(bounds[1]))

    def as_arrays(self) -> Arrays:
        """For storing."""
        return {name: np.asarray(values) for name, values in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "BodyMinutes":
        """The reverse of `as_arrays`."""
        by_minute = {name: values for name, values in arrays.items() if name != "start_s"}
        return cls(int(arrays["start_s"]), **by_minute)

    @classmethod
    def blank(cls, start_s: int, minutes: int) -> "BodyMinutes":
        """Minutes of which nothing is known."""

        def filled(value: float, *columns: int) -> Floats:
            return np.full((minutes, *columns), value, np.float32)

        return cls(
            start_s,
            is_worn=np.zeros(minutes, bool),
            gravity=filled(np.nan, 3),
            movement_g=filled(np.nan),
            walking_s=filled(0),
            walking_gravity=filled(0, 3),
            talk_odds=filled(np.nan),
        )

    @classmethod
    def joined(cls, days: Sequence["BodyMinutes"]) -> "BodyMinutes":
        """Successive days as one, blank between them."""
        start_s = days[0].start_s
        whole = cls.blank(start_s, (days[-1].start_s - start_s) // 60 + len(days[-1]))
        for day in days:
            first = whole.place_of(day.start_s)
            for name, values in vars(day).items():
                if name != "start_s":
                    vars(whole)[name][first : first + len(day)] = values
        return whole


def body_minutes(signals: DaySignals, walking_g: float) -> BodyMinutes:
    """Sum up each minute of a day.

    Args:
        signals: With a belt, an accelerometer or both.
        walking_g: The SD of acceleration from which a second counts as walking.
    """
    body = BodyMinutes.blank(signals.start_s, signals.seconds // 60)
    if RESPIRATION in signals.channels:
        belt, has_samples = slow_minutes([signals.channels[RESPIRATION].values])
        body.talk_odds[has_samples] = talk.belt_odds(belt[0, has_samples])
    if signals.has_accelerometer:
        _add_accelerometer(body, [signals.channels[name].values for name in ACCELEROMETER], walking_g)
    return body


def _add_accelerometer(body: BodyMinutes, axes: list[Floats], walking_g: float) -> None:
    slow, has_samples = slow_minutes(axes)
    by_second = _block_means(slow, talk.SLOW_RATE_HZ)  # by axis, minute and second
    movement = _movement_by_second(axes, by_second)
    body.movement_g[has_samples] = np.median(movement[has_samples], axis=1)

    mean = by_second.mean(axis=2).T
    size = np.linalg.norm(mean, axis=1)
    is_still = body.movement_g < STILL_G
    is_worn = has_samples.copy()
    is_worn[is_still] = _is_tilted_by_breathing(slow[:, is_still])
    is_near_1_g = (size > _GRAVITY_G[0]) & (size < _GRAVITY_G[1])
    body.is_worn[:] = has_samples & bridged_runs(is_worn, _JOLTED_MINUTES)
    has_gravity = body.is_worn & is_near_1_g
    body.gravity[has_gravity] = mean[has_gravity] / size[has_gravity, None]

    sustained = ndimage.median_filter(movement.ravel(), _SUSTAINED_S).reshape(movement.shape)
    walking = (sustained >= walking_g) & has_gravity[:, None]
    body.walking_s[:] = walking.sum(axis=1)
    body.walking_gravity[:] = (by_second * walking).sum(axis=2).T

    wanted = is_still & has_gravity & np.isnan(body.talk_odds)  # a belt tells talk far better
    if wanted.any():
        whole = np.array([axis.reshape(len(body), -1)[wanted] for axis in axes])
        body.talk_odds[wanted] = talk.accelerometer_odds(slow[:, wanted], _filled(whole))


def slow_minutes(channels: list[Floats]) -> tuple[Floats, NDArray[np.bool_]]:
    """The channels at a low rate, by channel, minute and sample; and the minutes that have enough samples."""
    block = RATE_HZ // talk.SLOW_RATE_HZ
    slow = np.array([_block_means(values, block) for values in channels])
    slow = slow.reshape(len(channels), -1, 60 * talk.SLOW_RATE_HZ)
    missing_share = np.isnan(slow).any(axis=0).mean(axis=1)
    return _filled(slow), missing_share <= _MOST_MISSING


def _filled(minutes: Floats) -> Floats:
    """With each minute's mean in place of its missing samples."""
    missing = np.isnan(minutes)
    if not missing.any():
        return minutes
    present = np.maximum((~missing).sum(axis=2, keepdims=True), 1)
    means = np.nansum(minutes, axis=2, keepdims=True) / present
    return np.where(missing, means, minutes).astype(minutes.dtype)


def _block_means(values: Floats, size: int) -> Floats:
    """Along the last axis."""
    means = values.reshape(-1, size) @ np.full(size, 1 / size, values.dtype)
    return means.reshape(*values.shape[:-1], -1)


def _movement_by_second(axes: list[Floats], means: Floats) -> Floats:
    """The SD of acceleration, by minute and second. It is zero in a second that lacks samples."""
    variance = -(means**2).sum(axis=0)
    for axis in axes:
        seconds = axis.reshape(-1, RATE_HZ)
        variance += np.einsum("st,st->s", seconds, seconds).reshape(variance.shape) / RATE_HZ
    return np.sqrt(np.fmax(variance, 0))


def _is_tilted_by_breathing(minutes: Floats) -> NDArray[np.bool_]:
    samples = minutes.shape[2]
    spectra = fft.rfft(minutes)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    hz = fft.rfftfreq(samples, 1 / talk.SLOW_RATE_HZ)
    breathing = power[:, (hz >= _BREATHING_HZ[0]) & (hz < _BREATHING_HZ[1])]
    noise = power[:, (hz >= _NOISE_HZ[0]) & (hz < _NOISE_HZ[1])]
    noise_level = np.median(noise, axis=1)  # a mean would hold the heartbeat of somebody lying on the sensor
    tilt_g = np.sqrt(2 * breathing.sum(axis=1)) / samples
    return (breathing.mean(axis=1) > _TILT_OVER_NOISE * noise_level) & (tilt_g > _FAINTEST_TILT_G)
