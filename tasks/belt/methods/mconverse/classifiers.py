"""Section 4.3's classifiers: fitted by scikit-learn, and kept and applied as plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.training import Classifier

_LEAF = -1  # scikit-learn's mark


def estimator(kind: Classifier) -> Any:
    """An unfitted scikit-learn classifier of this kind."""
    from sklearn.ensemble import AdaBoostClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import LinearSVC
    from sklearn.tree import DecisionTreeClassifier

    if kind == "svm":
        return make_pipeline(StandardScaler(), LinearSVC(dual=False))
    tree = DecisionTreeClassifier(criterion="entropy", max_depth=6, min_samples_leaf=10, random_state=0)
    return tree if kind == "tree" else AdaBoostClassifier(tree, n_estimators=50, random_state=0)


def exported(kind: Classifier, fitted: Any) -> Arrays:
    """A fitted classifier as the arrays that `predict` reads."""
    if kind == "tree":
        return {"classes": fitted.classes_} | _forest([fitted], np.ones(1))
    if kind == "boosted":
        return {"classes": fitted.classes_} | _forest(fitted.estimators_, fitted.estimator_weights_)
    scaler, svm = fitted[0], fitted[1]
    slopes = svm.coef_ / scaler.scale_
    planes = np.column_stack([slopes, svm.intercept_ - slopes @ scaler.mean_])
    return {
        "classes": fitted.classes_,
        "planes": np.vstack([-planes, planes]) if len(planes) == 1 else planes,
    }


def predict(table: NDArray[np.float64], arrays: Arrays) -> NDArray[np.int64]:
    """The class of each row of window statistics."""
    if "planes" in arrays:
        scores = table @ arrays["planes"][:, :-1].T + arrays["planes"][:, -1]
        return arrays["classes"][scores.argmax(axis=1)]
    values, rows = table.astype(np.float32), np.arange(len(table))[:, None]  # as scikit-learn compares them
    nodes = np.tile(arrays["roots"], (len(table), 1))
    while (inner := arrays["children"][nodes, 0] != _LEAF).any():
        right = values[rows, arrays["columns"][nodes]] > arrays["thresholds"][nodes]
        nodes = np.where(inner, arrays["children"][nodes, right.astype(int)], nodes)
    return arrays["classes"][arrays["votes"][nodes].sum(axis=1).argmax(axis=1)]


def _forest(estimators: list[Any], weights: NDArray[np.float64]) -> Arrays:
    """All trees' nodes in one list. A leaf gives its tree's weight to its commonest class."""
    trees = [fitted.tree_ for fitted in estimators]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    children = np.vstack([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    shares = np.vstack([tree.value[:, 0] for tree in trees])
    commonest = np.eye(shares.shape[1])[shares.argmax(axis=1)]
    return {
        "roots": roots,
        "children": np.where(children == _LEAF, _LEAF, children + np.repeat(roots, sizes)[:, None]),
        "columns": np.concatenate([tree.feature for tree in trees]).clip(min=0),
        "thresholds": np.concatenate([tree.threshold for tree in trees]),
        "votes": commonest * np.repeat(weights[: len(trees)], sizes)[:, None],
    }
