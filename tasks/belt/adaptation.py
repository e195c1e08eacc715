"""From lab to field: the steps of Bari et al., "rConverse", sections 6.2 to 6.4, for any method.

Departures: the weights are clipped and checked before use, and both the site's share of
conversation and a shift in its evidence can be estimated without labels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.belt import BeltDay
from breathtalk.tasks.linear import balanced, feature_spread, fit_logistic, log_odds

Rows = NDArray[np.floating]
LabelledRows = tuple[Rows, NDArray[np.bool_]]

_ROWS_PER_DAY = 1000
_MAX_WEIGHT = 10.0  # times the median
_MAX_SEPARABILITY = 0.97
_MIN_EFFECTIVE_SHARE = 0.1
_MIN_EFFECTIVE_PER_CLASS = 100
_MIN_FIELD_ROWS = 200
_MAX_SHIFT = 2.0  # log-odds
_IGNORED_SHIFT = 0.8  # filters alone cause about this much, and following it made shares too high
_LEAST_CLASS_SHARE = 0.1
_MIXTURE_ROUNDS = 50
_GAPS_KEPT = 7
_QUIET_WIDTH_SD = 1.5
_SHARE_RANGE = (0.05, 0.8)  # an estimate near 0 or 1 would overrule the evidence of every later day


@dataclass(frozen=True)
class Weighting:
    """How much each of the laboratory's breaths resembles a site's."""

    weights: NDArray[np.float64]  # for each laboratory row, with mean 1
    figures: dict[str, float]
    fault: str | None  # why the weights must not be used


def time_sample(day: BeltDay) -> NDArray[np.intp]:
    """The breaths in progress at even steps through the day, so that each stands for equal time."""
    elapsed = np.cumsum(day.breaths[:, 2] - day.breaths[:, 0])
    count = min(len(elapsed), _ROWS_PER_DAY)
    return np.searchsorted(elapsed, (np.arange(count) + 0.5) / max(count, 1) * elapsed[-1:])


def importance_weights(lab: Rows, labels: NDArray[np.bool_], field: Rows) -> Weighting:
    """Weigh each laboratory row by 1 / (1 - Q), Q being the probability that it came from the field."""
    if len(field) < _MIN_FIELD_ROWS:
        return Weighting(np.ones(len(lab)), {}, f"the site has only {len(field)} breaths to learn from")
    weights = 1 + np.exp(log_odds(lab, _fit_domains(lab, field)).clip(max=50))
    clipped = weights > _MAX_WEIGHT * np.median(weights)
    weights = weights.clip(max=_MAX_WEIGHT * np.median(weights))
    weights /= weights.mean()
    figures = {
        "reference_size": float(len(lab)),
        "effective_sample_size": effective_size(weights),
        "clipped_share": float(clipped.mean()),
        "lab_field_auc": separability(lab, field),
        "lab_field_auc_weighted": separability(lab, field, weights),
    }
    return Weighting(weights, figures, _fault(weights, labels, figures))


def effective_size(weights: NDArray[np.float64]) -> float:
    """How many rows of equal weight would give as precise a mean."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def separability(lab: Rows, field: Rows, weights: NDArray[np.float64] | None = None) -> float:
    """AUC of a lab-or-field classifier on rows it wasn't fitted on: 0.5 is alike, 1 is disjoint."""
    from sklearn.metrics import roc_auc_score

    weights = np.ones(len(lab)) if weights is None else weights
    coefficients = _fit_domains(lab[::2], field[::2], weights[::2])
    rows, is_field, row_weights = _stacked(lab[1::2], field[1::2], weights[1::2])
    return float(roc_auc_score(is_field, log_odds(rows, coefficients), sample_weight=row_weights))


def select_features(
    lab: Rows, labels: NDArray[np.bool_], weights: NDArray[np.float64], count: int
) -> NDArray[np.intp]:
    """The columns with the largest coefficients in an importance-weighted logistic regression."""
    strength = np.abs(fit_logistic(lab, labels, weights, penalty=1e-2)[:-1] * feature_spread(lab))
    return np.sort(np.argsort(-strength, kind="stable")[:count])


def estimate_share(log_likelihood_ratios: NDArray[np.float64]) -> float:
    """The share of conversation under which the site's evidence is most likely."""
    share = 0.5
    for _ in range(100):
        share = float(special.expit(log_likelihood_ratios + special.logit(share)).mean().clip(*_SHARE_RANGE))
    return share


def evidence_shift(lab: NDArray[np.float64], labels: NDArray[np.bool_], field: NDArray[np.float64]) -> float:
    """How far a site's evidence lies below the laboratory's, as where people say little. Zero or less.

    The site's evidence is fitted as two classes, each with a mean of its own, and the point midway between
    them is compared. A belt that blurs the classes moves both towards that point, and so changes nothing.
    Clearer quiet is no reason either, so the drop counts only as far as the upper class shares it. Nor is
    there a shift unless the site has both classes, and its upper one looks like conversation.
    """
    classes = (lab[~labels], lab[labels])
    lab_means, spreads = np.array([[each.mean(), max(each.std(), 0.1)] for each in classes]).T
    means, shares = lab_means, np.array([0.5, 0.5])
    for _ in range(_MIXTURE_ROUNDS):
        log_density = -(((field[:, None] - means) / spreads) ** 2) / 2 - np.log(spreads)
        membership = special.softmax(log_density + np.log(shares), axis=1) + 1e-12
        means, shares = field @ membership / membership.sum(axis=0), membership.mean(axis=0)
    drop = float(min((lab_means - means).mean(), lab_means[1] - means[1]))
    if drop <= _IGNORED_SHIFT or means[1] <= 0 or shares.min() < _LEAST_CLASS_SHARE:
        return 0.0
    # Breiman's garrote: it sets in smoothly, and follows a large drop almost in full.
    return -min(drop - _IGNORED_SHIFT**2 / drop, _MAX_SHIFT)


def site_profile(
    reference: LabelledRows, names: Sequence[str], lab: Rows, weights: Rows, field: Rows
) -> dict[str, float]:
    """Figures that describe a site at its calibration: its level, and its largest gaps to the laboratory.

    A gap is the standardised difference of a feature's means, field minus laboratory.
    """
    if len(field) < _MIN_FIELD_ROWS:
        return {}
    field_means, spread = field.mean(axis=0, dtype=float), feature_spread(lab)
    before = (field_means - lab.astype(float).mean(axis=0)) / spread
    after = (field_means - np.average(lab.astype(float), axis=0, weights=weights)) / spread
    days = np.array_split(field, math.ceil(len(field) / _ROWS_PER_DAY))  # exactly, unless some are short
    figures = {"quiet_level": float(np.mean(quiet_levels(reference, days)))}
    for column in np.argsort(-np.abs(before), kind="stable")[:_GAPS_KEPT]:
        figures[f"gap.{names[column]}"] = float(before[column])
        figures[f"gap_weighted.{names[column]}"] = float(after[column])
    return figures


def quiet_levels(reference: LabelledRows, days: Sequence[Rows]) -> list[float]:
    """How much more like talk each day's quiet breaths look than the reference's.

    The unit is the reference's SD within a class, along Fisher's discriminant. Every day is taken to hold
    some quiet, at the low end of that axis. Only that end counts, so talking more doesn't raise the level.
    """
    lab, labels = reference[0].astype(np.float64), reference[1]
    spread, means = feature_spread(lab), np.array([lab[~labels].mean(axis=0), lab[labels].mean(axis=0)])
    within = (lab - means[labels.astype(int)]) / spread
    axis = np.linalg.solve(np.cov(within.T) + 0.01 * np.eye(len(spread)), (means[1] - means[0]) / spread)
    axis /= (within @ axis).std() * spread
    return [_low_end((rows - means[0]) @ axis) for rows in days]


def _low_end(scores: NDArray[np.float64]) -> float:
    lowest = scores[scores <= np.percentile(scores, 5) + _QUIET_WIDTH_SD]
    return float(np.median(lowest))


def _stacked(
    lab: Rows, field: Rows, weights: NDArray[np.float64]
) -> tuple[Rows, NDArray[np.bool_], NDArray[np.float64]]:
    is_field = np.arange(len(lab) + len(field)) >= len(lab)
    return np.vstack([lab, field]), is_field, balanced(is_field, np.append(weights, np.ones(len(field))))


def _fit_domains(lab: Rows, field: Rows, weights: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
    return fit_logistic(*_stacked(lab, field, np.ones(len(lab)) if weights is None else weights))


def _fault(weights: NDArray[np.float64], labels: NDArray[np.bool_], figures: dict[str, float]) -> str | None:
    if figures["lab_field_auc"] > _MAX_SEPARABILITY:
        return f"lab and field hardly overlap (AUC {figures['lab_field_auc']:.2f})"
    smaller_class = min(effective_size(weights[labels]), effective_size(weights[~labels]))
    if (
        effective_size(weights) < _MIN_EFFECTIVE_SHARE * len(weights)
        or smaller_class < _MIN_EFFECTIVE_PER_CLASS
    ):
        return f"the weights rest on too few laboratory breaths ({smaller_class:.0f} in the smaller class)"
    return None
