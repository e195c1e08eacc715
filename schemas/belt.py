"""A belt's day as the classifiers receive it: its breaths' features, its labels, and their verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import RATE_HZ, Screening

POWER_BANDS_HZ = {
    "power_01_20": (0.01, 0.2),
    "power_20_40": (0.2, 0.4),
    "power_40_60": (0.4, 0.6),
    "power_60_80": (0.6, 0.8),
    "power_80_100": (0.8, 1.0),
}
RCONVERSE_FEATURES = (
    *("inspiration_s", "expiration_s", "cycle_s"),
    *("inspiration_magnitude", "expiration_magnitude", "magnitude_difference", "stretch"),
    *("inspiration_area", "expiration_area", "drive", "inspiration_flow", "expiration_flow"),
    *("duration_ratio", "area_ratio", "flow_ratio", "inspiration_share"),
    *POWER_BANDS_HZ,
    *("low_high_ratio", "previous_correlation", "next_correlation", "energy", "entropy", "skewness"),
)
RHYTHM_FEATURES = ("expiration_roughness", "cycle_variation", "depth_variation", "typical_duration_ratio")
NETWORK_FEATURES = ("network_conversation", "network_speaking", "speaking_nearby")
FEATURES = (*RCONVERSE_FEATURES, *RHYTHM_FEATURES, *NETWORK_FEATURES)

UNKNOWN = -1


@dataclass(frozen=True)
class PersonalReference:
    """How a person breathed when their belt was fitted: the mean of each of FEATURES over time."""

    quiet: tuple[float, ...]
    talk: tuple[float, ...]

    def select(self, names: Sequence[str]) -> NDArray[np.float64]:
        """The features of these names: a row for the silence, and one for the chat."""
        return np.array([self.quiet, self.talk])[:, [FEATURES.index(name) for name in names]]


@dataclass(frozen=True)
class BeltDay:
    """One participant-day of a belt, measured and ready to be classified."""

    screening: Screening
    wave: NDArray[np.float64]  # at RATE_HZ, inhaling up, level through unusable time
    breaths: NDArray[np.int32]  # sample numbers of start, peak and end; all in usable time
    features: NDArray[np.float32]  # a row for each breath, a column for each of FEATURES
    reference: PersonalReference | None = None  # the wearer's

    @property
    def times_s(self) -> NDArray[np.float64]:
        """Start, peak and end of each breath, in seconds since `screening.start_s`."""
        return self.breaths / RATE_HZ

    def select(self, names: tuple[str, ...] | list[str]) -> NDArray[np.float32]:
        """The columns of `features` that have these names."""
        return self.features[:, [FEATURES.index(name) for name in names]]


@dataclass(frozen=True)
class LabelledDay:
    """A measured day with its labels, which are 1, 0 or UNKNOWN for each second."""

    participant: str
    group: str  # people who talked with each other share one, and are never split across folds
    day: BeltDay
    conversation: NDArray[np.int8]
    speaking: NDArray[np.int8]
    active: bool = False  # recorded in motion, though no accelerometer says so

    def by_breath(self, labels: NDArray[np.int8]) -> NDArray[np.int8]:
        """Each breath takes the label at the middle of its exhalation, where speech would be."""
        return labels[self.day.breaths[:, 1:].sum(axis=1) // (2 * RATE_HZ)]


@dataclass(frozen=True)
class Verdicts:
    """What a method made of a day. Each array but `declined` has a value for each breath."""

    speaking: NDArray[np.bool_]
    in_conversation: NDArray[np.bool_]
    speech_probability: NDArray[np.float64]
    conversation_probability: NDArray[np.float64]
    declined: NDArray[np.bool_] | None = None  # the seconds of the day on which the method has no opinion
    borderline: NDArray[np.bool_] | None = None  # whether a somewhat different threshold changes the verdict
