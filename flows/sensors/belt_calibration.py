"""Fitting the belt's model to a site: from which days and labels, and the job that does it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from breathtalk.catalog import models
from breathtalk.catalog.model_choice import BELT_MODEL
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import record_fitted_on
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.plan.labels import DayWithLabels, days_touched, read_label_files, recording_starts
from breathtalk.flows.plan.measured_days import MeasuredDay, choose_calibration_days, suffice_for_calibration
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.belt.day import belt_day, field_rows
from breathtalk.tasks.belt.deciding import decided_by_labels
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.labels.meanings import belt_labels


@dataclass(frozen=True)
class CalibrationSource:
    """What one site is calibrated from."""

    days: list[MeasuredDay]
    labelled: list[DayWithLabels[MeasuredDay]]
    label_fault: str = ""  # why its labels can't be read

    def participants(self) -> set[str]:
        """The people whose data goes into the calibration."""
        days = [*self.days, *(each.day for each in self.labelled)]
        return {day.key.participant for day in days}

    def fit(self, study: Study, model: Model) -> Calibration:
        """Fit the calibration. Nothing is saved."""
        calibration = fit_calibration(study, model, self.days, self.labelled)
        if self.label_fault:
            message = f"{calibration.message} Its labels were not used: {self.label_fault}"
            return replace(calibration, message=message)
        return calibration


def saved_calibrations(plan: Plan) -> dict[str, Calibration | None]:
    """The saved calibration of the study's model for each site, or None."""
    model_id = plan.model(BELT_MODEL).id
    return {site: models.load_calibration(plan.study, site, model_id) for site in plan.study.settings.sites}


def usable_days(plan: Plan) -> list[MeasuredDay]:
    """The belt's days that have any usable time."""
    return [day for day in plan.measured_days(BELT_MODEL.name) if day.usable_s]


def calibration_days(plan: Plan, without: Owner | None = None) -> dict[str, list[MeasuredDay]]:
    """For each site with enough data, the days to calibrate it from, perhaps without one person's."""
    by_site = defaultdict(list)
    for day in usable_days(plan):
        if (day.key.site, day.key.participant) != without:
            by_site[day.key.site].append(day)
    chosen = {}
    for site, days in by_site.items():
        if suffice_for_calibration(plan.study, days):
            chosen[site] = choose_calibration_days(days)
    return chosen


def calibration_sources(plan: Plan, sites: Collection[str]) -> dict[str, CalibrationSource]:
    """For those of the sites that have enough data: what to calibrate them from."""
    sources: dict[str, CalibrationSource] = {}
    if not sites:  # as on most nights
        return sources
    for site, days in calibration_days(plan).items():
        if site not in sites:
            continue
        try:
            sources[site] = CalibrationSource(days, _labelled_days(plan, site))
        except InputError as error:  # a nightly run mustn't fail for files that it can do without
            sources[site] = CalibrationSource(days, [], label_fault=str(error).splitlines()[0])
    return sources


def fit_calibration(
    study: Study, model: Model, days: list[MeasuredDay], labelled: Sequence[DayWithLabels[MeasuredDay]] = ()
) -> Calibration:
    """Fit a calibration to a site's days. Any labelled days decide what is kept. Nothing is saved."""
    store = WorkStore(study.store)
    with store.reading([day.item for day in days]):
        samples = [field_rows(store.read_arrays(day.item), model) for day in days]
    calibration = method_named(model.method).calibrate(model, np.vstack(samples), study.settings.adaptation)
    if not labelled:
        return calibration
    loaded = (load_labelled(study, each) for each in labelled)
    return decided_by_labels(model, calibration, loaded, study.settings.daily.max_pause_s)


def load_labelled(study: Study, labelled: DayWithLabels[MeasuredDay], disputed: int = UNKNOWN) -> LabelledDay:
    """Read a belt's measured day, and lay its labels on its seconds.

    Args:
        study: Whose day.
        labelled: The day and its labels.
        disputed: The answer to take where the labels give both: 1, 0 or UNKNOWN.
    """
    day = belt_day(*labelled.day.load(study, [RESPIRATION]))
    labels = belt_labels(labelled.files, day.screening.start_s, len(day.screening.quality), disputed)
    return LabelledDay(labelled.day.person, labelled.group, day, labels.conversation, labels.speaking)


def calibrate(study: Study, model_id: str, site: str, source: CalibrationSource) -> Record:
    """A job that fits a site's calibration, and saves it."""
    calibration = source.fit(study, BELT_MODEL.load_planned(study, model_id))
    record_fitted_on(study, site, calibration.id, source.participants())
    models.save_calibration(study, site, calibration)
    return Record()


def _labelled_days(plan: Plan, site: str) -> list[DayWithLabels[MeasuredDay]]:
    """From labels/ alone. labels.csv is for checking and correcting, so the uncorrected tables ignore it."""
    if not (plan.study.home / "labels" / site).exists():
        return []
    starts = recording_starts(plan)
    labels = read_label_files(plan.study, BELT_MODEL.name, lambda person: starts.get(person, {}), site)
    counted, _ = days_touched(plan.study, usable_days(plan), labels.require_readable())
    return counted
