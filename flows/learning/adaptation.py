"""`adapt`: refit sites' calibrations, and show what that does to their daily numbers."""

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from breathtalk.catalog.models import calibration_file, save_calibration
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import record_fitted_on
from breathtalk.flows.pipeline import Phase, Pipeline
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.belt_calibration import calibration_sources, saved_calibrations
from breathtalk.flows.stages.stage import PhaseName
from breathtalk.flows.status.study import study_status
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.model import Calibration, Model
from breathtalk.tasks.belt.day import classify_day

COMPARED = ("conversation_minutes", "conversation_percent", "conversation_count", "speaking_minutes")


@dataclass
class SiteChange:
    """A site's old and new calibrations, and its days under each."""

    old: Calibration | None
    new: Calibration
    file: str
    participants: set[str]  # whom the new one was fitted on
    before: pd.DataFrame = field(default_factory=pd.DataFrame)  # COMPARED, for each day with usable time
    after: pd.DataFrame = field(default_factory=pd.DataFrame)
    earlier: str | None = None  # where the old calibration is kept

    @property
    def differs(self) -> bool:
        return self.old is None or self.old.id != self.new.id


@dataclass
class Adaptation:
    """The phases of `adapt`, and what they find."""

    sites: list[str]
    dry_run: bool = False
    changes: dict[str, SiteChange] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # by site: why
    failures: dict[str, str] = field(default_factory=dict)

    def phases(self, pipeline: Pipeline) -> list[Phase]:
        steps = [self.refit, self.compare]
        if not self.dry_run:
            steps.append(self.replace)
        own = [Phase(step.__name__, partial(step, pipeline)) for step in steps]
        return pipeline.phases(through=PhaseName.MEASURE) + own

    def refit(self, pipeline: Pipeline) -> None:
        plan, model = pipeline.plan, pipeline.plan.model(BELT.model)
        sources, needs = calibration_sources(plan, self.sites), plan.study.settings.adaptation
        too_little = (
            f"it needs {needs.min_usable_hours:g} usable hours from {needs.min_participants} participants "
            "(adaptation.min_usable_hours and min_participants)."
        )
        jobs = {site: partial(source.fit, plan.for_workers, model) for site, source in sources.items()}
        fitted, errors = pipeline.compute("Fit calibrations", jobs)
        self.skipped = {site: errors.get(site, too_little) for site in self.sites if site not in fitted}
        if not fitted:
            reasons = [f"{site} can't be calibrated: {why}" for site, why in self.skipped.items()]
            raise SettingsError("\n".join(reasons))
        self.failures = study_status(plan).failures | {f"calibration {s}": e for s, e in errors.items()}
        old = saved_calibrations(plan)
        for site, new in fitted.items():
            file = plan.study.models.path(calibration_file(site, model.id))
            self.changes[site] = SiteChange(old[site], new, file, sources[site].participants())

    def compare(self, pipeline: Pipeline) -> None:
        plan, jobs = pipeline.plan, {}
        for day in plan.measured_days(BELT.name):
            change = self.changes.get(day.key.site)
            if day.usable_s and change and change.differs:
                both = [change.old, change.new]
                jobs[day.name] = partial(_compared, plan.for_workers, day, plan.model(BELT.model), both)
        rows, errors = pipeline.compute("Compare days", jobs)
        self.failures |= {f"day {name}": error for name, error in errors.items()}
        for site, change in self.changes.items():
            names = [name for name in rows if name.startswith(f"{site}/")]
            change.before = pd.DataFrame([rows[name][0] for name in names], names, list(COMPARED), float)
            change.after = pd.DataFrame([rows[name][1] for name in names], names, list(COMPARED), float)

    def replace(self, pipeline: Pipeline) -> None:
        study = pipeline.plan.study
        for site, change in self.changes.items():
            record_fitted_on(study, site, change.new.id, change.participants)
            # Even if no number changes: it also holds the level that drift is measured from.
            change.earlier = save_calibration(study, site, change.new)


def _compared(
    study: Study, day: MeasuredDay, model: Model, calibrations: list[Calibration | None]
) -> list[dict[str, float]]:
    """The day's COMPARED under each calibration."""
    signals, measured = day.load(study)
    rows = []
    for calibration in calibrations:
        tables = classify_day(day.key, signals, measured, model, calibration, study.settings)
        rows += tables["daily"].select(COMPARED).to_pylist()
    return rows
