"""The accelerometer's three methods behind one set of functions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.model import Calibration, Model, ModelCard
from breathtalk.schemas.settings.processing import ACCELEROMETER_PREFIX, AccelerometerMethod, Kernel
from breathtalk.schemas.signals import Screening
from breathtalk.tasks.accelerometer import transfer
from breathtalk.tasks.accelerometer.nonlinear import fit_nonlinear, nonlinear_probability
from breathtalk.tasks.accelerometer.transfer import paper_features
from breathtalk.tasks.accelerometer.windows import STEP_S, AccelerometerDay, LabelledAxes, without_walking
from breathtalk.tasks.evaluation import DayTally, clips_in, tally_seconds
from breathtalk.tasks.linear import log_odds

_MIN_WALKING_WINDOWS = 150  # five minutes each of talking and of not
_UNSURE = (0.1, 0.9)
_SUMMARIES = {
    "nonlinear": "Speaking from an accelerometer, by a kernel on features that ignore its orientation.",
    "logistic": "Speaking from an accelerometer, by Gedik and Hung's person-independent logistic regression.",
    "transfer": "Speaking from an accelerometer, by Gedik and Hung's transfer to each person.",
}


@dataclass(frozen=True)
class Speech:
    """The speaking that a model found in a day, second by second."""

    screening: Screening  # with the time that the model declined
    probability: NDArray[np.float64]
    unsure: Sequence[float] = _UNSURE  # the probabilities between which a second counts in part

    @property
    def speaking_s(self) -> NDArray[np.float64]:
        """An unsure second counts in part. Plain probabilities would find talk in the stillest day."""
        return np.interp(self.probability, self.unsure, (0, 1)).round(3)


def fit(days: Sequence[LabelledAxes], method: AccelerometerMethod, kernel: Kernel = "emd") -> Model:
    """Train a model. It judges walking only if the labels hold enough of it, with and without talk.

    Args:
        days: The labelled days of all people.
        method: Which of the three to train.
        kernel: How `transfer` compares people. The other methods ignore it.
    """
    _require_both_classes(np.concatenate([labelled.by_window for labelled in days]))
    walking_labels = np.concatenate([labelled.by_window[labelled.day.walking] for labelled in days])
    judges_walking = min(_class_counts(walking_labels)) >= _MIN_WALKING_WINDOWS
    parameters: dict[str, object] = {"judges_walking": judges_walking}
    if method == "nonlinear":
        arrays = fit_nonlinear(days)
    else:
        if not judges_walking:
            days = [at_rest(labelled) for labelled in days]
        people = transfer.people_of(days)
        if method == "logistic":
            arrays = {"coefficients": transfer.pooled_classifier(people)}
        else:
            arrays = transfer.fit_transfer(transfer.sources_among(people), kernel)
            parameters["kernel"] = kernel
    return Model(ACCELEROMETER_PREFIX + method, parameters, arrays, ModelCard(summary=_SUMMARIES[method]))


def is_personal(model: Model) -> bool:
    """Whether the model needs fitting to each person, from their unlabelled days."""
    return model.method != ACCELEROMETER_PREFIX + "nonlinear"


def personalise(model: Model, days: Sequence[AccelerometerDay]) -> Calibration | None:
    """Fit a person's scale of each axis, and their classifier. None without any time to judge.

    Args:
        model: One that `is_personal`.
        days: The person's. They need no labels.
    """
    judged = [_judged(day, model) for day in days]
    days = [day for day in judged if len(day.starts)]
    if not days:
        return None
    scale, sample = transfer.scale_and_sample(days)
    coefficients = model.arrays["coefficients"]
    if "kernel" in model.parameters:
        coefficients = transfer.transferred_classifier(sample, model.arrays, model.parameters["kernel"])
    figures = {"days": len(days), "minutes": sum(len(day.starts) for day in days) * STEP_S / 60}
    arrays = {"scale": scale, "coefficients": coefficients}
    return Calibration(model.id, "adapted", "Fitted to one person, without labels.", figures, arrays)


def classify(day: AccelerometerDay, model: Model, personal: Calibration | None = None) -> Speech:
    """Find speech in a day.

    Args:
        day: The screened day.
        model: Of any of the three methods.
        personal: The person's saved classifier. Without it, a model that needs one fits it to this day.
    """
    day = _judged(day, model)
    if not len(day.starts):
        probability = np.zeros(0)
    elif not is_personal(model):
        probability = nonlinear_probability(day, model.arrays)
    else:
        personal = personal or personalise(model, [day])
        assert personal
        features = paper_features(day.windows(), personal.arrays["scale"])
        probability = special.expit(log_odds(features, personal.arrays["coefficients"]))
    return Speech(day.screening, day.by_second(probability), model.parameters.get("unsure", _UNSURE))


def tally(labelled: LabelledAxes, speech: Speech, count_clips: bool = False) -> DayTally:
    """Score what the tables would report.

    Args:
        labelled: A day and its labels.
        speech: What a model found in that day.
        count_clips: Score labelled time that lasts under a minute as if it were one.
    """
    clips = clips_in(labelled.labels) if count_clips else None
    labels = np.where(speech.screening.usable, labelled.labels, UNKNOWN).astype(np.int8)
    decisions = labels, speech.speaking_s > 0.5, speech.probability
    questions = {"speaking": tally_seconds(labels, speech.speaking_s, decisions, "second", clips)}
    return DayTally(labelled.participant, labelled.group, questions)


def at_rest(labelled: LabelledAxes) -> LabelledAxes:
    """A labelled day without its walking."""
    return replace(labelled, day=without_walking(labelled.day))


def _judged(day: AccelerometerDay, model: Model) -> AccelerometerDay:
    return day if model.parameters["judges_walking"] else without_walking(day)


def _class_counts(labels: NDArray[np.int8]) -> tuple[int, int]:
    return int((labels == 1).sum()), int((labels == 0).sum())


def _require_both_classes(labels: NDArray[np.int8]) -> None:
    speaking, silent = _class_counts(labels)
    for count, words in ((speaking, "speaking or speech"), (silent, "quiet, listening or silent")):
        if count < transfer.MIN_WINDOWS:
            raise InputError(f"only {count * STEP_S} s of usable time is labelled {words}. Add such labels.")
