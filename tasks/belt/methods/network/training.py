"""Fit the default method. Speaking labels are fixed where known and latent elsewhere."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from breathtalk.schemas.belt import FEATURES, NETWORK_FEATURES, RHYTHM_FEATURES, UNKNOWN, LabelledDay
from breathtalk.schemas.model import Model, ModelCard
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.signals import RATE_HZ, Activity
from breathtalk.tasks.belt.methods._training import require_both_classes
from breathtalk.tasks.belt.methods.network.classification import classify
from breathtalk.tasks.linear import balanced, fit_logistic, log_odds

CONVERSATION_FEATURES = (*NETWORK_FEATURES, *RHYTHM_FEATURES)
_REFERENCE_ROWS = 20_000
_EVIDENCE_SPANS_S = (4.0, 8.0, 16.0, 32.0)
_OWN_QUIET_WEIGHT = 0.5  # the threshold lies midway between the classes, so it moves half as far as one
# These three were chosen on the public `train` split, with people made hard to read (benchmarks/fitting.py).
_FAINT_TALK = {"faint_talk_odds": 0.5, "faint_talk_s": 150.0}  # more leniency takes restlessness for talk
_MOST_CALM = 0.5  # log-odds below the laboratory's quiet, beyond which a wearer's quiet moves no threshold
_REFERENCE_WEIGHTS = {"quiet": 0.75, "talk": 0.3, "speech": 1.0}
_ENOUGH_OF_EACH = 200  # breaths known as speaking, and as listening, to learn from every feature
_EM_ROUNDS = 5
_TYPICAL_CONVERSATION_S, _TYPICAL_WORTH = 229.0, 3  # mConverse's mean counts as this many conversations


def fit(
    days: list[LabelledDay], settings: TrainingSettings, names: tuple[str, ...] = CONVERSATION_FEATURES
) -> Model:
    """Fit a model that finds conversation from the features of these names."""
    require_both_classes(days)
    features = np.vstack([day.day.features for day in days])
    conversation = np.concatenate([day.by_breath(day.conversation) for day in days])
    speaking = np.concatenate([day.by_breath(day.speaking) for day in days])
    rows = _reference_rows(features, conversation)
    reference = features[rows][:, [FEATURES.index(name) for name in names]].astype(np.float16)
    labels = conversation[rows] == 1
    coefficients = fit_conversation(reference, labels, np.ones(len(labels)))
    share = settings.conversation_share or float(labels.mean())
    mean_s = settings.mean_conversation_s or _mean_conversation_s(days)
    speaking_features, speaking_coefficients = _fit_speaking(
        features[conversation == 1], speaking[conversation == 1], settings.speaking_share
    )
    parameters = {
        "features": list(names),
        "speaking_features": speaking_features,
        "mean_conversation_s": mean_s,
        "own_quiet_weight": _OWN_QUIET_WEIGHT,
        "most_calm": _MOST_CALM,
        "reference_weights": _REFERENCE_WEIGHTS,
        **_FAINT_TALK,
    }
    arrays = {
        "conversation": coefficients,
        "speaking": speaking_coefficients,
        "share": np.array(share),
        "usual_quiet": reference[~labels].mean(axis=0, dtype=float, keepdims=True),
        "usual_talk": reference[labels].mean(axis=0, dtype=float, keepdims=True),
        "reference.features": reference,
        "reference.conversation": labels,
        "reference.active": np.concatenate([_active(day) for day in days])[rows],
    }
    model = Model("network", parameters, arrays, ModelCard(summary="The default method."))
    spans = (replace(model, parameters=parameters | {"evidence_span_s": s}) for s in _EVIDENCE_SPANS_S)
    return min(spans, key=lambda candidate: _wrong_breaths(days, candidate))


def fit_conversation(
    features: NDArray[np.floating], labels: NDArray[np.bool_], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Classes are balanced before weighting. Balanced after, a silent site would lower its own bar."""
    return fit_logistic(features, labels, weights * balanced(labels, np.ones(len(labels))))


def _reference_rows(features: NDArray[np.float32], conversation: NDArray[np.int8]) -> NDArray[np.intp]:
    """Breaths drawn by their length, so that they stand for time, and in an order that hides whose."""
    chance = features[:, FEATURES.index("cycle_s")].astype(float) * (conversation != UNKNOWN)
    count = min(_REFERENCE_ROWS, int(np.count_nonzero(chance)))
    return np.random.default_rng(0).choice(len(chance), count, p=chance / chance.sum())


def _active(day: LabelledDay) -> NDArray[np.bool_]:
    return (day.day.screening.activity[day.day.breaths[:, 1] // RATE_HZ] == Activity.WALKING) | day.active


def _mean_conversation_s(days: list[LabelledDay]) -> float:
    """Time in conversation over the ends that were seen, which allows for those cut short."""
    seconds = sum(int((day.conversation == 1).sum()) for day in days)
    ends = sum(int(((day.conversation[:-1] == 1) & (day.conversation[1:] == 0)).sum()) for day in days)
    return (seconds + _TYPICAL_WORTH * _TYPICAL_CONVERSATION_S) / (ends + _TYPICAL_WORTH)


def _wrong_breaths(days: list[LabelledDay], model: Model) -> int:
    total = 0
    for day in days:
        truth, found = day.by_breath(day.conversation), classify(day.day, model, None).in_conversation
        total += int((found != truth)[truth != UNKNOWN].sum())
    return total


def _fit_speaking(
    features: NDArray[np.float32], known: NDArray[np.int8], share: float
) -> tuple[list[str], NDArray[np.float64]]:
    """Speaking against listening, by EM from the network's opinion.

    Without labels of both kinds, more features would only learn to repeat that opinion.
    """
    names = ["network_speaking"]
    if min((known == 0).sum(), (known == 1).sum()) >= _ENOUGH_OF_EACH:
        names, share = list(FEATURES), float(known[known != UNKNOWN].mean())
    seconds = features[:, FEATURES.index("cycle_s")].astype(float)
    odds = features[:, FEATURES.index("network_speaking")].astype(float)
    chosen = features[:, [FEATURES.index(name) for name in names]]
    for _ in range(_EM_ROUNDS):
        expected = special.expit(odds - _threshold_for_share(odds, seconds, share))
        coefficients = fit_logistic(chosen, np.where(known == UNKNOWN, expected, known), seconds, 1e-4)
        odds = log_odds(chosen, coefficients)
    return names, coefficients


def _threshold_for_share(odds: NDArray[np.float64], seconds: NDArray[np.float64], share: float) -> float:
    def excess(threshold: float) -> float:
        return float(np.average(special.expit(odds - threshold), weights=seconds)) - share

    return optimize.brentq(excess, odds.min() - 50, odds.max() + 50)
