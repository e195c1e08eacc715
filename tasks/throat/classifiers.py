"""BodyScope's three classifiers as plain arrays. Each gives a clip a score for each class."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.model import Arrays

Floats = NDArray[np.float64]
Choice = dict[str, Any]  # `classifier`, and the SVM's `penalty` and `kernel_scale`

_NEIGHBOURS = 5
_LEAST_VARIANCE = 0.01  # of a standardised feature within a class, which may have few clips


@dataclass(frozen=True)
class Points:
    """Standardised clips, and their distances to the training clips."""

    rows: Floats
    distances: Floats


def points(rows: Floats, known: Floats) -> Points:
    """Clips with their distances to the `known` ones: the mean of the features' squared differences."""
    squares = -2 * rows @ known.T
    squares += np.square(rows).sum(axis=1)[:, None]  # in place, since it can be 50 MB
    squares += np.square(known).sum(axis=1)
    squares /= rows.shape[1]
    return Points(rows, np.maximum(squares, 0, out=squares))


def fit(choice: Choice, known: Points, classes: NDArray[np.intp], weights: Floats) -> Arrays:
    """Fit a classifier that weights each class alike.

    Args:
        choice: Which classifier, with its settings.
        known: The training clips, with their distances to one another.
        classes: Each clip's, counted from 0. None is absent.
        weights: Each clip's, within its class.
    """
    totals = np.bincount(classes, weights)
    if choice["classifier"] == "svm":
        return _fit_svm(choice, known, classes, weights * totals.mean() / totals[classes])
    members = np.eye(len(totals))[classes] * weights[:, None]
    if choice["classifier"] == "neighbours":
        return {"votes": members}
    shares = (members / totals).T
    means = shares @ known.rows
    squares = shares @ known.rows**2
    return {"means": means, "variances": np.maximum(squares - means**2, 0) + _LEAST_VARIANCE}


def scores(choice: Choice, fitted: Arrays, clips: Points) -> Floats:
    """A row for each clip with a score for each class. The highest is the likeliest.

    Args:
        choice: Which classifier, with its settings.
        fitted: As `fit` gave it.
        clips: With their distances to the training clips.
    """
    if choice["classifier"] == "svm":
        return _svm_scores(choice, fitted, clips)
    if choice["classifier"] == "neighbours":
        return _neighbour_scores(fitted, clips)
    return _bayes_scores(fitted, clips)


def _neighbour_scores(fitted: Arrays, clips: Points) -> Floats:
    count = min(_NEIGHBOURS, clips.distances.shape[1])
    nearest = np.argsort(clips.distances, axis=1, kind="stable")[:, :count]
    tie_break = 1 - 1e-3 * np.arange(count)  # for the class of the nearer clip
    votes = (fitted["votes"][nearest] * tie_break[:, None]).sum(axis=1)
    return votes / votes.sum(axis=1, keepdims=True)


def _bayes_scores(fitted: Arrays, clips: Points) -> Floats:
    misfit = (clips.rows[:, None] - fitted["means"]) ** 2 / fitted["variances"] + np.log(fitted["variances"])
    return -misfit.mean(axis=2)


def _fit_svm(choice: Choice, known: Points, classes: NDArray[np.intp], weights: Floats) -> Arrays:
    """libsvm's machines, one against one, as a matrix with a column for each pair of classes."""
    from sklearn.svm import SVC

    kernel = -choice["kernel_scale"] * known.distances
    np.exp(kernel, out=kernel)
    machine = SVC(kernel="precomputed", C=choice["penalty"]).fit(kernel, classes, weights)
    pairs, support = list(combinations(machine.classes_, 2)), machine.support_
    duals = np.zeros((len(support), len(pairs)))
    for column, (first, second) in enumerate(pairs):
        # libsvm keeps a clip's coefficients in a row for each class but its own.
        of_first, of_second = classes[support] == first, classes[support] == second
        duals[of_first, column] = machine.dual_coef_[second - 1, of_first]
        duals[of_second, column] = machine.dual_coef_[first, of_second]
    sign = -1 if len(pairs) == 1 else 1  # scikit-learn turns a lone machine round
    return {
        "support": support,
        "duals": sign * duals,
        "intercepts": sign * machine.intercept_,
        "pairs": np.array(pairs),
    }


def _svm_scores(choice: Choice, fitted: Arrays, clips: Points) -> Floats:
    """Each class's worst margin against another.

    The paper counts votes instead. Both pick a class that wins all its pairs, and may differ where none
    does. But votes don't say how sure a choice is, which `unknown` needs.
    """
    kernel = np.exp(-choice["kernel_scale"] * clips.distances[:, fitted["support"]])
    margins = kernel @ fitted["duals"] + fitted["intercepts"]
    worst = np.full((len(margins), fitted["pairs"].max() + 1), np.inf)
    for margin, (first, second) in zip(margins.T, fitted["pairs"], strict=True):
        worst[:, first] = np.minimum(worst[:, first], margin)
        worst[:, second] = np.minimum(worst[:, second], -margin)
    return worst
