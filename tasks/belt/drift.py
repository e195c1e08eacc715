"""Whether quiet breathing at a site still looks as it did when the site was calibrated."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from breathtalk.schemas.model import Arrays, Model
from breathtalk.tasks.belt.adaptation import quiet_levels
from breathtalk.tasks.belt.day import field_rows
from breathtalk.tasks.belt.methods._crf import training as crf
from breathtalk.tasks.belt.methods.network import calibration as network

LIMIT_SD = 0.5
_FEWEST_PEOPLE = 3


@dataclass(frozen=True)
class Drift:
    """How far a site's quiet breathing has moved since its calibration."""

    verdict: Literal["drifted", "unclear", "stable", "unknown"]
    people: int = 0
    change: float = 0.0  # of the mean level, in SD
    margin: float = 0.0  # half its 95% interval


def measure_drift(days: Iterable[Arrays], model: Model, baseline: float, baseline_people: int) -> Drift:
    """Compare quiet breathing with its level at calibration. `days` has a measured day for each person."""
    method = network if model.method == "network" else crf
    reference = method.labelled_reference(model)
    samples = [field_rows(measured, model) for measured in days]
    return judge(quiet_levels(reference, samples), baseline, baseline_people)


def judge(levels: list[float], baseline: float, baseline_people: int) -> Drift:
    """Say whether levels have drifted: by more than another draw of people would give."""
    if len(levels) < _FEWEST_PEOPLE:
        return Drift("unknown", len(levels))
    change = float(np.mean(levels)) - baseline
    error = np.std(levels, ddof=1) * np.sqrt(1 / len(levels) + 1 / baseline_people)
    margin = float(special.stdtrit(len(levels) - 1, 0.975) * error)
    if abs(change) < LIMIT_SD:
        return Drift("stable", len(levels), change, margin)
    return Drift("drifted" if abs(change) > margin else "unclear", len(levels), change, margin)
