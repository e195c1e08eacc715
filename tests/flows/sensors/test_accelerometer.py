"""Simulated people, so these show that the parts fit together, and nothing of accuracy."""

import json
from dataclasses import replace
from datetime import datetime

import pandas as pd
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage import withdrawal as withdrawal_account
from breathtalk.flows.manage.demo import raw_path, write_simulated_day, write_simulated_study
from breathtalk.schemas.tables import DAY_TABLES
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day

ALONE = DayPlan(participant="a", hours=0.25, belt=False, conversation_share=0.6)


def table(study, name):
    return pd.read_parquet(study / f"tables/{name}.parquet")


def configure(study, line):
    (study / "study.toml").write_text(f"{line}\n{(study / 'study.toml').read_text()}")


def test_a_day_without_a_belt_has_speaking_and_no_conversations(tmp_path, run_in_process):
    events = (Event("gap", 100, 160), Event("walking", 700, 800))
    plans = [replace(ALONE, events=events), replace(ALONE, participant="b", belt=True)]
    write_simulated_study(tmp_path, plans, "windows.all = '00:00-24:00'")
    run_in_process(tmp_path)
    day, minutes = table(tmp_path, "daily").iloc[0], table(tmp_path, "minutes").query("participant == 'a'")
    assert day.sensor == "accelerometer" and day.model_id.startswith("accelerometer-nonlinear")
    assert (
        day.filter(regex="conversation|listening|turn|filled").isna().all()
        and minutes.conversation_s.isna().all()
    )
    assert 0 < day.speaking_minutes == pytest.approx(minutes.speaking_s.sum() / 60)
    assert day.recorded_minutes == pytest.approx(minutes.usable_s.sum() / 60 + day.declined_minutes)
    assert (day.gap_minutes, day.declined_minutes) == pytest.approx((1, 100 / 60), abs=0.1)
    for each in DAY_TABLES:
        expected = set() if each.name == "sleeps" else {"belt"}
        assert set(table(tmp_path, each.name).query("participant == 'b'").sensor) == expected


def test_filling_is_marked_and_leaves_the_belts_columns_alone(tmp_path, run_in_process, assert_as_fresh):
    write_simulated_study(
        tmp_path, [plan := replace(ALONE, belt=True), replace(plan, participant="b", accelerometer=False)]
    )
    samples = pd.read_csv(file := tmp_path / raw_path(plan))
    samples.loc[25 * 180 : 25 * 600, "respiration"] = None
    samples.to_csv(file, index=False)
    run_in_process(tmp_path)
    before, rows = table(tmp_path, "daily"), len(table(tmp_path, "minutes"))
    configure(tmp_path, "accelerometer.fill_belt = true")
    done = run_in_process(tmp_path)
    assert done["classify"] == 1 and "measure" not in done
    after, minutes = table(tmp_path, "daily"), table(tmp_path, "minutes")
    filled = before.filter(like="filled").columns
    pd.testing.assert_frame_equal(before.drop(columns=filled), after.drop(columns=filled))
    assert before[filled].isna().all(axis=None) and after[filled].iloc[1].isna().all()
    assert after.filled_minutes[0] == pytest.approx(minutes.filled_s.sum() / 60) == pytest.approx(7, abs=0.2)
    assert 0 < after.filled_speaking_minutes[0] == pytest.approx(minutes.filled_speaking_s.sum() / 60)
    assert len(minutes) == rows + 7 and (minutes.usable_s + minutes.filled_s).max() == 60
    assert_as_fresh(tmp_path)


@pytest.fixture
def labelled(tmp_path, without_servers):
    plans = [replace(ALONE, participant=f"p{k}", seed=k, hours=0.2, belt=k == 3) for k in range(4)]
    write_simulated_study(
        tmp_path, plans, 'accelerometer.min_personal_minutes = 5\naccelerometer.kernel = "density"'
    )
    for plan in plans:
        breaths = simulate_day(plan).breaths
        labels = (breaths[["start_s", "end_s"]] + plan.start_s).set_axis(["start", "end"], axis=1)
        (place := tmp_path / "labels/main" / plan.participant).mkdir(parents=True)
        labels.assign(label=breaths.speaking.map({True: "speech", False: "eating"})).to_csv(
            place / "a.csv", index=False
        )
    return tmp_path


def test_evaluate_scores_the_model_compares_set_ups_and_ranks_sources(labelled, cli):
    status, output, errors = cli("evaluate", labelled, "--sensor", "accelerometer", "--format", "json")
    assert status == 0, errors
    report = json.loads(output)
    assert report["scores"]["speaking"]["participants"] == len(report["comparison"]["sources"]) == 4
    assert [mean["value"] > 0.8 for mean in report["comparison"]["mean_auc"].values()] == [True] * 3
    status, _, errors = cli("evaluate", labelled, "--sensor", "accelerometer", "--method", "rconverse")
    assert status == 2 and "nonlinear, logistic, transfer" in errors


@pytest.mark.slow
def test_a_persons_classifier_is_saved_once_and_goes_when_they_withdraw(labelled, cli, run_in_process):
    status, output, errors = cli("train", labelled, "--sensor", "accelerometer", "--method", "transfer")
    assert status == 0 and 'model_file = "models/accelerometer-transfer.npz"' in output, errors
    configure(labelled, 'accelerometer.model_file = "models/accelerometer-transfer.npz"')
    assert run_in_process(labelled)["calibrate"] == 3
    first = table(labelled, "daily").iloc[0]
    write_simulated_day(labelled, replace(ALONE, participant="p0", start=datetime(2025, 3, 5, 8), seed=9))
    done, days = run_in_process(labelled), table(labelled, "daily")
    assert done["classify"] == 1 and "calibrate" not in done
    assert days.calibration_id[0] == days.calibration_id[1] == first.calibration_id != days.calibration_id[2]
    withdrawal_account.withdraw(open_study(labelled), "p0", None, dry_run=False)
    assert "calibrate" not in run_in_process(labelled)
    assert sorted(file.name[:2] for file in labelled.glob("models/calibrations/main/people/*")) == [
        "p1",
        "p2",
    ]


@pytest.mark.parametrize("name", ["accelerometer", "belt"])
def test_another_sensors_model_is_refused(tmp_path, cli, name):
    from breathtalk.catalog.models import bundled_model, model_to_bytes

    write_simulated_study(tmp_path, [replace(ALONE, hours=0.02)])
    (tmp_path / "m.npz").write_bytes(model_to_bytes(bundled_model(name)))
    configure(
        tmp_path, f'{"model.file" if name == "accelerometer" else "accelerometer.model_file"} = "m.npz"'
    )
    status, _, errors = cli("status", tmp_path)
    assert status == 2 and f"is the {name}'s model, not the" in errors
