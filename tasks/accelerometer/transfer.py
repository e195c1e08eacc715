"""Transductive parameter transfer: Gedik and Hung (2017), section 4.

Each source person has a logistic regression. Kernel ridge regression then maps the distribution of
a person's unlabelled windows to the coefficients of theirs. Departures from the paper:

- The kernel's gamma is the inverse of the mean distance, not the mean, so that it has no scale.
- The regression predicts the difference from the sources' mean classifier. Someone unlike every
  source gets that mean, rather than coefficients of zero.
- A distribution is at most 300 windows, evenly spread; the paper's people had 299.
- L-BFGS solves the logistic regressions, which have the same optimum under the paper's SAG.

`compare` is their comparison of set-ups by each person's AUC (section 6), and ranking of sources (9).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from math import ceil, comb

import numpy as np
import scipy
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.processing import Kernel
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.accelerometer.earth_movers import earth_movers_distance
from breathtalk.tasks.accelerometer.windows import (
    SAMPLES,
    STEP_S,
    WINDOW_S,
    AccelerometerDay,
    LabelledAxes,
    evenly,
)
from breathtalk.tasks.intervals import Estimate, estimates
from breathtalk.tasks.linear import balanced, feature_spread, fit_logistic, log_odds

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

SAMPLE_WINDOWS = 300
MIN_WINDOWS = 10  # of each class, for a person to have a classifier of their own
MIN_SOURCES = 3
_SCALE_WINDOWS = 3000
_MOST_LABELLED = 2000
_PENALTIES = (0.01, 0.1, 1.0)
_RIDGES = (0.01, 0.1, 1.0, 10.0)
_FOLDS = 3

# The paper gives no edges for its eight logarithmic bands from 0 to 8 Hz. These are in thirds of a hertz.
_BAND_EDGES = np.array([0, 1, 2, 3, 5, 7, 11, 16, 25])
_STILLEST_G = 1e-4

_SET_UPS = ("person_dependent", "person_independent", "transferred")
_OWN_FOLDS = 20
_TRIAD, _BEST_TRIADS, _MOST_TRIADS = 3, 10, 5000


@dataclass(frozen=True)
class PersonWindows:
    """One person's windows as the paper's features."""

    name: str
    group: str
    sample: Floats  # of all their windows, labelled or not
    features: Floats  # of labelled windows, in order of time
    speaking: Flags
    start_s: NDArray[np.int64]  # since 1970

    @property
    def has_both_classes(self) -> bool:
        return min(self.speaking.sum(), (~self.speaking).sum()) >= MIN_WINDOWS


def scale_and_sample(days: Sequence[AccelerometerDay]) -> tuple[Floats, Floats]:
    """All that is needed of a person without labels. The cost is the same however long the days are."""
    total = sum(len(day.starts) for day in days)
    shares = [math.ceil(_SCALE_WINDOWS * len(day.starts) / total) for day in days]
    parts = [day.windows(evenly(len(day.starts), share)) for day, share in zip(days, shares, strict=True)]
    scale, windows = axis_scale(parts), np.concatenate(parts, axis=1)
    return scale, paper_features(windows[:, evenly(windows.shape[1], SAMPLE_WINDOWS)], scale)


def people_of(days: Sequence[LabelledAxes]) -> list[PersonWindows]:
    """Gather labelled days by person, as the paper's features."""
    days = [labelled for labelled in days if (labelled.by_window != UNKNOWN).any()]
    names = dict.fromkeys(labelled.participant for labelled in days)
    return [_person([labelled for labelled in days if labelled.participant == name]) for name in names]


def _person(days: list[LabelledAxes]) -> PersonWindows:
    scale, sample = scale_and_sample([labelled.day for labelled in days])
    parts = []
    for labelled in days:
        day, known = labelled.day, np.flatnonzero(labelled.by_window != UNKNOWN)
        known = known[evenly(len(known), math.ceil(_MOST_LABELLED / len(days)))]
        start_s = day.screening.start_s + day.starts[known]
        parts.append((paper_features(day.windows(known), scale), labelled.by_window[known] == 1, start_s))
    return PersonWindows(
        days[0].participant, days[0].group, sample, *map(np.concatenate, zip(*parts, strict=True))
    )


def sources_among(people: Sequence[PersonWindows], needed: int = MIN_SOURCES) -> list[PersonWindows]:
    """The people with enough labels for a classifier of their own. Raises InputError if too few."""
    sources = [person for person in people if person.has_both_classes]
    if len(sources) < needed:
        raise InputError(
            f"transfer needs {needed} people who each have {MIN_WINDOWS * STEP_S} s labelled "
            f"speaking and as much labelled not speaking, and there are {len(sources)}. Add labels."
        )
    return sources


def classifier(features: Floats, speaking: Flags, penalty: float | None = None) -> Floats:
    """Fit a logistic regression with balanced classes. Without a penalty, cross-validation picks one."""
    penalty = penalty or best_penalty(features, speaking)
    return fit_logistic(features, speaking, balanced(speaking, np.ones(len(speaking))), penalty)


def best_penalty(features: Floats, speaking: Flags) -> float:
    """Pick a penalty by cross-validation. Folds are unbroken in time, since neighbours are much alike."""
    fold, losses = np.zeros(len(speaking), int), np.zeros(len(_PENALTIES))
    for members in (speaking, ~speaking):
        fold[members] = np.arange(members.sum()) * _FOLDS // members.sum()
    weights, signs = balanced(speaking, np.ones(len(speaking))), np.where(speaking, 1, -1)
    for held_out in (fold == k for k in range(_FOLDS)):
        for k, penalty in enumerate(_PENALTIES):
            odds = log_odds(features[held_out], classifier(features[~held_out], speaking[~held_out], penalty))
            losses[k] += weights[held_out] @ np.logaddexp(0, -signs[held_out] * odds)
    return _PENALTIES[losses.argmin()]


def pooled_classifier(people: Sequence[PersonWindows]) -> Floats:
    """The paper's person-independent model."""
    return classifier(np.vstack([p.features for p in people]), np.concatenate([p.speaking for p in people]))


def fit_transfer(sources: Sequence[PersonWindows], kernel: Kernel) -> Arrays:
    """Fit each source's classifier, and the regression that predicts one from unlabelled windows."""
    spread = feature_spread(np.vstack([person.sample for person in sources]))
    samples = [(person.sample / spread).astype(np.float32) for person in sources]
    coefficients = np.array([classifier(person.features, person.speaking) for person in sources])
    between = pairwise(samples, kernel)
    gamma = gamma_of(between)
    gram = similarity(between, gamma, kernel)
    return {
        "spread": spread,
        "samples": np.vstack(samples),
        "sample_ends": np.cumsum([len(sample) for sample in samples]),
        "coefficients": coefficients,
        "gamma": np.array(gamma),
        "gram": gram,
        "ridge": np.array(best_ridge(gram, coefficients * np.append(spread, 1))),
    }


def transferred_classifier(sample: Floats, arrays: Arrays, kernel: Kernel) -> Floats:
    """Predict a new person's coefficients from a sample of their unlabelled windows."""
    sources = np.split(arrays["samples"], arrays["sample_ends"][:-1])
    between = np.array([compared(sample / arrays["spread"], source, kernel) for source in sources])
    likeness = similarity(between, arrays["gamma"].item(), kernel)
    return source_weights(arrays["gram"], likeness, arrays["ridge"].item()) @ arrays["coefficients"]


def compared(first: NDArray[np.floating], second: NDArray[np.floating], kernel: Kernel) -> float:
    """The earth mover's distance; or the density kernel, a Gaussian's mean over all pairs of windows."""
    distances = scipy.spatial.distance.cdist(first, second)
    if kernel == "density":  # standardised windows lie about this far apart
        return float(np.exp(-(distances**2) / first.shape[1]).mean())
    return earth_movers_distance(distances)


def pairwise(samples: Sequence[NDArray[np.floating]], kernel: Kernel) -> Floats:
    """The matrix of `compared` between every two people's samples."""
    between = np.zeros((len(samples), len(samples)))
    for i, j in combinations_with_replacement(range(len(samples)), 2):
        between[i, j] = between[j, i] = compared(samples[i], samples[j], kernel)
    return between


def gamma_of(between: Floats) -> float:
    """The kernel's gamma: the inverse of the mean distance between people."""
    return 1 / max(float(between[np.triu_indices(len(between), 1)].mean()), 1e-12)


def similarity(between: Floats, gamma: float, kernel: Kernel) -> Floats:
    """Turn the results of `compared` into values of the kernel."""
    return np.exp(-gamma * between) if kernel == "emd" else between


def source_weights(gram: Floats, likeness: Floats, ridge: float) -> Floats:
    """Equations 5 and 7, as each source's share in the target's classifier. Leading axes are batches."""
    weights = np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), likeness[..., None])[..., 0]
    return weights + (1 - weights.sum(axis=-1, keepdims=True)) / gram.shape[-1]


def best_ridge(gram: Floats, coefficients: Floats) -> float:
    """The ridge penalty that best predicts each source's coefficients from the other sources."""

    def error(ridge: float) -> float:
        total = 0.0
        for k, others in enumerate(~np.eye(len(gram), dtype=bool)):
            weights = source_weights(gram[np.ix_(others, others)], gram[k, others], ridge)
            total += ((weights @ coefficients[others] - coefficients[k]) ** 2).sum()
        return total

    return min(_RIDGES, key=error)


def axis_scale(windows: Sequence[NDArray[np.float32]]) -> NDArray[np.float64]:
    """A person's mean and SD of each axis, as two rows."""
    samples = np.concatenate(windows, axis=1).reshape(3, -1)
    return np.array([samples.mean(axis=1, dtype=float), samples.std(axis=1, dtype=float).clip(_STILLEST_G)])


def paper_features(windows: NDArray[np.float32], scale: NDArray[np.float64]) -> NDArray[np.float64]:
    """The paper's 70 features of each window (section 5.2.2): mean, variance and eight bands of power
    density, for each of seven signals. Those are the standardised axes, their sizes and their magnitude.
    """
    centre, spread = scale.astype(np.float32)[:, :, None, None]
    axes = (windows - centre) / spread
    signals = np.concatenate([axes, np.abs(axes), np.linalg.norm(axes, axis=0, keepdims=True)])
    mean = signals.mean(axis=2, keepdims=True)
    centred = signals - mean
    phase = 2 * np.pi * np.outer(np.arange(SAMPLES), np.arange(_BAND_EDGES[-1])) / SAMPLES
    taper = np.hanning(SAMPLES + 1)[:-1, None]
    taper *= np.sqrt(2 / (RATE_HZ * (taper**2).sum()))
    density = sum((centred @ (taper * wave(phase)).astype(np.float32)) ** 2 for wave in (np.cos, np.sin))
    bands = np.add.reduceat(density, _BAND_EDGES[:-1], axis=2) / np.diff(_BAND_EDGES)
    variance = np.einsum("swt,swt->sw", centred, centred)[..., None] / SAMPLES
    return np.hstack(list(np.concatenate([mean, variance, bands], axis=2)))


@dataclass(frozen=True)
class Comparison:
    groups: dict[str, str]  # by person
    auc: dict[str, dict[str, float]]  # by set-up, then person
    sources: dict[str, float]  # best first: the share of the others' ten best triads that hold this person

    def means(self) -> dict[str, Estimate]:
        """Over people, with intervals from resampling their groups."""
        return {name: mean_over_people(by_person, self.groups) for name, by_person in self.auc.items()}


def mean_over_people(values: dict[str, float], groups: dict[str, str]) -> Estimate:
    """The mean of a value for each person, with an interval from resampling their groups."""
    sums = np.array([[1, value] for value in values.values()]).reshape(-1, 2)
    return estimates([groups[p] for p in values], sums, lambda total: {"": total[:, 1] / total[:, 0]})[""]


def auc(scores: Floats, positive: Flags) -> Floats:
    """The area under the ROC curve, of scores along the last axis."""
    hits, others = positive.sum(), (~positive).sum()
    ranks = scipy.stats.rankdata(scores, axis=-1)
    return (ranks[..., positive].mean(axis=-1) - (hits + 1) / 2) / others


def compare(people: Sequence[PersonWindows], kernel: Kernel) -> Comparison:
    """Score each set-up on each person. Only the person-dependent one sees labels from their group."""
    people = sources_among(people, MIN_SOURCES + 1)
    penalties = [best_penalty(person.features, person.speaking) for person in people]
    own = np.array([classifier(p.features, p.speaking, c) for p, c in zip(people, penalties, strict=True)])
    spread = feature_spread(np.vstack([person.sample for person in people]))
    between = pairwise([person.sample / spread for person in people], kernel)
    results: dict[str, dict[str, float]] = {name: {} for name in _SET_UPS}
    chosen, offered = np.zeros(len(people)), np.zeros(len(people))
    for k, person in enumerate(people):
        others = np.flatnonzero([other.group != person.group for other in people])
        pooled = pooled_classifier(sources_among([people[j] for j in others]))
        among = between[np.ix_(others, others)]
        transferred, best = _transferred(person, own[others], spread, among, between[k, others], kernel)
        odds = (_person_dependent(person, penalties[k]), log_odds(person.features, pooled), transferred)
        for name, scores in zip(_SET_UPS, odds, strict=True):
            results[name][person.name] = float(auc(scores, person.speaking))
        chosen += np.bincount(others[best.ravel()], minlength=len(people))
        offered[others] += len(best)
    ranking = {
        people[k].name: float(chosen[k] / offered[k]) for k in np.argsort(-chosen / offered, stable=True)
    }
    return Comparison({person.name: person.group for person in people}, results, ranking)


def _transferred(
    person: PersonWindows, sources: Floats, spread: Floats, among: Floats, to_person: Floats, kernel: Kernel
) -> tuple[Floats, NDArray[np.intp]]:
    """The person's log-odds from all the sources' classifiers, and the triads of them that do best."""
    gram, likeness = (similarity(b, gamma_of(among), kernel) for b in (among, to_person))
    ridge = best_ridge(gram, sources * np.append(spread, 1))
    by_source = np.array([log_odds(person.features, coefficients) for coefficients in sources])
    odds = source_weights(gram, likeness, ridge) @ by_source
    return odds, _best_triads(gram, likeness, ridge, by_source, person.speaking)


def _person_dependent(person: PersonWindows, penalty: float) -> Floats:
    """The paper leaves out one window at a time. This leaves out every twentieth, to bound the cost."""
    odds = np.zeros(len(person.speaking))
    for held_out, training in own_folds(person.start_s):
        if person.speaking[training].any() and not person.speaking[training].all():
            fitted = classifier(person.features[training], person.speaking[training], penalty)
            odds[held_out] = log_odds(person.features[held_out], fitted)
    return odds


def own_folds(start_s: NDArray[np.int64]) -> list[tuple[Flags, Flags]]:
    """Windows to test, and those to train on, which share no sample with them."""
    folds = [np.arange(len(start_s)) % _OWN_FOLDS == k for k in range(min(_OWN_FOLDS, len(start_s)))]
    return [(fold, (np.abs(start_s[:, None] - start_s[fold]) >= WINDOW_S).all(axis=1)) for fold in folds]


def _best_triads(
    gram: Floats, likeness: Floats, ridge: float, by_source: Floats, speaking: Flags
) -> NDArray[np.intp]:
    if comb(len(gram), _TRIAD) <= _MOST_TRIADS:
        triads = np.array(list(combinations(range(len(gram)), _TRIAD)))
    else:
        triads = np.random.default_rng(0).random((_MOST_TRIADS, len(gram))).argsort(axis=1)[:, :_TRIAD]
    weights = np.zeros((len(triads), len(gram)))
    shares = source_weights(gram[triads[:, :, None], triads[:, None]], likeness[triads], ridge)
    np.put_along_axis(weights, triads, shares, axis=1)
    classes = map(np.flatnonzero, (speaking, ~speaking))
    kept = np.concatenate([members[evenly(len(members), SAMPLE_WINDOWS // 2)] for members in classes])
    scores = auc(weights @ by_source[:, kept], speaking[kept])
    # With few people, ten would be every triad there is.
    return triads[np.argsort(-scores, kind="stable")[: min(_BEST_TRIADS, ceil(len(triads) / 4))]]
