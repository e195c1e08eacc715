"""Apply a model of the default method to a day."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.belt import BeltDay, Verdicts
from breathtalk.schemas.model import Calibration, Model
from breathtalk.tasks.belt.methods.network.threshold import own_evidence
from breathtalk.tasks.belt.segments import conversation_probability
from breathtalk.tasks.linear import log_odds
from breathtalk.tasks.runs import runs

Floats = NDArray[np.float64]

_LONE_REMARK_ODDS = -2.0  # outside a conversation, speech needs about seven times the evidence
_BORDERLINE_ODDS = 1.0  # about how far a person's best threshold lies from the one that they are given


def classify(day: BeltDay, model: Model, calibration: Calibration | None) -> Verdicts:
    """Judge each of a day's breaths, with the site's calibration if it has one."""
    arrays, parameters = model.arrays | (calibration.arrays if calibration else {}), model.parameters
    start_s, _, end_s = day.times_s.T

    def segment(evidence: Floats) -> Floats:
        # Neighbouring breaths share their evidence, so it counts in full only once in a span.
        tempered = evidence * (end_s - start_s) / parameters["evidence_span_s"]
        mean_s, share = parameters["mean_conversation_s"], arrays["share"].item()
        return conversation_probability((start_s + end_s) / 2, tempered, mean_s, share)

    evidence = log_odds(day.select(parameters["features"]), arrays["conversation"])
    if "usual_quiet" in arrays:
        evidence = own_evidence(day, evidence, model, arrays, segment)
        lenient = segment(evidence + parameters["faint_talk_odds"])
        conversation = _with_faint_talk(day, segment(evidence), lenient, parameters["faint_talk_s"])
    else:  # network-d2ad0a2761 and its kind have one threshold for everybody
        conversation = segment(evidence)
    borderline = (segment(evidence + _BORDERLINE_ODDS) > 0.5) != (segment(evidence - _BORDERLINE_ODDS) > 0.5)
    odds = log_odds(day.select(parameters["speaking_features"]), arrays["speaking"])
    speech = conversation * special.expit(odds) + (1 - conversation) * special.expit(odds + _LONE_REMARK_ODDS)
    return Verdicts(speech > 0.5, conversation > 0.5, speech, conversation, borderline=borderline)


def _with_faint_talk(day: BeltDay, strict: Floats, lenient: Floats, least_s: float) -> Floats:
    """Take the lenient probability where it alone finds conversation, if that lasts.

    People who say little give faint evidence for minutes. Leniency throughout would blur starts and ends.
    """
    start_s, _, end_s = day.times_s.T
    conversation = strict.copy()
    for first, stop in runs((lenient > 0.5) & (strict <= 0.5)):
        if (end_s[first:stop] - start_s[first:stop]).sum() >= least_s:
            conversation[first:stop] = lenient[first:stop]
    return conversation
