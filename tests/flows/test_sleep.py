"""Sleep through a whole run, on simulated nights."""

from dataclasses import replace
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_settings, write_simulated_day, write_simulated_study
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.stages.sleep import doubtful_detections
from breathtalk.tasks.simulate import DayPlan, Event

ZONE, HOUR = "Europe/Berlin", 3600
SETTINGS = "adaptation.min_participants = 99\n[daily]\nmin_usable_hours = 0\n"
PLAN = DayPlan(participant="007", timezone=ZONE, rate_hz=10)


def night(morning: datetime) -> list[DayPlan]:
    """From 23:00, asleep from 23:30 for four hours, and up for half an hour. A file for each day."""
    evening = morning - pd.Timedelta(hours=1)
    before = (Event("walking", 0, 300), Event("sleep", HOUR / 2, HOUR))
    after = (Event("sleep", 0, 3.5 * HOUR), Event("walking", 3.6 * HOUR, 3.7 * HOUR))
    return [
        replace(PLAN, start=evening, hours=1, events=before),
        replace(PLAN, start=morning, hours=4, events=after, seed=1),
    ]


def codes(folder):
    return set(breathtalk.open_study(folder).findings.code)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("morning", "woke"), [(datetime(2025, 3, 30), "04:30"), (datetime(2025, 10, 26), "02:30")]
)
def test_a_night_is_the_same_whenever_its_halves_arrive_and_its_sums_agree(
    tmp_path, run_in_process, assert_as_fresh, morning, woke
):
    """On the nights on which the clocks change."""
    first, second = night(morning)
    write_settings(tmp_path, [first], SETTINGS + "detect_sleep = true")
    write_simulated_day(tmp_path, first)
    run_in_process(tmp_path)
    study = breathtalk.open_study(tmp_path)
    assert study.daily.sleep_minutes.tolist() == [0]  # half an hour's lying is no sleep yet

    write_simulated_day(tmp_path, second)
    assert run_in_process(tmp_path)["movement"] == 1
    daily, sleeps, minutes = study.daily, study.sleeps, study.minutes
    assert daily.sleep_minutes.tolist() == sleeps.sleep_minutes.tolist() == [30, 210]
    assert set(sleeps.local_start.str[11:16]) == {"23:30"} and set(sleeps.local_end.str[11:16]) == {woke}
    assert set(daily.sleep_source) == set(sleeps.source) == {"detected"}
    lying = minutes[minutes.posture == "lying"].groupby("date").recorded_s.sum() / 60
    assert lying.tolist() == daily.lying_minutes.tolist() == [30, 210]
    assert study.hours.groupby("date").usable_minutes.sum().tolist() == pytest.approx(daily.usable_minutes)
    assert minutes.breaths_per_minute.isna().tolist() == (minutes.quality == "sleep").tolist()
    assert daily.quiet_breaths_per_minute.between(12, 24).all()
    assert not codes(tmp_path) and not study.cohort.warnings()
    assert not run_in_process(tmp_path)
    assert_as_fresh(tmp_path)


@pytest.mark.slow
def test_each_source_of_sleep_takes_its_turn_and_is_reported(tmp_path, run_in_process, cli):
    plans = night(datetime(2025, 3, 5))
    write_simulated_study(tmp_path, plans, SETTINGS)
    study = breathtalk.open_study(tmp_path)

    def sleeps_with(settings):
        write_settings(tmp_path, plans, SETTINGS + settings)
        assert "Do `breathtalk run`" in cli("summary", tmp_path)[2]
        assert "ingest" not in run_in_process(tmp_path)
        return list(zip(study.sleeps.source, study.sleeps.sleep_minutes, strict=True))

    run_in_process(tmp_path)
    assert study.daily.sleep_unknown.tolist() == [False, True]
    assert codes(tmp_path) == {"sleep-unknown", "sleep-detection-off"}
    assert "on 1 of 2 analysed days (main/007)" in cli("summary", tmp_path)[2]

    fixed = 'waking_hours = "03:00-23:45"\n'
    assert sleeps_with(fixed + "detect_sleep = false") == [("waking_hours", 15), ("waking_hours", 180)]
    assert not codes(tmp_path)
    write_settings(tmp_path, plans, SETTINGS + fixed + "detect_sleep = true")
    run_in_process(tmp_path)
    assert set(study.sleeps.source) == {"detected"}

    (tmp_path / "diary.csv").write_text("ID,onset_N1,wakeup_N1\n007,00:10:00,03:20:00")
    assert sleeps_with(fixed + "detect_sleep = true") == [("diary", 190)]
    assert not codes(tmp_path)
    assert cli("report", tmp_path)[0] == 0
    page = (tmp_path / "reports/participants/main/007/index.html").read_text()
    assert "Sleep from 2025-03-05 00:10 to 2025-03-05 03:20, by the diary." in page
    assert "taken from diaries on 1 day" in (tmp_path / "reports/index.html").read_text()


def test_a_diary_is_held_against_the_signal(tmp_path, run_in_process):
    talker = replace(PLAN, start=datetime(2025, 3, 5, 1), hours=0.5, conversation_share=1)
    sitter = replace(talker, participant="008", hours=1.6, conversation_share=0, belt=False)
    write_simulated_study(tmp_path, [talker, sitter], SETTINGS + "detect_sleep = true")
    rows = ["007,2025-03-04,23:00,07:00,sleep", "007,2025-04-04,09:00,17:00,work"]
    rows += ["007,2025-03-07,09:00,17:00,nowear"]
    (tmp_path / "diary.csv").write_text("\n".join(["id,date,start,end,activity", *rows]))
    run_in_process(tmp_path)
    findings = breathtalk.open_study(tmp_path).findings.fillna({"line": 0})
    assert set(zip(findings.code, findings.participant, findings.line, strict=True)) == {
        ("sleep-contradicted", "007", 2),
        ("row-meets-no-recording", "007", 3),
        ("posture-unknown", "008", 0),
    }


def test_an_unknown_activity_that_fills_nights_is_asked_about_once(tmp_path):
    rows = [f"007,2025-03-0{day},23:00,07:00,{word}" for day, word in enumerate(["Nacht"] * 2 + ["work"], 1)]
    (tmp_path / "diary.csv").write_text("\n".join(["id,date,start,end,activity", *rows]))
    for settings, expected in (("", ["nightly-activity"]), ("sheets.diary.words.nacht = []", [])):
        write_settings(tmp_path, [PLAN], settings)
        assert [each.code for each in Diary(open_study(tmp_path)).findings([("main", "007")])] == expected


def test_sleep_that_was_detected_without_a_belt_or_in_a_whole_days_lying_is_doubted():
    days = [
        ("fine", "belt", "detected", 500),
        ("slipped", "belt", "diary+detected", 1100),
        ("in bed", "belt", "diary", 1100),
        *[("beltless", "accelerometer", "detected", 500)] * 2,
        ("awake", "accelerometer", None, None),
    ]
    columns = ["participant", "sensor", "sleep_source", "lying_minutes"]
    daily = pd.DataFrame(days, columns=columns).assign(site="main", date=datetime(2025, 3, 5).date())
    found = [(each.code, each.participant) for each in doubtful_detections(pa.Table.from_pandas(daily))]
    assert found == [("lying-all-day", "slipped"), ("sleep-without-belt", "beltless")]
