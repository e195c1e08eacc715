"""The accelerometer: speaking only, on days without a belt or in the time that a belt can't judge."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast, get_args

import numpy as np
import pyarrow as pa

from breathtalk.catalog.models import load_calibration, planned_calibration, save_calibration
from breathtalk.catalog.store import Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import record_fitted_on
from breathtalk.flows.learning import learner
from breathtalk.flows.plan.days import Day
from breathtalk.flows.runtime.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.sensors import Sensor, SensorStatus
from breathtalk.flows.stages.calibrate import CALIBRATE, choose_calibration_days
from breathtalk.flows.stages.classify import CLASSIFY, DayTables, DayToClassify, daily_inputs
from breathtalk.flows.stages.measure import MEASURE, MeasuredDay
from breathtalk.flows.stages.stage import Need
from breathtalk.schemas import signals as channel_names
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.model import Arrays, Calibration, Model, ModelCard
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import AccelerometerMethod
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.accelerometer import methods, transfer
from breathtalk.tasks.accelerometer.transfer import compare
from breathtalk.tasks.accelerometer.windows import LabelledAxes, accelerometer_day
from breathtalk.tasks.day_tables.filling import AccelerometerResult
from breathtalk.tasks.day_tables.parts import with_hours_and_windows
from breathtalk.tasks.day_tables.tables import accelerometer_tables
from breathtalk.tasks.evaluation import DayTally
from breathtalk.tasks.labels.marks import LabelFile
from breathtalk.tasks.labels.meanings import belt_labels, speaking_labels

if TYPE_CHECKING:
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.plan.planning import Plan

_PERSONAL_DAYS = 7  # at most, that a person's classifier is fitted on


class Accelerometer(Sensor):
    name = "accelerometer"
    title = "Accelerometer"
    rank = 2
    channels = channel_names.ACCELEROMETER
    stage = CLASSIFY
    methods = get_args(AccelerometerMethod)
    bundled = True
    measures = True

    def measure(self, signals: DaySignals, model: Model, settings: StudySettings, day: Day) -> Arrays:
        """Features take less time to work out than to store, so only the screening is kept."""
        screening = day.parts.applied_to(accelerometer_day(signals, settings.quality).screening)
        return {"quality": screening.quality, "activity": screening.activity}

    def days(self, plan: Plan) -> list[MeasuredDay]:
        """The days that it judges, wholly or where the belt can't."""
        measured_by = None if plan.study.settings.accelerometer.fill_belt else self.name
        return [day for day in plan.measured_days(measured_by) if day.has_accelerometer]

    def personal(self, plan: Plan, key: DayKey) -> Calibration | None:
        """The participant's saved classifier, if the model needs one."""
        model = plan.model(self)
        if not methods.is_personal(model):
            return None
        return load_calibration(plan.study, key.site, model.id, key.participant)

    def calibration_units(self, plan: Plan) -> Units:
        model = plan.model(self)
        if not methods.is_personal(model):
            return {}
        needed_s = 60 * plan.study.settings.accelerometer.min_personal_minutes
        units = {}
        for person, days in self._days_by_person(plan).items():
            if sum(day.usable_s for day in days) >= needed_s and self.personal(plan, days[0].key) is None:
                chosen = choose_calibration_days(days)[:_PERSONAL_DAYS]
                job = partial(_personalise, plan.for_workers, model.id, chosen)
                units[person] = Unit({"model": model.id}, job, LONG_UNIT)
        return units

    def planned_ids(self, plan: Plan) -> dict[str, dict[str, str]]:
        """For each day that it judges, the model and the personal classifier to do it with."""
        planned: dict[str, dict[str, str]] = {}
        for days in self._days_by_person(plan).values():
            own = self.personal(plan, days[0].key)
            ids = {"accelerometer model": plan.model(self).id, "own classifier": own.id if own else ""}
            planned |= {day.name: ids for day in days}
        return planned

    def judge(
        self, study: Study, day: MeasuredDay, signals: DaySignals, ids: dict[str, str]
    ) -> AccelerometerResult:
        """On a worker: find the day's speaking, with what `planned_ids` gave for it."""
        model = self.planned_model(study, ids["accelerometer model"])
        own = planned_calibration(study, day.key.site, model.id, ids["own classifier"], day.key.participant)
        return _judged(study, day, signals, model, own)

    def days_to_classify(self, plan: Plan) -> Iterator[DayToClassify]:
        shared, planned = daily_inputs(plan.study), self.planned_ids(plan)
        for day in plan.measured_days(self.name):
            ids = planned[day.name]
            own = day.table_inputs(filling=False)
            yield DayToClassify(day.name, shared | ids | own, partial(_classify, plan.for_workers, day, ids))

    def needs(self, plan: Plan) -> Iterator[Need]:
        for day in self.days(plan):
            yield CALIBRATE.needed_by(day.name, day.person)
        yield from MEASURE.needed_by_days(plan)

    def status(self, plan: Plan) -> SensorStatus:
        return SensorStatus(len(self.days(plan)), plan.model(self).id, (), self.newer_model_id(plan.study))

    def try_model(self, study: Study, day: MeasuredDay, model: Model) -> DayTables:
        signals = day.signals(study)
        result = _judged(study, day, signals, model, None)
        return accelerometer_tables(day.key, signals, result, study.settings.daily)

    def learner(self) -> type[AccelerometerLearner]:
        return AccelerometerLearner

    def model_file(self, study: Study) -> str | None:
        return study.settings.accelerometer.model_file

    def _days_by_person(self, plan: Plan) -> dict[str, list[MeasuredDay]]:
        by_person = defaultdict(list)
        for day in self.days(plan):
            by_person[day.person].append(day)
        return by_person


SENSOR = ACCELEROMETER = Accelerometer()


def _personalise(study: Study, model_id: str, days: list[MeasuredDay]) -> Record:
    """Fit one person's classifier, and save it among the site's calibrations."""
    model, key = ACCELEROMETER.planned_model(study, model_id), days[0].key
    screened = [accelerometer_day(day.signals(study), study.settings.quality) for day in days]
    if personal := methods.personalise(model, screened):
        record_fitted_on(study, key.site, personal.id, [key.participant])
        save_calibration(study, key.site, personal, key.participant)
    return Record()


def _judged(
    study: Study, day: Day, signals: DaySignals, model: Model, own: Calibration | None
) -> AccelerometerResult:
    speech = methods.classify(accelerometer_day(signals, study.settings.quality), model, own)
    screening = day.parts.applied_to(speech.screening)
    return AccelerometerResult(screening, speech.speaking_s, model.id, own.id if own else None)


def _classify(study: Study, day: MeasuredDay, ids: dict[str, str]) -> DayTables:
    signals = day.signals(study)
    result = ACCELEROMETER.judge(study, day, signals, ids)
    return with_hours_and_windows(
        accelerometer_tables(day.key, signals, result, study.settings.daily), day.parts
    )


class AccelerometerLearner(learner.SpeechLearner):
    @property
    def model_name(self) -> str:
        return f"{self.sensor.name}-{self.method}"

    def days(self, plan: Plan) -> list[MeasuredDay]:
        return [day for day in plan.measured_days(sensor=None) if day.has_accelerometer]

    def coverage(self, labelled: learner.DayWithLabels) -> learner.LabelCoverage:
        loaded = self._load(labelled)
        start_s, usable = loaded.day.screening.start_s, loaded.day.screening.usable

        def says_something(file: LabelFile) -> bool:
            return bool((speaking_labels([file], start_s, len(usable))[usable] != UNKNOWN).any())

        speaking = loaded.labels[usable]
        return learner.LabelCoverage(
            labelled=int((speaking != UNKNOWN).sum()),
            by_label=Counter(
                {learner.TALK: int((speaking == 1).sum()), learner.QUIET: int((speaking == 0).sum())}
            ),
            files_in_use=[file.name for file in labelled.files if says_something(file)],
            contradicted_s=int(belt_labels(labelled.files, start_s, len(usable)).contradicted[usable].sum()),
        )

    def fit(self, days: list[learner.DayWithLabels]) -> Model:
        method, kernel = cast(AccelerometerMethod, self.method), self.study.settings.accelerometer.kernel
        return methods.fit(list(map(self._load, days)), method, kernel)

    def tally(
        self, labelled: learner.DayWithLabels, model: Model, calibration: Calibration | None
    ) -> DayTally:
        loaded = self._load(labelled)
        return methods.tally(loaded, methods.classify(loaded.day, model, calibration))

    def minutes(self, day: MeasuredDay, model: Model, calibration: Calibration | None) -> pa.Table:
        signals = day.signals(self.study)
        result = _judged(self.study, day, signals, model, calibration)
        return accelerometer_tables(day.key, signals, result, self.study.settings.daily)["minutes"]

    def score(self, pipeline: Pipeline, labelled: learner.LabelledDays, model: Model) -> learner.Scoring:
        def personal(each: learner.DayWithLabels) -> Calibration | None:
            return ACCELEROMETER.personal(pipeline.plan, each.day.key)

        return self.score_days(pipeline, labelled, model, personal, f"The model {model.id}.")

    def fold_job(self, plan: Plan, design: str) -> tuple[learner.FoldJob, str]:
        return self._fold, f"The accelerometer's method {self.method} in {design}."

    def elaborate(self, pipeline: Pipeline, labelled: learner.LabelledDays, scoring: learner.Scoring) -> None:
        """Compare Gedik and Hung's set-ups."""
        assert isinstance(scoring, learner.SpeechScoring)
        by_person = defaultdict(list)
        for each in labelled.days:
            by_person[each.day.person].append(each)
        jobs = {person: partial(self._paper_windows, days) for person, days in by_person.items()}
        windows, errors = pipeline.compute("Cut windows", jobs)
        labelled.leave_out("windows of", errors)

        people = [person for found in windows.values() for person in found]
        job = partial(compare, people, self.study.settings.accelerometer.kernel)
        results, errors = pipeline.compute("Compare set-ups", {"all": job})
        scoring.comparison = results.get("all")
        if scoring.comparison is None:
            labelled.warnings.append(f"The set-ups are not compared: {errors['all']}")
        elif left_out := sorted(by_person.keys() - scoring.comparison.groups.keys()):
            labelled.warnings.append(
                f"The comparison leaves out people with too few labels of a class: {', '.join(left_out)}."
            )

    def card(self, model: Model, labelled: learner.LabelledDays, scoring: learner.Scoring) -> ModelCard:
        seconds, settings = labelled.by_label, self.study.settings
        if self.method == "nonlinear":
            balance = "It expects the labels' share of speaking."
        else:
            balance = "Classes are weighted alike, so it finds too much speech in a mostly silent day."
        return ModelCard(
            summary=f"{model.card.summary} Trained on {seconds[learner.TALK] / 60:.0f} min of speaking and "
            f"{seconds[learner.QUIET] / 60:.0f} min of the rest (participants: {len(labelled.people)}, "
            f"days: {len(labelled.days)}).",
            settings=settings.model_dump(mode="json", include={"ingest", "quality"}) | model.parameters,
            limits=[
                "Its figures hold only for people, sensors and activities like the labelled ones.",
                balance,
                "The file may hold a sample of the participants' movement features. Share it as study data.",
            ],
        )

    def _load(self, labelled: learner.DayWithLabels) -> LabelledAxes:
        signals = labelled.day.signals(self.study)
        labels = speaking_labels(labelled.files, signals.start_s, signals.seconds)
        labels[labelled.day.parts.left_out(signals.start_s + np.arange(signals.seconds))] = UNKNOWN
        day = accelerometer_day(signals, self.study.settings.quality)
        return LabelledAxes(labelled.day.person, labelled.group, day, labels)

    def _fold(
        self, training: list[learner.DayWithLabels], held_out: list[learner.DayWithLabels]
    ) -> learner.Tallies:
        model = self.fit(training)
        return {each.day.name: self.tally(each, model, None) for each in held_out}

    def _paper_windows(self, days: list[learner.DayWithLabels]) -> list[transfer.PersonWindows]:
        """Walking is left out, as it is from the tables: it is so easily told that it flatters every AUC."""
        return transfer.people_of([methods.at_rest(self._load(day)) for day in days])
