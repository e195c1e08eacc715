"""A signal of any length is cleaned and resampled in windows: a slot of time, with a margin on each side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Block

SLOT_S = 600
MARGIN_S = 30  # wider than any filter or bridged gap, so that a slot's edges leave no trace


@dataclass(frozen=True)
class Window:
    """The rows of one slot and of its margins, in order of time."""

    rows: Block  # timed from the slot's start
    start_s: int
    length_s: int


def even_window(samples: NDArray, first: int, rate_hz: float, start_s: int, length_s: int) -> Window:
    """A window on a belt's evenly spaced samples, in which any value that isn't finite is missing.

    Args:
        samples: At least those of the slot and its margins, as far as they exist.
        first: The number of the first of them. Sample 0 is at second 0.
        rate_hz: Samples a second.
        start_s: The slot's start.
        length_s: Its length.
    """
    begin = max(samples_before(start_s - MARGIN_S, rate_hz), first)
    end = min(samples_before(start_s + length_s + MARGIN_S, rate_hz), first + len(samples))
    values = samples[begin - first : end - first].astype(np.float64)
    values[np.isinf(values)] = np.nan
    times = np.arange(begin, end) / rate_hz - start_s
    return Window(Block(times, {RESPIRATION: values}), start_s, length_s)


def even_windows(samples: NDArray, rate_hz: float) -> Iterator[Window]:
    """The windows of a belt's evenly spaced samples, the first of which is at second 0."""
    for start_s in range(0, math.ceil(len(samples) / rate_hz), SLOT_S):
        yield even_window(samples, 0, rate_hz, start_s, SLOT_S)


def samples_before(second: float, rate_hz: float) -> int:
    """How many evenly spaced samples come before a second."""
    return max(math.ceil(second * rate_hz - 1e-6), 0)
