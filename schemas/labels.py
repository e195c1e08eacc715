"""What is known of a day, for training and evaluation, and what a classifier says of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.features import BeltDay
from breathtalk.schemas.signals import RATE_HZ

UNKNOWN = -1


@dataclass(frozen=True)
class LabelledDay:
    """Labels are 1, 0 or UNKNOWN for each second of the day."""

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
    """One value for each breath, but for `declined`."""

    speaking: NDArray[np.bool_]
    in_conversation: NDArray[np.bool_]
    speech_probability: NDArray[np.float64]
    conversation_probability: NDArray[np.float64]
    declined: NDArray[np.bool_] | None = None  # the seconds of the day on which the method has no opinion
