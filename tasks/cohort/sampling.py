"""Drawing a validation sample, and foreseeing how precise the corrected figures will be."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from breathtalk.schemas.spans import Bounds
from breathtalk.tasks.cohort.correction import MIN_AT_SITE
from breathtalk.tasks.cohort.differences import satterthwaite
from breathtalk.tasks.intervals import MIN_GROUPS, Floats

Counts = NDArray[np.int64]

# For planning only, in percentage points. Real intervals use the labels' own spread.
PERSON_SD = 10.0  # between people's shares of conversation, until recordings say
ERROR_SDS = (5.0, 10.0, 15.0)  # between people's errors
_TEN_MINUTE_ERROR_SD = 20.0  # between the errors in one person's stretches of ten minutes
MOMENT_ERROR_SD = 38.0  # between those at moments, if one in seven is misjudged. No stretch's is larger.


def allocate(sizes: Counts, drawn: Counts, wanted: int) -> Counts:
    """How many people each stratum gives, for `wanted` in all. None gives fewer than are `drawn` already.

    Each first gets what a figure of its own needs, if there is enough for that. The rest go by size.
    """
    counts = np.maximum(drawn, np.minimum(sizes, MIN_GROUPS))
    if counts.sum() > wanted:
        counts = np.maximum(drawn, np.minimum(sizes, MIN_AT_SITE))
    while counts.sum() < min(wanted, sizes.sum()):
        counts[np.where(counts < sizes, sizes / (counts + 0.5), 0).argmax()] += 1
    return counts


def shared_times(first: Iterable[Bounds], second: Iterable[Bounds]) -> list[Bounds]:
    """The time that lies in both, as stretches that don't overlap.

    >>> shared_times([(0, 100)], [(-5, 10), (50, 70), (60, 80), (80, 90)])
    [(0, 10), (50, 80), (80, 90)]
    """
    pieces = [(max(a[0], b[0]), min(a[1], b[1])) for a, b in itertools.product(first, second)]
    shared: list[Bounds] = []
    for start, end in sorted(piece for piece in pieces if piece[0] < piece[1]):
        if shared and start < shared[-1][1]:
            shared[-1] = shared[-1][0], max(shared[-1][1], end)
        else:
            shared.append((start, end))
    return shared


def cut_into_slots(times: Iterable[Bounds], length_s: int, minutes_s: Counts) -> list[Bounds]:
    """Cut some time into the stretches that can be drawn.

    Args:
        times: Each is cut from its start, so its last stretch may be short.
        length_s: Of a stretch.
        minutes_s: The starts of the minutes worth labelling, in order. A stretch must touch one.

    >>> cut_into_slots([(0, 270)], 120, np.array([60, 240]))
    [(0, 120), (240, 270)]
    """
    slots: list[Bounds] = []
    for first_s, last_s in times:
        starts = np.arange(first_s, last_s, length_s)
        ends = np.minimum(starts + length_s, last_s)
        touches = np.searchsorted(minutes_s, ends) > np.searchsorted(minutes_s, starts - 60, "right")
        slots += zip(starts[touches].tolist(), ends[touches].tolist(), strict=True)
    return slots


def draw_stretches(slots: int, wanted: int, rng: np.random.Generator) -> tuple[Counts, Floats]:
    """Cut a person's slots of time into `wanted` runs, and draw one from each.

    Returns the slots' numbers and their probabilities. The runs spread a person's stretches over their days.
    """
    runs = min(wanted, slots)
    edges = np.arange(runs + 1) * slots // runs
    return rng.integers(edges[:-1], edges[1:]), 1 / np.diff(edges)


@dataclass(frozen=True)
class Outlook:
    """What a plan assumes. All are SDs in percentage points."""

    people: float  # between people's true figures
    errors: float  # between their errors
    noise: float  # of a person's error, from labelling only part of their time

    def reach(self, sizes: Floats, drawn: Floats, halves: bool = False) -> float:
        """Half the width of a mean's 95% interval; or with `halves`, of a difference between equal groups."""
        groups, people, labelled = 2 if halves else 1, sizes.sum(), drawn.sum()
        if labelled < groups * MIN_GROUPS or labelled <= len(sizes) + groups - 1:
            return math.nan
        of_strata = (self.errors**2 * (1 - drawn / sizes) + self.noise**2) / drawn
        parts = [
            (self.people**2 / people, people - groups),
            (((sizes / people) ** 2 * of_strata).sum(), labelled - len(sizes) - groups + 1),
        ]
        freedom = min(satterthwaite(parts), people - groups)
        return groups * stdtrit(freedom, 0.975) * math.sqrt(sum(variance for variance, _ in parts))


def labelling_noise(count: float, minutes: float) -> float:
    """The SD that is assumed for a person's error, when only some of their time is labelled.

    Args:
        count: How many stretches or moments of each person are labelled.
        minutes: The length of each; 0 for moments.
    """
    of_stretch = _TEN_MINUTE_ERROR_SD * math.sqrt(10 / minutes) if minutes else math.inf
    return min(of_stretch, MOMENT_ERROR_SD) / math.sqrt(count)
