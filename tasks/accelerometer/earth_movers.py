"""The earth mover's distance between two samples, in each of which every point weighs the same."""

import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ROUTES_PER_POINT = 4  # that are opened in each round
_BLUR = 0.05  # in SDs of the distances
_SINKHORN_ROUNDS = 100
_LARGEST_EXPONENT = 300
_TINY = 1e-9


def earth_movers_distance(distances: Floats) -> float:
    """The least mean distance over which one sample's points can be moved to make the other.

    Args:
        distances: From each point of the first sample, in rows, to each point of the second.

    Examples:
        >>> round(earth_movers_distance(np.array([[0.0, 2.0, 4.0], [4.0, 2.0, 0.0]])), 3)
        0.667
    """
    if distances.shape[0] == distances.shape[1]:  # then the best plan moves every point whole
        return float(distances[scipy.optimize.linear_sum_assignment(distances)].mean())
    # A linear programme with every route is slow. Open the likely ones, then any that would save something.
    loss = _likely_loss(distances)
    is_open = _routes_in_order(*distances.shape)
    while True:
        is_open |= _best_routes(loss)
        distance, prices = _solve(distances, is_open)
        loss = np.where(is_open, np.inf, distances - prices)
        if loss.min() > -_TINY * distances.max() or not distances.any():
            return distance


def _likely_loss(distances: Floats) -> Floats:
    """Rank the routes by a blurred plan, which Sinkhorn's iteration finds quickly."""
    centred = distances - distances.mean(axis=0) - distances.mean(axis=1, keepdims=True)
    blur = _BLUR * centred.std() + _TINY
    plan = np.exp(-((centred - centred.min(axis=1, keepdims=True)) / blur).clip(max=_LARGEST_EXPONENT))
    for _ in range(_SINKHORN_ROUNDS):
        plan /= plan.sum(axis=0)
        plan /= plan.sum(axis=1, keepdims=True)
    return -plan


def _routes_in_order(rows: int, columns: int) -> NDArray[np.bool_]:
    """Those that move the points in the order in which they stand, so that some plan is possible."""
    row, column = np.indices((rows, columns))
    return (row * columns < (column + 1) * rows) & (column * rows < (row + 1) * columns)


def _best_routes(loss: Floats) -> NDArray[np.bool_]:
    """Each point's few routes with the least loss."""
    chosen = np.zeros(loss.shape, bool)
    np.put_along_axis(chosen, loss.argsort(axis=1)[:, :_ROUTES_PER_POINT], True, axis=1)
    np.put_along_axis(chosen, loss.argsort(axis=0)[:_ROUTES_PER_POINT], True, axis=0)
    return chosen


def _solve(distances: Floats, is_open: NDArray[np.bool_]) -> tuple[float, Floats]:
    """The least mean distance by the open routes, and the distance under which each route would help."""
    rows, columns = distances.shape
    source, target = np.nonzero(is_open)
    routes = np.arange(len(source))
    ends = np.append(source, rows + target), np.append(routes, routes)
    amounts = np.repeat([columns, rows], [rows, columns])  # whole numbers, with one total on both sides
    touches = scipy.sparse.csc_array((np.ones(2 * len(routes)), ends))
    plan = scipy.optimize.linprog(distances[is_open], A_eq=touches, b_eq=amounts, options={"presolve": False})
    duals = plan.eqlin.marginals
    return float(plan.fun) / (rows * columns), duals[:rows, None] + duals[rows:]
