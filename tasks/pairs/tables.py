"""A pair-day's rows of `pair_episodes` and `pair_days`."""

import numpy as np
import pyarrow as pa

from breathtalk.schemas.tables.pairs import (
    LEAST_TOGETHER_MINUTES,
    PAIR_DAYS,
    PAIR_EPISODES,
    UNSURE_BETWEEN,
    PairKey,
)
from breathtalk.tasks.pairs.day import PairDay
from breathtalk.tasks.pairs.interlocking import Floats
from breathtalk.tasks.runs import runs


def pair_tables(key: PairKey, day: PairDay, model_id: str) -> dict[str, pa.Table]:
    """The day's rows of each table, by its name. There are none if the two were never usable at once.

    Args:
        key: Whose day it is.
        day: What the two did.
        model_id: The model that judged it.
    """
    episodes = [vars(key) | row for row in _episodes(day)]
    days = [vars(key) | _totals(day) | {"model_id": model_id}] if day.both_usable.any() else []
    return {PAIR_EPISODES.name: PAIR_EPISODES.from_rows(episodes), PAIR_DAYS.name: PAIR_DAYS.from_rows(days)}


def _episodes(day: PairDay) -> list[dict[str, float]]:
    rows = []
    for start, stop in runs(day.both_in_conversation).tolist():
        usable = start + np.flatnonzero(day.both_usable[start:stop])
        if len(usable):
            rows.append(
                {
                    "start_time": day.start_s + start,
                    "end_time": day.start_s + stop,
                    "duration_s": len(usable),
                    "together_probability": day.together[usable].mean(),
                    "clock_offset_s": _typical_offset(day.offset_s[usable]),
                }
            )
    return rows


def _totals(day: PairDay) -> dict[str, float]:
    counted = day.both_usable & day.both_in_conversation
    together = day.together[counted]
    is_unsure = (together > UNSURE_BETWEEN[0]) & (together < UNSURE_BETWEEN[1])
    together_minutes = together.sum() / 60
    own_s, partners_s = together @ day.speaking[counted], together @ day.partner_speaking[counted]
    has_shares = together_minutes >= LEAST_TOGETHER_MINUTES and own_s + partners_s > 0
    own_share = own_s / (own_s + partners_s) if has_shares else np.nan
    return {
        "both_usable_minutes": day.both_usable.sum() / 60,
        "together_minutes": together_minutes,
        "apart_minutes": (1 - together).sum() / 60,
        "unsure_minutes": is_unsure.sum() / 60,
        "participant_speaking_percent": 100 * own_share,
        "partner_speaking_percent": 100 * (1 - own_share),
        "clock_offset_s": _typical_offset(day.offset_s[counted]),
    }


def _typical_offset(offsets_s: Floats) -> float:
    found = offsets_s[~np.isnan(offsets_s)]
    return round(float(np.median(found)), 1) if len(found) else np.nan
