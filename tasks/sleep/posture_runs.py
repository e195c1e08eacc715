"""Postures minute by minute, in a form that is small enough to keep for every day of a study."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import Posture


@dataclass(frozen=True)
class PostureRuns:
    """The posture in each clock minute from `start_s`. In all other minutes it is unknown.

    >>> postures = PostureRuns.of(60, np.array([2, 2, 2, 1]))
    >>> postures.runs
    '2x3 1x1'
    >>> postures.at(np.array([0, 60, 250, 300])).tolist()
    [0, 2, 1, 0]
    """

    start_s: int = 0  # seconds since 1970 UTC
    runs: str = ""  # each is a Posture's number, an x and the minutes that it lasts

    @classmethod
    def of(cls, start_s: int, by_minute: NDArray[np.uint8]) -> "PostureRuns":
        """From a Posture for each minute."""
        if not by_minute.any():
            return cls()
        runs = [f"{posture}x{len(list(minutes))}" for posture, minutes in groupby(by_minute.tolist())]
        return cls(start_s, " ".join(runs))

    def at(self, instants_s: NDArray[Any]) -> NDArray[np.uint8]:
        """The Posture at each instant."""
        postures, lengths = np.array([run.split("x") for run in self.runs.split()], int).reshape(-1, 2).T
        edges_s = self.start_s + 60 * np.cumsum([0, *lengths])
        with_outside = np.array([Posture.UNKNOWN, *postures, Posture.UNKNOWN], np.uint8)
        return with_outside[np.searchsorted(edges_s, instants_s, "right")]


NO_POSTURES = PostureRuns()
