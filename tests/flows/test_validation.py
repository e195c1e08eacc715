"""The manual's worked example, and cross-fitting in its study. Simulated people show no accuracy."""

import contextlib
import io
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
from breathtalk.flows.learning.belt import BeltLearner
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.validation import cross_fit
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
            for line in code.splitlines():
                with contextlib.redirect_stdout(printed := io.StringIO()):
                    assert not build_app()(line.split()[1:], standalone_mode=False), line
    return folder / "practice", names, printed.getvalue()


@pytest.fixture
def study(example, tmp_path, monkeypatch, without_servers):
    monkeypatch.setattr(cross_fit, "FOLDS", 2)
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
    assert 0 < low < arms.club - arms.control < high
    page = report(cli, study)
    assert f"<b>{corrected(study)[0]['mean']:.1f}</b>" in page.partition('id="corrected"')[2]
    assert "a random sample of 13 participants" in page and "10.1126/science.adi6000" in page


def test_people_who_trained_the_model_are_judged_without_their_own_labels(study, cli, monkeypatch):
    assert cli("train", study, "--folds", 2)[0] == 0
    (settings := study / "study.toml").write_text('model.method = "network"\n' + settings.read_text())
    assert "Do `breathtalk run`" in cli("summary", study, "--corrected")[2]
    assert cli("run", study)[0] == 0
    page = (study / "reports/index.html").read_text()
    assert "must first be refitted" in page and "not been validated on whole days of free living" in page
    assert "In cross-validation on the labelled recordings" in page

    taught, judged, fit, minutes = {}, [], BeltLearner.fit, BeltLearner.minutes

    def spy_on_fit(learner, days):
        model = fit(learner, days)
        taught[model.id] = {each.day.person for each in days}
        return model

    def spy_on_minutes(learner, day, model, calibration):
        judged.append((day.person, model.id))
        return minutes(learner, day, model, calibration)

    monkeypatch.setattr(BeltLearner, "fit", spy_on_fit)
    monkeypatch.setattr(BeltLearner, "minutes", spy_on_minutes)
    row, notes = corrected(study)
    assert "cross-fitting" in notes and len(set.union(*taught.values())) == 13
    assert len(dict(judged)) == 16 and not any(person in taught[model] for person, model in judged)

    judged.clear()
    assert corrected(study)[0].equals(row) and 'id="corrected"' in report(cli, study) and not judged
    begin_withdrawal(open_study(study), "main", "p00")
    assert not (study / "store/cross-fits").exists()


def test_a_refits_own_lean_is_no_error_of_the_published_model(study, run_in_process, monkeypatch):
    expected, opened = corrected(study)[0], open_study(study)
    decided = Calibration(BELT.model.load(opened).id, "lab-model", "", {"labelled_participants": 13})
    models.save_calibration(opened, "main", decided)
    run_in_process(study)
    undrawn = next(n for n in range(16) if not (study / f"labels/main/p{n:02}").exists())
    shutil.copytree(next((study / "labels/main").iterdir()), study / f"labels/main/p{undrawn:02}")
    given, minutes = [], BeltLearner.minutes

    def recalibrated(learner, plan, model, site, labelled):
        given.append({each.day.person for each in labelled})
        return replace(decided, figures={})

    def ten_points_more(*arguments):
        rows = minutes(*arguments)
        place = rows.column_names.index("conversation_s")
        more = pc.add(rows["conversation_s"], pc.multiply(rows["usable_s"], 0.1))
        return rows.set_column(place, rows.field(place), more)

    monkeypatch.setattr(BeltLearner, "recalibrated", recalibrated)
    monkeypatch.setattr(BeltLearner, "minutes", ten_points_more)
    row, notes = corrected(study)
    assert "cross-fitting" in notes and sorted(map(len, given)) == [7, 7] and not given[0] & given[1]
    assert (row["mean"], row.ci_low) == pytest.approx((expected["mean"], expected.ci_low))
