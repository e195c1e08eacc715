"""Each wearer's own threshold, from their quiet time and from their reference if they have one.

Some people, and some belts, look more like talk than others whatever they do. Others say so little that
their conversation hardly differs from the laboratory's quiet.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay, PersonalReference
from breathtalk.schemas.model import Arrays, Model
from breathtalk.tasks.linear import log_odds

Floats = NDArray[np.float64]

_QUIET_REACH_S = 3600  # to either side, so that a night's sleep sets no level for the day
_USUAL_QUIET_WORTH_S = 300  # with less quiet of their own than this, a wearer is mostly taken to be usual


def takes_references(model: Model) -> bool:
    """Whether a model judges people by their personal references."""
    return "reference_weights" in model.parameters


def own_evidence(
    day: BeltDay, evidence: Floats, model: Model, arrays: Arrays, segment: Callable[[Floats], Floats]
) -> Floats:
    """Each breath's evidence of conversation, measured from the wearer's own threshold.

    Args:
        day: The measured day.
        evidence: Each breath's, measured from the laboratory's threshold.
        model: A model of the default method.
        arrays: The model's, and in their place any of the site's calibration.
        segment: Turns evidence into probabilities of conversation.
    """
    parameters = model.parameters
    excess = evidence - log_odds(arrays["usual_quiet"], arrays["conversation"])
    expected_excess = 0.0
    if day.reference and takes_references(model):
        expected_excess, correction = _from_reference(day, day.reference, parameters, arrays)
        evidence = evidence + correction
    weight = parameters["own_quiet_weight"]
    quiet = 1 - segment(evidence - weight * expected_excess)
    own_excess = _mean_in_quiet(day, excess, quiet, expected_excess)
    # Sleep is calmer than any waking quiet, and would lower the threshold for the time around it.
    lowest = min(expected_excess, 0) - parameters.get("most_calm", np.inf)
    return evidence - weight * np.maximum(own_excess, lowest)


def _from_reference(
    day: BeltDay, reference: PersonalReference, parameters: dict[str, Any], arrays: Arrays
) -> tuple[float, Floats]:
    """How far the wearer's quiet should lie above the laboratory's, and what to add to the evidence.

    Two minutes are a small sample, so the weights shrink both towards the laboratory's.
    """
    weights, coefficients = parameters["reference_weights"], arrays["conversation"]
    usual = log_odds(np.vstack([arrays["usual_quiet"], arrays["usual_talk"]]), coefficients)
    quiet_excess, talk_excess = log_odds(reference.select(parameters["features"]), coefficients) - usual
    # Within one person, the amount of speech nearby tells talk from quiet better than it does among people.
    midway = reference.select(["speaking_nearby"]).mean()
    speech = day.select(["speaking_nearby"])[:, 0] - midway
    return weights["quiet"] * quiet_excess, weights["speech"] * speech - weights["talk"] * talk_excess


def _mean_in_quiet(day: BeltDay, excess: Floats, quiet: Floats, expected: float) -> Floats:
    """For each breath, the mean of `excess` over the quiet time around it. `quiet` is a probability."""
    start_s, _, end_s = day.times_s.T
    first, stop = np.searchsorted(start_s, [start_s - _QUIET_REACH_S, start_s + _QUIET_REACH_S])

    def nearby(values: Floats) -> Floats:
        total = np.append(0, np.cumsum(values))
        return total[stop] - total[first]

    quiet_s = quiet * (end_s - start_s)
    total_excess = nearby(quiet_s * excess) + _USUAL_QUIET_WORTH_S * expected
    return total_excess / (nearby(quiet_s) + _USUAL_QUIET_WORTH_S)
