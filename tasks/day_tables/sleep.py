"""The table `sleeps`, and the columns of `daily` on sleep and lying."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import Posture, Quality, Screening
from breathtalk.schemas.spans import DETECTED, SHORTEST_NIGHT_S, SLEEP_SOURCES
from breathtalk.schemas.tables.day import MOST_WAKING_HOURS, NIGHT_HOURS, UNMARKED_NIGHT_HOURS
from breathtalk.tasks.day_tables.clock import local_text, local_times
from breathtalk.tasks.day_tables.parts import DayParts, within

_SAME_NIGHT_S = 12 * 3600  # somebody who sleeps this near to a night's hours is taken to be awake in them


def sleep_columns(screening: Screening, parts: DayParts, timezone: str) -> dict[str, Any]:
    """The columns of `sleeps`: a row for each sleep that holds some of the day's recorded time.

    Args:
        screening: With the sleep applied to it.
        parts: The day's.
        timezone: The day's.
    """
    instants = screening.start_s + np.arange(len(screening.quality))
    uncounted = screening.quality == Quality.SLEEP
    sleeps, seconds = [], []
    for sleep in parts.sleeps:
        own = uncounted & within((sleep.bounds,), instants)
        uncounted &= ~own  # where two overlap, the time counts for the first
        if own.any():
            sleeps.append(sleep)
            seconds.append(own.sum())
    start_s, end_s = np.array([sleep.bounds for sleep in sleeps], np.int64).reshape(-1, 2).T
    return {
        "start_time": start_s,
        "end_time": end_s,
        "source": [sleep.source for sleep in sleeps],
        "sleep_minutes": np.array(seconds, float) / 60,
        "local_start": local_text(start_s, timezone),
        "local_end": local_text(end_s, timezone),
    }


def daily_sleep_columns(
    screening: Screening, parts: DayParts, timezone: str, sources: list[str]
) -> dict[str, Any]:
    """The columns of `daily` that say who marked the day's sleep, whether anybody did, and the time lying.

    Args:
        screening: With the sleep applied to it.
        parts: The day's.
        timezone: The day's.
        sources: Those of its rows in `sleeps`.
    """
    by_minute = screening.quality.reshape(-1, 60)
    starts_s = screening.start_s + 60 * np.arange(len(by_minute))
    recorded_s = (by_minute != Quality.GAP).sum(axis=1)
    usable_s = (by_minute == Quality.OK).sum(axis=1)
    posture = parts.postures.at(starts_s)

    is_night = local_times(starts_s, timezone).hour.to_numpy() < NIGHT_HOURS
    unmarked_s = usable_s[is_night & ~_is_known_awake(starts_s, posture, parts)].sum()
    is_endless = usable_s.sum() > 3600 * MOST_WAKING_HOURS
    return {
        "sleep_source": "+".join(source for source in SLEEP_SOURCES if source in sources) or None,
        "sleep_unknown": bool(unmarked_s >= 3600 * UNMARKED_NIGHT_HOURS or is_endless),
        "lying_minutes": recorded_s[posture == Posture.LYING].sum() / 60 if posture.any() else None,
    }


def _is_known_awake(
    starts_s: NDArray[np.int64], posture: NDArray[np.uint8], parts: DayParts
) -> NDArray[np.bool_]:
    """Which minutes are upright, or near a night's sleep whose source would have marked them too."""
    is_awake = posture == Posture.UPRIGHT
    for sleep in parts.sleeps:
        if sleep.length_s < SHORTEST_NIGHT_S:
            continue
        is_near = within(((sleep.start_s - _SAME_NIGHT_S, sleep.end_s + _SAME_NIGHT_S),), starts_s)
        if sleep.source == DETECTED:
            is_near &= posture != Posture.UNKNOWN
        is_awake |= is_near
    return is_awake
