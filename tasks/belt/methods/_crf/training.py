"""Fit a model, and refit it for a site from the labelled breaths that it carries (sections 6.2 to 6.4).

Speaking is fixed where it is known, and latent elsewhere in a conversation.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.belt import RCONVERSE_FEATURES, UNKNOWN, BeltDay, LabelledDay
from breathtalk.schemas.model import Arrays, Calibration, Model, ModelCard
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.signals import RATE_HZ, Activity
from breathtalk.tasks.belt import adaptation
from breathtalk.tasks.belt.methods._crf import model as crf
from breathtalk.tasks.belt.methods._training import (
    LATENT_ROUNDS,
    completed_speaking,
    group_folds,
    require_both_classes,
)
from breathtalk.tasks.linear import balanced, fit_logistic, log_odds

CYCLE_S = RCONVERSE_FEATURES.index("cycle_s")
_MAX_BREATHS = 30_000

_SEQUENCE_BREATHS = 100  # long enough to hold a conversation's start and end, short enough for many steps
_TEMPERATURES = 2.0 ** np.arange(-2, 5.5, 0.5)

_ROWS_PER_DAY = 1000
_CARDS = {
    "rconverse": ModelCard(summary="rConverse's CRF-CFG over breaths."),
    "chain_crf": ModelCard(summary="rConverse's linear-chain CRF baseline."),
    "logistic": ModelCard(
        summary="rConverse's logistic regression baseline.",
        limits=["It raises scattered false alarms, even in a silent day: use it for comparison only."],
    ),
}


@dataclass(frozen=True)
class Reference:
    """The labelled breaths that a model carries. Nothing says whose each is, or when it was taken."""

    features: NDArray[np.float16]
    states: NDArray[np.int64]
    first: NDArray[np.bool_]  # begins a sequence
    active: NDArray[np.bool_]

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[f"reference.{field.name}"] for field in fields(cls)))

    def to_arrays(self) -> Arrays:
        return {f"reference.{name}": values for name, values in vars(self).items()}

    @property
    def conversation(self) -> NDArray[np.bool_]:
        return crf.IN_CONVERSATION[self.states]

    @property
    def seconds(self) -> NDArray[np.float64]:
        return self.features[:, CYCLE_S].astype(float)

    def take(self, rows: NDArray[np.intp]) -> Self:
        """These rows, which stay in one sequence if they were in one."""
        first = np.diff(np.cumsum(self.first)[rows], prepend=-1) != 0
        return type(self)(self.features[rows], self.states[rows], first, self.active[rows])

    def compact(self) -> Self:
        """Whole sequences, a bounded number of breaths, in an order that hides whose they are."""
        sequences = np.split(np.arange(len(self.first)), np.flatnonzero(self.first)[1:])
        order = np.random.default_rng(0).permutation(len(sequences))
        return self.take(np.concatenate([sequences[k] for k in order])[:_MAX_BREATHS])

    def rows_for_share(
        self, share: float | None, weights: NDArray[np.float64] | None = None
    ) -> NDArray[np.intp]:
        """Section 6.3: repeat or shorten each stretch without conversation until conversation has `share`."""
        rows, talk = np.arange(len(self.first)), self.conversation
        if share is None or talk.all() or not talk.any():
            return rows
        seconds = self.seconds * (1 if weights is None else weights)
        factor = seconds[talk].sum() / seconds[~talk].sum() * (1 - share) / share
        stretches = np.split(rows, np.flatnonzero(self.first[1:] | np.diff(talk)) + 1)
        for k, part in enumerate(stretches):
            if not talk[part[0]]:
                stretches[k] = np.resize(part, max(1, round(factor * len(part))))
        return np.concatenate(stretches)


@dataclass(frozen=True)
class _Problem:
    """All that is needed to fit one structure, whatever the penalty."""

    method: str
    settings: TrainingSettings
    reference: Reference
    inputs: NDArray[np.float64]
    known_speaking: NDArray[np.int8]
    groups: NDArray[np.str_]

    def solve(self, penalty: float, rows: NDArray[np.intp]) -> Arrays:
        rows = rows[self.reference.take(rows).rows_for_share(self.settings.conversation_share)]
        part, epochs = self.reference.take(rows), self.settings.rconverse.epochs
        return crf.fit_margin(
            crf.STRUCTURES[self.method], self.inputs[rows], part.states, part.first, penalty, epochs
        )

    def with_speaking(self, score: NDArray[np.floating]) -> "_Problem":
        talk, share = self.reference.conversation, self.settings.speaking_share
        speaking = completed_speaking(self.known_speaking, talk, score, self.reference.seconds, share)
        return replace(self, reference=replace(self.reference, states=2 * talk + speaking))


@dataclass(frozen=True)
class _Trial:
    """How one penalty did in cross-validation."""

    penalty: float
    accuracy: float
    brier: NDArray[np.float64]  # for each of the temperatures


def fit_structure(method: str, days: list[LabelledDay], settings: TrainingSettings) -> Model:
    """Train the structure named `method`. Cross-validation picks its penalty and temperature."""
    require_both_classes(days)
    by_day = [_labelled_breaths(day) for day in days]
    features, states, first, active, speaking, groups = map(np.concatenate, zip(*by_day, strict=True))
    reference = Reference(features, states, first, active)
    transform = crf.fit_transform(reference.features)
    inputs = crf.transformed(reference.features, transform)
    problem = _with_latent_speaking(_Problem(method, settings, reference, inputs, speaking, groups))
    # Of equally accurate penalties, the strongest.
    penalties = sorted(settings.rconverse.penalties, reverse=True)
    best = max((_cross_validated(problem, penalty) for penalty in penalties), key=lambda t: t.accuracy)
    parameters = {
        "features": list(RCONVERSE_FEATURES),
        "penalty": best.penalty,
        "temperature": float(_TEMPERATURES[best.brier.argmin()]),
        "share": settings.conversation_share,
        "epochs": settings.rconverse.epochs,
        "selected_features": settings.rconverse.selected_features,
    }
    arrays = transform | problem.solve(best.penalty, np.arange(len(inputs)))
    arrays |= problem.reference.compact().to_arrays()
    return Model(method, parameters, arrays, _CARDS[method].model_copy(deep=True))


def _labelled_breaths(labelled: LabelledDay) -> tuple[NDArray[np.generic], ...]:
    """The columns of a Reference, then known speaking and group."""
    day, conversation = labelled.day, labelled.by_breath(labelled.conversation)
    rows = np.flatnonzero(conversation != UNKNOWN)
    first = crf.sequence_starts(day.times_s[rows]) | (np.arange(len(rows)) % _SEQUENCE_BREATHS == 0)
    walking = day.screening.activity[day.breaths[rows, 1] // RATE_HZ] == Activity.WALKING
    return (
        day.select(RCONVERSE_FEATURES)[rows].astype(np.float16),
        2 * conversation[rows].astype(np.int64),
        first,
        walking | labelled.active,
        labelled.by_breath(labelled.speaking)[rows],
        np.full(len(rows), labelled.group),
    )


def _with_latent_speaking(problem: _Problem) -> _Problem:
    """Start from the classic sign of speech, a short inhalation and a long exhalation. Then ask the model."""
    duration_ratio = problem.reference.features[:, RCONVERSE_FEATURES.index("duration_ratio")]
    problem = problem.with_speaking(-duration_ratio)
    if not (problem.known_speaking[problem.reference.conversation] == UNKNOWN).any():
        return problem
    middling = float(np.exp(np.log(problem.settings.rconverse.penalties).mean()))
    for _ in range(LATENT_ROUNDS):
        listening, speaking = problem.solve(middling, np.arange(len(problem.inputs)))["weights"][2:]
        problem = problem.with_speaking(problem.inputs @ (speaking - listening))
    return problem


def _cross_validated(problem: _Problem, penalty: float) -> _Trial:
    """Scored on given labels only: the latent ones would reward a model for agreeing with itself."""
    right, brier = [], np.zeros(len(_TEMPERATURES))
    for fitting, scoring in group_folds(problem.groups, problem.settings.rconverse.folds):
        arrays = problem.solve(penalty, np.flatnonzero(fitting))
        held = problem.reference.take(np.flatnonzero(scoring))
        scores = problem.inputs[scoring] @ arrays["weights"].T
        states = crf.best_states(scores, held.first, arrays)
        known = held.conversation & (problem.known_speaking[scoring] != UNKNOWN)
        right.append(crf.IN_CONVERSATION[states] == held.conversation)
        right.append((crf.SPEAKING[states] == crf.SPEAKING[held.states])[known])
        for k, temperature in enumerate(_TEMPERATURES):
            chance = crf.state_probabilities(scores, held.first, arrays, temperature) @ crf.IN_CONVERSATION
            brier[k] += ((chance - held.conversation) ** 2).sum()
    return _Trial(penalty, float(np.concatenate(right).mean()), brier)


def field_rows(day: BeltDay, model: Model) -> NDArray[np.float32]:
    """A sample of a day's breaths. It steps by breaths, not time, as the reference holds each once."""
    count = min(len(day.breaths), _ROWS_PER_DAY)
    return day.select(RCONVERSE_FEATURES)[np.linspace(0, len(day.breaths), count, endpoint=False, dtype=int)]


def labelled_reference(model: Model) -> adaptation.LabelledRows:
    """The features of the breaths that a model carries, and which were in conversation."""
    whole = Reference.from_arrays(model.arrays)
    return whole.features, whole.conversation


def calibrate(model: Model, field: NDArray[np.float32], settings: AdaptationSettings) -> Calibration:
    """Refit a model for the site whose breaths are `field`, or say why it is kept as it is."""
    whole = Reference.from_arrays(model.arrays)
    lab = whole.take(np.flatnonzero(~whole.active | settings.activity_enriched))
    if lab.conversation.all() or not lab.conversation.any():
        reason = "its breaths are all of one class. Set activity_enriched = true, or train on more labels"
        return Calibration(model.id, "lab-model", f"The laboratory model is kept: {reason}.", {})
    weighting = adaptation.importance_weights(lab.features.astype(np.float32), lab.conversation, field)
    settings = _without_field_steps(settings) if weighting.fault else settings
    steps = _steps(settings, left_out=len(whole.first) - len(lab.first))
    figures = weighting.figures | adaptation.site_profile(
        labelled_reference(model), RCONVERSE_FEATURES, lab.features, weighting.weights, field
    )
    if not steps:
        reason = weighting.fault or "[adaptation] asks for nothing that its training lacked"
        return Calibration(model.id, "lab-model", f"The laboratory model is kept: {reason}.", figures)

    weights = weighting.weights if settings.importance_weights else np.ones(len(lab.first))
    inputs = crf.transformed(lab.features, model.arrays)
    kept = np.arange(inputs.shape[1] - 1)
    if settings.feature_selection:
        count = model.parameters["selected_features"]
        kept = adaptation.select_features(inputs[:, :-1], lab.conversation, weighting.weights, count)
        figures["lab_field_auc_selected"] = adaptation.separability(
            inputs[:, kept], crf.transformed(field, model.arrays)[:, kept]
        )
    if not weighting.fault:
        figures["estimated_conversation_share"] = _estimated_share(lab, weights, field)
    if settings.conversation_share == "model":
        share = model.parameters["share"]
    elif settings.conversation_share == "estimate":
        share = figures["estimated_conversation_share"]
    else:
        share = settings.conversation_share
    caveat = f" The site's own breaths were not used: {weighting.fault}." if weighting.fault else ""
    message = f"Refitted for the site with {', '.join(steps)}.{caveat}"
    arrays = _refitted(model, lab, inputs, kept, weights, share)
    return Calibration(model.id, "adapted", message, figures, arrays)


def _without_field_steps(settings: AdaptationSettings) -> AdaptationSettings:
    share = "model" if settings.conversation_share == "estimate" else settings.conversation_share
    off = {"importance_weights": False, "feature_selection": False, "conversation_share": share}
    return settings.model_copy(update=off)


def _steps(settings: AdaptationSettings, left_out: int) -> list[str]:
    """What sets the refit apart from the model, which was trained with its breaths in motion."""
    acts = {
        "importance weights": settings.importance_weights,
        "selected features": settings.feature_selection,
        "its share of conversation": settings.conversation_share != "model",
        "no breaths in motion": left_out > 0,
    }
    return [step for step, on in acts.items() if on]


def _estimated_share(lab: Reference, weights: NDArray[np.float64], field: NDArray[np.float32]) -> float:
    """A margin is no likelihood ratio, so a logistic regression gives the evidence."""
    coefficients = fit_logistic(lab.features, lab.conversation, balanced(lab.conversation, weights))
    evidence = log_odds(field, coefficients)
    chance = special.expit(evidence + special.logit(adaptation.estimate_share(evidence)))
    return float(np.average(chance, weights=field[:, CYCLE_S]))


def _refitted(
    model: Model,
    lab: Reference,
    inputs: NDArray[np.float64],
    kept: NDArray[np.intp],
    weights: NDArray[np.float64],
    share: float | None,
) -> Arrays:
    rows, columns = lab.rows_for_share(share, weights), np.append(kept, -1)
    resampled = lab.take(rows)
    fitted = crf.fit_margin(
        crf.STRUCTURES[model.method],
        inputs[np.ix_(rows, columns)],
        resampled.states,
        resampled.first,
        model.parameters["penalty"],
        model.parameters["epochs"],
        weights[rows],
    )
    full = np.zeros_like(model.arrays["weights"])
    full[:, columns] = fitted["weights"]
    return fitted | {"weights": full}
