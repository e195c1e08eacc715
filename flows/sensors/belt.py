"""The chest belt: breaths, speaking and conversations, with a calibration for each site."""

from collections.abc import Iterator
from functools import partial

from breathtalk.catalog import models
from breathtalk.catalog.bundled_models import network_of
from breathtalk.catalog.model_choice import BELT_MODEL
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER
from breathtalk.flows.sensors.belt_calibration import calibrate, calibration_sources, saved_calibrations
from breathtalk.flows.sensors.day_doubts import (
    belt_faults,
    calibration_doubts,
    implausible_days,
    unreadable_people,
)
from breathtalk.flows.stages.calibrate import day_on_calibration
from breathtalk.flows.stages.classify import SPEECH_TABLES, daily_inputs
from breathtalk.flows.stages.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.stages.fit_references import days_on_references, measure_fitting
from breathtalk.flows.stages.measure import MEASURED_BY, days_on_measurements
from breathtalk.flows.stages.sensor import DayTables, DayToClassify, MeasuringSensor
from breathtalk.flows.stages.stage import Dependency
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Arrays, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import RESPIRATION, DaySignals
from breathtalk.tasks.belt.day import classify_day, measure_day, with_reference
from breathtalk.tasks.day_tables.parts import with_hours_and_windows


class Belt(MeasuringSensor):
    """A respiration belt. It leads any day on which it was worn."""

    name = "belt"
    title = "Belt"
    channels = (RESPIRATION,)
    model = BELT_MODEL
    table_set = SPEECH_TABLES

    def measure(self, signals: DaySignals, model: Model, settings: StudySettings, day: Day) -> Arrays:
        polarity = settings.sites[day.key.site].polarity
        return measure_day(signals, polarity, settings.quality, network_of(model).arrays, day.parts)

    def try_model(self, study: Study, day: MeasuredDay, model: Model) -> DayTables:
        signals = day.signals(study)
        measured = self.measure(signals, model, study.settings, day)
        if day.fitted_on:  # a reference holds for one waveform network only
            measured = with_reference(measured, measure_fitting(study, day.fitted_on, model).reference)
        return classify_day(day.key, signals, measured, model, None, study.settings)

    def measure_inputs(self, model: Model) -> dict[str, str]:
        # Ledgers hold the network's id as part of the version.
        return {"version": f"{MEASURED_BY}-{network_of(model).id}"}

    def calibration_units(self, plan: Plan) -> Units:
        model_id = plan.model(self.model).id
        uncalibrated = [site for site, saved in saved_calibrations(plan).items() if saved is None]
        units = {}
        for site, source in calibration_sources(plan, uncalibrated).items():
            job = partial(calibrate, plan.for_workers, model_id, site, source)
            units[site] = Unit({"model": model_id}, job, LONG_UNIT)
        return units

    def days_to_classify(self, plan: Plan) -> Iterator[DayToClassify]:
        shared, model_id = daily_inputs(plan.study), plan.model(self.model).id
        calibrations, filling = saved_calibrations(plan), ACCELEROMETER.planned_ids(plan)
        for day in plan.measured_days(self.name):
            calibration = calibrations[day.key.site]
            ids = {"model": model_id, "calibration": calibration.id if calibration else ""}
            filled_by = filling.get(day.name, {})
            own = day.table_inputs(filling=bool(filled_by))
            job = partial(_classify, plan.for_workers, day, ids, filled_by)
            yield DayToClassify(day.name, shared | filled_by | ids | own, job)

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for day in plan.measured_days(self.name):
            yield day_on_calibration(day.name, day.key.site)
        yield from days_on_references(plan)
        yield from days_on_measurements(plan)

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        yield from belt_faults(tables)
        yield from implausible_days(tables, self.name)
        yield from unreadable_people(tables)
        yield from calibration_doubts(tables)


BELT = Belt()


def _classify(study: Study, day: MeasuredDay, ids: dict[str, str], filled_by: dict[str, str]) -> DayTables:
    model = BELT_MODEL.load_planned(study, ids["model"])
    calibration = models.planned_calibration(study, day.key.site, model.id, ids["calibration"])
    signals, measured = day.load(study, None if filled_by else BELT.channels)
    filling = ACCELEROMETER.judge(study, day, signals, filled_by) if filled_by else None
    tables = classify_day(day.key, signals, measured, model, calibration, study.settings, filling, day.parts)
    return with_hours_and_windows(tables, day.parts)
