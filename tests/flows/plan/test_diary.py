from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.plan.diary import Diary
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.tables import TABLES, DayKey
from breathtalk.tasks.day_tables.parts import with_hours_and_windows
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.simulate import DayPlan

ZONE = "Europe/Berlin"
AMOUNTS = [column.name for column in TABLES["hours"].columns[5:] if column.name != "conversation_percent"]


@pytest.fixture
def parts(tmp_path):
    def of_day(day="2025-03-04", settings="", **files):
        (tmp_path / "study.toml").write_text(f'name = "x"\nsites.main.timezone = "{ZONE}"\n{settings}')
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return Diary(open_study(tmp_path)).parts(DayKey("main", "007", date.fromisoformat(day), ZONE))

    return of_day


def clock(spans):
    def local(instant):
        return f"{pd.Timestamp(instant, unit='s', tz=ZONE):%H:%M}"

    return [f"{local(start)}-{local(end)}" for start, end in spans]


@pytest.mark.parametrize(
    "diary",
    [
        "participant,start,end,activity\n007,2025-03-03 23:30,2025-03-04 06:45,sleep",
        "ID;Start Time;End Time;Activity\r\n007;03.03.2025 23:30;04.03.2025 06:45;Sleep\r\n".encode("utf-16"),
        "site\tsubject\tdate\tfrom\tto\tactivity\nMain\t007\t3 March 2025\t11:30 PM\t6:45 am\tasleep",
        "id,date,start,end,activity\n007,2025-03-03,23.30,6h45,\uff53leep.",
        "id,start,end,activity\n007,45719.9791667,45720.28125,sleep",
        "id,date,start,end,activity\n007,45719,0.9791667,0.28125,sleep",
        "id,start,end,activity\n007,2025-03-03T22:30Z,2025-03-04T06:45+01:00,sleep",
        "id,start (UTC),end (UTC),activity\n007,2025-03-03 22:30,05:45,sleep",
    ],
)
def test_a_diary_is_read_however_it_was_saved(parts, diary):
    assert clock(parts(diary=diary).sleep) == ["00:00-06:45"]
    assert clock(parts("2025-03-03").sleep) == ["23:30-00:00"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("007,23:00,06:00,sleep", "The start, '23:00', has no date"),
        ("007,2025-03-04,2025-03-05,exclude", "is no date and time"),
        ("007,2025-03-04 23:00,,sleep", "has no end"),
        ("007,2025-03-04 23:00,2025-03-04 06:00,sleep", "not after the start"),
        ("007,2025-03-04 23:00,2025-04-05 06:00,sleep", "lasts over a day"),
        ("007,03/04/2025 23:00,03/05/2025 06:00,sleep", "date_order"),
        ("007,2025-03-04 09:00,10:00,", "has no activity"),
        ("007,2025-03-04 09:00,10:00,Evening", "also a window"),
    ],
)
def test_a_bad_row_costs_that_row_and_gives_its_remedy(parts, tmp_path, row, words):
    diary = f"participant,start,end,activity\n{row}\n007,2025-03-04 01:00,07:00,sleep"
    assert clock(parts(settings='windows.evening = "18:00-23:00"', diary=diary).sleep) == ["01:00-07:00"]
    [finding] = Diary(open_study(tmp_path)).findings([("main", "007")])
    assert (finding.code, finding.participant, finding.line) == ("unreadable-row", "007", 2)
    assert words in finding.text


def test_a_person_can_have_waking_hours_of_their_own(parts):
    own = parts(
        settings='daily.waking_hours = "07:00-23:00"', participants="id,waking_hours\n007,16:00-08:00"
    )
    assert clock(own.sleep) == ["08:00-16:00"] and own.spans[0].source == "waking_hours"


@pytest.mark.parametrize(
    "setting", ['a = "18-23"', 'a = "09:00-09:00"', 'sleep = "23:00-07:00"', 'a = "9:00-25:00"']
)
def test_a_bad_window_is_refused(parts, setting):
    with pytest.raises(SettingsError, match="windows"):
        parts(settings=f"[windows]\n{setting}")


def test_waking_hours_cover_the_nights_that_the_diary_leaves_open(parts):
    waking = 'daily.waking_hours = "07:00-23:00"'
    assert clock(parts(settings=waking).sleep) == ["00:00-07:00", "23:00-00:00"]
    assert clock(parts(settings='daily.waking_hours = "09:00-01:00"').sleep) == ["01:00-09:00"]
    diary = "id,start,end,activity\n007,2025-03-04 01:00,09:00,sleep\n007,2025-03-04 14:00,15:00,sleep"
    assert clock(parts(settings=waking, diary=diary).sleep) == ["01:00-09:00", "14:00-15:00", "23:00-00:00"]


def test_a_window_goes_by_the_day_on_which_it_begins(parts):
    days = {
        day: parts(f"2025-03-{day:02}", 'windows.Late = "22:00\u201302:00 weekends"') for day in (7, 8, 9, 10)
    }
    found = {day: clock(dict(each.windows).get("late", ())) for day, each in days.items()}
    assert found == {7: [], 8: ["22:00-00:00"], 9: ["00:00-02:00", "22:00-00:00"], 10: ["00:00-02:00"]}


def test_an_excluded_day_with_times_loses_only_that_stretch(parts, tmp_path):
    rows = "participant,date,start,end\n007,2025-03-04,14:00,15:30\n007,2025-03-05,,\n007,2025-03-06,lunch,"
    assert clock(parts(excluded_days=rows).excluded) == ["14:00-15:30"]
    study = open_study(tmp_path)
    assert [day.date.day for day in study.exclusions().days] == [5, 6]
    [finding] = Diary(study).findings([("main", "007")])
    assert (finding.code, finding.line) == ("whole-day-excluded", 4)


def test_likely_slips_get_warnings(parts, tmp_path):
    rows = "7,2025-03-04 01:00,09:00,work\n007,2025-03-04 11:00,07:00,sleep\n007,2025-03-06 01:00,09:00,slep"
    parts(diary=f"id,start,end,activity\n{rows}")
    warnings = " ".join(map(str, Diary(open_study(tmp_path)).findings([("main", "007")])))
    assert "'7' has no recordings. Did you mean '007'?" in warnings and "Did you mean sleep?" in warnings
    assert "line 3: The sleep from 2025-03-04 11:00 lasts 20 hours" in warnings


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25), ("2025-06-01", 24)])
@pytest.mark.parametrize("starts_at", ["00:00", "01:30"])
def test_sums_agree_on_whole_days_when_the_clocks_change(parts, tmp_path, day, hours, starts_at):
    """One window's edge lies in the hour that is skipped or repeated."""
    windows = '[windows]\na = "02:30-03:00"\nb = "03:00-22:00"\nc = "22:00-02:30"'
    own = parts(day, f'day_starts_at = "{starts_at}"\n{windows}')
    starts = np.arange(
        *day_bounds(date.fromisoformat(day), ZONE, open_study(tmp_path).settings.day_starts_at), 60
    )
    rng, key = (
        np.random.default_rng(0),
        {"site": "main", "participant": "007", "date": date.fromisoformat(day)},
    )
    minutes = pd.DataFrame(
        {f"{name[:-8]}_s": rng.uniform(0, 30, len(starts)) for name in AMOUNTS if "count" not in name}
    )
    minutes = minutes.assign(
        start_time=pd.to_datetime(starts, unit="s", utc=True).as_unit("us"), recorded_s=60, usable_s=50
    )
    tables = {
        "daily": pa.Table.from_pylist([key | {"sensor": "belt", "timezone": ZONE}]),
        "minutes": pa.Table.from_pandas(minutes),
        "episodes": pa.Table.from_pandas(minutes[::7]),
    }
    tables = with_hours_and_windows(tables, own)
    assert len(tables["hours"]) == min(hours, 24)
    for name in ("hours", "windows"):
        sums = tables[name].to_pandas()[AMOUNTS].sum()
        assert (sums.recorded_minutes, sums.conversation_count) == (60 * hours, len(minutes[::7]))
        assert sums.listening_minutes == pytest.approx(minutes.listening_s.sum() / 60)


def test_a_runs_tables_agree_on_days_of_23_and_25_hours_and_on_a_trip(tmp_path, run_in_process):
    """Each person's belt records at the day's start, while the clocks change, and into the next day."""
    changes = {
        "spring": datetime(2025, 3, 30, 1, 57),
        "autumn": datetime(2025, 10, 26, 2, 57),
        "flies": datetime(2025, 6, 1, 5, 57),
    }
    plan = DayPlan(timezone=ZONE, hours=0.1, rate_hz=10, accelerometer=False, conversation_share=0.7)
    plans = [
        replace(plan, participant=name, start=start, seed=seed)
        for name, at in changes.items()
        for seed, start in enumerate([at.replace(hour=0, minute=0), at, at.replace(hour=23, minute=57)])
    ]
    settings = """daily = {min_usable_hours = 0, waking_hours = "00:02-23:58"}
        adaptation.min_participants = 99
        windows = {night = "23:59-02:59", day = "02:59-23:59"}"""
    write_simulated_study(tmp_path, plans, settings)
    trip = 'participant = "flies", first_day = 2025-06-02, last_day = 2025-06-09, timezone = "UTC"'
    with (tmp_path / "study.toml").open("a") as file:
        file.write(f"trips = [{{{trip}}}]")
    run_in_process(tmp_path)
    study, day = breathtalk.open_study(tmp_path), ["participant", "date"]
    daily = study.daily.set_index(day)
    assert daily.recorded_minutes.round().tolist() == [15, 3, 18, 15, 3]
    assert daily.sleep_minutes.all() and daily.conversation_minutes.sum() > 10
    for table in (study.hours, study.windows):
        pd.testing.assert_frame_equal(table.groupby(day)[AMOUNTS].sum(), daily[AMOUNTS], check_dtype=False)
    np.testing.assert_allclose(study.days[AMOUNTS[1:]].astype(float), daily[AMOUNTS[1:]].astype(float))
    by_minute = study.minutes.groupby(day).conversation_s.sum() / 60
    assert by_minute.tolist() == pytest.approx(daily.conversation_minutes.tolist())
    hours = study.hours.groupby("participant").hour.agg(list)
    assert (hours.spring, hours.autumn) == ([0, 1, 3, 23, 0], [0, 2, 23, 0])
    assert not study.cohort.warnings()


@pytest.mark.slow
def test_a_run_follows_the_diary_without_reading_a_raw_file(tmp_path, run_in_process, assert_as_fresh, cli):
    """The belt records from 02:45 summer time to 02:15 winter time."""
    belt = DayPlan(
        participant="007", timezone=ZONE, start=datetime(2025, 10, 26, 2, 45), hours=0.5, rate_hz=10
    )
    belt = replace(belt, conversation_share=0.6, accelerometer=False)
    alone = replace(belt, participant="008", belt=False, accelerometer=True, hours=0.25, rate_hz=25)
    write_simulated_study(tmp_path, [belt, alone], "daily.min_usable_hours = 0\nwindows.all = '00:00-24:00'")
    run_in_process(tmp_path)
    study = breathtalk.open_study(tmp_path)
    before = study.daily
    whole, window = (
        study.cohort.estimates(window=name).set_index(["sensor", "measure"])["mean"] for name in (None, "all")
    )
    assert window.tolist() == pytest.approx(whole[window.index].tolist())

    (tmp_path / "diary.csv").write_text(
        "participant,start,end,activity\n007,2025-10-25 23:00,02:50,sleep\n008,2025-10-25 23:00,02:50,sleep\n"
        "007,2025-10-26 02:05+01:00,2025-10-26 02:07+01:00,exclude\n007,2025-10-26 02:48,02:58,Phone call\n"
    )
    assert "Do `breathtalk run`" in cli("summary", tmp_path)[2]
    assert "ingest" not in run_in_process(tmp_path)
    assert "Do `breathtalk run`" not in cli("summary", tmp_path)[2]
    daily = study.daily
    assert daily[["sleep_minutes", "excluded_minutes"]].to_numpy().tolist() == [[5, 2], [5, 0]]
    assert (before.usable_minutes - daily.usable_minutes).tolist() == pytest.approx([7, 5], abs=0.1)
    assert not (study.breaths.start_time < pd.Timestamp("2025-10-26 00:50Z")).any()
    assert study.episodes.local_start.str.startswith("2025-10-26 02:").all() and len(study.episodes)
    for part in (study.hours, study.windows.query("window == 'all'")):
        np.testing.assert_allclose(part[AMOUNTS].astype(float), daily[AMOUNTS].astype(float))
    assert study.windows.query("window == 'phone call'")[AMOUNTS[:2]].to_numpy().tolist() == [[10, 8]]
    assert "Did you mean 'phone call'?" in cli("summary", tmp_path, "--window", "phonecall")[2]
    assert_as_fresh(tmp_path)

    (tmp_path / "diary.csv").unlink()
    assert "ingest" not in run_in_process(tmp_path)
    pd.testing.assert_frame_equal(study.daily, before)
