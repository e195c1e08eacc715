"""A channel's samples as runs of equal values, which is how the rules of cleaning look at them."""

from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

from breathtalk.tasks.ingest.blocks import Floats, Indices

LEAST_LEVELS = 8  # fewer tell nothing
FLAT_S = 15.0  # screening takes a longer standstill for a belt that is off


class Levels:
    """Samples without NaN, `period` seconds apart, as runs of equal values."""

    def __init__(self, samples: Floats, period: float) -> None:
        self.period = period
        self.values, self.lengths = _values_and_lengths(samples)
        self.steps = np.abs(self.values[1:] - self.values[:-1])  # from each run to the next

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def spread(self) -> float:
        """The width of the middle nine tenths of the values."""
        ordered = sorted_sample(self.values)
        return float(ordered[-1 - len(ordered) // 20] - ordered[len(ordered) // 20])


@njit(cache=True)
def _values_and_lengths(samples: Floats) -> tuple[Floats, NDArray[np.int64]]:
    values, starts = np.empty(len(samples)), np.empty(len(samples) + 1, np.int64)
    count, previous = 0, np.nan
    for row, value in enumerate(samples):  # without a branch, which a noisy signal would make slow
        values[count], starts[count] = value, row
        count += value != previous
        previous = value
    starts[count] = len(samples)
    return values[:count], starts[1 : count + 1] - starts[:count]


def around(values: NDArray, places: Indices, offsets: NDArray) -> NDArray:
    """A row for each place, with the values at those offsets from it, or at the nearest end."""
    return values.take(places[:, None] + offsets.astype(int), mode="clip")


def sorted_sample(values: Floats) -> Floats:
    """Enough of the values for a rough quantile, at a fraction of the cost."""
    return np.sort(values[:: len(values) // 1000 | 1])
