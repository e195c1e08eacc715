"""What each coder says of each second, their mean, and how well two of them agree."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from breathtalk.tasks.intervals import Floats
from breathtalk.tasks.labels.marks import LabelFile, Mark
from breathtalk.tasks.labels.meanings import OTHER_ACTIVITIES, STATES, answers, covered, covering

QUESTIONS = ("conversation", "speaking")

_CONTRADICTED = 0.5


@dataclass(frozen=True)
class Opinion:
    """One coder's labels for a run of seconds."""

    # A row for each of QUESTIONS: 1 for yes, 0 for no, a half where they say both, and NaN for neither.
    shares: Floats
    is_own: NDArray[np.bool_]  # False where quiet is only presumed, and may have yielded to another file


def opinions(files: Sequence[LabelFile], start_s: float, seconds: int) -> list[Opinion]:
    """What each coder says of some seconds.

    A file that names no coder counts as one. But such files may also be one coder's tiers, so what one of
    them marks as `unknown` holds for all, and the quiet that one presumes yields to the others' labels.

    Args:
        files: One person's.
        start_s: The first second, since 1970.
        seconds: How many.
    """
    by_source: dict[tuple[str, str, bool], list[LabelFile]] = defaultdict(list)
    for file in files:
        by_source[file.coder, "" if file.coder else file.name, file.has_moments].append(file)
    unnamed = _marks_of(file for file in files if not file.coder)

    found = []
    for (coder, *_), own in sorted(by_source.items()):
        marks = _marks_of(own)
        outranking = marks if coder else unnamed
        presumed = covering([file.quiet for file in own if file.quiet], start_s, seconds)
        presumed &= ~covered(outranking, STATES, start_s, seconds)
        shares = _shares(marks, presumed, start_s)
        shares[:, covered(outranking, ["unknown"], start_s, seconds)] = np.nan
        found.append(Opinion(shares, ~presumed | bool(coder)))
    return found


def mean_shares(coders: Sequence[Opinion], seconds: int) -> Floats:
    """The coders' mean for each question and second. It is NaN where none of them says.

    Args:
        coders: From `opinions`.
        seconds: How many they cover.
    """
    sums, counts = np.zeros((2, len(QUESTIONS), seconds))
    for coder in coders:
        sums += np.nan_to_num(coder.shares)
        counts += ~np.isnan(coder.shares)
    return sums / np.where(counts > 0, counts, np.nan)


def agreement_counts(coders: Sequence[Opinion]) -> NDArray[np.int64]:
    """For each question, the seconds in which two coders said no and no, no and yes, yes and no, yes and yes.

    Args:
        coders: From `opinions`. With over two, every pair counts.
    """
    counts = np.zeros((len(QUESTIONS), 4), np.int64)
    for first, second in combinations(coders, 2):
        both_say = _is_clear(first) & _is_clear(second)
        for question, known in enumerate(both_say):
            cells = 2 * first.shares[question, known] + second.shares[question, known]
            counts[question] += np.bincount(cells.astype(int), minlength=4)
    return counts


def self_contradicted_s(coders: Sequence[Opinion]) -> int:
    """The seconds for which one of these `coders` gives both answers to a question."""
    return sum(int((coder.shares == _CONTRADICTED).any(axis=0).sum()) for coder in coders)


def cohens_kappa(counts: Sequence[int]) -> float:
    """Agreement beyond chance, from one row of `agreement_counts`. NaN if all answers are the same.

    >>> round(cohens_kappa([20, 5, 10, 15]), 2)
    0.4
    """
    _, only_second, only_first, both = counts
    first_yes, second_yes, total = only_first + both, only_second + both, sum(counts)
    differing_by_chance = first_yes * (total - second_yes) + second_yes * (total - first_yes)
    if not differing_by_chance:
        return math.nan
    return 1 - total * (only_first + only_second) / differing_by_chance


def _is_clear(coder: Opinion) -> NDArray[np.bool_]:
    return ((coder.shares == 0) | (coder.shares == 1)) & coder.is_own


def _marks_of(files: Iterable[LabelFile]) -> list[Mark]:
    return [mark for file in files for mark in file.marks]


def _shares(marks: list[Mark], presumed_quiet: NDArray[np.bool_], start_s: float) -> Floats:
    said = answers(marks, presumed_quiet, start_s)
    # Coughing and the like are not speaking, unless they are labelled so too.
    other_sound = covered(marks, OTHER_ACTIVITIES, start_s, len(presumed_quiet)) & ~said.speech
    yes = np.array([said.talk, said.speech])
    no = np.array([said.quiet, said.silence | (said.quiet & ~said.speech) | other_sound])
    return np.select([yes & no, yes, no], [_CONTRADICTED, 1.0, 0.0], np.nan)
