import hashlib
import json
import shutil
from dataclasses import replace
from datetime import datetime

import pandas as pd
import pytest

from breathtalk.catalog.models import bundled_model, model_to_bytes
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import (
    raw_path,
    write_settings,
    write_simulated_day,
    write_simulated_study,
)
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors import belt
from breathtalk.flows.status.study import preview
from breathtalk.tasks.simulate import DayPlan

MORNING = DayPlan(participant="007", hours=0.1)
OVERNIGHT = DayPlan(participant="008", hours=0.2, start=datetime(2025, 3, 4, 23, 54), seed=1)


@pytest.fixture
def study(tmp_path, run_in_process):
    write_simulated_study(tmp_path / "study", [MORNING, OVERNIGHT])
    run_in_process(tmp_path / "study")
    return tmp_path / "study"


def table(study, name):
    return pd.read_parquet(study / "tables" / f"{name}.parquet")


def add_settings(study, text):
    with (study / "study.toml").open("a") as file:
        file.write(f"{text}\n")


def pending(study):
    return preview(open_study(study))[1]


def test_a_file_across_midnight_is_read_once_for_both_days(tmp_path, run_in_process):
    write_simulated_study(tmp_path, [OVERNIGHT])
    done = run_in_process(tmp_path)
    assert (done["ingest"], done["measure"], done["classify"]) == (1, 2, 2)
    daily = table(tmp_path, "daily")
    assert list(daily.participant) == ["008", "008"]
    assert list(daily.recorded_minutes) == pytest.approx([6, 6], abs=0.05)


def test_nothing_is_redone_for_a_file_that_was_only_touched(study, run_in_process):
    assert pending(study) == run_in_process(study) == {}
    (study / raw_path(MORNING)).touch()
    assert pending(study) == {}
    assert run_in_process(study) == {"checksum": 1}


def test_a_correction_redoes_only_the_day_that_it_changes(study, run_in_process):
    file = study / raw_path(OVERNIGHT)
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1500]))
    assert pending(study)["ingest"] == {raw_path(OVERNIGHT).removeprefix("raw/"): "content changed"}
    assert run_in_process(study) == dict.fromkeys(["checksum", "ingest", "measure", "classify", "gather"], 1)
    assert table(study, "daily").recorded_minutes.iloc[-1] == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("setting", "stages"),
    [
        ("[daily]\nmin_usable_hours = 0.01", {"classify"}),
        ('polarity = "inhale-down"', {"measure", "classify"}),
        ("[ingest]\nmax_interpolated_gap_s = 2", {"ingest", "measure", "classify"}),
    ],
)
def test_a_setting_redoes_the_stages_that_read_it(study, run_in_process, setting, stages):
    add_settings(study, setting)
    assert pending(study).keys() == stages | {"publish"}
    assert run_in_process(study).keys() == stages | {"gather"}


def test_another_model_redoes_only_classification(study, run_in_process):
    bundled = bundled_model("belt")
    other = replace(bundled, parameters=bundled.parameters | {"note": "another"})
    (study / "other.npz").write_bytes(model_to_bytes(other))
    add_settings(study, '[model]\nfile = "other.npz"')
    assert run_in_process(study).keys() == {"classify", "gather"}
    assert set(table(study, "daily").model_id) == {other.id}


def test_whatever_the_history_the_tables_equal_a_fresh_run(study, run_in_process, assert_as_fresh):
    original = (study / "study.toml").read_text()
    (study / "study.toml").write_text(original.replace("UTC", "Asia/Tokyo"))
    run_in_process(study)
    (study / "study.toml").write_text(original)
    write_simulated_day(study, replace(MORNING, start=datetime(2025, 3, 4, 9, 0), seed=2))
    (study / raw_path(OVERNIGHT)).unlink()
    run_in_process(study, prune=True)
    assert_as_fresh(study)
    assert list(table(study, "daily").recorded_minutes) == pytest.approx([12], abs=0.05)


def test_every_file_gets_a_row_and_none_stops_the_rest(study, run_in_process):
    expected = {
        "raw/main/007/bad.csv": "failed",
        "raw/main/007/.DS_Store": "ignored",
        "raw/main/009.csv": "failed",
        "raw/mian/010/chest.csv": "failed",
        "raw/README.md": "ignored",
    }
    for path in expected:
        (study / path).parent.mkdir(parents=True, exist_ok=True)
        (study / path).write_text("")
    (study / "raw/main/007/link.csv").symlink_to("nowhere")
    run_in_process(study)
    files = table(study, "files").set_index("path")
    assert files.status.to_dict() == expected | {
        "raw/main/007/link.csv": "failed",
        raw_path(MORNING): "ok",
        raw_path(OVERNIGHT): "ok",
    }
    assert "[sites.mian]" in files.message["raw/mian/010/chest.csv"]
    assert len(table(study, "daily")) == 3


def test_a_failed_day_loses_its_old_rows_and_is_tried_again(study, run_in_process, monkeypatch):
    write_simulated_day(study, replace(MORNING, seed=5))
    with monkeypatch.context() as patch:
        patch.setattr(belt, "measure_day", lambda *_: 1 / 0)
        run_in_process(study)
    assert set(table(study, "daily").participant) == {"008"}
    assert "ZeroDivisionError" in preview(open_study(study))[0].failures["day main/007/2025-03-04"]
    run_in_process(study)
    assert set(table(study, "daily").participant) == {"007", "008"}


def test_a_site_is_calibrated_once_it_has_enough_data_and_then_left_alone(study, run_in_process):
    add_settings(study, "[adaptation]\nmin_usable_hours = 0.1\nmin_participants = 3")
    run_in_process(study)
    assert table(study, "daily").calibration_id.isna().all()

    write_simulated_day(study, replace(MORNING, participant="009", seed=3))
    assert run_in_process(study)["calibrate"] == 1
    [calibration_id] = table(study, "daily").calibration_id.unique()
    assert isinstance(calibration_id, str)

    write_simulated_day(study, replace(MORNING, participant="010", seed=4))
    done = run_in_process(study)
    assert "calibrate" not in done and done["classify"] == 1
    assert set(table(study, "daily").calibration_id) == {calibration_id}


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["tables", "store", "store/work/main/007", "tables/daily.parquet"])
def test_deleted_results_are_made_again(study, run_in_process, lost):
    before = table(study, "daily")
    open_study(study).home.remove(lost)
    assert pending(study)
    run_in_process(study)
    pd.testing.assert_frame_equal(table(study, "daily"), before)


def test_a_new_day_writes_only_its_own_month_of_breaths(study, run_in_process):
    def parts():
        return {path.name: path.stat().st_mtime_ns for path in (study / "tables/breaths.parquet").iterdir()}

    before = parts()
    write_simulated_day(study, replace(MORNING, start=datetime(2025, 4, 1, 9, 0)))
    run_in_process(study)
    assert before.items() < parts().items() and len(parts()) == len(before) + 1
    assert table(study, "breaths").groupby(["participant", "date"]).ngroups == 4


def test_a_study_without_files_has_empty_tables(tmp_path, run_in_process):
    write_settings(tmp_path, [MORNING])
    (tmp_path / "raw").mkdir()
    run_in_process(tmp_path)
    assert table(tmp_path, "breaths").empty and "peak_time" in table(tmp_path, "breaths")
    assert pending(tmp_path) == {}


def test_a_daily_row_leads_to_its_files_and_its_run(study, run_in_process):
    add_settings(study, '[webhook]\nurl = "http://127.0.0.1/secret"\n[quality]\nwalking_g = 0.2')
    run_in_process(study)
    write_simulated_day(study, replace(MORNING, seed=9))
    run_in_process(study)
    runs = table(study, "runs")
    assert list(runs.days_classified) == [3, 3, 1] and set(runs.status) == {"completed"}
    traced = table(study, "daily").merge(table(study, "provenance")).merge(runs)
    assert list(traced.run_id) == list(runs.run_id[[2, 1, 1]])
    assert traced.checksum[0] == hashlib.sha256((study / traced.path[0]).read_bytes()).hexdigest()
    assert (
        json.loads(traced.settings[0])["quality"]["walking_g"] == 0.2 and "secret" not in traced.settings[0]
    )
    assert runs.inputs_digest[0] == runs.inputs_digest[1] != runs.inputs_digest[2]
    assert (runs.classify_s > 0).all()


def test_a_participant_has_their_own_time_zone(study, run_in_process):
    (study / "participants.csv").write_text("participant,timezone\n008,Asia/Tokyo\n")
    assert pending(study)["ingest"] == {raw_path(OVERNIGHT).removeprefix("raw/"): "time zone changed"}
    run_in_process(study)
    assert list(table(study, "daily").date.astype(str)) == ["2025-03-04", "2025-03-05"]
    assert [day.key.timezone for day in Plan(open_study(study)).measured_days()] == ["UTC", "Asia/Tokyo"]


def test_source_settings_redo_only_the_files_that_they_match(study, run_in_process):
    before = table(study, "files").start_time
    add_settings(study, '[[sites.main.sources]]\npattern = "007/*.csv"\nclock_offset_s = 60')
    assert run_in_process(study)["ingest"] == 1
    assert list((table(study, "files").start_time - before).dt.total_seconds().abs()) == [60, 0]


def test_the_same_file_under_two_participants_is_flagged_until_one_goes(
    study, run_in_process, assert_as_fresh
):
    shutil.copytree(study / "raw/main/007", study / "raw/main/009")
    run_in_process(study)
    assert list(table(study, "files").message.str.contains("another participant")) == [True, False, True]
    assert len(preview(open_study(study))[0].warnings) == 2
    shutil.rmtree(study / "raw/main/009")
    assert pending(study)["remove"]
    run_in_process(study)
    assert_as_fresh(study)
