"""Looking for labels that fit the signal only at another time, as after a wrong zone, or only in reverse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.tasks.intervals import Floats
from breathtalk.tasks.labels.comparison import DayResults

# Every zone's half hours, a wrong day, and a clock that is some minutes out.
_STEPS_MIN = (5, 10, 15, 20, 45, *range(30, 14 * 60 + 1, 30), 345, 24 * 60)
SHIFTS_MIN = np.array(sorted({0, *_STEPS_MIN, *(-step for step in _STEPS_MIN)}))

_BLOCK_MIN = 5  # labels in one such block count as one piece of evidence
_LEAST_GAIN = 0.25  # in correlation, over the labels as they stand
_LEAST_Z, _LEAST_Z_OF_GAIN = 4.0, 3.0  # high, because many shifts of many people's labels are tried

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Shift:
    """A shift that makes labels fit the signal far better."""

    minutes: int  # to add to the labels' times
    correlation: float  # of labels and model, with it
    correlation_without: float


def shift_counts(minutes: Counts, labels: Floats, days: Sequence[DayResults], question: int) -> Counts:
    """Count how one person's labels meet the model at each of SHIFTS_MIN. People's counts can be added up.

    Args:
        minutes: The minutes that have labels, counted from 1970.
        labels: The share of yes in each.
        days: Some of the person's results, or all.
        question: The place in QUESTIONS of the one that the labels answer.

    Returns:
        For each shift: the minutes of no and no, no and yes, yes and no, yes and yes; and the blocks.
    """
    counts = np.zeros((len(SHIFTS_MIN), 5), np.int64)
    judged = np.concatenate([day.start_s // 60 + np.arange(day.seconds // 60) for day in days])
    found = np.concatenate([day.shares[question].reshape(-1, 60).mean(axis=1) for day in days])
    judged, found = judged[~np.isnan(found)], found[~np.isnan(found)]
    for row, shift in zip(counts, SHIFTS_MIN, strict=True):
        shared, of_labels, of_model = np.intersect1d(minutes + shift, judged, return_indices=True)
        row[:4] = np.bincount(2 * (labels[of_labels] >= 0.5) + (found[of_model] >= 0.5), minlength=4)
        row[4] = len(np.unique(shared // _BLOCK_MIN))
    return counts


def likely_shift(counts: Counts) -> Shift | None:
    """The shift that these `counts` of `shift_counts` clearly point to, if any."""
    correlations, blocks = _correlations(counts)
    best = int((correlations * np.sqrt(blocks)).argmax())
    correlation, without = correlations[best], correlations[SHIFTS_MIN == 0].item()
    gain, root = correlation - max(without, 0), np.sqrt(blocks[best])
    if gain < _LEAST_GAIN or correlation * root < _LEAST_Z or gain * root < _LEAST_Z_OF_GAIN:
        return None
    return Shift(int(SHIFTS_MIN[best]), float(correlation), float(without))


def reversed_correlation(counts: Counts) -> float | None:
    """The correlation of labels and model in these `counts` of `shift_counts`, if it is clearly negative."""
    correlation, blocks = (each[SHIFTS_MIN == 0].item() for each in _correlations(counts))
    is_clear = -correlation >= _LEAST_GAIN and -correlation * np.sqrt(blocks) >= _LEAST_Z
    return correlation if is_clear else None


def _correlations(counts: Counts) -> tuple[Floats, Floats]:
    """Of labels and model at each shift, and the number of blocks that each rests on."""
    neither, only_model, only_label, both, blocks = counts.T.astype(float)
    spread = (neither + only_model) * (only_label + both) * (neither + only_label) * (only_model + both)
    return (neither * both - only_model * only_label) / np.sqrt(spread.clip(1)), blocks
