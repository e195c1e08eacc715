"""Simulated sound, so these show that the parts fit together, and nothing of accuracy."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage import withdrawal as withdrawal_account
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan
from breathtalk.tasks.simulate.sound import simulate_sound

pytestmark = pytest.mark.slow

SCRIPT = ["quiet", "speaking", "coughing"] * 10
SETTINGS = """
[[sites.main.sources]]
pattern = "*.flac"
start = "2025-03-04 08:00:00"
[[sites.main.labels]]
start = "2025-03-04 08:00:00"
[throat]
min_usable_hours = 0.02
training = { penalties = [4], kernel_scales = [0.5] }
"""


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """a has a belt too; b and c have only sound; c has no labels."""
    folder = tmp_path_factory.mktemp("sound")
    write_simulated_study(folder, [DayPlan(participant="a", hours=0.1)])
    (folder / "study.toml").write_text((folder / "study.toml").read_text() + SETTINGS)
    for seed, person in enumerate("abc"):
        (folder / f"raw/main/{person}").mkdir(exist_ok=True)
        soundfile.write(folder / f"raw/main/{person}/throat.flac", simulate_sound(SCRIPT, seed=seed), 8000)
    labels = pd.DataFrame({"start_s": np.arange(0, 150, 5), "end_s": np.arange(5, 155, 5), "label": SCRIPT})
    for person in "ab":
        (folder / f"labels/main/{person}").mkdir(parents=True)
        labels.to_csv(folder / f"labels/main/{person}/throat.csv", index=False)
    return folder


@pytest.fixture
def study(recorded, tmp_path, without_servers):
    return shutil.copytree(recorded, tmp_path / "study")


@pytest.fixture
def trained(study, cli, run_in_process):
    assert cli("train", study, "--sensor", "throat")[0] == 0
    run_in_process(study)
    return study


def test_without_a_model_features_wait_and_training_rereads_nothing(
    study, cli, run_in_process, assert_as_fresh
):
    run_in_process(study)
    days = breathtalk.open_study(study).daily_activities
    assert days.no_model_minutes.tolist() == [2.5] * 3 and days.speaking_minutes.isna().all()
    assert "train STUDY --sensor throat" in cli("status", study)[1]
    assert "no throat model" in cli("evaluate", study, "--sensor", "throat")[2]
    stored = sum(file.stat().st_size for file in study.glob("store/work/main/b/*/clips-*"))
    assert 0 < stored < 20_000  # the samples take 2.4 MB
    assert cli("train", study, "--sensor", "throat")[0] == 0
    assert run_in_process(study).keys() == {"activities", "gather"}
    assert not run_in_process(study) and "Up to date" in cli("status", study)[1]
    assert_as_fresh(study)


def test_results_stand_beside_the_belts(trained, cli):
    data = breathtalk.open_study(trained)
    days, runs = data.daily_activities.set_index("participant"), data.activities
    assert data.daily.participant.tolist() == ["a"] and days.personalised.tolist() == [True, True, False]
    assert days.compared_minutes.notna().tolist() == [True, False, False]
    assert days.speaking_minutes.b == pytest.approx(50 / 60) and days.eating_minutes.isna().all()
    assert runs.query("activity == 'coughing'").duration_s.sum() == pytest.approx(
        60 * days.coughing_minutes.sum()
    )
    assert len(data.provenance) == 4
    estimates = data.cohort.estimates().set_index(["sensor", "measure"])
    assert estimates.loc[("throat", "coughing_minutes"), "mean"] == pytest.approx(
        days.coughing_minutes[days.valid_day].mean()
    )
    assert ("throat", "conversation_count") not in estimates.index
    assert "Coughing a day" in cli("summary", trained, "--show", "all")[1]
    assert "daily_activities.csv: 3 rows" in cli("export", trained)[1]
    assert cli("report", trained, "--participant", "c")[0] == 0
    assert "Throat microphone" in (trained / "reports/participants/main/c/index.html").read_text()
    assert "BodyScope" in (trained / "reports/index.html").read_text()


def test_a_study_of_sound_alone(trained, cli, run_in_process):
    next(trained.glob("raw/main/a/*.csv")).unlink()
    run_in_process(trained, prune=True)
    assert breathtalk.open_study(trained).daily_activities.compared_minutes.isna().all()
    assert cli("summary", trained, "--show", "all")[0] == cli("report", trained)[0] == 0
    assert "Chest-belt" not in (trained / "reports/index.html").read_text()


@pytest.mark.parametrize(
    ("protocol", "clips"), [("participant", 60), ("sample", 60), ("personal", 42), (None, 60)]
)
def test_evaluate(trained, cli, protocol, clips):
    options = ["--protocol", protocol] if protocol else []
    report = json.loads(cli("evaluate", trained, "--sensor", "throat", "--format", "json", *options)[1])
    assert sum(sum(row.values()) for row in report["confusion"].values()) == clips
    assert report["figures"]["forced_macro_f1"]["value"] > 0.7  # chance is a third
    assert any("flatter" in warning for warning in report["warnings"]) == (protocol is None)


def test_damage_is_mended(trained, cli, run_in_process, assert_as_fresh):
    next(trained.glob("store/work/main/b/*/clips-*")).write_bytes(b"damaged")
    next(trained.glob("store/work/main/a/*-04/tables-*/breaths.parquet")).write_bytes(b"damaged")
    (trained / "models/throat.npz").rename(trained / "own.npz")
    (trained / "models/throat.npz").write_bytes(b"damaged")
    assert "not a readable breathtalk model" in cli("run", trained)[2]
    settings = (trained / "study.toml").read_text()
    (trained / "study.toml").write_text(settings + 'model_file = "own.npz"\nmin_confidence = 0.6\n')
    run_in_process(trained)
    assert_as_fresh(trained)
    (trained / "study.toml").write_text(settings)
    assert cli("train", trained, "--sensor", "throat", "--method", "bayes")[0] == 0


def test_withdrawal(trained, cli, run_in_process):
    account = withdrawal_account.withdraw(open_study(trained), "b", None, dry_run=False)
    assert account.days == 1 and list(account.models.values()) == ["was trained on them"]
    run_in_process(trained)
    data = breathtalk.open_study(trained)
    assert {*data.activities.participant, *data.daily_activities.participant} == {"a", "c"}
    assert not (trained / "store/work/main/b").exists()
    assert "speaking 10" in cli("train", trained, "--sensor", "throat")[1]
