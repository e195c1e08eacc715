"""Scores of a classifier against labels, with intervals from resampling people.

    tallies = [tally_day(day, method.classify(day.day, model, None), max_pause_s) for day in days]
    scores = score(tallies)
    scores["conversation"].figures["minute.f1"].value

A tally is small, so workers can return it. Any sensor's results can be tallied with `tally_seconds`.
"""

from breathtalk.tasks.evaluation.breaths import BreathTally, score_breaths, tally_breaths
from breathtalk.tasks.evaluation.intervals import Estimate
from breathtalk.tasks.evaluation.scores import Scores, flat_figures, score
from breathtalk.tasks.evaluation.tallies import DayTally, Tally, tally_day, tally_seconds

__all__ = [
    "BreathTally",
    "DayTally",
    "Estimate",
    "Scores",
    "Tally",
    "flat_figures",
    "score",
    "score_breaths",
    "tally_breaths",
    "tally_day",
    "tally_seconds",
]
