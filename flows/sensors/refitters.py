"""Fitting the belt's and the accelerometer's models to labels, for `train` and for a run's cross-fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from breathtalk.catalog.bundled_models import kept_model, network_of
from breathtalk.catalog.study import Study
from breathtalk.flows.plan.labels import DayWithLabels
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER, judge_with
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.belt_calibration import fit_calibration, load_labelled, usable_days
from breathtalk.flows.stages.cross_fit import Refitter
from breathtalk.flows.stages.sensor import DayTables
from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.settings.processing import AccelerometerMethod
from breathtalk.tasks.accelerometer import methods as speech
from breathtalk.tasks.accelerometer.windows import LabelledAxes, accelerometer_day
from breathtalk.tasks.belt.day import classify_day
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.day_tables.tables import accelerometer_tables
from breathtalk.tasks.labels.meanings import speaking_labels


class BeltRefitter(Refitter):
    """Trains a classifier of breaths on measured days. The waveform network stays as it is."""

    sensor = BELT

    def trainable_days(self, plan: Plan) -> list[MeasuredDay]:
        return usable_days(plan)

    def fit(self, study: Study, method: str, days: Sequence[DayWithLabels]) -> Model:
        settings = study.settings.training.model_copy(update={"method": method})
        loaded = [load_labelled(study, each) for each in days]
        model = method_named(method).fit(list(filter(_has_usable_labels, loaded)), settings)
        network = network_of(kept_model(study, BELT.name))
        return replace(model, parameters=model.parameters | {"encoder": network.id})

    def judge(
        self, study: Study, day: MeasuredDay, model: Model, calibration: Calibration | None
    ) -> DayTables:
        return classify_day(day.key, *day.load(study), model, calibration, study.settings)

    def calibrate(
        self, study: Study, model: Model, days: list[MeasuredDay], labelled: Sequence[DayWithLabels]
    ) -> Calibration:
        return fit_calibration(study, model, days, labelled)


class AccelerometerRefitter(Refitter):
    """Trains a classifier of speaking on any day that has an accelerometer, beside a belt or not."""

    sensor = ACCELEROMETER

    def trainable_days(self, plan: Plan) -> list[MeasuredDay]:
        return [day for day in plan.measured_days(sensor=None) if day.has_accelerometer]

    def fit(self, study: Study, method: str, days: Sequence[DayWithLabels]) -> Model:
        loaded = [load_labelled_axes(study, each) for each in days]
        useful = [each for each in loaded if (each.labels[each.day.screening.usable] != UNKNOWN).any()]
        return speech.fit(useful, cast(AccelerometerMethod, method), study.settings.accelerometer.kernel)

    def judge(
        self, study: Study, day: MeasuredDay, model: Model, calibration: Calibration | None
    ) -> DayTables:
        signals = day.signals(study)
        result = judge_with(study, day, signals, model, calibration)
        return accelerometer_tables(day.key, signals, result, study.settings.daily)


BELT_REFITTER, ACCELEROMETER_REFITTER = BeltRefitter(), AccelerometerRefitter()
REFITTERS = (BELT_REFITTER, ACCELEROMETER_REFITTER)  # of the sensors whose figures labels can correct


def load_labelled_axes(study: Study, labelled: DayWithLabels, disputed: int = UNKNOWN) -> LabelledAxes:
    """Read an accelerometer's day, and lay its labels on its seconds.

    Args:
        study: Whose day.
        labelled: The day and its labels.
        disputed: The answer to take where the labels give both: 1, 0 or UNKNOWN.
    """
    signals = labelled.day.signals(study)
    labels = speaking_labels(labelled.files, signals.start_s, signals.seconds, disputed)
    labels[labelled.day.parts.left_out(signals.start_s + np.arange(signals.seconds))] = UNKNOWN
    day = accelerometer_day(signals, study.settings.quality)
    return LabelledAxes(labelled.day.person, labelled.group, day, labels)


def _has_usable_labels(day: LabelledDay) -> bool:
    return bool((np.maximum(day.conversation, day.speaking)[day.day.screening.usable] != UNKNOWN).any())
