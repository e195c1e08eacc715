"""Give each person who has rows in fitting.csv a reference for their belt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from breathtalk.catalog.bundled_models import network_of
from breathtalk.catalog.model_choice import BELT_MODEL
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.fitting import FITTING
from breathtalk.flows.plan.days import Day, staged_days
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import FITTINGS, Fitting
from breathtalk.flows.stages.execution import Unit, Units
from breathtalk.flows.stages.measure import MEASURED_BY, MeasureDays
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage
from breathtalk.schemas.findings.about_fitting import FITTING_FAILED, FITTING_UNUSED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Model
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.belt.fitting import personal_reference, staged_breaths
from breathtalk.tasks.belt.methods.network.threshold import takes_references


class FitReferences(Stage):
    """Measures each person's staged minutes. The ledger keeps the reference, and their days carry it."""

    name = FITTINGS.name
    title = "Measure fittings"
    phase = PhaseName.MEASURE
    version = 1
    failure = FITTING_FAILED

    def units(self, plan: Plan) -> Units:
        fitted = plan.diary.fitted_among(plan.people()) if plan.diary.has_fittings else []
        if not fitted:
            return {}
        settings, model = plan.study.settings, plan.model(BELT_MODEL)
        shared = {
            "settings": fingerprint(settings.ingest, settings.quality),
            "version": f"{MEASURED_BY}.{self.version}-{network_of(model).id}",
        }
        by_person, units = staged_days(plan.days().values()), {}
        for site, participant in fitted:
            name = f"{site}/{participant}"
            days = by_person.get(name, ())
            inputs = {
                "signals": fingerprint([day.items for day in days]),
                "fitting": fingerprint(
                    [(span.name, span.bounds) for day in days for span in day.parts.staged]
                ),
                "polarity": settings.sites[site].polarity,
            }
            units[name] = Unit(
                inputs | shared, partial(_fit, plan.for_workers, days, model.id, site, participant)
            )
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for person, days in staged_days(plan.days().values()).items():
            for day in days:
                yield Dependency(person, MeasureDays.name, day.name, "its day is measured again")

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from super().findings(plan)
        if self.records(plan) and not takes_references(plan.model(BELT_MODEL)):
            yield FITTING_UNUSED.found(path=FITTING.file)


def days_on_references(plan: Plan) -> Iterator[Dependency]:
    """For a stage whose units are days: that each is judged with its person's reference."""
    for name, day in plan.days().items():
        yield Dependency(name, FitReferences.name, day.person, "the fitting is measured again")


def measure_fitting(study: Study, days: Sequence[Day], model: Model) -> Fitting:
    """One person's reference, or why they have none. Nothing is stored.

    Args:
        study: The study.
        days: The person's days that have staged minutes.
        model: The belt's, which names the waveform network.
    """
    settings, encoder, found = study.settings, network_of(model).arrays, []
    for day in days:
        signals, polarity = day.signals(study), settings.sites[day.key.site].polarity
        if RESPIRATION in signals.channels:
            found.append(staged_breaths(signals, day.parts.staged, polarity, settings.quality, encoder))
    outcome = personal_reference(found)
    return Fitting(findings=[outcome]) if isinstance(outcome, Finding) else Fitting(reference=outcome)


def _fit(study: Study, days: Sequence[Day], model_id: str, site: str, participant: str) -> Record:
    fitting = measure_fitting(study, days, BELT_MODEL.load_planned(study, model_id))
    fitting.findings = [replace(finding, site=site, participant=participant) for finding in fitting.findings]
    return fitting.record()
