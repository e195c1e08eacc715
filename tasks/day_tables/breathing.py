"""The rate of breathing, in each minute and over a day's quiet time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from breathtalk.tasks.day_tables.episodes import MS_PER_MINUTE, Flags, Spans, breath_spans

_LEAST_MS_OF_A_MINUTE = MS_PER_MINUTE // 2
_LEAST_QUIET_MS = 5 * MS_PER_MINUTE


def rate_by_minute(breaths: Spans, minutes: int) -> NDArray[np.float64]:
    """Breaths per minute of the time that breaths cover. It is NaN where they cover under half a minute.

    Args:
        breaths: One that crosses into the next minute counts in both, by its share.
        minutes: How many the day's signals have.
    """
    rates = np.full(minutes, np.nan)
    if not len(breaths):
        return rates
    edges = MS_PER_MINUTE * np.arange(minutes + 1)
    time_so_far = np.append(0, np.cumsum(breaths.length))
    covered = breaths.before(edges)
    counts = np.diff(np.interp(covered, time_so_far, np.arange(len(time_so_far))))
    covered_ms = np.diff(covered)
    enough = covered_ms >= _LEAST_MS_OF_A_MINUTE
    rates[enough] = MS_PER_MINUTE * counts[enough] / covered_ms[enough]
    return rates.round(2)


def quiet_rate(breaths: pd.DataFrame, in_conversation: Flags) -> float | None:
    """Breaths per minute while neither speaking nor in conversation. None with under five minutes of those.

    Args:
        breaths: The judged ones, so none is in sleep.
        in_conversation: For each of them.
    """
    quiet = breath_spans(breaths)[~breaths.speaking.to_numpy(bool) & ~in_conversation]
    quiet_ms = int(quiet.length.sum())
    return MS_PER_MINUTE * len(quiet) / quiet_ms if quiet_ms >= _LEAST_QUIET_MS else None
