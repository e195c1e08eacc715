"""Catching labels that give one word to a whole long stretch, in which there was both talk and quiet.

Real conversations have all lengths, so labels whose conversations nearly all have one length follow the
sheet rather than the talk. A protocol of timed conversations looks the same, but the model finds no long
quiet inside those.
"""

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
_LEAST_SHARE_ALIKE = 0.9  # of the labelled talk, in labels of one length or its multiples
_LEAST_SHARE_MIXED = 0.3  # of those labels
_LONG_QUIET_S = 120  # or a quarter of the label, if that is less
_TRACE = 0.15  # a second's share of talk that is no more than a refit's lean


class TalkLabels(BaseModel):
    """The labels of talk that have one length. Those of several people can be pooled."""

    minutes: int  # the length; 0 for any that is short, or no whole number of minutes
    count: int = 0
    seconds: int = 0
    mixed: int = 0  # those in which the model finds both talk and a long quiet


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
    for mark in _with_rows_joined(mark for mark in marks if mark.label in IN_CONVERSATION):
        length_s = mark.end_s - mark.start_s
        minutes = round(length_s / 60)
        if minutes < _LONG_MIN or abs(length_s - 60 * minutes) > 1:
            minutes = 0
        alike = by_length.setdefault(minutes, TalkLabels(minutes=minutes))
        alike.count += 1
        alike.seconds += round(length_s)
        if minutes and _is_mixed(mark, days, question):
            alike.mixed += 1
    return list(by_length.values())


def coarseness(labels: Sequence[TalkLabels]) -> Coarse | None:
    """What shows these `labels` to be too coarse. None if nothing does."""
    talk_s = sum(each.seconds for each in labels)
    for length in sorted({each.minutes for each in labels} - {0}, reverse=True):
        alike = [each for each in labels if each.minutes and each.minutes % length == 0]
        found = Coarse(length, sum(each.count for each in alike), sum(each.mixed for each in alike))
        is_usual = sum(each.seconds for each in alike) >= _LEAST_SHARE_ALIKE * talk_s
        if is_usual and found.count >= _LEAST_LABELS and found.mixed >= _LEAST_SHARE_MIXED * found.count:
            return found
    return None


def _with_rows_joined(marks: Iterable[Mark]) -> list[Mark]:
    """One word that is copied down a coding sheet's short rows is one label."""
    joined: list[Mark] = []
    for mark in sorted(marks):
        is_short = mark.end_s - mark.start_s < 60 * _LONG_MIN
        if is_short and joined and (joined[-1].end_s, joined[-1].label) == (mark.start_s, mark.label):
            joined[-1] = joined[-1]._replace(end_s=mark.end_s)
        else:
            joined.append(mark)
    return joined


def _is_mixed(mark: Mark, days: Sequence[DayResults], question: int) -> bool:
    parts = [day.shares[question, day.part(mark.start_s, mark.end_s)] for day in days]
    shares = np.concatenate([np.zeros(0), *parts])
    longest_quiet_s = np.diff(runs(shares < _TRACE)).max(initial=0)
    is_long = longest_quiet_s >= min(_LONG_QUIET_S, (mark.end_s - mark.start_s) / 4)
    return bool(is_long and (shares >= _TRACE).any())
