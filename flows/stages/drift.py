"""Measure whether quiet breathing at each calibrated site still looks as it did at calibration."""

from datetime import timedelta
from functools import partial

from breathtalk.catalog.model_choice import BELT_MODEL
from breathtalk.catalog.models import load_calibration
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import fitted_on
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import LedgerSection, Result
from breathtalk.flows.stages.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.stages.stage import PhaseName, Stage
from breathtalk.schemas.findings.about_study import SITE_DRIFTED
from breathtalk.tasks.belt.drift import Drift, measure_drift

_RECENT = timedelta(days=14)
_MOST_PEOPLE = 20
_LEAST_USABLE_S = 1200


class SiteDrift(Result):
    """What came of measuring a site's drift."""

    drift: Drift


_DRIFTS = LedgerSection("drift", SiteDrift)


class MeasureDrift(Stage):
    """Compares each site's newest days with the level of quiet breathing that its calibration records."""

    name = _DRIFTS.name
    title = "Measure sites' drift"
    phase = PhaseName.CALIBRATE
    version = 1

    def units(self, plan: Plan) -> Units:
        model_id, baselines = plan.model(BELT_MODEL).id, {}
        for site in plan.study.settings.sites:
            calibration = load_calibration(plan.study, site, model_id)
            if calibration and "quiet_level" in calibration.figures:
                baselines[site] = calibration
        measured = plan.measured_days() if baselines else []

        units = {}
        for site, calibration in baselines.items():
            days, level = _newest_days(measured, site), calibration.figures["quiet_level"]
            people = len(fitted_on(plan.study, site, calibration.id) or days)
            inputs = {
                "calibration": fingerprint(model_id, calibration.id, level, people),
                "newest days": fingerprint([day.item for day in days]),
                "version": str(self.version),
            }
            job = partial(_measure, plan.for_workers, site, days, model_id, level, people)
            units[site] = Unit(inputs, job, LONG_UNIT)
        return units


def site_drifts(plan: Plan) -> dict[str, Drift]:
    """The drift of each site that has a level to compare with, as the last run found it."""
    drifts = {}
    for site, record in _DRIFTS.records(plan.ledger).items():
        drifts[site] = Drift("unknown") if record.error else _DRIFTS.result(record).drift
    return drifts


def _newest_days(measured: list[MeasuredDay], site: str) -> list[MeasuredDay]:
    """One for each of a bounded number of people, so that a large site costs no more than a small one."""
    days = [day for day in measured if day.key.site == site and day.usable_s >= _LEAST_USABLE_S]
    latest = {day.key.participant: day for day in days}.values()
    ordered = sorted(latest, key=lambda day: (day.key.date, fingerprint(day.key.participant)), reverse=True)
    return [day for day in ordered[:_MOST_PEOPLE] if ordered[0].key.date - day.key.date < _RECENT]


def _measure(
    study: Study, site: str, days: list[MeasuredDay], model_id: str, baseline: float, baseline_people: int
) -> Record:
    model, store = BELT_MODEL.load_planned(study, model_id), WorkStore(study.store)
    with store.reading(day.item for day in days):
        drift = measure_drift((store.read_arrays(day.item) for day in days), model, baseline, baseline_people)
    result = SiteDrift(drift=drift)
    if drift.verdict == "drifted":
        # The size of the change is on the site's page. Here it would make a new finding every night.
        direction = "more" if drift.change > 0 else "less"
        cause = f"Quiet breathing looks {direction} like talk than it did at calibration."
        result.findings.append(SITE_DRIFTED.found(cause, site=site))
    return result.record()
