"""Section 5: a hidden Markov model over the windows' classes, and two rules on runs of them."""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.methods._chain import best_path, marginals
from breathtalk.tasks.belt.methods.mconverse.windows import (
    fences,
)
from breathtalk.tasks.runs import runs

States = NDArray[np.int64]  # one of these, or UNKNOWN, for each window
QUIET, LISTENING, SPEAKING = range(3)

_BLOCK = 10  # windows


def conditional_shares(given: States, then: States, classes: States) -> NDArray[np.float64]:
    """How often each class goes with each other. One is added, so that nothing is impossible."""
    counts = 1 + (given == classes[:, None]).astype(float) @ (then == classes[:, None]).T
    return counts / counts.sum(axis=1, keepdims=True)


def smoothed(observed: States, arrays: Arrays) -> tuple[States, NDArray[np.float64]]:
    """Each window's state, and its probability of being quiet, listening and speaking."""
    classes, missing = arrays["classes"], observed == UNKNOWN
    # A missing observation is equally likely in every state, and so is the start.
    scores = np.where(missing[:, None], 0, np.log(arrays["emissions"]).T[np.searchsorted(classes, observed)])
    links = np.pad(np.log(arrays["transitions"]), (0, 1))
    states, chance = np.empty_like(observed), np.zeros((len(observed), 3))
    for start in range(0, len(observed), _BLOCK):
        block = slice(start, start + _BLOCK)
        unassigned = missing[block] & (missing[block].mean() > 0.5)
        states[block] = np.where(unassigned, UNKNOWN, classes[best_path(scores[block], links)])
        chance[block, classes] = marginals(scores[block], links)
    return states, chance


def without_lone_listening(states: States) -> States:
    """Make a stretch of listening quiet if no speaking touches it."""
    kept = states.copy()
    for start, stop in runs(states > QUIET):
        if not (states[start:stop] == SPEAKING).any():
            kept[start:stop] = QUIET
    return kept


def usual_run_lengths(states: States) -> NDArray[np.float64]:
    """The shortest and longest usual run of listening, then of speaking, in windows."""
    lengths = [np.diff(runs(states == state)).ravel() for state in (LISTENING, SPEAKING)]
    return np.array([fences(found) if len(found) else (0, np.inf) for found in lengths])


def without_unusual_runs(states: States, usual: NDArray[np.float64]) -> States:
    """Make quiet each run of listening or speaking that is shorter or longer than `usual`."""
    kept = states.copy()
    for state, (shortest, longest) in zip((LISTENING, SPEAKING), usual, strict=True):
        for start, stop in runs(states == state):
            if not shortest <= stop - start <= longest:
                kept[start:stop] = QUIET
    return kept
