"""What prompts that went unanswered do to a correction. People miss prompts most while they are talking."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.differences import Figure
from breathtalk.tasks.intervals import MIN_GROUPS

_LEAST_CORRELATION = 0.2  # of model and answers. Below it, the model says too little of unanswered prompts.


@dataclass(frozen=True)
class MissedPrompts:
    """The model's figure at answered and at unanswered prompts, within the same people."""

    share: float  # of all prompts, that were not answered
    at_answered: float  # in percent
    difference: Figure  # at unanswered prompts, less that at answered ones
    bias: float  # of a corrected mean, in points, if the model errs alike at both. NaN if it can't be told.


def missed_prompts(person: pd.Series, label: pd.Series, model: pd.Series) -> MissedPrompts | None:
    """Compare answered and unanswered prompts. None if too few people have both.

    People are compared with themselves, because the correction is too: somebody who talks much and answers
    little biases nothing. Each counts by the share of their prompts that they missed.

    Args:
        person: Whose each prompt is.
        label: Its answer in percent, or NaN.
        model: The model's figure just before it.
    """
    is_answered = label.notna()
    people = pd.DataFrame(
        {
            "missed": (~is_answered).groupby(person).mean(),
            "answered": model[is_answered].groupby(person).mean(),
            "unanswered": model[~is_answered].groupby(person).mean(),
        }
    ).dropna(subset="answered")
    both = people.dropna()
    if len(both) < MIN_GROUPS:
        return None
    shares = both.missed / both.missed.sum()
    differences = both.unanswered - both.answered
    difference = float(shares @ differences)
    variance = ((shares * (differences - difference)) ** 2).sum() * len(both) / (len(both) - 1)
    unseen_by_answers = people.missed.mean() * difference  # the model's figure at all prompts, less at those
    return MissedPrompts(
        share=float((~is_answered).mean()),
        at_answered=float(shares @ both.answered),
        difference=Figure(difference, math.sqrt(variance), len(both) - 1),
        bias=_remaining_bias(unseen_by_answers, label[is_answered], model[is_answered]),
    )


def _remaining_bias(unseen_by_answers: float, label: pd.Series, model: pd.Series) -> float:
    """The model sees only part of the talk that the answers miss, and the correction restores only part."""
    (of_label, covariance), (_, of_model) = np.cov(label, model)
    if covariance <= _LEAST_CORRELATION * math.sqrt(of_label * of_model):
        return math.nan
    missed_talk = unseen_by_answers * of_label / covariance
    restored = unseen_by_answers * covariance / of_model
    return float(restored - missed_talk)
