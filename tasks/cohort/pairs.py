"""Estimates of talk in pairs. The pairs of one talk group share people, so the talk group is the unit."""

import numpy as np
import pandas as pd

from breathtalk.schemas.tables.pairs import PAIR_MEASURES
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.cohort.means import MEAN_FIGURES, group_means
from breathtalk.tasks.cohort.people import PersonMeans

MIXED = "mixed"  # the level of a pair whose two people differ in what the estimates are grouped by

_PAIR = ["site", "participant", "partner_site", "partner"]
_SPEAKING = ["participant_speaking_percent", "partner_speaking_percent"]
_MEASURES = {measure.name: measure for measure in PAIR_MEASURES}
_OWN_COLUMNS = ("measure", "label", "unit", "talk_groups", *MEAN_FIGURES, "suppressed")


def pair_estimates(
    days: pd.DataFrame, own: pd.DataFrame, partners: pd.DataFrame, min_cell_size: int
) -> pd.DataFrame:
    """Average each measure over a pair's days, then over a talk group's pairs, then over talk groups.

    Args:
        days: The rows of `pair_days` that count, each with its `talk_group`.
        own: For each of them, the participant's `sensor`, and what else to group by.
        partners: The same of the partner.
        min_cell_size: A figure that rests on fewer talk groups is hidden.

    Returns:
        The columns of `own`, then measure, label, unit, talk_groups, days, mean, ci_low, ci_high, sd,
        median, q1, q3 and suppressed.
    """
    levels = _shared_levels(own, partners).rename(
        columns={name: f"covariate_{name}" for name in _OWN_COLUMNS}
    )
    # A talk group counts once at each level that any of its pairs has.
    level_number = levels.groupby(list(levels), dropna=False).ngroup()
    unit = days.groupby([days.talk_group, level_number]).ngroup().rename("unit_number")
    by_pair = _with_measures(days).groupby([unit, *_PAIR])[list(_MEASURES)]
    means, counts = by_pair.mean().groupby(level=0).mean(), by_pair.count().groupby(level=0).sum()
    groups = levels.set_axis(pd.Index(unit))[~unit.duplicated().to_numpy()]
    rows = group_means(PersonMeans(means, counts), Grouping(groups, min_cell_size))

    place = list(rows.columns).index("measure")
    rows.insert(place + 1, "label", [_MEASURES[name].label for name in rows.measure])
    rows.insert(place + 2, "unit", [_MEASURES[name].unit for name in rows.measure])
    rows["ci_high"] = rows.ci_high.clip(upper=[_MEASURES[name].maximum for name in rows.measure])
    return rows.rename(columns={"people": "talk_groups"})


def rests_on_unsure_talk(estimates: pd.DataFrame) -> bool:
    """Whether, in any group of `pair_estimates`, the time that may be either is over half that together."""
    unsure, together = (
        estimates.loc[estimates.measure == name, "mean"].to_numpy(float, na_value=np.nan)
        for name in ("unsure_minutes", "together_minutes")
    )
    return bool((unsure > together / 2).any())


def _with_measures(days: pd.DataFrame) -> pd.DataFrame:
    return days.assign(
        together_percent=100 * days.together_minutes / days.both_usable_minutes,
        larger_speaking_percent=days[_SPEAKING].max(axis=1),
        offset_found_percent=100.0 * days.clock_offset_s.notna(),
    )


def _shared_levels(own: pd.DataFrame, partners: pd.DataFrame) -> pd.DataFrame:
    """Each pair-day's level of each column: the one that both people have, or else MIXED."""
    levels = own.copy()
    for name in own:
        first, second = own[name].astype(object), partners[name].astype(object)
        is_mixed = (first != second) & ~(first.isna() & second.isna())
        if is_mixed.any():  # as text, since MIXED can't be sorted among numbers
            levels[name] = first.map(str, na_action="ignore").astype(object).mask(is_mixed, MIXED)
    return levels
