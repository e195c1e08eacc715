"""Catching labels that give one word to a whole long stretch, in which there was both talk and quiet.

Real conversations have all lengths, so labels whose conversations nearly all have one length follow the
sheet rather than the talk. A protocol of timed conversations looks the same, but the model finds no long
quiet inside those.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from breathtalk.tasks.labels.comparison import DayResults
from breathtalk.tasks.labels.marks import Mark
from breathtalk.tasks.labels.meanings import IN_CONVERSATION
from breathtalk.tasks.runs import runs

_LONG_MIN = 2  # one word does for less than this
_LEAST_LABELS = 5
_LEAST_SHARE_ALIKE = 0.8  # of the labelled talk, in labels of one length or its multiples
_LEAST_SHARE_MIXED = 0.3  # of those labels
_LONG_QUIET_S = 120  # or a quarter of the label, if that is less


class TalkLabels(BaseModel):
    """The labels of talk that have one length. Those of several people can be pooled."""

    minutes: int  # the length; 0 for any that is short, or no whole number of minutes
    count: int = 0
    seconds: int = 0
    mixed: int = 0  # those in which the model finds a long quiet


@dataclass(frozen=True)
class Coarse:
    """The sign that labels are too coarse."""

    minutes: int  # their usual length
    count: int
    mixed: int


def talk_labels(marks: Iterable[Mark], days: Sequence[DayResults], question: int) -> list[TalkLabels]:
    """Count one coder's labels of talk by their length.

    Args:
        marks: Their labels of one person.
        days: That person's results.
        question: The place in QUESTIONS of the one by which the model tells talk from quiet.
    """
    by_length: dict[int, TalkLabels] = {}
    for mark in marks:
        if mark.label not in IN_CONVERSATION:
            continue
        length_s = mark.end_s - mark.start_s
        minutes = round(length_s / 60)
        if minutes < _LONG_MIN or abs(length_s - 60 * minutes) > 1:
            minutes = 0
        alike = by_length.setdefault(minutes, TalkLabels(minutes=minutes))
        alike.count += 1
        alike.seconds += round(length_s)
        if minutes and _longest_quiet_s(mark, days, question) >= min(_LONG_QUIET_S, length_s / 4):
            alike.mixed += 1
    return list(by_length.values())


def coarseness(labels: Sequence[TalkLabels]) -> Coarse | None:
    """What shows these `labels` to be too coarse. None if nothing does."""
    counts: dict[int, int] = defaultdict(int)
    for each in labels:
        if each.minutes:
            counts[each.minutes] += each.count
    if not counts:
        return None
    usual = max(sorted(counts), key=lambda minutes: counts[minutes])
    alike = [each for each in labels if each.minutes and each.minutes % usual == 0]
    found = Coarse(usual, sum(each.count for each in alike), sum(each.mixed for each in alike))
    share_alike = sum(each.seconds for each in alike) / sum(each.seconds for each in labels)
    if found.count < _LEAST_LABELS or share_alike < _LEAST_SHARE_ALIKE:
        return None
    return found if found.mixed >= _LEAST_SHARE_MIXED * found.count else None


def _longest_quiet_s(mark: Mark, days: Sequence[DayResults], question: int) -> int:
    longest = 0
    for day in days:
        is_quiet = day.shares[question, day.part(mark.start_s, mark.end_s)] < 0.05
        longest = max(longest, int(np.diff(runs(is_quiet)).max(initial=0)))
    return longest
