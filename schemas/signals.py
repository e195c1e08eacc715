"""A participant-day's signals, and the second-by-second verdicts on them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

RATE_HZ = 25
RESPIRATION = "respiration"
ACCELEROMETER = ("acc_x", "acc_y", "acc_z")
CHANNEL_UNITS = {RESPIRATION: "device units"} | dict.fromkeys(ACCELEROMETER, "g")

DailySensor = Literal["belt", "accelerometer"]  # those that give rows of `daily`
KnownPolarity = Literal["inhale-up", "inhale-down"]
Polarity = Literal["auto", "inhale-up", "inhale-down"]


class SampleState(IntEnum):
    """Where a sample's value comes from."""

    MISSING = 0  # zero, so that an unwritten Zarr chunk reads as missing
    OBSERVED = 1
    INTERPOLATED = 2


class Quality(IntEnum):
    """Why a second can or can't be judged. Tables use the names in lower case."""

    GAP = 0
    OK = 1
    MISSING_SAMPLES = 2
    BELT_OFF = 3
    BELT_LOOSE = 4
    CLIPPED = 5
    ARTIFACT = 6
    VIGOROUS = 7
    DECLINED = 8  # by the method, after screening
    SLEEP = 9  # this and the next by the diary
    EXCLUDED = 10
    MOVING = 11  # by the belt's own signal
    STAGED = 12  # by fitting.csv


class Activity(IntEnum):
    """How much the wearer moves in a second, by the accelerometer."""

    UNKNOWN = 0  # no accelerometer
    STILL = 1
    WALKING = 2
    VIGOROUS = 3


class Posture(IntEnum):
    """How the trunk is held in a minute. Tables use the names in lower case."""

    UNKNOWN = 0  # no accelerometer was worn, or it is not known which way is up
    UPRIGHT = 1
    LYING = 2


@dataclass(frozen=True)
class Channel:
    """One signal on the common grid, with the state of each sample."""

    values: NDArray[np.floating]  # NaN exactly where `state` is MISSING
    state: NDArray[np.uint8]  # a SampleState per sample


@dataclass(frozen=True)
class DaySignals:
    """Channels on one grid: sample k is at `start_s + k / RATE_HZ`.

    All channels have the same length, a whole number of minutes, from the first to the last
    minute of the day that holds data. A channel that wasn't recorded is absent.
    """

    start_s: int  # seconds since 1970 UTC, on a whole minute
    channels: dict[str, Channel]
    device_polarity: KnownPolarity | None = None  # where the file's format settles it

    @property
    def sensor(self) -> DailySensor:
        """The sensor that gives the day's statistics: the belt, if there is one."""
        return "belt" if RESPIRATION in self.channels else "accelerometer"

    @property
    def has_accelerometer(self) -> bool:
        """Whether all three axes were recorded."""
        return all(name in self.channels for name in ACCELEROMETER)

    @property
    def seconds(self) -> int:
        """The length of each channel."""
        return len(next(iter(self.channels.values())).state) // RATE_HZ


@dataclass(frozen=True)
class Screening:
    """The quality and activity of each second of a DaySignals."""

    start_s: int
    quality: NDArray[np.uint8]  # a Quality
    activity: NDArray[np.uint8]  # an Activity

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The seconds in which speech can be judged."""
        return self.quality == Quality.OK

    def wholly_usable(self, breaths: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Which breaths lie wholly in usable time. Each is the sample numbers of its start, peak and end."""
        lost_before = np.append(0, np.cumsum(~self.usable))
        first_second = breaths[:, 0] // RATE_HZ
        end_second = (breaths[:, 2] + RATE_HZ - 1) // RATE_HZ  # rounded up
        return lost_before[first_second] == lost_before[end_second]

    @property
    def countable(self) -> NDArray[np.bool_]:
        """The seconds whose breaths can be counted. Clipping hides only the shape that tells speech."""
        return self.usable | (self.quality == Quality.CLIPPED)
