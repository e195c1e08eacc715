"""Runs of True in a boolean array."""

import numpy as np
from numpy.typing import NDArray


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return one (start, stop) row for each run."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def long_runs(mask: NDArray[np.bool_], min_length: int) -> NDArray[np.bool_]:
    """Keep only the runs that are at least `min_length` long."""
    lengths = np.diff(runs(mask)).ravel()
    kept = mask.copy()
    kept[mask] = np.repeat(lengths >= min_length, lengths)
    return kept


def bridged_runs(mask: NDArray[np.bool_], max_gap: int) -> NDArray[np.bool_]:
    """Join the runs that are at most `max_gap` apart.

    >>> bridged_runs(np.array([0, 1, 0, 1, 0, 0, 1], bool), 1).astype(int)
    array([0, 1, 1, 1, 0, 0, 1])
    """
    after_first = np.logical_or.accumulate(mask)
    before_last = np.logical_or.accumulate(mask[::-1])[::-1]
    return after_first & before_last & ~long_runs(~mask, max_gap + 1)
