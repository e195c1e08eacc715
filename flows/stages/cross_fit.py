"""Refit a model without the people whose labels it learnt from, so that those labels can still correct it.

A model errs too little on the people that it learnt from. So they are dealt into folds, and each fold is
judged by a refit without it. A refit may also lean another way than the model behind the tables. That lean
is measured on other people's days, and taken out.
"""

import contextlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from breathtalk.catalog import models
from breathtalk.catalog.storage import Folder, fingerprint
from breathtalk.catalog.store import DamagedItemError, Record, WorkStore
from breathtalk.catalog.study import CROSS_FITS, Study
from breathtalk.flows.plan.days import Day
from breathtalk.flows.plan.folds import Fold, plan_folds
from breathtalk.flows.plan.labels import DayWithLabels, has_labels, study_labels
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import LedgerSection, Result
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.stages.sensor import DayTables, Sensor
from breathtalk.flows.stages.stage import PhaseName, Stage, UnitRunner
from breathtalk.schemas.errors import InputError, StoredDataError
from breathtalk.schemas.findings.about_labels import REFIT_FAILED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Calibration, Model
from breathtalk.tasks.labels.coders import QUESTIONS
from breathtalk.tasks.labels.comparison import RESULT_TABLES, DayResults

_MODEL_FILE = "model.npz"
_FOLDER = "labels or model"  # the input that names a refit's folder
_REFIT_SIZE = 5 * LONG_UNIT  # it trains, calibrates, and judges many days

ResultsOf = Callable[[Day], DayResults]  # as the tables have them


class Refitter(ABC):
    """What cross-fitting needs of a sensor. It holds nothing, so a job can take it to a worker."""

    sensor: Sensor

    @abstractmethod
    def trainable_days(self, plan: Plan) -> list[MeasuredDay]:
        """The days whose labels can train the sensor's model."""

    @abstractmethod
    def fit(self, study: Study, method: str, days: Sequence[DayWithLabels]) -> Model:
        """On a worker: train a method on these days."""

    @abstractmethod
    def judge(
        self, study: Study, day: MeasuredDay, model: Model, calibration: Calibration | None
    ) -> DayTables:
        """On a worker: the day's rows, as this model would give them."""

    def calibrate(
        self, study: Study, model: Model, days: list[MeasuredDay], labelled: Sequence[DayWithLabels]
    ) -> Calibration:
        """On a worker: fit a site's calibration as a run would, if these were its only labels."""
        raise NotImplementedError(f"the {self.sensor.name} has no calibration for a site")


@dataclass(frozen=True)
class Refit:
    """A model and its calibrations, fitted without the people of one fold."""

    model: Model
    calibrations: dict[str, Calibration]  # by site

    def results(self, study: Study, refitter: Refitter, day: MeasuredDay) -> DayResults:
        """Judge a day of the `study`, with the sensor's `refitter`."""
        return DayResults.of(refitter.judge(study, day, self.model, self.calibrations.get(day.key.site)))


class Leans(Result):
    """What came of a refit."""

    points: dict[str, list[float]]  # by site and question: how much more it finds than the tables have


REFITS = LedgerSection("cross-fit", Leans)


@dataclass(frozen=True)
class StoredResults:
    """Reads classified days from the store. It is a `ResultsOf` that a job can take to a worker."""

    study: Study
    items: Mapping[str, str]  # by the day's name

    @classmethod
    def of(cls, plan: Plan, days: Iterable[Day]) -> "StoredResults":
        """For those of the `days` that the `plan` shows to be classified."""
        records, items = plan.ledger[SPEECH_TABLES.stage], {}
        for day in days:
            if day.name in records and records[day.name].outputs:
                items[day.name] = records[day.name].outputs[0]
        return cls(plan.for_workers, items)

    def __call__(self, day: Day) -> DayResults:
        store = WorkStore(self.study.store)
        tables = [table for table in SPEECH_TABLES.tables if table.name in RESULT_TABLES]
        with store.reading(self.items.values(), tables):
            return DayResults.of({each.name: store.read_table(self.items[day.name], each) for each in tables})


class CrossFit(Stage):
    """Makes a refit for each fold of the people whose labels trained the model or chose a calibration."""

    name = REFITS.name
    title = "Refit without the labelled people"
    phase = PhaseName.CLASSIFY
    fills_store = True
    failure = REFIT_FAILED

    def __init__(self, refitters: Sequence[Refitter]) -> None:
        self._refitters = refitters

    def units(self, plan: Plan) -> Units:
        units = {}
        for refitter in self._refitters:
            for fold in folds_of(plan, refitter):
                results = StoredResults.of(plan, fold.reference_days)
                inputs = {
                    _FOLDER: fold.folder,
                    "days to compare on": fingerprint(results.items),
                }
                job = partial(_refit, plan.for_workers, refitter, fold, results)
                units[fold.name] = Unit(inputs, job, _REFIT_SIZE)
        return units

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        super().run(plan, runner)
        in_use = {record.inputs[_FOLDER].rpartition("/")[0] for record in self.records(plan).values()}
        kept = plan.study.store / CROSS_FITS
        for sensor in kept.names():
            for key in (kept / sensor).names():
                if f"{sensor}/{key}" not in in_use:
                    kept.remove(f"{sensor}/{key}")
        return ()

    def is_stored(self, plan: Plan, record: Record) -> bool:
        folder = plan.study.store / f"{CROSS_FITS}/{record.inputs[_FOLDER]}"
        return bool(record.error) or folder.exists(_MODEL_FILE)

    def about_unit(self, name: str, finding: Finding) -> Finding:
        return finding  # a fold is no subject that a user knows


def folds_of(plan: Plan, refitter: Refitter) -> list[Fold]:
    """The folds of one sensor's labelled people. There are none if its model learnt from no label."""
    days = classified_days(plan, refitter.sensor.name) if has_labels(plan.study) else []
    labels = study_labels(plan, refitter.sensor.name) if days else None
    if not (labels and labels.files):
        return []
    return plan_folds(plan, refitter.sensor.model, labels, days, refitter.trainable_days(plan))


def classified_days(plan: Plan, sensor: str) -> list[MeasuredDay]:
    """The days that a `sensor` leads in the `plan`, and that have rows and usable time."""
    classified = SPEECH_TABLES.classified(plan)
    return [day for day in plan.measured_days(sensor) if day.name in classified and day.usable_s]


def fit_without(study: Study, refitter: Refitter, fold: Fold) -> Refit:
    """Fit what a fold's people have shaped again, without them. Nothing is saved. Raises InputError."""
    model = refitter.sensor.model.load_planned(study, fold.model_id)
    try:
        if fold.training is not None:
            if not fold.training:
                raise InputError("it was trained on nobody else")
            model = refitter.fit(study, model.method.removeprefix(f"{refitter.sensor.name}-"), fold.training)
        calibrations = {}
        for site, source in fold.calibrations.items():
            if source.days:
                calibrations[site] = refitter.calibrate(study, model, source.days, source.labelled)
            elif source.is_kept:
                calibrations[site] = _saved_calibration(study, site, model.id, source.saved_id)
            else:
                calibrations[site] = Calibration(model.id, "lab-model", "The site has too little data.", {})
    except InputError as error:
        raise InputError(
            f"The {refitter.sensor.name}'s model can't be refitted without some of the labelled people "
            f"({error}), so their labels correct nothing."
        ) from None
    return Refit(model, calibrations)


def stored_refit(study: Study, fold: Fold) -> Refit | None:
    """The refit for a `fold` that the `study` keeps. None if it has none that can be read."""
    folder = _folder_of(study, fold)
    with contextlib.suppress(FileNotFoundError, StoredDataError):
        model = models.model_from_bytes(folder.read(_MODEL_FILE), folder / _MODEL_FILE)
        calibrations = {}
        for site in fold.calibrations:
            name = f"sites/{site}.npz"
            calibrations[site] = models.calibration_from_bytes(folder.read(name), folder / name)
        return Refit(model, calibrations)
    return None


def required_refit(study: Study, fold: Fold) -> Refit:
    """On a worker: as `stored_refit`, but one that is damaged is removed, for this stage to make again."""
    if refit := stored_refit(study, fold):
        return refit
    _folder_of(study, fold).remove("")
    raise DamagedItemError(f"{_folder_of(study, fold)} was damaged or lost. Run again.")


def measure_leans(study: Study, refitter: Refitter, refit: Refit, fold: Fold, results: ResultsOf) -> Leans:
    """Find how much more a refit finds than the tables have, on the fold's reference days.

    Where everybody at a site is held out, there are none, and the lean doesn't matter.
    """
    by_person: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for day in fold.reference_days:
        more = refit.results(study, refitter, day).percents() - results(day).percents()
        by_person[day.key.site, day.key.participant].append(np.nan_to_num(more))
    points = {}
    for site in {site for site, _ in fold.people}:
        own = [np.mean(days, axis=0) for (where, _), days in by_person.items() if where == site]
        points[site] = np.mean(own, axis=0).tolist() if own else [0.0] * len(QUESTIONS)
    return Leans(points=dict(sorted(points.items())))


def _refit(study: Study, refitter: Refitter, fold: Fold, results: ResultsOf) -> Record:
    if (refit := stored_refit(study, fold)) is None:
        refit, folder = fit_without(study, refitter, fold), _folder_of(study, fold)
        for site, calibration in refit.calibrations.items():
            folder.write(f"sites/{site}.npz", models.calibration_to_bytes(calibration))
        folder.write(_MODEL_FILE, models.model_to_bytes(refit.model))  # last, as it shows the refit is whole
    return measure_leans(study, refitter, refit, fold, results).record()


def _saved_calibration(study: Study, site: str, model_id: str, calibration_id: str) -> Calibration:
    calibration = models.planned_calibration(study, site, model_id, calibration_id)
    assert calibration is not None
    return calibration


def _folder_of(study: Study, fold: Fold) -> Folder:
    return study.store / f"{CROSS_FITS}/{fold.folder}"
