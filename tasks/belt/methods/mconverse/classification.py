"""Apply an mConverse model to a day. It is never refitted for a site."""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN, BeltDay, Verdicts
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.methods.mconverse.classifiers import predict
from breathtalk.tasks.belt.methods.mconverse.smoothing import (
    QUIET,
    SPEAKING,
    smoothed,
    without_lone_listening,
    without_unusual_runs,
)
from breathtalk.tasks.belt.methods.mconverse.windows import (
    STATISTICS,
    WINDOW_S,
    normalised,
    window_statistics,
)


def classify(day: BeltDay, model: Model, calibration: Calibration | None) -> Verdicts:
    """Judge a day's breaths. Each takes the state of the window that holds the middle of its exhalation."""
    states, chance = window_states(day, model)
    window = day.breaths[:, 1:].sum(axis=1) // (2 * RATE_HZ * WINDOW_S)
    declined = np.repeat(states == UNKNOWN, WINDOW_S)[: len(day.screening.quality)]
    states, chance = states[window], chance[window]
    return Verdicts(states == SPEAKING, states > QUIET, chance[:, SPEAKING], 1 - chance[:, QUIET], declined)


def window_states(day: BeltDay, model: Model) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each window's state after smoothing and the model's rules, and its probability of each state."""
    table = normalised(window_statistics(day), model.parameters["normalisation"])
    judged = ~np.isnan(table[:, 0])
    columns = [STATISTICS.index(name) for name in model.parameters["statistics"]]
    observed = np.full(len(table), UNKNOWN)
    observed[judged] = predict(table[judged][:, columns], model.arrays)
    states, chance = smoothed(observed, model.arrays)
    if model.parameters["drop_lone_listening"]:
        states = without_lone_listening(states)
    if model.parameters["drop_unusual_runs"]:
        states = without_unusual_runs(states, model.arrays["usual_runs"])
    return states, chance


def field_rows(day: BeltDay, model: Model) -> NDArray[np.float32]:
    """No rows, since mConverse is never refitted for a site."""
    return np.empty((0, len(STATISTICS)), np.float32)


def calibrate(model: Model, field: NDArray[np.float32], settings: AdaptationSettings) -> Calibration:
    """Keep the laboratory model, and say why."""
    message = (
        "The laboratory model is kept: mConverse has no lab-to-field steps and carries no labelled windows "
        "to refit on, so [adaptation] has no effect. Train it on the site's labels, or use another method."
    )
    return Calibration(model.id, "lab-model", message, {})
