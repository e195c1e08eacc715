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
    """A person's `axis_scale`, and a sample of their features. Neither needs labels.

    The cost is the same however long the days are.
    """
    total = sum(len(day.starts) for day in days)
    parts = []
    for day in days:
        share = math.ceil(_SCALE_WINDOWS * len(day.starts) / total)
        parts.append(day.windows(evenly(len(day.starts), share)))
    scale = axis_scale(parts)
    windows = np.concatenate(parts, axis=1)
    sampled = windows[:, evenly(windows.shape[1], SAMPLE_WINDOWS)]
    return scale, paper_features(sampled, scale)


def people_of(days: Sequence[LabelledAxes]) -> list[PersonWindows]:
    """Gather labelled days by person, as the paper's features."""
    by_person: dict[str, list[LabelledAxes]] = {}
    for labelled in days:
        if (labelled.by_window != UNKNOWN).any():
            by_person.setdefault(labelled.participant, []).append(labelled)
    return [_person(own) for own in by_person.values()]


def _person(days: list[LabelledAxes]) -> PersonWindows:
    scale, sample = scale_and_sample([labelled.day for labelled in days])
    most_per_day = math.ceil(_MOST_LABELLED / len(days))
    features, speaking, start_s = [], [], []
    for labelled in days:
        day = labelled.day
        known = np.flatnonzero(labelled.by_window != UNKNOWN)
        chosen = known[evenly(len(known), most_per_day)]
        features.append(paper_features(day.windows(chosen), scale))
        speaking.append(labelled.by_window[chosen] == 1)
        start_s.append(day.screening.start_s + day.starts[chosen])
    return PersonWindows(
        name=days[0].participant,
        group=days[0].group,
        sample=sample,
        features=np.vstack(features),
        speaking=np.concatenate(speaking),
        start_s=np.concatenate(start_s),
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
    """Fit a logistic regression with balanced classes, and return its coefficients.

    Args:
        features: A row for each window, in order of time.
        speaking: Each window's label.
        penalty: Without one, cross-validation picks it.
    """
    penalty = penalty or best_penalty(features, speaking)
    return fit_logistic(features, speaking, balanced(speaking, np.ones(len(speaking))), penalty)


def best_penalty(features: Floats, speaking: Flags) -> float:
    """Pick a penalty by cross-validation. Folds are unbroken in time, since neighbours are much alike."""
    fold = np.zeros(len(speaking), int)
    for members in (speaking, ~speaking):
        fold[members] = np.arange(members.sum()) * _FOLDS // members.sum()
    weights = balanced(speaking, np.ones(len(speaking)))
    signs = np.where(speaking, 1, -1)
    losses = np.zeros(len(_PENALTIES))
    for number in range(_FOLDS):
        held_out = fold == number
        for place, penalty in enumerate(_PENALTIES):
            fitted = classifier(features[~held_out], speaking[~held_out], penalty)
            odds = log_odds(features[held_out], fitted)
            losses[place] += weights[held_out] @ np.logaddexp(0, -signs[held_out] * odds)
    return _PENALTIES[losses.argmin()]


def pooled_classifier(people: Sequence[PersonWindows]) -> Floats:
    """The paper's person-independent model."""
    features = np.vstack([person.features for person in people])
    speaking = np.concatenate([person.speaking for person in people])
    return classifier(features, speaking)


def fit_transfer(sources: Sequence[PersonWindows], kernel: Kernel) -> Arrays:
    """Fit each source's classifier, and the regression that predicts one from unlabelled windows.

    Args:
        sources: The labelled people, as `sources_among` gives them.
        kernel: How two people are compared.
    """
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
    """Predict a new person's coefficients.

    Args:
        sample: The features of some of their unlabelled windows.
        arrays: As `fit_transfer` gave them.
        kernel: The one that they were fitted with.
    """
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
    each_pair = between[np.triu_indices(len(between), 1)]
    return 1 / max(float(each_pair.mean()), 1e-12)


def similarity(between: Floats, gamma: float, kernel: Kernel) -> Floats:
    """Turn the results of `compared` into values of the kernel."""
    return np.exp(-gamma * between) if kernel == "emd" else between


def source_weights(gram: Floats, likeness: Floats, ridge: float) -> Floats:
    """Equations 5 and 7, as each source's share in the target's classifier. Leading axes are batches.

    Args:
        gram: The kernel's value between every two sources.
        likeness: Its value between the target and each source.
        ridge: The regression's penalty.
    """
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
    """The paper's 70 features of each window (section 5.2.2).

    They are the mean, the variance and eight bands of power density, for each of seven signals: the
    standardised axes, their sizes and their magnitude.

    Args:
        windows: Samples, by axis, window and sample.
        scale: The person's `axis_scale`.
    """
    centre, spread = scale.astype(np.float32)[:, :, None, None]
    axes = (windows - centre) / spread
    signals = np.concatenate([axes, np.abs(axes), np.linalg.norm(axes, axis=0, keepdims=True)])
    mean = signals.mean(axis=2, keepdims=True)
    centred = signals - mean
    phase = 2 * np.pi * np.outer(np.arange(SAMPLES), np.arange(_BAND_EDGES[-1])) / SAMPLES
    taper = np.hanning(SAMPLES + 1)[:-1, None]
    taper *= np.sqrt(2 / (RATE_HZ * (taper**2).sum()))
    real = centred @ (taper * np.cos(phase)).astype(np.float32)
    imaginary = centred @ (taper * np.sin(phase)).astype(np.float32)
    density = real**2 + imaginary**2
    bands = np.add.reduceat(density, _BAND_EDGES[:-1], axis=2) / np.diff(_BAND_EDGES)
    variance = np.einsum("swt,swt->sw", centred, centred)[..., None] / SAMPLES
    return np.hstack(list(np.concatenate([mean, variance, bands], axis=2)))


@dataclass(frozen=True)
class Comparison:
    """How well each of the paper's set-ups does for each person, and who the best sources are."""

    groups: dict[str, str]  # by person
    auc: dict[str, dict[str, float]]  # by set-up, then person
    sources: dict[str, float]  # best first: the share of the others' ten best triads that hold this person

    def means(self) -> dict[str, Estimate]:
        """Over people, with intervals from resampling their groups."""
        return {name: mean_over_people(by_person, self.groups) for name, by_person in self.auc.items()}


def mean_over_people(values: dict[str, float], groups: dict[str, str]) -> Estimate:
    """The mean of a value for each person, with an interval from resampling their groups."""
    sums = np.array([[1, value] for value in values.values()]).reshape(-1, 2)

    def mean(totals: Floats) -> dict[str, Floats]:
        return {"mean": totals[:, 1] / totals[:, 0]}

    return estimates([groups[person] for person in values], sums, mean)["mean"]


def auc(scores: Floats, positive: Flags) -> Floats:
    """The area under the ROC curve, of scores along the last axis."""
    hits, others = positive.sum(), (~positive).sum()
    ranks = scipy.stats.rankdata(scores, axis=-1)
    return (ranks[..., positive].mean(axis=-1) - (hits + 1) / 2) / others


def compare(people: Sequence[PersonWindows], kernel: Kernel) -> Comparison:
    """Score each set-up on each person. Only the person-dependent one sees labels from their group.

    Args:
        people: Those with too few labels of either class are left out.
        kernel: How two people are compared.
    """
    people = sources_among(people, MIN_SOURCES + 1)
    own = np.array([classifier(person.features, person.speaking) for person in people])
    spread = feature_spread(np.vstack([person.sample for person in people]))
    between = pairwise([person.sample / spread for person in people], kernel)

    areas: dict[str, dict[str, float]] = {name: {} for name in _SET_UPS}
    times_chosen, times_offered = np.zeros(len(people)), np.zeros(len(people))
    for place, person in enumerate(people):
        others = np.flatnonzero([other.group != person.group for other in people])
        pooled = pooled_classifier(sources_among([people[other] for other in others]))
        among = between[np.ix_(others, others)]
        transferred, triads = _transferred(person, own[others], spread, among, between[place, others], kernel)
        odds = (_person_dependent(person), log_odds(person.features, pooled), transferred)
        for name, scores in zip(_SET_UPS, odds, strict=True):
            areas[name][person.name] = float(auc(scores, person.speaking))
        times_chosen += np.bincount(others[triads.ravel()], minlength=len(people))
        times_offered[others] += len(triads)

    shares = times_chosen / times_offered
    ranking = {people[place].name: float(shares[place]) for place in np.argsort(-shares, stable=True)}
    return Comparison({person.name: person.group for person in people}, areas, ranking)


def _transferred(
    person: PersonWindows, sources: Floats, spread: Floats, among: Floats, to_person: Floats, kernel: Kernel
) -> tuple[Floats, NDArray[np.intp]]:
    """The person's log-odds from all the sources' classifiers, and the triads of them that do best."""
    gamma = gamma_of(among)
    gram = similarity(among, gamma, kernel)
    likeness = similarity(to_person, gamma, kernel)
    ridge = best_ridge(gram, sources * np.append(spread, 1))
    by_source = np.array([log_odds(person.features, coefficients) for coefficients in sources])
    odds = source_weights(gram, likeness, ridge) @ by_source
    return odds, _best_triads(gram, likeness, ridge, by_source, person.speaking)


def _person_dependent(person: PersonWindows) -> Floats:
    """Each window's log-odds, by a classifier whose penalty and coefficients come from other windows.

    The paper leaves out one window at a time. This leaves out every twentieth, to bound the cost.
    """
    odds = np.zeros(len(person.speaking))
    for held_out, training in own_folds(person.start_s):
        speaking = person.speaking[training]
        if min(speaking.sum(), (~speaking).sum()) >= _FOLDS:
            fitted = classifier(person.features[training], speaking)
            odds[held_out] = log_odds(person.features[held_out], fitted)
    return odds


def own_folds(start_s: NDArray[np.int64]) -> list[tuple[Flags, Flags]]:
    """Windows to test, and those to train on, which share no sample with them."""
    folds = []
    for number in range(min(_OWN_FOLDS, len(start_s))):
        held_out = np.arange(len(start_s)) % _OWN_FOLDS == number
        apart_s = np.abs(start_s[:, None] - start_s[held_out])
        folds.append((held_out, (apart_s >= WINDOW_S).all(axis=1)))
    return folds


def _best_triads(
    gram: Floats, likeness: Floats, ridge: float, by_source: Floats, speaking: Flags
) -> NDArray[np.intp]:
    """The sets of three sources whose transferred classifier suits a person best."""
    if math.comb(len(gram), _TRIAD) <= _MOST_TRIADS:
        triads = np.array(list(combinations(range(len(gram)), _TRIAD)))
    else:
        triads = np.random.default_rng(0).random((_MOST_TRIADS, len(gram))).argsort(axis=1)[:, :_TRIAD]
    weights = np.zeros((len(triads), len(gram)))
    shares = source_weights(gram[triads[:, :, None], triads[:, None]], likeness[triads], ridge)
    np.put_along_axis(weights, triads, shares, axis=1)
    classes = (np.flatnonzero(speaking), np.flatnonzero(~speaking))
    kept = np.concatenate([members[evenly(len(members), SAMPLE_WINDOWS // 2)] for members in classes])
    scores = auc(weights @ by_source[:, kept], speaking[kept])
    # With few people, ten would be every triad there is.
    count = min(_BEST_TRIADS, math.ceil(len(triads) / 4))
    return triads[np.argsort(-scores, kind="stable")[:count]]
