"""The columns of `daily`: how much of a day could be judged, and its conversation."""

from typing import Any

import numpy as np

from breathtalk.schemas.settings.processing import DailySettings
from breathtalk.schemas.signals import (
    ACCELEROMETER,
    RATE_HZ,
    RESPIRATION,
    Activity,
    DaySignals,
    Quality,
    SampleState,
    Screening,
)
from breathtalk.schemas.tables.day import LOST_TIME, lost_time_column
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_MINUTE,
    MS_PER_S,
    Episodes,
    Flags,
    Milliseconds,
    Spans,
)


def coverage(signals: DaySignals, screening: Screening, settings: DailySettings) -> dict[str, Any]:
    """The columns that say how much of the day could be judged, and why the rest couldn't.

    Args:
        signals: The day's.
        screening: The verdict on each of their seconds.
        settings: Say how much usable time makes a day valid.
    """
    recorded = screening.quality != Quality.GAP
    # GAP is zero, so this drops the time before the first recorded second and after the last.
    seconds = np.bincount(np.trim_zeros(screening.quality), minlength=len(Quality))
    usable_s = seconds[Quality.OK]
    activity = screening.activity[screening.usable]
    # A lone accelerometer seldom judges walking, and zero would say that there was none.
    knows_activity = signals.sensor == "belt" and (activity != Activity.UNKNOWN).any()
    return {
        "valid_day": bool(usable_s > 0 and usable_s / 3600 >= settings.min_usable_hours),
        "recorded_minutes": recorded.sum() / 60,
        "usable_minutes": usable_s / 60,
        **{lost_time_column(reason): seconds[reason] / 60 for reason in LOST_TIME},
        "interpolated_minutes": _interpolated_s(signals, recorded) / 60,
        "walking_minutes": (activity == Activity.WALKING).sum() / 60 if knows_activity else None,
    }


def _interpolated_s(signals: DaySignals, recorded: Flags) -> float:
    channel = RESPIRATION if signals.sensor == "belt" else ACCELEROMETER[0]
    states = signals.channels[channel].state.reshape(-1, RATE_HZ)[recorded]
    return int(np.count_nonzero(states == np.uint8(SampleState.INTERPOLATED))) / RATE_HZ


def conversation_statistics(episodes: Episodes, speech: Spans, screening: Screening) -> dict[str, Any]:
    """The columns on conversation and speaking. Without usable time, all are None.

    Args:
        episodes: The day's conversations.
        speech: Its breaths of speech, inside conversations or not.
        screening: Says how much time was usable, which is the base of the rates.
    """
    usable_ms = int(screening.usable.sum()) * MS_PER_S
    conversation_ms = int(episodes.duration.sum())
    speaking_inside_ms = int(episodes.speaking.sum())
    count = len(episodes.spans)
    amounts = {
        "conversation_minutes": conversation_ms / MS_PER_MINUTE,
        "conversation_count": count,
        "conversations_per_hour": count * 60 * MS_PER_MINUTE / usable_ms if usable_ms else None,
        "conversation_percent": 100 * conversation_ms / usable_ms if usable_ms else None,
        "speaking_minutes": speech.length.sum() / MS_PER_MINUTE,
        "conversation_speaking_minutes": speaking_inside_ms / MS_PER_MINUTE,
        "listening_minutes": (conversation_ms - speaking_inside_ms) / MS_PER_MINUTE,
    }
    if not usable_ms:
        amounts = dict.fromkeys(amounts)
    return amounts | _lengths_and_times(episodes, screening.start_s)


def _lengths_and_times(episodes: Episodes, origin_s: int) -> dict[str, Any]:
    minutes, spans = episodes.duration / MS_PER_MINUTE, episodes.spans
    return {
        "mean_conversation_minutes": _mean(episodes.duration, MS_PER_MINUTE),
        "sd_conversation_minutes": minutes.std(ddof=1) if len(spans) > 1 else None,
        "median_conversation_minutes": np.median(minutes) if spans else None,
        "longest_conversation_minutes": minutes.max() if spans else None,
        "mean_between_conversations_minutes": _mean(episodes.silences, MS_PER_MINUTE),
        "mean_speaking_turn_s": _mean(episodes.speaking_turns, MS_PER_S),
        "mean_listening_turn_s": _mean(episodes.listening_turns, MS_PER_S),
        "first_conversation_time": origin_s + spans.start[0] / MS_PER_S if spans else None,
        "last_conversation_time": origin_s + spans.end[-1] / MS_PER_S if spans else None,
    }


def _mean(lengths: Milliseconds, unit_ms: int) -> float | None:
    return float(lengths.mean()) / unit_ms if len(lengths) else None
