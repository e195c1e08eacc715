"""The chest belt: breaths, speaking and conversations, with a calibration for each site, and its training."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, get_args

import numpy as np
import pyarrow as pa

from breathtalk.catalog import models
from breathtalk.catalog.bundled_models import kept_model, network_of
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import record_fitted_on
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.learning import learner
from breathtalk.flows.plan.days import Day, Owner
from breathtalk.flows.runtime.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.sensors import Sensor, sensors
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER
from breathtalk.flows.stages.calibrate import CALIBRATE, choose_calibration_days
from breathtalk.flows.stages.classify import CLASSIFY, DayTables, DayToClassify, daily_inputs
from breathtalk.flows.stages.ingest import INGEST
from breathtalk.flows.stages.measure import MEASURE, MEASURE_VERSION, MeasuredDay
from breathtalk.flows.stages.stage import Need
from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.model import Arrays, Calibration, Model, ModelCard
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.training import MethodName, TrainingSettings
from breathtalk.schemas.signals import RESPIRATION, DaySignals
from breathtalk.tasks.belt.day import belt_day, classify_day, measure_day
from breathtalk.tasks.belt.deciding import decided_by_labels
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.day_tables.doubts import calibration_warnings
from breathtalk.tasks.day_tables.parts import with_hours_and_windows
from breathtalk.tasks.evaluation import DayTally, tally_breaths, tally_day
from breathtalk.tasks.labels.marks import LabelFile
from breathtalk.tasks.labels.meanings import belt_labels

if TYPE_CHECKING:
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.plan.planning import Plan

# The part of [training] that each method reads, if any.
_SECTION_OF = {"mconverse": "mconverse"} | dict.fromkeys(("rconverse", "logistic", "chain_crf"), "rconverse")


@dataclass(frozen=True)
class CalibrationSource:
    """What one site is calibrated from."""

    days: list[MeasuredDay]
    labelled: list[learner.DayWithLabels[MeasuredDay]]
    label_fault: str = ""  # why its labels can't be read

    def participants(self) -> set[str]:
        return {day.key.participant for day in (*self.days, *(each.day for each in self.labelled))}

    def fit(self, study: Study, model: Model) -> Calibration:
        calibration = fit_calibration(study, model, self.days, self.labelled)
        if self.label_fault:
            message = f"{calibration.message} Its labels were not used: {self.label_fault}"
            return replace(calibration, message=message)
        return calibration


class Belt(Sensor):
    name = "belt"
    title = "Belt"
    rank = 1
    channels = (RESPIRATION,)
    stage = CLASSIFY
    methods = get_args(MethodName)
    bundled = True
    measures = True

    def measure(self, signals: DaySignals, model: Model, settings: StudySettings, day: Day) -> Arrays:
        polarity = settings.sites[day.key.site].polarity
        return measure_day(signals, polarity, settings.quality, network_of(model).arrays, day.parts)

    def try_model(self, study: Study, day: MeasuredDay, model: Model) -> DayTables:
        signals = day.signals(study)
        measured = self.measure(signals, model, study.settings, day)
        return classify_day(day.key, signals, measured, model, None, study.settings)

    def measure_inputs(self, model: Model) -> dict[str, str]:
        """Ledgers hold the network's id as part of the version."""
        return {"version": f"{INGEST.version}.{MEASURE_VERSION}-{network_of(model).id}"}

    def calibrations(self, plan: Plan) -> dict[str, Calibration | None]:
        """The saved calibrations of the study's model, by site."""
        model_id = plan.model(self).id
        return {
            site: models.load_calibration(plan.study, site, model_id) for site in plan.study.settings.sites
        }

    def calibration_days(self, plan: Plan, without: Owner | None = None) -> dict[str, list[MeasuredDay]]:
        """For each site with enough data, the days to calibrate it from."""
        by_site = defaultdict(list)
        for day in plan.measured_days(self.name):
            if day.usable_s and (day.key.site, day.key.participant) != without:
                by_site[day.key.site].append(day)
        needs, chosen = plan.study.settings.adaptation, {}
        for site, days in by_site.items():
            usable_s = sum(day.usable_s for day in days)
            people = {day.key.participant for day in days}
            if usable_s >= needs.min_usable_hours * 3600 and len(people) >= needs.min_participants:
                chosen[site] = choose_calibration_days(days)
        return chosen

    def calibration_sources(self, plan: Plan, sites: Container[str]) -> dict[str, CalibrationSource]:
        """For those of the sites that have enough data: what to calibrate them from."""
        # Here, since it imports the plan, which imports the sensors.
        from breathtalk.flows.learning.labelled_days import days_with_labels

        chosen = {site: days for site, days in self.calibration_days(plan).items() if site in sites}
        sources = {}
        for site, days in chosen.items():
            try:
                labelled = days_with_labels(plan, BeltLearner(self, plan.for_workers, None), site)
                sources[site] = CalibrationSource(days, labelled)
            except InputError as error:  # a nightly run mustn't fail for files that it can do without
                sources[site] = CalibrationSource(days, [], label_fault=str(error).splitlines()[0])
        return sources

    def calibration_units(self, plan: Plan) -> Units:
        model_id = plan.model(self).id
        uncalibrated = [site for site, saved in self.calibrations(plan).items() if saved is None]
        units = {}
        for site, source in self.calibration_sources(plan, uncalibrated).items():
            job = partial(_calibrate, plan.for_workers, model_id, site, source)
            units[site] = Unit({"model": model_id}, job, LONG_UNIT)
        return units

    def days_to_classify(self, plan: Plan) -> Iterator[DayToClassify]:
        shared, model_id = daily_inputs(plan.study), plan.model(self).id
        calibrations, filling = self.calibrations(plan), ACCELEROMETER.planned_ids(plan)
        for day in plan.measured_days(self.name):
            calibration = calibrations[day.key.site]
            ids = {"model": model_id, "calibration": calibration.id if calibration else ""}
            filled_by = filling.get(day.name, {})
            own = day.table_inputs(filling=bool(filled_by))
            job = partial(_classify, plan.for_workers, day, ids, filled_by)
            yield DayToClassify(day.name, shared | filled_by | ids | own, job)

    def needs(self, plan: Plan) -> Iterator[Need]:
        for day in plan.measured_days(self.name):
            yield CALIBRATE.needed_by(day.name, day.key.site)
        yield from MEASURE.needed_by_days(plan)

    def warnings(self, plan: Plan, model: Model | None) -> list[str]:
        published = PublishedTables(plan.study.tables)
        return calibration_warnings(published.read("daily")) if published.manifest() else []

    def require_usable(self, plan: Plan) -> None:
        self.calibrations(plan)

    def learner(self) -> type[BeltLearner]:
        return BeltLearner

    def model_file(self, study: Study) -> str | None:
        method = _chosen_method(study)
        return study.settings.model.file or (method and models.trained_model_file(method))

    def selecting(self, file: str, model: Model) -> str:
        if json.loads(file) == models.trained_model_file(model.method):
            return f'[model]\nmethod = "{model.method}"'
        return f"[model]\nfile = {file}"

    def owns(self, model: Model) -> bool:
        """Its methods alone have no sensor's name in front."""
        return not any(sensor.owns(model) for sensor in sensors() if sensor.name != self.name)

    def remedy(self, study: Study) -> str:
        if method := _chosen_method(study):
            return (
                f"Run `breathtalk train --method {method}`, or remove the setting to use the bundled model."
            )
        return "Give model.file a path relative to the study, or remove it to use the bundled model."

    def check_model(self, study: Study, model: Model, file: str) -> None:
        method = _chosen_method(study)
        if method and model.method != method:
            raise SettingsError(
                f"{file} is of the method {model.method!r}, not {method!r}. "
                f"Run `breathtalk train --method {method}`, or select the file with model.file."
            )
        network_of(model)  # refuses a model whose network is unknown


SENSOR = BELT = Belt()


def fit_calibration(
    study: Study,
    model: Model,
    days: list[MeasuredDay],
    labelled: Sequence[learner.DayWithLabels[MeasuredDay]] = (),
) -> Calibration:
    """Fit a calibration to a site's days. Any labelled days decide what is kept. Nothing is saved."""
    method = method_named(model.method)
    with WorkStore(study.store).reading(item for day in days for item in (*day.items, day.item)):
        samples = [method.field_rows(belt_day(*day.load(study)), model) for day in days]
    calibration = method.calibrate(model, np.vstack(samples), study.settings.adaptation)
    if not labelled:
        return calibration
    loaded = (_load_labelled(study, each) for each in labelled)
    return decided_by_labels(model, calibration, loaded, study.settings.daily.max_pause_s)


def _load_labelled(study: Study, labelled: learner.DayWithLabels[MeasuredDay]) -> LabelledDay:
    day = belt_day(*labelled.day.load(study))
    labels = belt_labels(labelled.files, day.screening.start_s, len(day.screening.quality))
    return LabelledDay(labelled.day.person, labelled.group, day, labels.conversation, labels.speaking)


def _calibrate(study: Study, model_id: str, site: str, source: CalibrationSource) -> Record:
    calibration = source.fit(study, BELT.planned_model(study, model_id))
    record_fitted_on(study, site, calibration.id, source.participants())
    models.save_calibration(study, site, calibration)
    return Record()


def _classify(study: Study, day: MeasuredDay, ids: dict[str, str], filled_by: dict[str, str]) -> DayTables:
    model = BELT.planned_model(study, ids["model"])
    calibration = models.planned_calibration(study, day.key.site, model.id, ids["calibration"])
    signals, measured = day.load(study, None if filled_by else BELT.channels)
    filling = ACCELEROMETER.judge(study, day, signals, filled_by) if filled_by else None
    tables = classify_day(day.key, signals, measured, model, calibration, study.settings, filling)
    return with_hours_and_windows(tables, day.parts)


def _chosen_method(study: Study) -> str | None:
    """Naming a method only for training selects it too, or a run would quietly use another."""
    model, trained = study.settings.model, study.settings.training.method
    if model.file or model.method:
        return model.method
    return None if trained == models.bundled_model(BELT.name).method else trained


class BeltLearner(learner.SpeechLearner):
    @classmethod
    def usual_method(cls, sensor: Sensor, study: Study) -> str:
        """That of [training], else that of [model], else the default."""
        training = study.settings.training
        if "method" in training.model_fields_set:
            return training.method
        return study.settings.model.method or training.method

    @property
    def model_name(self) -> str:
        return self._settings.method

    @property
    def _settings(self) -> TrainingSettings:
        return self.study.settings.training.model_copy(update={"method": self.method})

    @property
    def _network(self) -> Model:
        """Training plans with the bundled model, so its network has measured the days."""
        return network_of(kept_model(self.study, BELT.name))

    def days(self, plan: Plan) -> list[MeasuredDay]:
        return [day for day in plan.measured_days(BELT.name) if day.usable_s]

    def coverage(self, labelled: learner.DayWithLabels[MeasuredDay]) -> learner.LabelCoverage:
        day = belt_day(*labelled.day.load(self.study))
        start_s, usable = day.screening.start_s, day.screening.usable

        def says_something(file: LabelFile) -> bool:
            own = belt_labels([file], start_s, len(usable))
            known = np.maximum(own.conversation, own.speaking) != UNKNOWN
            return bool(len(own.breaths) or known[usable].any())

        labels = belt_labels(labelled.files, start_s, len(usable))
        conversation = labels.conversation[usable]
        breaths = tally_breaths(labels.breaths, day.times_s, usable)
        return learner.LabelCoverage(
            labelled=int((np.maximum(conversation, labels.speaking[usable]) != UNKNOWN).sum()),
            by_label=Counter(
                {learner.TALK: int((conversation == 1).sum()), learner.QUIET: int((conversation == 0).sum())}
            ),
            files_in_use=[file.name for file in labelled.files if says_something(file)],
            contradicted_s=int(labels.contradicted[usable].sum()),
            breaths=breaths if breaths.marked else None,
        )

    def require_trainable(self, labelled: learner.LabelledDays) -> None:
        if not labelled.by_label[learner.TALK]:
            raise InputError("no usable time is labelled conversation, speaking or listening. Add labels.")
        if not labelled.by_label[learner.QUIET]:
            raise InputError(
                "no usable time is labelled quiet. Add such labels; or, if files mark every conversation, "
                'set unlabelled = "quiet" under [[sites.NAME.labels]] in study.toml.'
            )

    def fit(self, days: list[learner.DayWithLabels]) -> Model:
        loaded = [_load_labelled(self.study, each) for each in days]
        model = method_named(self._settings.method).fit(loaded, self._settings)
        return replace(model, parameters=model.parameters | {"encoder": self._network.id})

    def tally(
        self, labelled: learner.DayWithLabels, model: Model, calibration: Calibration | None
    ) -> DayTally:
        loaded = _load_labelled(self.study, labelled)
        verdicts = method_named(model.method).classify(loaded.day, model, calibration)
        return tally_day(loaded, verdicts, self.study.settings.daily.max_pause_s)

    def minutes(self, day: MeasuredDay, model: Model, calibration: Calibration | None) -> pa.Table:
        return classify_day(day.key, *day.load(self.study), model, calibration, self.study.settings)[
            "minutes"
        ]

    def recalibrated(
        self, plan: Plan, model: Model, site: str, labelled: list[learner.DayWithLabels]
    ) -> Calibration | None:
        days = BELT.calibration_days(plan).get(site)
        own = [each for each in labelled if each.day.key.site == site]
        return fit_calibration(self.study, model, days, own) if days else None

    def score(self, pipeline: Pipeline, labelled: learner.LabelledDays, model: Model) -> learner.Scoring:
        saved = BELT.calibrations(pipeline.plan)
        description = f"The model {model.id}, {_calibrated(site for site in saved if saved[site])}."
        scoring = self.score_days(
            pipeline, labelled, model, lambda each: saved[each.day.key.site], description
        )
        for site, calibration in saved.items():
            if calibration and calibration.arrays and calibration.figures.get("labelled_participants"):
                scoring.warnings.append(f"Labels chose the calibration of {site}, so they may flatter it.")
        return scoring

    def fold_job(self, plan: Plan, design: str) -> tuple[learner.FoldJob, str]:
        by_site = BELT.calibration_days(plan)
        return partial(self._fold, by_site), f"The method {self.method} in {design}, {_calibrated(by_site)}."

    def card(self, model: Model, labelled: learner.LabelledDays, scoring: learner.Scoring) -> ModelCard:
        assert isinstance(scoring, learner.SpeechScoring)
        sections = {"training": self._settings}
        for name in ("ingest", "quality", "adaptation", "daily"):
            sections[name] = getattr(self.study.settings, name)
        unread = set(_SECTION_OF.values()) - {_SECTION_OF.get(model.method)}
        limits = [
            *model.card.limits,
            "Its figures hold for people, belts and situations like the labelled ones, and no others.",
            "The waveform network is not retrained in folds, so figures on its own data are too good.",
            "The file may hold a sample of the participants' breath features. Share it as study data.",
        ]
        speaking = scoring.scores.get("speaking_in_conversation")
        if not speaking or speaking.labelled_minutes == speaking.scored_minutes:
            limits.append("Speaking against listening is not validated.")
        if labelled.failures:
            limits.append(f"Raw files or days that failed, and were left out: {len(labelled.failures)}.")
        talk_h, quiet_h = (labelled.by_label[label] / 3600 for label in (learner.TALK, learner.QUIET))
        return ModelCard(
            summary=f"{model.card.summary} Trained on {talk_h:.1f} h of conversation and "
            f"{quiet_h:.1f} h of quiet (participants: {len(labelled.people)}, days: {len(labelled.days)}).",
            # Every method's breaths are screened by the network, so its data's terms carry over.
            data=[
                source.model_copy(update={"name": f"{source.name}, through the waveform network"})
                for source in self._network.card.data
            ],
            settings={name: each.model_dump(mode="json", exclude=unread) for name, each in sections.items()},
            limits=limits,
        )

    def _fold(
        self,
        by_site: dict[str, list[MeasuredDay]],
        training: list[learner.DayWithLabels],
        held_out: list[learner.DayWithLabels],
    ) -> learner.Tallies:
        """Sites are calibrated as a run would do it without labels."""
        model = self.fit(training)
        sites = {each.day.key.site for each in held_out} & by_site.keys()
        fitted = {site: fit_calibration(self.study, model, by_site[site]) for site in sites}
        return {each.day.name: self.tally(each, model, fitted.get(each.day.key.site)) for each in held_out}


def _calibrated(sites: Iterable[str]) -> str:
    names = ", ".join(sites)
    return f"with a calibration for {names}" if names else "with no site calibrated"
