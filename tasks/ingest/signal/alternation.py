"""Two belts whose rows alternate in one column."""

import numpy as np
from numba import njit

from breathtalk.tasks.ingest.blocks import Floats, Mask
from breathtalk.tasks.ingest.signal.levels import Levels

_BATCH = 250  # runs that are judged together
_LEAST_BATCHES = 2
_MAINS_HZ = 95  # at this rate and above, hum can zigzag like two signals


def alternating(levels: Levels, times: Floats) -> Mask:
    """The runs in which a value continues an earlier row better than it does the one just before it."""
    values, none = levels.values, np.zeros(len(levels), bool)
    if len(values) < _BATCH:
        return none
    firsts = np.arange(0, len(values) - 4, _BATCH)
    far_steps = np.add.reduceat(_steps_from_earlier(values), firsts)
    near_steps = np.add.reduceat(levels.steps[3:], firsts)
    zigzags = (far_steps < 0.25 * near_steps) & (far_steps > 1e-6 * near_steps)  # a pure tone repeats exactly
    if zigzags.sum() < _LEAST_BATCHES:
        return none
    sizes = np.diff(firsts, append=len(values))
    idle_flicker = max(5 * levels.steps.min(), 0.1 * levels.spread)
    zigzags &= near_steps / sizes > idle_flicker
    may_be_hum = 1 / levels.period > _MAINS_HZ and np.quantile(np.diff(times), 0.1) > 0.7 * levels.period
    if may_be_hum or zigzags.sum() < _LEAST_BATCHES:
        return none
    return np.repeat(zigzags | (zigzags.mean() > 0.5), sizes)  # where the two cross, they can't be told apart


@njit(cache=True)
def _steps_from_earlier(values: Floats) -> Floats:
    """For each value from the fifth on, its least distance from those two, three and four before it."""
    steps = np.empty(len(values) - 4)
    for place in range(len(steps)):
        value = values[place + 4]
        nearer = min(abs(value - values[place + 2]), abs(value - values[place + 1]))
        steps[place] = min(nearer, abs(value - values[place]))
    return steps
