"""Clocks that jump, overflow, change their rate or were ruined, and the remedies that are offered."""

import numpy as np
import pandas as pd
import pytest

from breathtalk.schemas.errors import InputError

START = 1_741_082_400
GIVEN = {"start": "2025-03-04 10:00:00"}
FIRST_SAMPLE = GIVEN | {"start_marks": "first-sample"}
TIMES = np.arange(240 * 25) / 25
MS = np.arange(240 * 25) * 40
LATER = TIMES >= 120


def spelt(seconds, layout="%Y-%m-%d %H:%M:%S.%f"):
    return pd.to_datetime(np.round(seconds * 1000).astype("int64"), unit="ms").strftime(layout)


@pytest.fixture
def stamped(ingest, chest):
    def stamped(stamps, column="time", name="chest.csv", **source):
        return ingest({column: stamps, "respiration": chest(TIMES).round(5)}, name, source=source)

    return stamped


@pytest.fixture
def assert_right(chest):
    def check(result):
        assert result.seconds() == 240 and result.error(chest) < 0.001 and not result.ingestion.warning

    return check


@pytest.mark.parametrize("days", [21, -21, -9194])
def test_a_jump_of_weeks_gets_one_warning(stamped, days):
    found = stamped(spelt(START + TIMES + LATER * days * 86400)).ingestion
    [warning] = [finding.text for finding in found.findings]
    assert "reset or jumps" in warning


def test_a_weekend_off_is_no_jump(stamped):
    assert not stamped(START + TIMES + LATER * 3 * 86400).ingestion.warning


def test_a_reset_clock_warns_until_its_start_is_given(stamped, assert_right):
    stamps = spelt(946_684_830 + TIMES)
    assert "begins on 2000-01-01" in stamped(stamps).ingestion.warning
    assert "start_marks" in stamped(stamps, **GIVEN).ingestion.warning
    assert_right(stamped(stamps, **FIRST_SAMPLE))


@pytest.mark.parametrize("per_second", [1, 10**9])
def test_a_count_from_2000_warns_until_it_is_corrected(stamped, assert_right, per_second):
    ticks = (START - 946_684_800 + TIMES) * per_second
    assert "clock_offset_s = 946684800" in stamped(ticks).ingestion.warning
    assert_right(stamped(ticks, clock_offset_s=946_684_800))


def test_a_date_before_2009_can_be_confirmed(stamped):
    assert not stamped(1.1e9 + TIMES, time_unit="s").ingestion.warning


def test_a_local_clock_that_steps_back_warns(stamped):
    assert (
        "steps back from 2025-03-04 10:01:59"
        in stamped(spelt(START + TIMES - LATER * 3600)).ingestion.warning
    )
    assert "set back: 750" in stamped(spelt(START + TIMES - LATER * 30)).ingestion.warning


def test_parts_joined_out_of_order_are_no_step_back(ingest, chest, assert_right):
    times = np.roll(TIMES, 2500)
    assert_right(ingest({"time": spelt(START + times), "respiration": chest(times)}))


@pytest.mark.parametrize("uptime_s", [1800, 10 * 86400, 20 * 86400])
def test_uptime_warns_until_the_start_marks_the_first_sample(stamped, assert_right, uptime_s):
    ticks = MS + 1000 * uptime_s
    with pytest.raises(InputError, match="set start"):
        stamped(ticks, "time (ms)")
    assert 'start_marks = "first-sample"' in stamped(ticks, "time (ms)", **GIVEN).ingestion.warning
    assert_right(stamped(ticks, "time (ms)", **FIRST_SAMPLE))
    meant = stamped(ticks, "time (ms)", **GIVEN, start_marks="time-zero").ingestion
    assert meant.start_s == START + uptime_s and not meant.warning


def test_a_name_can_hold_the_start_as_an_epoch(stamped, assert_right):
    source = {"start_in_name": "%s", "start_marks": "first-sample", "time_unit": "ms"}
    assert_right(stamped(MS + 13_177_061, "arduino_ts", f"P21_{START}.csv", **source))


@pytest.mark.parametrize(
    ("column", "ticks"),
    [
        ("time (ms)", MS % 2**16),
        ("time (ms)", MS % 2**8),
        ("time (ms)", (MS + 2**15) % 2**16 - 2**15),
        ("time (us)", (MS * 1000 - 10**8) % 2**32),
        ("time", MS % 2**16 / 1000),
    ],
    ids=["16 bits", "8 bits", "signed", "32 bits", "in seconds"],
)
def test_a_counter_is_unwrapped(stamped, assert_right, monkeypatch, column, ticks):
    monkeypatch.setattr("breathtalk.tasks.ingest.source_file.CHUNK_BYTES", 40_000)
    assert_right(stamped(ticks, column, **FIRST_SAMPLE))


@pytest.mark.parametrize("modulus", [1000, 60_000])
def test_a_round_counter_is_unwrapped_but_may_be_several_trials(stamped, chest, modulus):
    result = stamped(MS % modulus, "time (ms)", **GIVEN)
    assert result.seconds() == 240 and result.error(chest) < 0.001
    assert "several recordings" in result.ingestion.warning


def test_a_clock_set_back_by_a_power_of_two_is_no_counter(stamped):
    assert "set back" in stamped(MS - LATER * 2**16, "time (ms)", **GIVEN).ingestion.warning


@pytest.mark.parametrize(("first", "second"), [(25, 50), (50, 25), (100, 10), (25, 30), (64, 50)])
def test_a_change_of_rate_loses_nothing(record, chest, first, second):
    times = np.r_[np.arange(0, 97, 1 / first), np.arange(97, 240, 1 / second)].round(3)
    result = record(times, chest(times))
    assert result.seconds() == pytest.approx(240, abs=0.3)
    assert result.error(chest) < 0.05 and not result.ingestion.warning


@pytest.mark.parametrize(
    "ruin",
    [
        lambda seconds: spelt(seconds, "%m/%d/%Y %H:%M"),
        lambda seconds: spelt(seconds, "%I:%M %p"),
        lambda seconds: spelt(seconds, "%Y-%m-%d"),
        lambda seconds: [f"{1000 * each:.5E}" for each in seconds],
        lambda seconds: (seconds / 86400 + 25569).round(3),
        lambda seconds: ["#VALUE!"] * len(seconds),
        lambda seconds: ["#" * 8] * len(seconds),
        lambda seconds: [""] * len(seconds),
    ],
    ids=["minutes", "clock", "date", "1.74108E+12", "day number", "error", "too narrow", "empty"],
)
def test_ruined_stamps_fail_until_the_rows_are_counted(stamped, assert_right, ruin):
    stamps = ruin(START + TIMES)
    with pytest.raises(InputError, match=r"rate_hz|set start|date_order"):
        stamped(stamps)
    assert_right(stamped(stamps, **GIVEN, rate_hz=25))


def test_minutes_and_seconds_need_only_the_start(stamped):
    result = stamped(spelt(START + 3500 + TIMES, "%M:%S.%f").str[:7], **GIVEN)
    assert result.seconds() == pytest.approx(240, abs=0.2) and result.ingestion.start_s == START


def test_counted_rows_that_hide_a_pause_warn(stamped):
    stamps = spelt(START + TIMES + LATER * 600, "%Y-%m-%d %H:%M")
    assert "has pauses" in stamped(stamps, **GIVEN, rate_hz=25).ingestion.warning


def test_a_stray_zero_is_not_the_first_sample(stamped, chest):
    uptime = np.where(np.arange(len(TIMES)) == 500, 0, 5000 + TIMES).round(2)
    result = stamped(uptime, **FIRST_SAMPLE)
    assert result.ingestion.start_s == START and result.error(chest) < 0.001
    assert "as if its times were uptime" in stamped(uptime, **GIVEN).ingestion.warning


def test_a_second_recording_from_zero_is_no_overflow_of_a_smaller_counter(ingest, chest):
    def recording(seconds, seed):
        times = np.arange(seconds * 25) / 25
        return pd.DataFrame({"time": times, "respiration": chest(times, seed)}).to_csv(index=False).encode()

    result = ingest(recording(600, 0) + recording(200, 1), source=GIVEN)
    assert result.seconds() == 600 and result.error(chest) < 0.001
    assert "clock is set back" in result.ingestion.warning


@pytest.mark.parametrize(("hour", "half"), [(3, "PM"), (12, "a.m.")])
def test_am_and_pm_in_a_column_of_their_own_are_not_passed_over(ingest, chest, hour, half):
    table = {"time": spelt(START + (hour - 10) * 3600 + TIMES), "half": half, "respiration": chest(TIMES)}
    with pytest.raises(InputError, match=f"has {half} in a column of its own"):
        ingest(table)


@pytest.mark.parametrize(("hour", "half"), [(10, "AM"), (15, "PM")])
def test_a_column_of_am_and_pm_that_changes_nothing_is_no_fault(ingest, chest, hour, half):
    first_s = START + (hour - 10) * 3600
    found = ingest({"time": spelt(first_s + TIMES), "visit": half, "respiration": chest(TIMES)}).ingestion
    assert found.start_s == first_s and not found.warning


def test_dates_under_another_name_are_doubted_until_confirmed(ingest, chest, assert_right):
    table = {"enrolled": "2025-03-04", "time": spelt(START + TIMES, "%H:%M:%S.%f"), "resp": chest(TIMES)}
    assert "taken from `enrolled`" in ingest(table).ingestion.warning
    assert_right(ingest(table, source={"columns": {"date": "enrolled"}}))


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_blank_lines_among_counted_samples_get_a_warning(ingest, chest, assert_right, line_end):
    def counted(lines, between=line_end):
        return ingest(between.join(["respiration", *lines, "", ""]).encode(), source=GIVEN | {"rate_hz": 25})

    lines = [f"{value:.5f}" for value in chest(TIMES)]
    assert_right(counted(lines))
    assert_right(counted(lines, between=2 * line_end))
    assert "skipped: 1. If" in counted(lines[:1000] + [""] * 500 + lines[1500:]).ingestion.warning
    for lost in ("NaN", "#N/A", "#DIV/0!"):
        marked = counted(lines[:1000] + [lost] * 500 + lines[1500:])
        assert marked.seconds() == 220 and marked.error(chest) < 0.001
