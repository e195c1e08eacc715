"""The manual's worked example, and cross-fitting in its study. Simulated people show no accuracy."""

import contextlib
import io
import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pyarrow.compute as pc
import pytest

from breathtalk.catalog import models
from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.study import open_study
from breathtalk.cli import build_app
from breathtalk.flows.plan import folds
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.refitters import BeltRefitter
from breathtalk.schemas.model import Calibration

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def example(tmp_path_factory, pytestconfig, leave_out_servers):
    """The study, the example's variables, and what its last command printed."""
    page = (pytestconfig.rootpath / "docs/correction.md").read_text("utf-8")
    section = page.partition("## A worked example")[2].partition("\n## ")[0]
    folder, names = tmp_path_factory.mktemp("example"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        leave_out_servers(patch)
        for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
            if language == "python":
                exec(code, names)
                continue
            if language == "r":
                names["r_code"] = code
                continue
            for line in code.splitlines():
                with contextlib.redirect_stdout(printed := io.StringIO()):
                    assert not build_app()(line.split()[1:], standalone_mode=False), line
    return folder / "practice", names, printed.getvalue()


@pytest.fixture
def study(example, tmp_path, monkeypatch, without_servers):
    monkeypatch.setattr(folds, "FOLDS", 2)
    return shutil.copytree(example[0], tmp_path / "study", symlinks=True)


def corrected(study):
    notes = []
    return Cohort(open_study(study), notes.extend).estimates(corrected=True).iloc[0], " ".join(
        map(str, notes)
    )


def report(cli, study):
    assert cli("report", study)[0] == 0
    return (study / "reports/index.html").read_text()


def test_the_example_goes_from_a_plan_to_a_corrected_contrast(example, study, cli):
    _, names, printed = example
    truth = pd.Series(
        [day.conversations.usable_s.sum() / (36 * day.plan.hours) for day in names["days"].values()]
    )
    arms = truth.groupby(names["people"].group).mean()
    low, high = map(float, re.search(r"club minus control +\S+ +(\S+) to (\S+)", printed).groups())
    assert low < arms.club - arms.control < high
    page = report(cli, study)
    assert f"<b>{corrected(study)[0]['mean']:.1f}</b>*" in page.partition('id="results"')[2]
    assert "a random sample of 13 participants" in page and "10.1126/science.adi6000" in page


def test_the_examples_regression_in_r_gives_the_corrected_contrast(example, run_r):
    """With the arm as its covariate, it is the same estimator. It must also run as it is written."""
    study, names, _ = example
    by_arm = names["r_code"].replace("~ age", "~ group") + "cat('\\n', coef(fit)[2])"
    printed = run_r(names["r_code"] + by_arm, study.parent)
    assert re.search(r"^age( +-?[\d.]+){3}$", printed, re.MULTILINE)
    ours = Cohort(open_study(study), lambda _: None).contrasts("group=club", corrected=True).difference[0]
    assert float(printed.split()[-1]) == pytest.approx(ours, abs=1e-4)


def test_a_copy_of_the_tables_gives_the_same_figures_whatever_the_study_does(study, cli, tmp_path):
    def figures(folder):
        status, output, errors = cli("summary", folder, "--corrected", "--format", "csv")
        assert status == 0, errors
        return output, errors

    before, notes = figures(study)
    assert "labels of 156 moments" in notes and "changed since" not in notes
    frozen = shutil.copytree(study / "tables", tmp_path / "frozen")
    (study / "labels.csv").write_text((study / "labels.csv").read_text().replace("yes", "no", 20))
    shutil.rmtree(study / "store/work")
    with open_study(study).locked():
        after, notes = figures(study)
    assert after == before == figures(frozen)[0] and "changed since" in notes


def test_a_run_settles_labels_that_were_only_saved_again(study, cli, monkeypatch):
    monkeypatch.setattr("breathtalk.flows.results.report.refresh.refresh_report", lambda plan: None)
    cli("run", study)  # the copied raw files have new times
    (study / "labels.csv").write_text((study / "labels.csv").read_text().replace(",", ";"))
    assert "changed since" in corrected(study)[1]
    assert "Nothing to redo" in cli("run", study)[1] and "changed since" not in corrected(study)[1]


def test_a_bad_sheet_or_label_file_stops_no_run_and_is_a_finding(study, cli, run_in_process):
    assert "labels" not in run_in_process(study)
    (study / "labels/main/p00").mkdir(parents=True)
    (study / "labels/main/p00/notes.csv").write_text("what,when\n1,2\n")
    with (study / "labels.csv").open("a") as sheet:
        sheet.write("main,p01,2025-03-04 08:05,maybe,\nmain,p01,soon,yes,\nmain,p99,2025-03-04 08:05,yes,\n")
    run_in_process(study)
    codes = {"labels-unreadable", "label-unknown", "unreadable-row", "unknown-participant"}
    assert codes <= set(pd.read_parquet(study / "tables/findings.parquet").code)

    (study / "labels.csv").write_text("participant,label\np00,yes\n")
    assert cli("run", study)[0] == 0
    status, _, errors = cli("summary", study, "--corrected")
    assert status == 2 and "neither `time`" in errors


def test_evaluate_scores_moments_and_two_coders_of_clips(study, example, cli):
    scores = json.loads(cli("evaluate", study, "--format", "json")[1])["scores"]["conversation"]
    assert sum(scores["confusion"]["minute"].values()) == 156

    rows = []
    for name, day in example[1]["days"].items():
        for start_s in range(45, 840, 120):  # each lies across two clock minutes
            talk = day.conversations
            label = "yes" if ((talk.start_s < start_s) & (start_s < talk.end_s)).any() else "no"
            times = day.plan.start_s + start_s, day.plan.start_s + start_s + 20
            rows += [(name, *times, label, "ann"), (name, *times, "yes" if start_s == 45 else label, "bob")]
    sheet = pd.DataFrame(rows, columns=["participant", "start", "end", "label", "coder"])
    sheet.to_csv(study / "labels.csv", index=False)
    result = json.loads(cli("evaluate", study, "--format", "json")[1])
    scores = result["scores"]["conversation"]
    assert sum(scores["confusion"]["minute"].values()) == pytest.approx(len(rows) / 2, abs=2)
    assert scores["labelled_minutes"] == pytest.approx((sheet.label == "yes").sum() / 6, rel=0.02)
    assert "kappa" in " ".join(result["warnings"])


def label_whole_days(study, days, names):
    for name in names:
        day = days[name]
        talk = day.conversations[["start_s", "end_s"]].to_numpy()
        edges = day.plan.start_s + pd.Series([0, *talk.ravel(), day.plan.duration_s])
        kinds = ["quiet", "conversation"] * len(talk) + ["quiet"]
        labels = pd.DataFrame({"start": edges[:-1], "end": edges.shift(-1)[:-1], "label": kinds})
        (study / f"labels/main/{name}").mkdir(parents=True)
        labels.query("end > start").to_csv(study / f"labels/main/{name}/day.csv", index=False)


def test_cross_validation_scores_moments_and_learns_only_from_others_stretches(
    study, example, cli, monkeypatch
):
    command = "evaluate", study, "--method", "logistic", "--folds", 2, "--format", "json"
    assert "has only moments" in cli(*command)[2]
    prompted = pd.read_csv(study / "labels.csv").participant
    observed = [*(set(example[1]["days"]) - set(prompted)), prompted[0]]
    label_whole_days(study, example[1]["days"], observed)
    taught = []

    def spy_on_fit(refitter, study, method, days):
        assert not any(file.has_moments for each in days for file in each.files)
        taught.extend(each.day.key.participant for each in days)
        return models.bundled_model("belt")  # quicker than a fit

    monkeypatch.setattr(BeltRefitter, "fit", spy_on_fit)
    monkeypatch.setattr("breathtalk.flows.learning.belt.calibration_days", lambda plan: {})
    scores = json.loads(cli(*command)[1])["scores"]["conversation"]
    assert sorted(taught) == sorted(observed)  # each in the one fold that doesn't score them
    assert sum(scores["confusion"]["minute"].values()) == 4 * 15 + 12 * 12


@pytest.fixture
def observed(study, example):
    """The study with no draw, and with 13 people labelled throughout."""
    for name in ("labels.csv", "validation_sample.json"):
        (study / name).unlink()
    label_whole_days(study, example[1]["days"], list(example[1]["days"])[:13])
    return study


def test_people_who_trained_the_model_are_judged_without_their_own_labels(observed, cli, monkeypatch):
    study = observed
    assert cli("train", study, "--folds", 2)[0] == 0
    (settings := study / "study.toml").write_text('model.method = "network"\n' + settings.read_text())
    taught, judged, fit, judge = {}, [], BeltRefitter.fit, BeltRefitter.judge

    def spy_on_fit(refitter, study, method, days):
        model = fit(refitter, study, method, days)
        taught[model.id] = {each.day.person for each in days}
        return model

    def spy_on_judge(refitter, study, day, model, calibration):
        judged.append((day.person, model.id))
        return judge(refitter, study, day, model, calibration)

    monkeypatch.setattr(BeltRefitter, "fit", spy_on_fit)
    monkeypatch.setattr(BeltRefitter, "judge", spy_on_judge)
    assert cli("run", study)[0] == 0
    page = (study / "reports/index.html").read_text()
    assert "</b>*" in page and "not been validated on whole days of free living" in page
    assert "In cross-validation on the labelled recordings" in page
    assert "○ the model alone" in page.partition("<h3>Duration of a conversation</h3>")[2]
    assert len(set.union(*taught.values())) == 13
    assert len(dict(judged)) == 16 and not any(person in taught[model] for person, model in judged)

    judged.clear()
    assert "cross-fitting" in corrected(study)[1] and cli("run", study)[0] == 0 and not judged
    begin_withdrawal(open_study(study), "main", "p00")
    assert not (study / "store/cross-fits").exists() and not (study / "store/work/main/p00").exists()
    assert cli("run", study)[0] == 0
    for table in ("labelled_time", "cross_fits"):
        people = set(pd.read_parquet(study / f"tables/{table}.parquet").participant)
        assert len(people) == 12 and "p00" not in people


def test_a_refits_own_lean_is_no_error_of_the_published_model(observed, run_in_process, monkeypatch):
    study = observed
    run_in_process(study)
    expected, opened = corrected(study)[0], open_study(study)
    decided = Calibration(BELT.model.load(opened).id, "lab-model", "", {"labelled_participants": 13})
    models.save_calibration(opened, "main", decided)
    settings = study / "study.toml"
    settings.write_text("adaptation.min_usable_hours = 1\n" + settings.read_text())
    given, judge = [], BeltRefitter.judge

    def calibrate(refitter, study, model, days, labelled):
        given.append({each.day.person for each in labelled})
        return replace(decided, figures={})

    def ten_points_more(*arguments):
        tables = judge(*arguments)
        rows = tables["minutes"]
        place = rows.column_names.index("conversation_s")
        more = pc.add(rows["conversation_s"], pc.multiply(rows["usable_s"], 0.1))
        return tables | {"minutes": rows.set_column(place, rows.field(place), more)}

    monkeypatch.setattr(BeltRefitter, "calibrate", calibrate)
    monkeypatch.setattr(BeltRefitter, "judge", ten_points_more)
    run_in_process(study)
    row, notes = corrected(study)
    assert "cross-fitting" in notes and sorted(map(len, given)) == [6, 7] and not given[0] & given[1]
    assert (row["mean"], row.ci_low) == pytest.approx((expected["mean"], expected.ci_low))

    # A damaged refit is made again when it is next needed.
    next((study / "store/cross-fits").rglob("model.npz")).write_bytes(b"")
    for compared in list(study.glob("store/work/main/*/labels")):
        shutil.rmtree(compared)
    run_in_process(study)
    assert len(given) == 3 and corrected(study)[0].equals(row)
