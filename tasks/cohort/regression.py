"""Weighted least squares, and the variance of a weighted sum of its outcomes, robust to clusters.

Residuals are smaller than the errors that they stand for, most of all in small samples. They are enlarged,
and the degrees of freedom are worked out, as Bell and McCaffrey (2002) do. Nothing here makes a matrix
of every row by every row, so thousands of rows cost little.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from breathtalk.tasks.intervals import Floats

Numbers = NDArray[np.intp]

_TINY = 1e-9


@dataclass(frozen=True)
class Uncertainty:
    """What the noise in the outcomes does to a weighted sum of them."""

    influence: Floats  # of each row. The variance is the sum of the squares of each cluster's total.
    unseen_variance: float  # of rows that the fit passes through whatever they are, so no residual shows it
    degrees_of_freedom: float


class Regression:
    """A weighted fit of outcomes on terms, which may be redundant."""

    def __init__(self, terms: Floats, outcomes: Floats, weights: Floats, cluster: Numbers) -> None:
        """Fit it.

        Args:
            terms: A row for each outcome, and a column for each coefficient.
            outcomes: What is to be predicted.
            weights: Each row's sampling weight.
            cluster: Each row's number. Rows with different numbers are independent.
        """
        self._terms = terms
        self._cluster = np.unique(cluster, return_inverse=True)[1]
        root = np.sqrt(weights)
        self._solver = np.linalg.pinv(terms * root[:, None], rcond=_TINY) * root  # outcomes to coefficients
        self.coefficients = self._solver @ outcomes
        self._blocks = list(self._decomposed_clusters())
        self._residuals = self._enlarged(outcomes - terms @ self.coefficients)

    def multipliers(self, wanted: Floats) -> Floats | None:
        """What to multiply each outcome by, so that their sum is the prediction for the terms `wanted`.

        None if the rows can't tell that prediction.
        """
        multipliers = wanted @ self._solver
        return multipliers if np.allclose(multipliers @ self._terms, wanted, atol=1e-6) else None

    def uncertainty(self, multipliers: Floats, kind: Numbers) -> Uncertainty:
        """Of the outcomes' sum with these `multipliers`. Rows of one `kind` are taken to vary alike."""
        seen = np.zeros(len(multipliers))  # how much of each row its cluster's residuals can show, up to 1
        for rows, directions, shrinkage in self._blocks:
            seen[rows] = np.einsum("cij,cj->ci", directions**2, shrinkage > _TINY)
        variances = (np.bincount(kind, self._residuals**2) / np.bincount(kind, seen).clip(1))[kind]
        unseen = self._unseen_part(multipliers)
        return Uncertainty(
            multipliers * self._residuals,
            float((unseen**2 * variances).sum()),
            self._degrees_of_freedom(multipliers, variances),
        )

    def _decomposed_clusters(self) -> Iterator[tuple[Numbers, Floats, Floats]]:
        """For the clusters of each size: their rows, and how the fit shrinks their residuals.

        If the outcomes had a variance of one, a cluster's residuals would have a covariance with these
        eigenvectors (directions) and eigenvalues (shrinkage).
        """
        in_order = np.argsort(self._cluster, kind="stable")
        size_of_own = np.bincount(self._cluster)[self._cluster[in_order]]
        of_coefficients = self._solver @ self._solver.T
        for size in np.unique(size_of_own):
            rows = in_order[size_of_own == size].reshape(-1, size)
            terms = self._terms[rows]
            leverage = terms @ self._solver.T[rows].swapaxes(1, 2)
            of_fit = terms @ of_coefficients @ terms.swapaxes(1, 2)
            shrinkage, directions = np.linalg.eigh(np.eye(size) - leverage - leverage.swapaxes(1, 2) + of_fit)
            yield rows, directions, shrinkage

    def _enlarged(self, values: Floats) -> Floats:
        """Undo the fit's shrinkage of a value for each row."""
        result = np.zeros(len(values))
        for rows, directions, shrinkage in self._blocks:
            factors = (shrinkage > _TINY) / np.sqrt(shrinkage.clip(_TINY))
            result[rows] = _scaled_along(directions, factors, values[rows])
        return result

    def _unseen_part(self, values: Floats) -> Floats:
        """The part of a value for each row that lies where the fit leaves no residual."""
        result = np.zeros(len(values))
        for rows, directions, shrinkage in self._blocks:
            result[rows] = _scaled_along(directions, shrinkage <= _TINY, values[rows])
        return result

    def _degrees_of_freedom(self, multipliers: Floats, variances: Floats) -> float:
        """Satterthwaite's, from the covariance of the clusters' totals. For two groups alone, Welch's."""
        if not len(multipliers):
            return math.inf
        enlarged = self._enlarged(multipliers)
        totals = scipy.sparse.csr_array((enlarged, (self._cluster, np.arange(len(enlarged)))))
        # That covariance is diag(own) + factors @ core @ factors.T, of which the second part is the fit's.
        own = totals @ (enlarged * variances)
        spread_solver = self._solver * variances
        factors = np.hstack([totals @ self._terms, totals @ spread_solver.T])
        identity = np.eye(len(self._solver))
        core = np.block([[spread_solver @ self._solver.T, -identity], [-identity, 0 * identity]])
        of_fit = ((factors @ core) * factors).sum(axis=1)  # the second part's diagonal
        folded = core @ factors.T @ factors
        sum_of_squares = (own**2).sum() + 2 * (own @ of_fit) + np.trace(folded @ folded)
        return (own + of_fit).sum() ** 2 / sum_of_squares if sum_of_squares > 0 else math.inf


def _scaled_along(directions: Floats, factors: NDArray, values: Floats) -> Floats:
    """Multiply each cluster's values by a factor in each of its directions."""
    along = np.einsum("cij,ci->cj", directions, values)
    return np.einsum("cij,cj->ci", directions, factors * along)
