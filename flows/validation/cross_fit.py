"""Results for people whose labels trained the model or its calibration, from refits that leave them out.

A model errs too little on the people that it learnt from. So they are dealt into folds, and each fold is
judged by a refit without it. A refit may also lean another way than the model behind the tables. That lean
is measured on other people's days, and taken out.

Refits and their results are kept in store/, so that only the first summary pays for them.
"""

import contextlib
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from breathtalk.catalog import models
from breathtalk.catalog.storage import Folder, fingerprint
from breathtalk.catalog.storage.parquet_files import parse_parquet, write_parquet
from breathtalk.catalog.study import CROSS_FITS, Study
from breathtalk.flows.learning.labelled_days import find_labelled_days
from breathtalk.flows.learning.learner import SpeechLearner
from breathtalk.flows.learning.learners import learner_of
from breathtalk.flows.pipeline import Pipeline, sensor_named
from breathtalk.flows.plan.days import Owner, day_name
from breathtalk.flows.plan.labels import DayWithLabels, group_of
from breathtalk.flows.plan.measured_days import MeasuredDay, choose_calibration_days
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.traces import TRAINED_ON, known_to_model
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.validation.comparison import QUESTIONS, minute_frame
from breathtalk.schemas.errors import InputError, SettingsError, StoredDataError
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.tables.day import MINUTES
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.folds import deal_folds
from breathtalk.tasks.labels.marks import LabelFile

FOLDS = 5
_REFERENCE_DAYS = 30  # of a site, on which a refit's lean is measured
_MODEL_FILE = "model.npz"
_RUN_FIRST = "The tables are older than the study's model, calibrations or recordings. Do `breathtalk run`."


@dataclass(frozen=True)
class Refit:
    folder: Folder
    model: Model
    calibrations: dict[str, Calibration]


class CrossFit:
    def __init__(self, study: Study, sensor: str, days: pd.DataFrame) -> None:
        """`days` are the sensor's analysed days."""
        self._study, self._sensor, self._days = study, sensor_named(sensor), days
        model = self._sensor.model.load(study)
        if model is None or set(days.model_id) != {model.id}:
            raise SettingsError(_RUN_FIRST)
        self._model, self._is_trained = model, bool(model.card.settings.get(TRAINED_ON))
        saved = {site: models.load_calibration(study, site, model.id) for site in sorted(set(days.site))}
        self._calibrations = {site: calibration for site, calibration in saved.items() if calibration}
        for site, calibration in self._calibrations.items():
            if set(days.calibration_id[days.site == site]) != {calibration.id}:
                raise SettingsError(_RUN_FIRST)
        self._decided = {
            site for site, each in self._calibrations.items() if each.figures.get("labelled_participants")
        }

    def held_out(self, files: dict[Owner, list[LabelFile]], may_fit: bool) -> list[pd.DataFrame]:
        """Refits' minutes for the people whose labels the model or their site's calibration has seen.

        That includes those outside the sample: how a person is judged must not depend on being drawn.
        """
        found: list[pd.DataFrame] = []
        if not self._is_trained and not self._decided:
            return found
        plan = Plan(self._study)
        trained_on = set(known_to_model(plan, self._model, {"/".join(person) for person in files}))
        people = files.keys() & set(self._days[PERSON].itertuples(index=False, name=None))
        seen = {person for person in people if "/".join(person) in trained_on or person[0] in self._decided}
        if not seen:
            return found
        learner = self._learner()
        folds = self._deal(seen)
        refits = self._refits(plan, learner, folds, trained_on, files, may_fit)
        measured = self._measured(plan)
        for fold, refit in zip(folds, refits, strict=True):
            for site in sorted({site for site, _ in fold}):
                others = [day for day in measured if day.key.site == site and _owner(day) not in seen]
                lean = self._lean(learner, refit, choose_calibration_days(others)[:_REFERENCE_DAYS])
                own = [day for day in measured if day.key.site == site and _owner(day) in fold]
                found += [_without_lean(_minutes(learner, refit, day), lean) for day in own]
        return found

    def _learner(self) -> SpeechLearner:
        method = self._model.method.removeprefix(f"{self._sensor.name}-")
        learner = learner_of(self._sensor.name)(
            self._sensor, Study(self._study.home, self._study.settings), method
        )
        assert isinstance(learner, SpeechLearner)
        return learner

    def _deal(self, people: set[Owner]) -> list[list[Owner]]:
        """People who talk together share a fold. Each site's people are spread over the folds."""
        ranked = sorted(people, key=lambda person: (person[0], fingerprint(person)))
        group = {person: group_of(self._study, *person) for person in ranked}
        fold_of = deal_folds(group.values(), FOLDS)
        folds: list[list[Owner]] = [[] for _ in set(fold_of.values())]
        for name, fold in fold_of.items():
            folds[fold] += [person for person in ranked if group[person] == name]
        return folds

    def _measured(self, plan: Plan) -> list[MeasuredDay]:
        stored = {day.name: day for day in plan.measured_days(self._sensor.name)}
        names = [day_name(*day) for day in self._days[[*PERSON, "date"]].itertuples(index=False)]
        if not stored.keys() >= set(names):
            raise SettingsError(_RUN_FIRST)
        return [stored[name] for name in names]

    def _refits(
        self,
        plan: Plan,
        learner: SpeechLearner,
        folds: list[list[Owner]],
        trained_on: set[str],
        files: dict[Owner, list[LabelFile]],
        may_fit: bool,
    ) -> list[Refit]:
        labels = [(file.name, file.marks, file.quiet) for own in files.values() for file in own]
        groups = [group_of(self._study, *person) for person in files]
        ids = [self._model.id, *(calibration.id for calibration in self._calibrations.values())]
        key = fingerprint(ids, folds, labels, groups, self._study.exclusions().days)
        kept = self._study.store / f"{CROSS_FITS}/{self._sensor.name}"
        folders = [kept / f"{key}/{number}" for number in range(len(folds))]
        with contextlib.suppress(FileNotFoundError, StoredDataError):
            return [self._read(folder, fold) for folder, fold in zip(folders, folds, strict=True)]
        if not may_fit:
            raise SettingsError(
                "Labels trained the model or its calibration, so it must first be refitted without them. "
                "`breathtalk summary --corrected` does that."
            )
        with self._study.locked():
            kept.remove("")
            pipeline = Pipeline(Plan(self._study), execute_in_process)
            labelled = find_labelled_days(pipeline, learner).days
            for folder, fold in zip(folders, folds, strict=True):
                left_out = {group_of(self._study, *person) for person in fold}
                training = [each for each in labelled if each.group not in left_out]
                self._fit(plan, learner, folder, fold, training, trained_on)
        return [self._read(folder, fold) for folder, fold in zip(folders, folds, strict=True)]

    def _fit(
        self,
        plan: Plan,
        learner: SpeechLearner,
        folder: Folder,
        fold: list[Owner],
        training: list[DayWithLabels],
        trained_on: set[str],
    ) -> None:
        model = self._model
        try:
            if trained_on.intersection("/".join(person) for person in fold):
                if not (days := [each for each in training if each.day.person in trained_on]):
                    raise InputError("it was trained on nobody else")
                model = learner.fit(days)
            for site in self._calibrated_sites(fold):
                calibration = self._calibrations[site]
                if model is not self._model or site in self._decided:
                    labels = training if site in self._decided else []
                    calibration = learner.recalibrated(plan, model, site, labels) or _as_it_came(model)
                folder.write(f"sites/{site}.npz", models.calibration_to_bytes(calibration))
        except InputError as error:
            raise InputError(
                f"The model can't be refitted without some of the labelled people ({error}). Label people "
                "whom it was not trained on."
            ) from None
        folder.write(_MODEL_FILE, models.model_to_bytes(model))

    def _read(self, folder: Folder, fold: list[Owner]) -> Refit:
        model = models.model_from_bytes(folder.read(_MODEL_FILE), folder / _MODEL_FILE)
        names = {site: f"sites/{site}.npz" for site in self._calibrated_sites(fold)}
        calibrations = {
            site: models.calibration_from_bytes(folder.read(name), folder / name)
            for site, name in names.items()
        }
        return Refit(folder, model, calibrations)

    def _calibrated_sites(self, fold: list[Owner]) -> list[str]:
        return sorted({site for site, _ in fold} & self._calibrations.keys())

    def _lean(self, learner: SpeechLearner, refit: Refit, days: list[MeasuredDay]) -> dict[str, float]:
        """How much more the refit finds than the tables have. If everybody is held out, it doesn't matter."""
        if not days:
            return dict.fromkeys(QUESTIONS, 0.0)
        minutes = pd.concat(_minutes(learner, refit, day) for day in days)
        sums = minutes.groupby([*PERSON, "date"])[["usable_s", "conversation_s", "speaking_s"]].sum()
        published = self._days.set_index([*PERSON, "date"]).loc[sums.index]
        differences = {q: 100 * sums[f"{q}_s"] / sums.usable_s - published[f"{q}_percent"] for q in QUESTIONS}
        return {question: each.groupby(PERSON).mean().mean() for question, each in differences.items()}


def _without_lean(minutes: pd.DataFrame, lean: dict[str, float]) -> pd.DataFrame:
    for question, points in lean.items():
        minutes[f"{question}_s"] -= points / 100 * minutes.usable_s
    return minutes


def _as_it_came(model: Model) -> Calibration:
    return Calibration(model.id, "lab-model", "The site no longer has enough data for a calibration.", {})


def _owner(day: MeasuredDay) -> Owner:
    return day.key.site, day.key.participant


def _minutes(learner: SpeechLearner, refit: Refit, day: MeasuredDay) -> pd.DataFrame:
    inputs = fingerprint(day.item, learner.study.settings.daily, learner.sensor.table_set.version)
    name = f"days/{inputs}.parquet"
    with contextlib.suppress(OSError, pa.ArrowException):
        return minute_frame(parse_parquet(refit.folder.read(name), name))
    minutes = learner.minutes(day, refit.model, refit.calibrations.get(day.key.site))
    with contextlib.suppress(OSError):  # whoever may only read the study can still have the figures
        write_parquet(refit.folder, name, MINUTES.arrow_schema, [minutes])
    return minute_frame(minutes)
