"""When in the day people talk, and how long their conversations last."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.columns import SENSOR_DAY, Row
from breathtalk.tasks.cohort.days import MIN_USABLE_S_IN_PART
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.cohort.means import MEAN_FIGURES, group_means, mean_rows
from breathtalk.tasks.cohort.people import PersonMeans
from breathtalk.tasks.cohort.suppression import blanked, cells_to_hide

_LENGTH_EDGES_MINUTES = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, np.inf)
_KINDS = ("conversation", "speaking")


def hourly_profile(hours: Iterable[pd.DataFrame], grouping: Grouping) -> pd.DataFrame:
    """Estimate conversation_percent and speaking_percent in each local `hour`, as `group_means` does.

    Args:
        hours: Batches, with a row for each analysed day and `hour`. They have `usable_s`, `conversation_s`
            and `speaking_s`.
        grouping: The people's groups.
    """
    keys = [*grouping.keys, "hour"]
    sums = pd.concat(_hourly_sums(batch, keys) for batch in hours).groupby(keys).sum()
    parts = []
    for kind in _KINDS:
        part = group_means(_hourly_shares(sums, kind), grouping, most=100)
        part = part.rename(columns={"measure": "hour"}).astype({"hour": int})
        part.insert(part.columns.get_loc("hour"), "measure", f"{kind}_percent")
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def length_profile(episodes: Iterable[pd.DataFrame], days: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """Estimate the conversations per usable hour of each `length`, as `group_means` does.

    Args:
        episodes: Batches of conversations, with `duration_s`. Only those of `days` count.
        days: The analysed days.
        grouping: The people's groups.
    """
    rates, day_counts = _length_rates(episodes, days, grouping.keys)

    def rows_of(members: pd.Index) -> list[Row]:
        talkers = (rates.loc[members] > 0).sum()
        rows = mean_rows(rates.loc[members], day_counts.loc[members], clusters=grouping.clusters_of(members))
        return [row | {"talkers": talkers[row["measure"]]} for row in rows]

    rows = grouping.rows(rates.index, rows_of, ["measure", *MEAN_FIGURES, "talkers"])
    # A length that few people have is a small cell, and the lengths add up to a published rate.
    talkers = rows.pop("talkers")
    summed = [*grouping.groups.columns[1:], "measure"]
    cells = rows[["sensor", *summed]]
    hidden = cells_to_hide(cells, talkers, summed, grouping.min_cell_size, grouping.to_hide(rows))
    return blanked(rows, hidden, MEAN_FIGURES).rename(columns={"measure": "length"})


def _hourly_sums(hours: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each kind of talk: its seconds, the usable seconds in which it was judged, and their days."""
    columns = {}
    for kind in _KINDS:
        is_judged = hours[f"{kind}_s"].notna() & (hours.usable_s > 0)
        columns[f"{kind}_s"] = hours[f"{kind}_s"].where(is_judged)
        columns[f"{kind}_usable_s"] = hours.usable_s.where(is_judged)
        columns[f"{kind}_days"] = is_judged
    return pd.DataFrame(columns).groupby([hours[key] for key in keys]).sum()


def _hourly_shares(sums: pd.DataFrame, kind: str) -> PersonMeans:
    """A kind of talk as a percentage of usable time, with a column for each hour."""
    judged = sums[sums[f"{kind}_days"] > 0]
    usable_s = judged[f"{kind}_usable_s"]
    shares = (100 * judged[f"{kind}_s"] / usable_s).where(usable_s >= MIN_USABLE_S_IN_PART)
    every_hour = range(24)
    return PersonMeans(
        shares.unstack().reindex(columns=every_hour),
        judged[f"{kind}_days"].unstack().reindex(columns=every_hour),
    )


def _length_rates(episodes: Iterable[pd.DataFrame], days: pd.DataFrame, keys: list[str]) -> PersonMeans:
    """Conversations per usable hour, with a column for each length.

    A person's rates add up to their `conversations_per_hour`, and a silent day counts as zero.
    """
    days = days[days.conversation_count.notna()].set_index(SENSOR_DAY, drop=False)
    counts = pd.concat(map(_length_counts, episodes)).groupby(SENSOR_DAY).sum()
    rates = counts.reindex(days.index, fill_value=0).div(days.usable_minutes / 60, axis=0)
    people = rates.groupby([days[key] for key in keys])
    return PersonMeans(people.mean(), people.count())


def _length_counts(episodes: pd.DataFrame) -> pd.DataFrame:
    """Each day's number of conversations, with a column for each length."""
    names = [_length_name(low, high) for low, high in pairwise(_LENGTH_EDGES_MINUTES)]
    lengths = pd.cut(episodes.duration_s / 60, _LENGTH_EDGES_MINUTES, right=False, labels=names)
    return pd.get_dummies(lengths).groupby([episodes[key] for key in SENSOR_DAY]).sum()


def _length_name(low: float, high: float) -> str:
    return f"{low:g}+" if np.isinf(high) else f"{low:g}-{high:g}"
