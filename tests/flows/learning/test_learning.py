"""Simulated people, so these show that the parts fit together, and nothing of accuracy."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.models import save_calibration
from breathtalk.catalog.study import open_study
from breathtalk.catalog.study.withdrawals import fitted_on
from breathtalk.commands import _learning
from breathtalk.flows.learning.belt import BeltLearner
from breathtalk.flows.learning.learners import LEARNERS
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.runtime.cluster import local_cluster
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.belt_calibration import saved_calibrations
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.stages.stage import PhaseName
from breathtalk.schemas.model import Calibration
from breathtalk.schemas.settings import RunSettings
from breathtalk.tasks.simulate import DayPlan, simulate_day

SETTINGS = """name = "simulated"
{}
[adaptation]
min_usable_hours = 1
min_participants = 3
{}
[sites.main]
timezone = "UTC"
[[sites.main.labels]]
start = "recording"
"""


def configure(folder, tables="", adaptation=""):
    (folder / "study.toml").write_text(SETTINGS.format(tables, adaptation))


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    plans = [
        DayPlan(participant=f"00{k}", seed=k, hours=0.5, accelerometer=False, conversation_share=0.4)
        for k in range(1, 5)
    ]
    write_simulated_study(folder, plans)
    for plan in plans:
        rows = []
        for breath in simulate_day(plan).breaths.itertuples():
            state = "speaking" if breath.speaking else "listening" if breath.in_conversation else "quiet"
            rows.append(f"{breath.start_s},{breath.end_s},{state}")
            rows += [f"{breath.start_s},{breath.peak_s},inhale", f"{breath.peak_s},{breath.end_s},exhale"]
        (place := folder / "labels/main" / plan.participant).mkdir(parents=True)
        (place / "labels.csv").write_text("\n".join(["start_s,end_s,label", *rows]))
    (folder / "participants.csv").write_text("participant,group\n001,a\n002,a\n003,\n004,\n")
    configure(folder)
    for phase in Pipeline(Plan(open_study(folder)), execute_in_process).phases(through=PhaseName.MEASURE):
        phase()
    return folder


@pytest.fixture
def study(measured, tmp_path, without_servers):
    return shutil.copytree(measured, tmp_path / "study")


def daily(cli, study):
    return json.loads(cli("query", study, "select * from daily order by participant", "--format", "json")[1])


def evaluate(cli, study, *options):
    status, output, errors = cli("evaluate", study, "--format", "json", *options)
    assert status == 0, errors
    return json.loads(output)


def test_the_commands_offer_every_method():
    assert {name: learner.methods for name, learner in LEARNERS.items()} == _learning.METHODS


def test_evaluate_scores_what_the_tables_report(cli, study, run_in_process):
    report = evaluate(cli, study)
    run_in_process(study)
    found = [day["found_minutes"] for day in report["days"] if day["question"] == "conversation"]
    assert found == pytest.approx([row["conversation_minutes"] for row in daily(cli, study)], abs=0.1)
    assert report["scores"]["conversation"]["figures"]["minute.kappa"]["value"] > 0.5
    assert report["breath_detection"]["missed_percent"]["value"] < 20
    assert not report["trained_on"]
    assert "Speaking against listening" in cli("evaluate", study)[1]


def test_folds_keep_groups_apart(cli, study, monkeypatch):
    fitted, fit = [], BeltLearner.fit

    def spy(learner, days):
        fitted.append("".join(sorted(each.day.person[-1] for each in days)))
        return fit(learner, days)

    monkeypatch.setattr(BeltLearner, "fit", spy)
    assert evaluate(cli, study, "--method", "network")["scores"]["conversation"]["days"] == 4
    assert sorted(fitted) == ["123", "124", "34"]


@pytest.mark.slow
@pytest.mark.parametrize("table", ["model", "training"])
def test_a_chosen_method_must_be_trained_and_is_then_used(cli, study, run_in_process, table):
    configure(study, f'[{table}]\nmethod = "logistic"\n[training.rconverse]\npenalties = [0.1]\nepochs = 3')
    status, _, errors = cli("run", study)
    assert status == 2
    assert "breathtalk train --method logistic" in errors
    status, output, errors = cli("train", study, "--folds", 2, "--terms", "Ours only")
    assert status == 0, errors
    assert "The study selects it" in output
    run_in_process(study)
    model = BELT.model.load(open_study(study))
    assert (model.method, daily(cli, study)[0]["model_id"]) == ("logistic", model.id)
    assert "encoder" in model.parameters
    card = (study / "models/logistic.card.txt").read_text()
    assert "Ours only" in card
    assert f"{model.card.figures['conversation.minute.kappa']:.3f}" in card


def test_training_records_the_settings_that_it_used(cli, study, run_in_process):
    configure(study, "[training.rconverse]\npenalties = [0.1]\nepochs = 3")
    shutil.rmtree(study / "store")  # only a command that measures days has a row in `runs`
    assert cli("train", study, "--method", "logistic", "--folds", 2)[0] == 0
    run_in_process(study)
    runs = pd.read_parquet(study / "tables/runs.parquet").set_index("command")
    recorded = json.loads(runs.settings["train"])["training"]
    assert (recorded["method"], recorded["rconverse"]["epochs"]) == ("logistic", 3)


def test_people_trained_on_are_known_again_and_an_earlier_model_is_kept(cli, study, tmp_path):
    cli("train", study, "--folds", 2)
    first = (study / "models/network.npz").read_bytes()
    for person in ("002", "004"):
        shutil.move(study / "labels/main" / person, tmp_path)
    cli("train", study)
    assert [file.read_bytes() for file in (study / "models/earlier").glob("*.npz")] == [first]
    for person in ("002", "004"):
        shutil.move(tmp_path / person, study / "labels/main")
    (study / "study.toml").write_text(
        SETTINGS.format('[model]\nmethod = "network"', "").replace("simulated", "renamed")
    )
    assert evaluate(cli, study)["trained_on"] == ["main/001", "main/002", "main/003"]


def test_one_group_gives_a_model_that_says_it_is_not_validated(cli, study):
    (study / "participants.csv").write_text("participant,group\n001,a\n002,a\n003,a\n004,a\n")
    status, output, errors = cli("train", study, "--out", study / "own/all.npz")
    assert (status, "not validated" in errors, 'file = "own/all.npz"' in output) == (0, True, True)
    assert "Not validated" in (study / "own/all.card.txt").read_text()
    assert cli("evaluate", study, "--method", "network")[0] == 2


def test_labels_that_miss_the_recordings_are_reported(cli, study):
    late = "start,end,label\n2025-03-04 20:00,2025-03-04 20:10,quiet\n"
    (study / "labels/main/001/late.csv").write_text(late)
    assert "late.csv: It is unused" in evaluate(cli, study)["warnings"][0]
    (study / "labels/main/001/late.csv").write_text(late.replace("quiet", "nap"))
    status, _, errors = cli("train", study)
    assert (status, "'nap'" in errors) == (2, True)
    assert not (study / "models/network.npz").exists()


def test_a_sites_labels_decide_its_calibration(cli, study, run_in_process):
    configure(study, adaptation="conversation_share = 0.0001")
    (study / "participants.csv").unlink()
    run_in_process(study)
    calibration = saved_calibrations(Plan(open_study(study)))["main"]
    assert calibration.figures["labelled_participants"] == 4
    assert "share" not in calibration.arrays
    assert "labels of 4 participants" in cli("status", study)[1]


def test_unreadable_labels_do_not_fail_a_run(cli, study, run_in_process):
    (study / "labels/main/004/labels.csv").write_text("start_s,end_s,label\n0,9,nap\n")
    run_in_process(study)
    shown = cli("status", study)[1]
    assert "Its labels were not used: labels/main/004/labels.csv" in shown and "Failed" not in shown


def test_a_calibration_that_moves_a_site_far_is_reported_everywhere(cli, study, run_in_process):
    shutil.rmtree(study / "labels")
    configure(study, "[daily]\nmin_usable_hours = 0.1", adaptation="evidence_shift = false")
    run_in_process(study)
    assert "laboratory model's" not in cli("status", study)[1]
    lab = [day["conversation_percent"] for day in daily(cli, study)]

    model = Plan(opened := open_study(study)).model(BELT.model)
    deaf = {"conversation": np.append(model.arrays["conversation"][:-1] * 0, -5)}
    save_calibration(opened, "main", Calibration(model.id, "adapted", "Stored long ago.", {}, deaf))
    run_in_process(study)
    assert [day["lab_conversation_percent"] for day in daily(cli, study)] == lab
    said = "percentage points below the laboratory model"
    assert said in cli("run", study)[1]
    assert said in cli("status", study)[1]
    assert said in cli("summary", study)[2]
    methods = (study / "reports/index.html").read_text().partition('id="methods"')[2]
    assert said in methods


def test_adapt_previews_replaces_and_can_be_undone(cli, study, run_in_process):
    shutil.rmtree(study / "labels")
    run_in_process(study)
    assert "the same calibration" in cli("adapt", study)[1]
    (file,) = (study / "models/calibrations/main").glob("*.npz")
    old, before = file.read_bytes(), daily(cli, study)
    configure(study, adaptation="conversation_share = 1e-12")
    preview = cli("adapt", study, "--dry-run")[1]
    assert file.read_bytes() == old
    assert cli("adapt", study, "--site", "main")[0] == 0
    run_in_process(study)
    means = [sum(row["conversation_minutes"] for row in rows) / 4 for rows in (before, daily(cli, study))]
    shown = next(line for line in preview.splitlines() if "conversation_minutes" in line).split()[1:3]
    assert means[0] != means[1]
    assert shown == [f"{mean:.1f}" for mean in means]
    assert [kept.read_bytes() for kept in (file.parent / "earlier").iterdir()] == [old]
    new = saved_calibrations(Plan(opened := open_study(study)))["main"]
    assert fitted_on(opened, "main", new.id) == ["001", "002", "003", "004"]


def test_adapt_needs_a_known_site_with_enough_data(cli, study):
    assert "no site 'mian'" in cli("adapt", study, "--site", "mian")[2]
    for participant in ("001", "002"):
        begin_withdrawal(open_study(study), "main", participant)
    status, _, errors = cli("adapt", study)
    assert (status, "3 participants" in errors) == (2, True)


def test_a_withdrawn_persons_labels_are_not_even_read(cli, study):
    (study / "labels/main/004/labels.csv").write_text("start_s,end_s,label\n0,9,nap\n")
    begin_withdrawal(open_study(study), "main", "004")
    report = evaluate(cli, study)
    assert report["scores"]["conversation"]["participants"] == len(report["label_files"]) == 3


def test_marked_peaks_count_from_the_very_first_sample(cli, study):
    (raw,) = (study / "raw/main/001").iterdir()
    header, *rows = raw.read_text().splitlines(keepends=True)
    raw.write_text("".join([header, *rows[435:]]))  # starts 17.4 s past the minute
    lines = (study / "labels/main/001/labels.csv").read_text().splitlines()
    peaks = [float(line.split(",")[1]) - 17.4 for line in lines if line.endswith("inhale")]
    shutil.rmtree(study / "labels")
    (study / "labels/main/001").mkdir(parents=True)
    (study / "labels/main/001/peaks.txt").write_text("".join(f"{t}\t{t}\tpeak\n" for t in peaks if t > 0))
    report = evaluate(cli, study)
    assert report["breath_detection"]["missed_percent"]["value"] < 10
    assert (report["scores"], report["breath_detection"]["cycle_error_s"]["value"]) == ({}, None)


@pytest.mark.slow
def test_training_and_evaluation_cross_a_real_cluster(cli, study, monkeypatch, leave_out_servers):
    """Jobs and their results must survive pickling, and give what they give in one process."""
    expected = evaluate(cli, study, "--method", "network")
    with local_cluster(1, RunSettings()) as executor:
        leave_out_servers(monkeypatch, executor)
        found = evaluate(cli, study, "--method", "network")
        assert cli("train", study, "--out", study / "own.npz")[0] == 0
        configure(study, '[model]\nfile = "own.npz"')
        assert len(evaluate(cli, study)["trained_on"]) == 4
    minutes = [[day["found_minutes"] for day in report["days"]] for report in (found, expected)]
    assert minutes[0] == pytest.approx(minutes[1], abs=0.1)


def test_evaluate_breaks_errors_down_and_skips_excluded_days(cli, study):
    (study / "participants.csv").write_text("participant,sex\n001,f\n002,f\n003,\n004,m\n")
    (study / "excluded_days.csv").write_text("participant,date\n002,2025-03-04\n")
    report = evaluate(cli, study)
    days = {day["day"][5:8]: day for day in report["days"] if day["question"] == "conversation"}
    assert list(days) == ["001", "003", "004"] and "excluded days" in " ".join(report["warnings"])
    rows = {row["level"]: row for row in report["breakdown"] if row["question"] == "conversation"}
    assert {level: row["participants"] for level, row in rows.items()} == {
        "main": 3,
        "f": 1,
        "m": 1,
        "not given": 1,
    }
    error = (
        100 * (days["004"]["found_minutes"] - days["004"]["labelled_minutes"]) / days["004"]["scored_minutes"]
    )
    assert rows["m"]["figures"]["error_points"]["value"] == pytest.approx(error)
