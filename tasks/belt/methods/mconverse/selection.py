"""Choose the classifier's inputs by Hall's correlation-based feature selection, with best-first search."""

import heapq
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.settings.training import FeatureSearch

_BINS = 5
_PATIENCE = 5  # expansions in a row that find nothing better

Subset = tuple[int, ...]


def select_statistics(
    table: NDArray[np.float64], classes: NDArray[np.int64], search: FeatureSearch
) -> Subset:
    """Columns that each say much about the class, and little about each other."""
    everything = tuple(range(table.shape[1]))
    if search == "none":
        return everything
    edges = np.quantile(table, np.arange(1, _BINS) / _BINS, axis=0)
    binned = (table[:, None] > edges).sum(axis=1).T
    relevance = np.array([_shared_information(column, classes) for column in binned])
    redundancy = np.ones((len(binned), len(binned)))
    for first, second in permutations(everything, 2):
        redundancy[first, second] = _shared_information(binned[second], binned[first])

    best = everything if search == "backward" else ()
    merits = {best: _merit(best, relevance, redundancy)}
    queue, stale = [(-merits[best], best)], 0
    while queue and stale < _PATIENCE:
        stale += 1
        for subset in _neighbours(heapq.heappop(queue)[1], everything, search):
            if subset not in merits:
                merits[subset] = _merit(subset, relevance, redundancy)
                heapq.heappush(queue, (-merits[subset], subset))
                if merits[subset] > merits[best] + 1e-9:
                    best, stale = subset, 0
    return best or everything


def _merit(subset: Subset, relevance: NDArray[np.float64], redundancy: NDArray[np.float64]) -> float:
    if not subset:
        return 0.0
    return float(relevance[list(subset)].sum() / np.sqrt(redundancy[np.ix_(subset, subset)].sum()))


def _neighbours(subset: Subset, everything: Subset, search: FeatureSearch) -> Iterator[Subset]:
    for column in everything:
        if column in subset and search != "forward":
            yield tuple(other for other in subset if other != column)
        if column not in subset and search != "backward":
            yield tuple(sorted((*subset, column)))


def _shared_information(a: NDArray[np.int64], b: NDArray[np.int64]) -> float:
    """Symmetrical uncertainty: 0 if independent, 1 if either fixes the other."""
    apart = _entropy(a) + _entropy(b)
    together = _entropy(a * (b.max() + 1) + b)
    return 2 * (apart - together) / apart if apart else 0.0


def _entropy(codes: NDArray[np.int64]) -> float:
    return float(special.entr(np.bincount(codes) / len(codes)).sum())
