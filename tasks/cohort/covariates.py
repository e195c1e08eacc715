"""Covariates as groups of people: which need bins, where those are cut, and what levels are called."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.columns import Row

MOST_CODES = 7  # a number with more values is a measurement
MOST_LEVELS = 12  # a text with more values is a remark or an id

MISSING = "not given"


def is_continuous(values: Sequence[Any]) -> bool:
    """Whether a covariate's known `values` are measurements or dates, rather than a few codes or doses."""
    if not len(values) or isinstance(values[0], bool | str):
        return False
    most_codes = min(MOST_CODES, max(2, len(values) // 2))  # among few people, codes must still repeat
    return len(set(values)) > most_codes


def is_free_text(values: Sequence[Any]) -> bool:
    """Whether a covariate's known `values` would single people out, rather than group them."""
    distinct = len(set(values))
    all_differ = distinct == len(values)
    return distinct > MOST_LEVELS or (all_differ and distinct > MOST_CODES)


def tertiles(values: Sequence[Any]) -> list[Any]:
    """Those of the `values` at which the second and third bins begin. Ties can leave only one."""
    ordered = sorted(values)
    lowest = ordered[0]
    cuts = {ordered[len(ordered) // 3], ordered[2 * len(ordered) // 3]} - {lowest}
    return sorted(cuts) or [min(set(ordered) - {lowest})]


def binned(values: pd.Series, cuts: Sequence[Any], unit: str) -> pd.Series:
    """Each value's bin, named in words and kept in order.

    Args:
        values: Numbers or dates, which may be null.
        cuts: Where each bin but the first begins, in order.
        unit: Of numbers, for the names. It may be empty.
    """
    codes = [_bin_number(value, cuts) for value in values]
    names = pd.Index(_bin_names(cuts, unit))
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), values.index)


def spread(values: np.ndarray) -> Row:
    """The mean, SD, median and quartiles of the `values`. Empty without any."""
    if not len(values):
        return {}
    q1, median, q3 = np.percentile(values, [25, 50, 75])
    sd = values.std(ddof=1) if len(values) > 1 else np.nan
    return {"mean": values.mean(), "sd": sd, "median": median, "q1": q1, "q3": q3}


def level_name(level: Any) -> str:
    """A covariate's `level` as text, spelt as participants.csv would."""
    if isinstance(level, bool | np.bool_):
        return str(level).lower()
    return f"{level:.10g}" if isinstance(level, float) else str(level)


def _bin_number(value: Any, cuts: Sequence[Any]) -> int:
    if pd.isna(value):
        return -1  # pandas' code for a missing category
    return sum(value >= cut for cut in cuts)


def _bin_names(cuts: Sequence[Any], unit: str) -> list[str]:
    if isinstance(cuts[0], date):
        middle = [f"{low} to before {high}" for low, high in pairwise(cuts)]
        return [f"before {cuts[0]}", *middle, f"{cuts[-1]} or later"]
    unit = f" {unit}" if unit else ""
    middle = [f"{low:.10g} to under {high:.10g}{unit}" for low, high in pairwise(cuts)]
    return [f"under {cuts[0]:.10g}{unit}", *middle, f"{cuts[-1]:.10g}{unit} or more"]
