import datetime
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from breathtalk.schemas.settings.processing import DailySettings
from breathtalk.schemas.signals import (
    ACCELEROMETER,
    RATE_HZ,
    RESPIRATION,
    Activity,
    Channel,
    DaySignals,
    Quality,
    SampleState,
    Screening,
)
from breathtalk.schemas.tables import DAY_TABLES, Column, DayKey, SchemaError
from breathtalk.schemas.tables.day import LOST_TIME, lost_time_column
from breathtalk.tasks.day_tables.filling import AccelerometerResult
from breathtalk.tasks.day_tables.tables import accelerometer_tables, day_tables

KEY = DayKey("main", "007", datetime.date(2025, 3, 4), "UTC")
START = pd.Timestamp("2025-03-04T10:00Z")
START_S = int(START.timestamp())
DAY = (START_S - 10 * 3600, START_S + 14 * 3600)
WEAR = pd.DataFrame(
    {
        "start_s": [0.0],
        "end_s": 60.0,
        "polarity": "inhale-up",
        "polarity_source": "signal",
        "polarity_confidence": 0.9,
        "polarity_doubtful": False,
    }
)


def breaths_of(rows):
    frame = pd.DataFrame(rows, columns=["start_s", "end_s", "speaking", "in_conversation"])
    return frame.assign(peak_s=frame.start_s + 0.4, speech_probability=0.5, conversation_probability=0.5)


def tables_of(quality, rows=(), activity=Activity.UNKNOWN, state=SampleState.OBSERVED, day=DAY, **daily):
    quality = np.asarray(quality, np.uint8)
    samples = len(quality) * RATE_HZ
    signals = DaySignals(
        START_S, {RESPIRATION: Channel(np.zeros(samples), np.full(samples, state, np.uint8))}
    )
    screening = Screening(START_S, quality, np.full(len(quality), activity, np.uint8))
    tables = day_tables(
        KEY, signals, screening, breaths_of(rows), WEAR, "m", None, day, DailySettings(**daily)
    )
    return {name: table.to_pandas() for name, table in tables.items()}


def test_a_day_worked_out_on_paper():
    quality = np.repeat(
        [Quality.GAP, Quality.OK, Quality.GAP, Quality.BELT_OFF, Quality.OK], [30, 570, 120, 60, 420]
    )
    rows = [(110, 130, True, True), (130, 170, False, True), (300, 306, True, False), (900, 1080, True, True)]
    tables = tables_of(quality, rows)
    expected = {
        "recorded_minutes": 17.5,
        "usable_minutes": 16.5,
        "gap_minutes": 2,
        "belt_off_minutes": 1,
        "conversation_minutes": 4,
        "conversation_count": 2,
        "conversations_per_hour": 2 / (16.5 / 60),
        "conversation_percent": 400 / 16.5,
        "speaking_minutes": 206 / 60,
        "conversation_speaking_minutes": 200 / 60,
        "listening_minutes": 40 / 60,
        "mean_conversation_minutes": 2,
        "sd_conversation_minutes": 2**0.5,
        "median_conversation_minutes": 2,
        "longest_conversation_minutes": 3,
        "mean_between_conversations_minutes": (730 - 180) / 60,
        "mean_speaking_turn_s": 100,
        "mean_listening_turn_s": 40,
    }
    daily, minutes = tables["daily"].iloc[0], tables["minutes"]
    assert daily[list(expected)].to_dict() == approx(expected)
    assert daily.first_conversation_time == START + pd.Timedelta(seconds=110)
    assert daily.last_conversation_time == START + pd.Timedelta(seconds=1080)
    assert ((minutes.start_time - START).dt.seconds // 60).tolist() == [*range(10), *range(12, 20)]
    assert minutes.conversation_s[:4].tolist() == [0, 10, 50, 0]
    assert minutes.quality[10] == "belt_off"
    assert tables["breaths"].peak_time[0] == START + pd.Timedelta(milliseconds=110_400)
    assert tables["wear"].end_time[0] == START + pd.Timedelta(minutes=1)


def test_a_silent_day_has_zero_conversation_and_no_mean_length():
    daily = tables_of([Quality.OK] * 120)["daily"].iloc[0]
    assert (daily[["conversation_minutes", "conversation_count", "conversation_percent"]] == 0).all()
    assert daily["mean_conversation_minutes":"last_conversation_time"].isna().all()


@pytest.mark.parametrize(("reason", "minute_rows"), [(Quality.BELT_OFF, 2), (Quality.GAP, 0)])
def test_a_day_without_usable_time_has_null_statistics(reason, minute_rows):
    tables = tables_of([reason] * 120, min_usable_hours=0)
    daily = tables["daily"].iloc[0]
    assert (daily.valid_day, daily.usable_minutes, daily.gap_minutes) == (False, 0, 0)
    assert daily["conversation_minutes":"last_conversation_time"].isna().all()
    assert tables["minutes"].conversation_s.isna().tolist() == [True] * minute_rows


@pytest.mark.parametrize(("lost_s", "valid"), [(0, True), (1, False)])
def test_a_day_is_valid_from_exactly_the_minimum(lost_s, valid):
    quality = [Quality.OK] * (360 - lost_s) + [Quality.CLIPPED] * lost_s
    assert tables_of(quality, min_usable_hours=0.1)["daily"].valid_day.item() == valid


def test_walking_is_unknown_without_an_accelerometer():
    quality = [Quality.OK] * 90 + [Quality.BELT_LOOSE] * 30
    assert tables_of(quality)["daily"].walking_minutes.isna().item()
    tables = tables_of(quality, activity=Activity.WALKING)
    assert tables["daily"].walking_minutes.item() == 1.5
    assert tables["minutes"].activity.tolist() == ["walking"] * 2


def test_interpolated_time_is_part_of_recorded_time():
    tables = tables_of([Quality.OK] * 45 + [Quality.GAP] * 15, state=SampleState.INTERPOLATED)
    assert tables["daily"].interpolated_minutes.item() == 0.75


def test_the_edge_of_the_day_is_told_from_the_end_of_a_recording():
    rows = [(1, 5, True, True), (290, 299, True, True)]
    episodes = tables_of([Quality.OK] * 300, rows, day=(START_S, START_S + 86400))["episodes"]
    assert episodes.cut_by_day_edge.tolist() == [True, False]
    assert episodes.cut_by_gap.tolist() == [False, True]


def test_bounds_of_another_day_are_refused():
    with pytest.raises(ValueError, match="outside the day"):
        tables_of([Quality.OK] * 60, day=(0, 86400))


def random_day(seed):
    """Twenty minutes, with breaths on tenths of a second so that a grid can check them."""
    rng = np.random.default_rng(seed)
    verdicts = np.where(rng.random(200) < 0.6, Quality.OK, rng.integers(len(Quality), size=200))
    quality = np.repeat(verdicts, rng.integers(6, 90, 200))[:1200]
    edges = np.cumsum(rng.integers(5, 90, 400))
    talk, usable = rng.random() ** 3, np.repeat(quality == Quality.OK, 10)
    rows = [
        (start / 10, end / 10, rng.random() < 0.4, rng.random() < talk)
        for start, end in pairwise(edges)
        if end <= len(usable) and usable[start:end].all() and rng.random() < 0.9
    ]
    return quality, rows


random_days = given(st.integers(0, 2**32), st.sampled_from([0, 7.5, 60]))
seeded = settings(max_examples=30, derandomize=True, deadline=None)


@seeded
@random_days
def test_sums_agree_across_tables(seed, max_pause_s):
    tables = tables_of(*random_day(seed), max_pause_s=max_pause_s)
    daily, (episodes, minutes, breaths) = (
        tables["daily"].iloc[0],
        map(tables.get, ["episodes", "minutes", "breaths"]),
    )
    for name in ("recorded", "usable", "conversation", "speaking", "conversation_speaking", "listening"):
        assert minutes[f"{name}_s"].sum() == approx(60 * daily[f"{name}_minutes"])
    lost = sum(daily[lost_time_column(reason)] for reason in LOST_TIME if reason != Quality.GAP)
    assert daily.recorded_minutes == approx(daily.usable_minutes + lost)
    assert daily.conversation_minutes == approx(daily.conversation_speaking_minutes + daily.listening_minutes)
    assert daily.conversation_count == len(episodes)
    assert episodes.duration_s.sum() == approx(60 * daily.conversation_minutes)
    assert episodes.listening_s.sum() == approx(60 * daily.listening_minutes)
    spanned_s = (episodes.end_time - episodes.start_time).dt.total_seconds()
    assert spanned_s.tolist() == approx((episodes.duration_s + episodes.unusable_s).tolist())
    spoken_s = (breaths.end_time - breaths.start_time).dt.total_seconds() * breaths.speaking
    assert spoken_s.sum() == approx(60 * daily.speaking_minutes)
    assert spoken_s[breaths.in_conversation].sum() == approx(episodes.speaking_s.sum())


@seeded
@random_days
def test_minutes_and_breaths_match_a_plain_loop(seed, max_pause_s):
    quality, rows = random_day(seed)
    conversation, last_end = np.zeros(12_000, bool), -np.inf
    for start, end in ((round(10 * start), round(10 * end)) for start, end, _, talk in rows if talk):
        conversation[last_end if start - last_end <= 10 * max_pause_s else start : end] = True
        last_end = end
    by_minute = (conversation & np.repeat(quality == Quality.OK, 10)).reshape(-1, 600).sum(axis=1) / 10
    tables = tables_of(quality, rows, max_pause_s=max_pause_s)
    has_data = quality.reshape(-1, 60).any(axis=1)
    assert tables["minutes"].conversation_s.fillna(0).tolist() == by_minute[has_data].tolist()
    assert tables["breaths"].in_conversation.tolist() == [conversation[round(10 * row[0])] for row in rows]


def tables_of_a_still_minute():
    still = Channel(np.zeros(60 * RATE_HZ), np.full(60 * RATE_HZ, SampleState.OBSERVED, np.uint8))
    screening = Screening(START_S, np.full(60, Quality.OK, np.uint8), np.full(60, Activity.STILL, np.uint8))
    signals = DaySignals(START_S, dict.fromkeys(ACCELEROMETER, still))
    return accelerometer_tables(
        KEY, signals, AccelerometerResult(screening, np.zeros(60), "m", None), DailySettings()
    )


@pytest.mark.parametrize("make", [lambda: tables_of([Quality.OK] * 60), tables_of_a_still_minute])
@pytest.mark.parametrize("name", ["daily", "minutes"])
def test_a_nullable_column_that_nobody_computes_is_an_error(monkeypatch, make, name):
    assert len(make()[name]) == 1
    table = next(table for table in DAY_TABLES if table.name == name)
    table = replace(table, columns=(*table.columns, Column("sighs", "integer", "Sighs.", nullable=True)))
    monkeypatch.setattr("breathtalk.tasks.day_tables.tables.DAY_TABLES", [table])
    with pytest.raises(SchemaError, match="missing columns sighs"):
        make()
