"""What the papers' methods share in training: folds of groups, and speaking labels that are latent."""

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.errors import InputError
from breathtalk.tasks.folds import deal_folds

LATENT_ROUNDS = 2


def require_both_classes(days: list[LabelledDay]) -> None:
    """Raise InputError unless some breaths are labelled in conversation and some out of it."""
    found: set[int] = set()
    for day in days:
        found.update(np.unique(day.by_breath(day.conversation)).tolist())
    if not {0, 1} <= found:
        raise InputError("the labels must cover usable time both in and out of conversation. Add labels.")


def group_folds(groups: NDArray[np.str_], count: int) -> list[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """Rows to fit on and rows to score. A lone group is scored on the rows it was fitted on."""
    fold_of = deal_folds(np.unique(groups), count)
    fold = np.array([fold_of[group] for group in groups], int)
    if not fold.any():
        return [(fold == 0, fold == 0)]
    return [(fold != k, fold == k) for k in np.unique(fold)]


def completed_speaking(
    speaking: NDArray[np.int8],
    in_conversation: NDArray[np.bool_],
    score: NDArray[np.floating],
    seconds: NDArray[np.floating],
    share: float,
) -> NDArray[np.bool_]:
    """Keep known labels, and call the best-scoring `share` of the rest of conversation speaking.

    Without the fixed share, training would drift to calling every latent label the same.
    """
    latent = np.flatnonzero((speaking == UNKNOWN) & in_conversation)
    ranked = latent[np.argsort(-score[latent], kind="stable")]
    elapsed = np.cumsum(seconds[ranked], dtype=np.float64)
    completed = speaking == 1
    completed[ranked[elapsed <= share * elapsed[-1:]]] = True
    return completed
