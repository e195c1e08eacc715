"""What is kept of a throat microphone's sound: a few numbers for each clip, and never the sound."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

SOUND = "sound"  # its name among a file's channels
CLIP_S = 5
SHORTEST_CLIP_S = 1.0  # what is left at a file's end is judged if it is this long
LOWEST_RATE_HZ = 500
FEATURES_VERSION = 1  # raise it, and ingest's VERSION, when the same sound would give other features

THROAT = "throat"  # the sensor, and the method of its models
UNKNOWN_ACTIVITY = "unknown"
DAILY_ACTIVITIES = ("speaking", "laughing", "coughing", "eating", "drinking")

PAPER_MEASURES = (
    "zero_crossing_rate",
    "power",
    *(f"band_{number}" for number in range(1, 6)),
    "brightness",
    "rolloff",
    "flux",
    *(f"mfcc_{number}" for number in range(1, 13)),
)
FRAME_MEASURES = (*PAPER_MEASURES, "flatness", "voicing")
LOUDNESS_PERCENTILES = (10, 25, 50, 75, 90)
RHYTHM_EDGES_HZ = (0.5, 2, 4, 8, 16, 32)
FEATURE_NAMES = (
    *(
        f"{m}.{summary}"
        for summary in ("mean", "sd", "loud_mean", "loud_sd", "change")
        for m in FRAME_MEASURES
    ),
    *(f"loudness.p{percent}" for percent in LOUDNESS_PERCENTILES),
    *(f"rhythm.from_{low}_hz" for low in RHYTHM_EDGES_HZ[:-1]),
    "loudness.rise",
    "loudness.fall",
)
PAPER_FEATURES = tuple(f"{measure}.{summary}" for summary in ("mean", "sd") for measure in PAPER_MEASURES)


class ClipQuality(IntEnum):
    """Why a clip can or can't be judged. Tables use the names in lower case."""

    OK = 0
    INCOMPLETE = 1  # too short, or with samples that are not numbers
    NO_SIGNAL = 2
    CLIPPED = 3
    UNFAMILIAR = 4  # this and the next by the model, after screening
    UNSURE = 5
    SLEEP = 6  # this and the next by the diary
    EXCLUDED = 7


class _Rows:
    """Lets a dataclass of equally long arrays be counted, sliced and joined like rows."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of all the parts, in order."""
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


@dataclass(frozen=True)
class Clips(_Rows):
    """The measures of a sound's clips, which are in order of time and don't overlap."""

    start_s: NDArray[np.float64]  # since 1970 UTC
    duration_s: NDArray[np.float64]
    level_db: NDArray[np.float32]  # RMS, relative to full scale
    clipped_share: NDArray[np.float32]
    features: NDArray[np.float32]  # a column for each of FEATURE_NAMES; NaN for an incomplete clip

    @property
    def end_s(self) -> NDArray[np.float64]:
        """When each clip ends, in seconds since 1970 UTC."""
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class LabelledClips(_Rows):
    """Clips to train or test on. Each person's are in order of time."""

    features: NDArray[np.float32]
    label: NDArray[np.str_]
    person: NDArray[np.str_]
    group: NDArray[np.str_]  # people of one group are never split across folds
    bout: NDArray[np.str_]  # clips of one labelled interval share it, and are too alike to be split


@dataclass(frozen=True)
class ClipVerdicts(_Rows):
    """What a model made of each clip."""

    likeliest: NDArray[np.str_]
    confidence: NDArray[np.float64]
    quality: NDArray[np.uint8]  # a ClipQuality

    @property
    def activity(self) -> NDArray[np.str_]:
        """The likeliest activity, or UNKNOWN_ACTIVITY where the clip can't be judged."""
        return np.where(self.quality == ClipQuality.OK, self.likeliest, UNKNOWN_ACTIVITY)
