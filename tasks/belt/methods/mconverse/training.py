"""Train mConverse. Speaking against listening is fixed where known, and latent elsewhere."""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.model import Arrays, Model, ModelCard
from breathtalk.schemas.settings.training import Classifier, Normalisation, TrainingSettings
from breathtalk.tasks.belt.methods._training import (
    LATENT_ROUNDS,
    completed_speaking,
    group_folds,
    require_both_classes,
)
from breathtalk.tasks.belt.methods.mconverse.classifiers import estimator, exported, predict
from breathtalk.tasks.belt.methods.mconverse.selection import select_statistics
from breathtalk.tasks.belt.methods.mconverse.smoothing import (
    LISTENING,
    QUIET,
    SPEAKING,
    States,
    conditional_shares,
    usual_run_lengths,
)
from breathtalk.tasks.belt.methods.mconverse.windows import (
    STATISTICS,
    WINDOW_S,
    by_window,
    normalised,
    window_statistics,
)
from breathtalk.tasks.linear import fit_logistic, log_odds

Table = NDArray[np.float64]

_FOLDS = 3
_MIN_WINDOWS = 10  # of speaking, and of quiet


def fit(days: list[LabelledDay], settings: TrainingSettings) -> Model:
    """Select statistics, train the classifier of windows, and learn the HMM from its held-out errors."""
    own = settings.mconverse
    require_both_classes(days)
    day_of = np.repeat(np.arange(len(days)), [len(day.conversation) // WINDOW_S for day in days])
    table = _statistics(days, np.array([day.participant for day in days])[day_of], own.normalisation)
    states = _states(days, table, settings)
    rows = states != UNKNOWN
    columns = list(select_statistics(table[rows], states[rows], own.feature_search))
    chosen, groups = table[rows][:, columns], np.array([day.group for day in days])[day_of][rows]
    arrays = _fitted(own.classifier, chosen, states[rows])
    observed = _held_out_predictions(own.classifier, chosen, states[rows], groups)
    # Keep one day's last window from running on into the next day's first.
    timeline = np.insert(states, np.flatnonzero(np.diff(day_of)) + 1, UNKNOWN)
    arrays |= {
        "emissions": conditional_shares(states[rows], observed, arrays["classes"]),
        "transitions": conditional_shares(timeline[:-1], timeline[1:], arrays["classes"]),
        "usual_runs": usual_run_lengths(timeline),
    }
    parameters = own.model_dump() | {"statistics": [STATISTICS[column] for column in columns]}
    return Model("mconverse", parameters, arrays, _card(own.normalisation))


def _card(normalisation: Normalisation) -> ModelCard:
    limits = ["Long stretches that it can't judge, as in walking, are left out of usable time."]
    if normalisation == "person":
        limits.append("It scales each day by that day's mean, so it finds talk in a silent day.")
    return ModelCard(summary="mConverse's classifier of 30 s windows.", limits=limits)


def _statistics(days: list[LabelledDay], people: NDArray[np.str_], how: Normalisation) -> Table:
    table = np.vstack([window_statistics(day.day) for day in days])
    for person in np.unique(people):
        table[people == person] = normalised(table[people == person], how)
    return table


def _commonest(labels: list[NDArray[np.int8]]) -> NDArray[np.int8]:
    """The paper's impure labels: a window takes the one that lasts longest in it."""
    values, windows = np.array([0, 1, UNKNOWN], np.int8), by_window(np.concatenate(labels))
    return values[(windows[:, :, None] == values).sum(axis=1).argmax(axis=1)]


def _states(days: list[LabelledDay], table: Table, settings: TrainingSettings) -> States:
    conversation = _commonest([day.conversation for day in days])
    rows = (conversation != UNKNOWN) & ~np.isnan(table[:, 0])
    known, talk = _commonest([day.speaking for day in days])[rows], conversation[rows] == 1
    speaking = _latent_speaking(table[rows], known, talk, settings.speaking_share)
    listens = talk & (settings.mconverse.classes != "silent-speaking")
    states = np.full(len(table), UNKNOWN)
    states[rows] = np.select([speaking, listens], [SPEAKING, LISTENING], QUIET)
    return states


def _latent_speaking(
    table: Table, known: NDArray[np.int8], talk: NDArray[np.bool_], share: float
) -> NDArray[np.bool_]:
    """Start from a low ratio of inhalation to exhalation, and refine by logistic regression."""
    seconds = np.full(len(table), float(WINDOW_S))
    speaking = completed_speaking(known, talk, -table[:, STATISTICS.index("ie_ratio_median")], seconds, share)
    spoken, quiet = speaking.sum(), (~speaking & ~talk).sum()
    if min(spoken, quiet) < _MIN_WINDOWS:
        raise InputError(
            f"mconverse can judge {spoken} labelled windows of speaking and {quiet} of quiet, and "
            f"needs {_MIN_WINDOWS} of each. Add labels of time spent still, or use another method."
        )
    for _ in range(LATENT_ROUNDS):
        odds = log_odds(table, fit_logistic(table, speaking))
        speaking = completed_speaking(known, talk, odds, seconds, share)
    return speaking


def _fitted(kind: Classifier, table: Table, states: States) -> Arrays:
    return exported(kind, estimator(kind).fit(table, states))


def _held_out_predictions(kind: Classifier, table: Table, states: States, groups: NDArray[np.str_]) -> States:
    """The HMM must know how often the classifier errs on people it has not seen."""
    observed = np.empty_like(states)
    for fitting, scoring in group_folds(groups, _FOLDS):
        if len(np.unique(states[fitting])) < len(np.unique(states)):  # only the held-out groups have a class
            fitting = fitting | scoring
        observed[scoring] = predict(table[scoring], _fitted(kind, table[fitting], states[fitting]))
    return observed
