"""When in the day people talk, and for how long at a time: a row for each person."""

from itertools import pairwise

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.people import DAY, UNIT

MIN_USABLE_S_IN_HOUR = 600  # a share of a few seconds would weigh as much as another person's whole week
_EDGES = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, np.inf)
LENGTH_BINS = {  # in minutes, by label
    f"{low:g}+" if np.isinf(high) else f"{low:g}-{high:g}": (low, high) for low, high in pairwise(_EDGES)
}


def hourly_shares(hours: pd.DataFrame, seconds: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Percent of usable time, and days, with a column for each hour. `hours` has a row per day and hour."""
    judged = hours[hours[seconds].notna() & (hours.usable_s > 0)].groupby([*UNIT, "hour"])
    sums = judged[["usable_s", seconds]].sum()
    shares = (100 * sums[seconds] / sums.usable_s).where(sums.usable_s >= MIN_USABLE_S_IN_HOUR)
    return shares.unstack().reindex(columns=range(24)), judged.size().unstack().reindex(columns=range(24))


def length_rates(episodes: pd.DataFrame, days: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Conversations per usable hour, and days, with a column for each length.

    A person's rates add up to their `conversations_per_hour`, and a silent day counts as zero.
    """
    days = days[days.conversation_count.notna()].set_index(DAY)
    bins = pd.get_dummies(pd.cut(episodes.duration_s / 60, _EDGES, right=False, labels=list(LENGTH_BINS)))
    counts = bins.groupby([episodes[key] for key in DAY]).sum().reindex(days.index, fill_value=0)
    people = counts.div(days.usable_minutes / 60, axis=0).groupby(UNIT)
    return people.mean(), people.count()
