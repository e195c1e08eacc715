"""This sensor, which tells lying from upright, is added by naming it in the lists of sensors and learners."""

import json
from collections import Counter
from functools import partial

import numpy as np
import pytest

import breathtalk
from breathtalk.catalog.model_choice import ModelChoice
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import open_study
from breathtalk.flows.learning.learner import LabelCoverage, Learner, Scoring
from breathtalk.flows.learning.learners import LEARNERS
from breathtalk.flows.pipeline import SENSORS, Pipeline
from breathtalk.flows.plan.days import Recorded
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.stages.ingest import days_on_files
from breathtalk.flows.stages.sensor import DayToClassify, Sensor, TableSet
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings.about_days import DAY_FAILED
from breathtalk.schemas.model import Model, ModelCard
from breathtalk.schemas.tables import Column, Table

DAILY = Table(
    "daily_posture",
    "a participant-day's posture",
    (
        *(Column(name, "text", name) for name in ("site", "participant", "sensor")),
        Column("date", "date", "The day."),
        Column("valid_day", "boolean", "Whether it counts."),
        *(Column(f"{name}_minutes", "number", name, "min") for name in ("recorded", "usable")),
        Column("upright_minutes", "number", "Time upright.", "min", nullable=True),
    ),
)


def tilt(study, day):
    values = day.signals(study).channels["acc_z"].values
    return values[np.isfinite(values)]


def classify(study, day, model_id):
    values, upright = tilt(study, day), None
    if model_id:
        level = PostureModel().load_planned(study, model_id).parameters["upright"]
        upright = (abs(values - level) < 0.5).sum() / 1500
    minutes = len(values) / 1500
    row = {"site": day.key.site, "participant": day.key.participant, "date": day.key.date}
    row |= {"sensor": "posture", "valid_day": True}
    row |= {"recorded_minutes": minutes, "usable_minutes": minutes, "upright_minutes": upright}
    return {DAILY.name: DAILY.conform({name: [value] for name, value in row.items()})}


class PostureLearner(Learner):
    methods = ("threshold",)
    takes_any_label = True

    def days(self, plan):
        return list(plan.days().values())

    def coverage(self, labelled):
        found = Counter(mark.label for file in labelled.files for mark in file.marks)
        return LabelCoverage(found.total(), found, [file.name for file in labelled.files])

    def fit(self, days):
        level = float(np.median(np.hstack([tilt(self.study, each.day) for each in days])))
        return Model("posture", {"upright": level}, {}, ModelCard(summary="A threshold."))

    def score(self, pipeline, labelled, model):
        values = np.hstack([tilt(self.study, each.day) for each in labelled.days])
        right = float((abs(values - model.parameters["upright"]) < 0.5).mean())
        return Scoring(f"The model {model.id}.", {"accuracy": right}, labelled.people)

    def cross_validate(self, pipeline, labelled):
        raise InputError("it has no folds.")


class PostureModel(ModelChoice):
    name = "posture"


class Posture(Sensor):
    name = "posture"
    title = "Posture"
    channels = ("acc_z",)
    model = PostureModel()
    table_set = TableSet(
        stage="posture",
        title="Find postures",
        version=1,
        failure=DAY_FAILED,
        tables=(DAILY,),
        daily=DAILY.name,
        recorded=Recorded.SIGNALS,
        item="posture",
        month_suffix=" of posture",
    )

    def days_to_classify(self, plan):
        model = plan.find_model(self.model)
        model_id = model.id if model else ""
        for name, day in plan.days().items():
            inputs = {"signals": fingerprint(day.items), "posture model": model_id}
            yield DayToClassify(name, inputs, partial(classify, plan.for_workers, day, model_id))

    def dependencies(self, plan):
        return days_on_files(plan, Recorded.SIGNALS)


@pytest.fixture
def study(small, monkeypatch, without_servers):
    """Run once before the sensor was added."""
    monkeypatch.setitem(LEARNERS, "posture", PostureLearner)
    SENSORS.append(Posture())
    yield small
    SENSORS.pop()


def test_it_is_planned_run_published_and_verified(study, cli, run_in_process):
    assert "Find postures: 2, new" in cli("run", study.folder, "--dry-run")[1]
    status, output, _ = cli("run", study.folder)
    assert status == 0 and "Find postures: 2 done." in output
    posture = breathtalk.open_study(study.folder).query("select * from daily_posture order by participant")
    assert list(posture.recorded_minutes) == pytest.approx([6, 3], abs=0.05)
    state, pending = preview(open_study(study.folder))
    assert state.sites[0].sensors["posture"].days == 2 and not pending

    study.noon.write_text("".join(study.noon.read_text().splitlines(keepends=True)[:-1500]))
    assert preview(open_study(study.folder))[1]["posture"] == {
        "main/007/2025-03-04": "its files are read again"
    }
    assert run_in_process(study.folder)["posture"] == 1

    [stored] = study.folder.glob("store/work/main/008/2025-03-04/posture-*/*.parquet")
    stored.write_bytes(b"damaged")
    pipeline = Pipeline(Plan(open_study(study.folder)), execute_in_process)
    pipeline.verify()
    pipeline.run()
    assert pipeline.done["posture"] == 1 and not pipeline.done["classify"]


def test_it_is_trained_evaluated_and_then_used(study, cli, run_in_process):
    (study.folder / "labels/main/008").mkdir(parents=True)
    labels = "start,end,label\n2025-03-04T08:00:00Z,2025-03-04T08:03:00Z,upright\n"
    (study.folder / "labels/main/008/posture.csv").write_text(labels)
    assert "no posture model" in cli("evaluate", study.folder, "--sensor", "posture")[2]
    assert "The study selects it" in cli("train", study.folder, "--sensor", "posture")[1]
    report = json.loads(cli("evaluate", study.folder, "--sensor", "posture", "--format", "json")[1])
    assert report["figures"]["accuracy"] > 0.5 and report["trained_on"] == ["main/008"]
    run_in_process(study.folder)
    assert (study.table("daily_posture").upright_minutes > 0).all()
