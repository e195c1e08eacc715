"""Dealing people, or anything else that must stay together, into the folds of a cross-validation."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

Unit = TypeVar("Unit", bound=Hashable)


def deal_folds(ranked: Iterable[Unit], count: int) -> dict[Unit, int]:
    """Deal units into folds like cards, so that each fold gets some from every part of the ranking.

    Args:
        ranked: The units, such as groups of people, in order of what the folds should share evenly.
            A unit that is repeated keeps its first place.
        count: How many folds to deal. With fewer units, each unit is a fold.

    Returns:
        Each unit's fold, numbered from zero.

    Examples:
        >>> deal_folds(["ann", "bob", "ann", "cy"], 2)
        {'ann': 0, 'bob': 1, 'cy': 0}
    """
    return {unit: place % count for place, unit in enumerate(dict.fromkeys(ranked))}
