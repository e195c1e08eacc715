"""The accelerometer: speaking only, on days without a belt or in the time that a belt can't judge."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from breathtalk.catalog.model_choice import ACCELEROMETER_MODEL
from breathtalk.catalog.models import load_calibration, planned_calibration, save_calibration
from breathtalk.catalog.store import Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import record_fitted_on
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day
from breathtalk.flows.plan.measured_days import MeasuredDay, choose_calibration_days
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.day_doubts import implausible_days
from breathtalk.flows.stages.calibrate import day_on_calibration
from breathtalk.flows.stages.classify import SPEECH_TABLES, daily_inputs
from breathtalk.flows.stages.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.stages.measure import days_on_measurements
from breathtalk.flows.stages.sensor import DayTables, DayToClassify, MeasuringSensor
from breathtalk.flows.stages.stage import Dependency
from breathtalk.schemas import signals as channel_names
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.accelerometer import methods
from breathtalk.tasks.accelerometer.windows import accelerometer_day
from breathtalk.tasks.day_tables.filling import AccelerometerResult
from breathtalk.tasks.day_tables.parts import with_hours_and_windows
from breathtalk.tasks.day_tables.tables import accelerometer_tables

_PERSONAL_DAYS = 7  # at most, that a person's classifier is fitted on


class Accelerometer(MeasuringSensor):
    """A chest accelerometer. It leads a day that has no belt."""

    name = "accelerometer"
    title = "Accelerometer"
    channels = channel_names.ACCELEROMETER
    model = ACCELEROMETER_MODEL
    table_set = SPEECH_TABLES

    def measure(self, signals: DaySignals, model: Model, settings: StudySettings, day: Day) -> Arrays:
        # Features take less time to work out than to store, so only the screening is kept.
        screening = day.parts.applied_to(accelerometer_day(signals, settings.quality).screening)
        return {"quality": screening.quality, "activity": screening.activity}

    def days(self, plan: Plan) -> list[MeasuredDay]:
        """The days that it judges, wholly or where the belt can't."""
        measured_by = None if plan.study.settings.accelerometer.fill_belt else self.name
        return [day for day in plan.measured_days(measured_by) if day.has_accelerometer]

    def personal(self, plan: Plan, key: DayKey) -> Calibration | None:
        """The participant's saved classifier, if the model needs one."""
        model = plan.model(self.model)
        if not methods.is_personal(model):
            return None
        return load_calibration(plan.study, key.site, model.id, key.participant)

    def calibration_units(self, plan: Plan) -> Units:
        model = plan.model(self.model)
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
            ids = {"accelerometer model": plan.model(self.model).id, "own classifier": own.id if own else ""}
            planned |= {day.name: ids for day in days}
        return planned

    def judge(
        self, study: Study, day: MeasuredDay, signals: DaySignals, ids: dict[str, str]
    ) -> AccelerometerResult:
        """On a worker: find the day's speaking, with what `planned_ids` gave for it."""
        model = self.model.load_planned(study, ids["accelerometer model"])
        own = planned_calibration(study, day.key.site, model.id, ids["own classifier"], day.key.participant)
        return judge_with(study, day, signals, model, own)

    def days_to_classify(self, plan: Plan) -> Iterator[DayToClassify]:
        shared, planned = daily_inputs(plan.study), self.planned_ids(plan)
        for day in plan.measured_days(self.name):
            ids = planned[day.name]
            own = day.table_inputs(filling=False)
            yield DayToClassify(day.name, shared | ids | own, partial(_classify, plan.for_workers, day, ids))

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for day in self.days(plan):
            yield day_on_calibration(day.name, day.person)
        yield from days_on_measurements(plan)

    def count_days(self, plan: Plan) -> int:
        return len(self.days(plan))

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        return implausible_days(tables, self.name)

    def try_model(self, study: Study, day: MeasuredDay, model: Model) -> DayTables:
        signals = day.signals(study)
        result = judge_with(study, day, signals, model, None)
        return accelerometer_tables(day.key, signals, result, study.settings.daily)

    def _days_by_person(self, plan: Plan) -> dict[str, list[MeasuredDay]]:
        by_person = defaultdict(list)
        for day in self.days(plan):
            by_person[day.person].append(day)
        return by_person


ACCELEROMETER = Accelerometer()


def _personalise(study: Study, model_id: str, days: list[MeasuredDay]) -> Record:
    """Fit one person's classifier, and save it among the site's calibrations."""
    model, key = ACCELEROMETER_MODEL.load_planned(study, model_id), days[0].key
    screened = [accelerometer_day(day.signals(study), study.settings.quality) for day in days]
    if personal := methods.personalise(model, screened):
        record_fitted_on(study, key.site, personal.id, [key.participant])
        save_calibration(study, key.site, personal, key.participant)
    return Record()


def judge_with(
    study: Study, day: Day, signals: DaySignals, model: Model, own: Calibration | None
) -> AccelerometerResult:
    """Find a day's speaking with this model, and with the person's own classifier if it needs one."""
    speech = methods.classify(accelerometer_day(signals, study.settings.quality), model, own)
    screening = day.parts.applied_to(speech.screening)
    return AccelerometerResult(screening, speech.speaking_s, model.id, own.id if own else None)


def _classify(study: Study, day: MeasuredDay, ids: dict[str, str]) -> DayTables:
    signals = day.signals(study)
    result = ACCELEROMETER.judge(study, day, signals, ids)
    tables = accelerometer_tables(day.key, signals, result, study.settings.daily, day.parts)
    return with_hours_and_windows(tables, day.parts)
