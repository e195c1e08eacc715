"""Refit the default method for a site, from the labelled reference that the model carries."""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.tasks.belt.adaptation import (
    LabelledRows,
    estimate_share,
    evidence_shift,
    importance_weights,
    select_features,
    site_profile,
    time_sample,
)
from breathtalk.tasks.belt.methods.network.training import fit_conversation
from breathtalk.tasks.linear import log_odds

_SELECTED_FEATURES = 4
_THRESHOLD_SHIFTS = (0.5, -0.5, 1.0, -1.0, 1.5, -1.5, 2.0, -2.0, 3.0, -3.0)  # log-odds


def field_rows(day: BeltDay, model: Model) -> NDArray[np.float32]:
    """A sample of a day's breaths, evenly spread in time, with the features that the model reads."""
    return day.select(model.parameters["features"])[time_sample(day)]


def labelled_reference(model: Model) -> LabelledRows:
    """The features of the breaths that a model carries, and which were in conversation."""
    return model.arrays["reference.features"], model.arrays["reference.conversation"]


def other_thresholds(model: Model) -> list[Arrays]:
    """Calibrations that take more, or less, evidence to find conversation. Small changes come first."""
    *slopes, intercept = model.arrays["conversation"]
    return [{"conversation": np.array([*slopes, intercept - shift])} for shift in _THRESHOLD_SHIFTS]


def calibrate(model: Model, field: NDArray[np.float32], settings: AdaptationSettings) -> Calibration:
    """Refit a model for a site, or say why it is kept as it is.

    Args:
        model: A model of the default method.
        field: The `field_rows` of the site's days.
        settings: Which steps to take.
    """
    kept = ~model.arrays["reference.active"] | settings.activity_enriched
    lab = model.arrays["reference.features"][kept].astype(np.float32)
    labels = model.arrays["reference.conversation"][kept]
    weighting = importance_weights(lab, labels, field)
    figures = weighting.figures | site_profile(
        labelled_reference(model), model.parameters["features"], lab, weighting.weights, field
    )
    if weighting.fault:
        return _without_the_field(model, weighting.fault, figures, settings)

    coefficients = _refitted(lab, labels, weighting.weights, settings)
    shift = evidence_shift(log_odds(lab, coefficients), labels, log_odds(field, coefficients))
    if settings.evidence_shift:
        coefficients[-1] -= shift
    estimate = estimate_share(log_odds(field, coefficients))
    figures |= {"evidence_shift": shift, "estimated_conversation_share": estimate}

    arrays = {"conversation": coefficients}
    if settings.conversation_share == "estimate":
        arrays["share"] = np.array(estimate)
    elif settings.conversation_share != "model":
        arrays["share"] = np.array(settings.conversation_share)
    is_refitted = settings.importance_weights or settings.feature_selection or not settings.activity_enriched
    is_shifted = settings.evidence_shift and shift != 0
    if not (is_refitted or is_shifted or "share" in arrays):
        message = "The laboratory model is kept: the site's recordings give no reason to change it."
        return Calibration(model.id, "lab-model", message, figures)
    message = f"Refitted for the site from {len(field):,} of its breaths."
    return Calibration(model.id, "adapted", message, figures, arrays)


def _without_the_field(
    model: Model, fault: str, figures: dict[str, float], settings: AdaptationSettings
) -> Calibration:
    """Nothing can be learnt from the site's breaths. A share of conversation that was set still applies."""
    share = settings.conversation_share
    if isinstance(share, str):
        return Calibration(model.id, "lab-model", f"The laboratory model is kept: {fault}.", figures)
    message = f"The share of conversation is set to {share:g}. The site's own breaths were not used: {fault}."
    return Calibration(model.id, "adapted", message, figures, {"share": np.array(share)})


def _refitted(
    lab: NDArray[np.float32],
    labels: NDArray[np.bool_],
    importance: NDArray[np.float64],
    settings: AdaptationSettings,
) -> NDArray[np.float64]:
    """A coefficient for each feature, zero if it isn't selected, and then the intercept."""
    columns = np.arange(lab.shape[1])
    if settings.feature_selection:
        columns = select_features(lab, labels, importance, min(_SELECTED_FEATURES, len(columns) - 1))
    weights = importance if settings.importance_weights else np.ones(len(lab))
    coefficients = np.zeros(lab.shape[1] + 1)
    coefficients[np.append(columns, -1)] = fit_conversation(lab[:, columns], labels, weights)
    return coefficients
