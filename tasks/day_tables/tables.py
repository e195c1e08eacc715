"""A participant-day's rows of every table, from its screening and classified breaths.

What couldn't be measured is null, never zero.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from breathtalk.schemas.settings.processing import DailySettings
from breathtalk.schemas.signals import (
    DaySignals,
    Screening,
)
from breathtalk.schemas.tables import DAY_TABLES, DayKey
from breathtalk.tasks.day_tables.breathing import quiet_rate, rate_by_minute
from breathtalk.tasks.day_tables.clock import local_text
from breathtalk.tasks.day_tables.daily import conversation_statistics, coverage
from breathtalk.tasks.day_tables.doubts import is_implausible
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_MINUTE,
    MS_PER_S,
    Episodes,
    Spans,
    breath_spans,
    find_episodes,
    to_ms,
)
from breathtalk.tasks.day_tables.filling import AccelerometerResult, filled_columns
from breathtalk.tasks.day_tables.minutes import belt_amounts, minute_columns
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.day_tables.sleep import daily_sleep_columns, sleep_columns

_POLARITY_COLUMNS = ("polarity", "polarity_source", "polarity_confidence", "polarity_doubtful")

# The columns that are null for a lone accelerometer. They are named, so that a new column that nobody
# computes is an error rather than a null.
_BELT_ONLY_DAILY = (
    *("conversation_minutes", "conversation_count", "conversations_per_hour", "conversation_percent"),
    *("conversation_speaking_minutes", "listening_minutes", "mean_speaking_turn_s", "mean_listening_turn_s"),
    *("mean_conversation_minutes", "sd_conversation_minutes", "median_conversation_minutes"),
    *("longest_conversation_minutes", "mean_between_conversations_minutes"),
    *("first_conversation_time", "last_conversation_time", "lab_conversation_percent"),
    *("personal_reference", "borderline_percent"),
    "quiet_breaths_per_minute",
)
_BELT_ONLY_MINUTES = ("conversation_s", "conversation_speaking_s", "listening_s", "breaths_per_minute")


def day_tables(
    key: DayKey,
    signals: DaySignals,
    screening: Screening,
    breaths: pd.DataFrame,
    wear: pd.DataFrame,
    model_id: str,
    calibration_id: str | None,
    day_bounds: tuple[float, float],
    settings: DailySettings,
    unjudged_breaths: ArrayLike = (),
    filling: AccelerometerResult | None = None,
    lab_breaths: pd.DataFrame | None = None,
    personal_reference: bool = False,
    parts: DayParts = NO_PARTS,
) -> dict[str, pa.Table]:
    """A belt's checked tables `daily`, `episodes`, `minutes`, `breaths`, `wear` and `sleeps`.

    Args:
        key: Whose day it is.
        signals: The day's. Times in `breaths` and `wear` are seconds since they begin.
        screening: Which seconds could be judged.
        breaths: Those that were judged, as `judged_breaths` gives them.
        wear: The stretches in which the belt was worn, with their polarity.
        model_id: Of the model that judged them.
        calibration_id: Of the site's calibration, if it has one.
        day_bounds: The day's first instant and the next day's, in seconds since 1970.
        settings: The study's.
        unjudged_breaths: The start, peak and end of breaths that were counted but not judged.
        filling: What an accelerometer found, for the time that the belt couldn't judge.
        lab_breaths: The `breaths` as judged without the calibration, if that differs.
        personal_reference: Whether they were judged by the wearer's own reference.
        parts: The day's sleeps, which the screening already leaves out, and its postures.
    """
    _require_one_time_base(signals, screening, day_bounds)
    origin_s = signals.start_s
    usable = Spans.of_seconds(screening.usable)
    first, last = to_ms(np.subtract(day_bounds, origin_s))
    episodes = find_episodes(breaths, usable, (first, last), settings.max_pause_s)
    lab_episodes = episodes
    if lab_breaths is not None:
        lab_episodes = find_episodes(lab_breaths, usable, (first, last), settings.max_pause_s)
    speech = breath_spans(breaths)[breaths.speaking.to_numpy(bool)]
    filled_day, filled_minutes = filled_columns(screening, filling)

    daily: dict[str, Any] = {"timezone": key.timezone, "model_id": model_id, "calibration_id": calibration_id}
    daily |= coverage(signals, screening, settings)
    daily |= conversation_statistics(episodes, speech, screening)
    lab_statistics = conversation_statistics(lab_episodes, speech, screening)
    daily |= {"lab_conversation_percent": lab_statistics["conversation_percent"]}
    daily |= {"implausible": is_implausible(daily), "personal_reference": personal_reference}
    daily |= {"borderline_percent": _borderline_percent(breaths, usable)}
    daily |= {"quiet_breaths_per_minute": quiet_rate(breaths, episodes.in_conversation)}
    sleeps = sleep_columns(screening, parts, key.timezone)
    daily |= daily_sleep_columns(screening, parts, key.timezone, sleeps["source"])

    amounts = belt_amounts(screening, episodes.spans, speech)
    all_breaths = _with_unjudged(breaths, unjudged_breaths, episodes)
    rates = {"breaths_per_minute": rate_by_minute(breath_spans(all_breaths), signals.seconds // 60)}
    polarity = {name: wear[name] for name in _POLARITY_COLUMNS}
    columns = {
        "daily": daily | filled_day,
        "episodes": _episode_columns(episodes, origin_s, key.timezone),
        "minutes": minute_columns(screening, amounts, filled_minutes | rates, parts.postures, key.timezone),
        "breaths": _breath_columns(all_breaths, origin_s),
        "wear": _instants(wear, origin_s, "start", "end") | polarity,
        "sleeps": sleeps,
    }
    return _conformed(key, signals, columns)


def accelerometer_tables(
    key: DayKey,
    signals: DaySignals,
    result: AccelerometerResult,
    settings: DailySettings,
    parts: DayParts = NO_PARTS,
) -> dict[str, pa.Table]:
    """The same tables for a day with only an accelerometer, which tells speaking and nothing else.

    Args:
        key: Whose day it is.
        signals: The day's.
        result: What the accelerometer's model found in them.
        settings: The study's.
        parts: The day's sleeps, which the result already leaves out, and its postures.
    """
    usable = result.screening.usable
    speaking = result.speaking_by_minute(usable)
    daily = coverage(signals, result.screening, settings) | {
        "speaking_minutes": speaking.sum() / MS_PER_MINUTE if usable.any() else None,
        "timezone": key.timezone,
        "model_id": result.model_id,
        "calibration_id": result.calibration_id,
    }
    filled_day, filled_minutes = filled_columns(result.screening, None)
    daily |= filled_day | dict.fromkeys(_BELT_ONLY_DAILY)
    daily["implausible"] = is_implausible(daily)
    sleeps = sleep_columns(result.screening, parts, key.timezone)
    daily |= daily_sleep_columns(result.screening, parts, key.timezone, sleeps["source"])
    amounts = {"speaking_s": speaking}
    minutes = minute_columns(result.screening, amounts, filled_minutes, parts.postures, key.timezone)
    minutes |= dict.fromkeys(_BELT_ONLY_MINUTES)
    return _conformed(key, signals, {"daily": daily, "minutes": minutes, "sleeps": sleeps})


def _conformed(key: DayKey, signals: DaySignals, columns: dict[str, dict[str, Any]]) -> dict[str, pa.Table]:
    """The tables as they are declared. One that has no columns here is empty."""
    identity = {"site": key.site, "participant": key.participant, "date": key.date, "sensor": signals.sensor}
    tables = {}
    for table in DAY_TABLES:
        if table.name in columns:
            tables[table.name] = table.conform(identity | columns[table.name])
        else:
            tables[table.name] = table.arrow_schema.empty_table()
    return tables


def _require_one_time_base(signals: DaySignals, screening: Screening, day: tuple[float, float]) -> None:
    start_s, end_s = signals.start_s, signals.start_s + signals.seconds
    if (screening.start_s, len(screening.quality)) != (start_s, signals.seconds):
        raise ValueError("the screening doesn't cover the same seconds as the signals")
    if start_s % 60 or end_s % 60:
        raise ValueError(f"signals from {start_s} to {end_s} s are not whole clock minutes")
    if start_s <= day[0] - 60 or end_s >= day[1] + 60:
        raise ValueError(f"signals from {start_s} to {end_s} s lie outside the day {day}")


def _borderline_percent(breaths: pd.DataFrame, usable: Spans) -> float | None:
    if "borderline" not in breaths or not len(usable):
        return None
    borderline = breath_spans(breaths)[breaths.borderline.to_numpy(bool)]
    return 100 * float(borderline.length.sum() / usable.length.sum())


def _instants(frame: pd.DataFrame, origin_s: int, *points: str) -> dict[str, Any]:
    return {f"{point}_time": origin_s + to_ms(frame[f"{point}_s"]) / MS_PER_S for point in points}


def _episode_columns(episodes: Episodes, origin_s: int, timezone: str) -> dict[str, Any]:
    return {
        "local_start": local_text(origin_s + episodes.spans.start // MS_PER_S, timezone),
        "start_time": origin_s + episodes.spans.start / MS_PER_S,
        "end_time": origin_s + episodes.spans.end / MS_PER_S,
        "duration_s": episodes.duration / MS_PER_S,
        "unusable_s": (episodes.spans.length - episodes.duration) / MS_PER_S,
        "speaking_s": episodes.speaking / MS_PER_S,
        "listening_s": (episodes.duration - episodes.speaking) / MS_PER_S,
        "turn_count": episodes.turn_count,
        "confidence": episodes.confidence,
        "cut_by_gap": episodes.cut_by_gap,
        "cut_by_day_edge": episodes.cut_by_day_edge,
    }


def _with_unjudged(breaths: pd.DataFrame, unjudged: ArrayLike, episodes: Episodes) -> pd.DataFrame:
    """All the day's breaths, in order."""
    judged = breaths.assign(in_conversation=episodes.in_conversation)
    judged = judged.astype({"speaking": "boolean", "in_conversation": "boolean"})
    unjudged_times = np.reshape(unjudged, (-1, 3))
    # The rows that are added for the unjudged breaths keep null verdicts.
    rows = judged.reset_index(drop=True).reindex(range(len(judged) + len(unjudged_times)))
    rows.loc[len(judged) :, ["start_s", "peak_s", "end_s"]] = unjudged_times
    return rows.sort_values("start_s", ignore_index=True)


def _breath_columns(rows: pd.DataFrame, origin_s: int) -> dict[str, Any]:
    verdicts = ("speaking", "in_conversation", "speech_probability", "conversation_probability")
    return _instants(rows, origin_s, "start", "peak", "end") | {name: rows[name] for name in verdicts}
