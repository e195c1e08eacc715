"""Each model as a chain over four states of a breath, with its own way of sharing weights.

The paper's grammar, with C for conversation, O for other, s for speaking and q for quiet, is

    start -> alpha | beta      alpha -> C beta | C      C -> sC | qC | s | q
                               beta -> O alpha | O      O -> sO | qO | s | q

A parse is fixed by each breath's segment and terminal, and every rule's score depends on one breath or
on two neighbours' segments. So a chain gives what a cubic parser would.
Labels come from the best parse, and probabilities from the marginals.

Learning is loss-augmented max-margin, by stochastic subgradient steps. It minimises penalty / 2 * |weights|^2
plus, per breath, the structured hinge: by how much the best labelling's score, raised by its Hamming loss,
exceeds the score of the true one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from breathtalk.schemas.belt import RCONVERSE_FEATURES, BeltDay, Verdicts
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.tasks.belt.methods._chain import Scores, best_path, marginals
from breathtalk.tasks.linear import feature_spread

# A state is 2 * in conversation + speaking.
IN_CONVERSATION = np.array([False, False, True, True])
SPEAKING = np.array([False, True, False, True])
HAMMING = (IN_CONVERSATION[:, None] != IN_CONVERSATION) * 1.0 + (SPEAKING[:, None] != SPEAKING)

_EDGE = 2  # the label before the first breath and after the last
_LINK_SCALE = 10.0  # a link must outweigh many breaths, so it is regularised less than their weights

_BIN_CENTRES = (10, 30, 50, 70, 90)
_LIMIT = 6.0  # standard deviations; one wild breath must not outvote its whole segment

_MAX_GAP_S = 60.0  # across a longer one, a breath says nothing of the next

Floats = NDArray[np.float64]

_STEP = 0.01
_MIN_STEPS = 1500  # a few sequences need more passes than many
_MOMENTUM, _SCALE_MEMORY = 0.9, 0.999  # Adam's


@dataclass(frozen=True)
class Structure:
    """Which states share which weights: all that sets one of the paper's models apart from another."""

    inputs: NDArray[np.float64]  # state x weight vector: which vectors score a breath in that state
    links: NDArray[np.float64]  # state or edge x state or edge x weight: which weights score that step


def _steps(label: NDArray[np.bool_], pairs: list[tuple[int, int]]) -> NDArray[np.float64]:
    """A weight for each (from, to) pair of one label's values."""
    value = np.append(label, _EDGE)
    return _LINK_SCALE * np.stack([np.outer(value == a, value == b) for a, b in pairs], axis=-1)


_SWITCHES = [(1, 0), (0, 1)]
_ENDS = [(_EDGE, 1), (_EDGE, 0), (1, _EDGE), (0, _EDGE)]
_EACH_LABEL_APART = np.column_stack([IN_CONVERSATION, SPEAKING]).astype(float)

STRUCTURES = {
    # A vector for each segment and terminal; a link for each rule of start, alpha and beta.
    "rconverse": Structure(np.eye(4), _steps(IN_CONVERSATION, _SWITCHES + _ENDS)),
    "chain_crf": Structure(
        _EACH_LABEL_APART, np.dstack([_steps(IN_CONVERSATION, _SWITCHES), _steps(SPEAKING, _SWITCHES)])
    ),
    "logistic": Structure(_EACH_LABEL_APART, np.zeros((5, 5, 0))),
}


def fit_transform(features: NDArray[np.floating]) -> Arrays:
    """Fit the paper's inputs: each feature and its distances from five percentiles, all z-scored."""
    centres = np.percentile(features.astype(np.float32), _BIN_CENTRES, axis=0).astype(np.float32)
    expanded = _expanded(features, centres)
    return {"bins": centres, "mean": expanded.mean(axis=0, dtype=float), "spread": feature_spread(expanded)}


def transformed(features: NDArray[np.floating], arrays: Arrays) -> NDArray[np.float64]:
    """The model's inputs for these features. The last column is 1, for the bias."""
    scores = (_expanded(features, arrays["bins"]) - arrays["mean"]) / arrays["spread"]
    return np.column_stack([scores.clip(-_LIMIT, _LIMIT), np.ones(len(scores))])


def _expanded(features: NDArray[np.floating], centres: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.hstack([features, *(np.abs(features - centre) for centre in centres)], dtype=np.float32)


def classify(day: BeltDay, model: Model, calibration: Calibration | None) -> Verdicts:
    """Judge each of a day's breaths, with the site's refitted weights if there are any."""
    if not len(day.breaths):
        return Verdicts(np.empty(0, bool), np.empty(0, bool), np.empty(0), np.empty(0))
    arrays = model.arrays | (calibration.arrays if calibration else {})
    scores = transformed(day.select(RCONVERSE_FEATURES), arrays) @ arrays["weights"].T
    first = sequence_starts(day.times_s)
    states = best_states(scores, first, arrays)
    chance = state_probabilities(scores, first, arrays, model.parameters["temperature"])
    speech, conversation = ((chance @ label).clip(0, 1) for label in (SPEAKING, IN_CONVERSATION))
    return Verdicts(SPEAKING[states], IN_CONVERSATION[states], speech, conversation)


def sequence_starts(times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The breaths that begin a chain: the first, and each after a long gap."""
    return times_s[:, 0] - np.append(-np.inf, times_s[:, 2])[:-1] > _MAX_GAP_S


def best_states(scores: Scores, first: NDArray[np.bool_], arrays: Arrays) -> NDArray[np.int64]:
    """Each breath's state in the best parse of its sequence."""
    return np.concatenate([best_path(part, arrays["links"]) for part in _sequences(scores, first)])


def state_probabilities(
    scores: Scores, first: NDArray[np.bool_], arrays: Arrays, temperature: float
) -> Scores:
    """Each breath's probability of each state. `temperature` gives max-margin scores a scale."""
    links = arrays["links"] / temperature
    return np.vstack([marginals(part / temperature, links) for part in _sequences(scores, first)])


def _sequences(scores: Scores, first: NDArray[np.bool_]) -> list[Scores]:
    return np.split(scores, np.flatnonzero(first)[1:])


def fit_margin(
    structure: Structure,
    inputs: Floats,
    states: NDArray[np.int64],
    first: NDArray[np.bool_],
    penalty: float,
    epochs: int,
    weights: Floats | None = None,
) -> Arrays:
    """Fit weights and links. `first` marks where sequences begin; each counts by its mean `weights`."""
    edges = np.append(np.flatnonzero(first), len(first))
    weights = np.ones(len(first)) if weights is None else weights
    worth = np.add.reduceat(weights, edges[:-1]) / np.diff(edges) * (len(edges) - 1) / weights.sum()
    rng = np.random.default_rng(0)
    passes = max(epochs, math.ceil(_MIN_STEPS / len(worth)))
    order = np.concatenate([rng.permutation(len(worth)) for _ in range(passes)])
    inputs = np.ascontiguousarray(inputs)
    fitted = _descend(structure.inputs, structure.links, inputs, states, edges, worth, order, penalty)
    vectors, links = np.split(fitted, [structure.inputs.shape[1] * inputs.shape[1]])
    return {
        "weights": structure.inputs @ vectors.reshape(-1, inputs.shape[1]),
        "links": structure.links @ links,
    }


@njit(cache=True)
def _descend(
    input_ties: Floats,
    link_ties: Floats,
    inputs: Floats,
    states: NDArray[np.int64],
    edges: NDArray[np.int64],
    worth: Floats,
    order: NDArray[np.int64],
    penalty: float,
) -> Floats:
    """Adam with a step that falls to zero. The second half's mean evens out the hinge's jitter."""
    size = input_ties.shape[1] * inputs.shape[1] + link_ties.shape[2]
    fitted, mean, velocity, scale = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for step, k in enumerate(order):
        rows = slice(edges[k], edges[k + 1])
        slope = worth[k] * hinge_slope(fitted, input_ties, link_ties, inputs[rows], states[rows])
        slope += penalty * fitted
        velocity += (1 - _MOMENTUM) * (slope - velocity)
        scale += (1 - _SCALE_MEMORY) * (slope * slope - scale)
        spread = np.sqrt(scale / (1 - _SCALE_MEMORY ** (step + 1))) + 1e-8
        fitted -= _STEP * (1 - step / len(order)) * velocity / spread
        mean += (fitted - mean) / max(1, step + 1 - len(order) // 2)
    return mean


@njit(cache=True)
def hinge_slope(
    fitted: Floats, input_ties: Floats, link_ties: Floats, inputs: Floats, truth: NDArray[np.int64]
) -> Floats:
    """What the worst offender among all labellings counts of each weight, less what the truth does."""
    split = input_ties.shape[1] * inputs.shape[1]
    scores = inputs @ (input_ties @ fitted[:split].reshape(-1, inputs.shape[1])).T
    rival = best_path(scores + HAMMING[truth], (link_ties * fitted[split:]).sum(axis=2))
    slope = np.zeros(len(fitted))
    slope[:split] = ((input_ties[rival] - input_ties[truth]).T @ inputs).ravel()
    for path, sign in ((rival, 1.0), (truth, -1.0)):
        for t in range(len(path) + 1):
            before, after = path[t - 1] if t else -1, path[t] if t < len(path) else -1
            for m in range(link_ties.shape[2]):
                slope[split + m] += sign * link_ties[before, after, m]
    return slope
