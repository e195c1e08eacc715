"""Which figures of a result move much when it is made another way."""

from itertools import takewhile

import pandas as pd

_FIGURES = ("mean", "difference", "icc")
_MUCH_OF_A_FIGURE = 0.1
_MUCH_OF_AN_INTERVAL = 0.25  # about one standard error
_ROUNDING = 1e-6


def moved_much(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Those of the other rows whose figure differs by a tenth, or by a quarter of its interval.

    Args:
        rows: Estimates, contrasts or reliabilities.
        others: The same, made another way.
    """
    figure = next(name for name in _FIGURES if name in rows)
    keys = list(takewhile(lambda name: name != "people", rows.columns))
    first = others[keys].merge(rows, how="left", on=keys).set_axis(others.index)
    limits = [_MUCH_OF_AN_INTERVAL * (each.ci_high - each.ci_low) for each in (first, others)]
    of_size = _MUCH_OF_A_FIGURE * pd.concat([first[figure], others[figure]], axis=1).abs().max(axis=1)
    # A tenth of a figure near zero is nothing, so there it only stands in for an interval.
    limits.append(of_size if figure == "mean" else of_size.where(others.ci_low.isna()))
    limit = pd.concat(limits, axis=1).min(axis=1).clip(lower=_ROUNDING)
    return others[(first[figure] - others[figure]).abs() > limit]
