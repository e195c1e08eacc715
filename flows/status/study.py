"""Where a study stands: what is done, what is doubtful, and what a run would do and why."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import PublishedTables, Snapshot
from breathtalk.flows.pipeline import SENSORS, stages, working_stages
from breathtalk.flows.plan.files_table import FileFate, file_fates, vanished_sites
from breathtalk.flows.plan.obstacles import obstacle_to_running, require_patterns_fit
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.belt_calibration import saved_calibrations
from breathtalk.flows.stages.calibrate import Calibrate
from breathtalk.flows.stages.execution import attempt
from breathtalk.flows.stages.findings import failures_among, study_findings
from breathtalk.flows.stages.ingest import Checksum
from breathtalk.flows.stages.sensor import Sensor
from breathtalk.flows.stages.stage import Pending
from breathtalk.flows.status.totals import SensorTotals, counted_days, totals_by_site
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.grouping import finding_lines


@dataclass(frozen=True)
class SensorStatus:
    """What a sensor has to do in a study, and with which model."""

    days: int  # that it is to judge
    model_id: str | None  # None if it has no model that can be used


@dataclass(frozen=True)
class SiteStatus:
    """A site's counts, as `status` and the webhook give them."""

    name: str
    participants: int
    days: int
    valid_days: int  # these three count the rows of `daily`, whatever the sensor
    failures: int
    missing_files: int
    calibration: str  # of the belt
    sensors: dict[str, SensorTotals]


@dataclass(frozen=True)
class StudyStatus:
    """All that `status` shows of a study, but for the work that is pending."""

    name: str
    tables: str  # where they are
    published_at: datetime | None
    files: Counter[str]  # by status
    sites: list[SiteStatus]
    sensors: dict[str, SensorStatus]
    findings: list[Finding]  # after a run, the rows of that table
    obstacle: str | None  # why a run would be refused
    calibrated: dict[str, str]  # by site, or site/participant: the run

    @property
    def failures(self) -> dict[str, str]:
        """The cause of each error that nobody has acknowledged, by what failed."""
        return {_what_failed(finding): finding.message for finding in failures_among(self.findings)}

    @property
    def warnings(self) -> list[str]:
        """The warnings that nobody has acknowledged, as the lines that `status` prints."""
        open_findings = [finding for finding in self.findings if finding.needs_attention]
        return finding_lines(finding for finding in open_findings if finding.severity == Severity.WARNING)


def preview(study: Study, prune: bool = False, only: Sequence[str] = ()) -> tuple[StudyStatus, Pending]:
    """Find a study's status and its pending work, for a run with these options. Nothing is written."""
    plan = Plan(study, prune, only)
    require_patterns_fit(plan)
    _check_touched_files(plan)
    return study_status(plan), pending_work(plan)


def pending_work(plan: Plan) -> Pending:
    """The units that a run would do, and why. A new file's days show only once it is read."""
    pending: Pending = {}
    for stage in stages():
        if due := stage.due(plan, pending):
            pending[stage.name] = due
    return pending


def has_pending_work(plan: Plan) -> bool:
    """Whether a run would do anything. It stops at the first stage that would."""
    return any(stage.due(plan, {}) for stage in stages())


def study_status(plan: Plan) -> StudyStatus:
    """Say where a study stands, from its plan and its published tables."""
    manifest = PublishedTables(plan.study.tables).manifest()
    tables = Snapshot(plan.study.tables) if manifest else None
    files = file_fates(plan)
    # A site that this run prunes away leaves no trace for a later one, so it is said now and not published.
    findings = study_findings(plan, working_stages(), tables) + vanished_sites(plan, pruned=True)
    return StudyStatus(
        name=plan.study.settings.name,
        tables=str(plan.study.tables),
        published_at=manifest.published_at if manifest else None,
        files=Counter(file.status for file in files),
        sites=_sites(plan, tables, files, failures_among(findings)),
        sensors={sensor.name: _sensor_status(plan, sensor) for sensor in SENSORS},
        findings=findings,
        obstacle=obstacle_to_running(plan),
        calibrated={name: record.run for name, record in plan.ledger[Calibrate.name].items()},
    )


def _what_failed(finding: Finding) -> str:
    """Such as "raw/main/007/a.csv" or "day main/007/2025-03-04"."""
    return finding.path or f"{finding.code.removesuffix('-failed')} {finding.subject}"


def _sensor_status(plan: Plan, sensor: Sensor) -> SensorStatus:
    days = sensor.count_days(plan)
    if sensor.model.is_bundled:
        return SensorStatus(days, plan.model(sensor.model).id)
    try:
        model = plan.find_model(sensor.model) if days else None
    except BreathtalkError:  # it stops a run, but mustn't stop the training that mends it
        model = None
    return SensorStatus(days, model.id if model else None)


def _check_touched_files(plan: Plan) -> None:
    """Checksum known files that seem changed, so that a touched one isn't shown as work. Saves nothing."""
    stage = Checksum()
    units = stage.units(plan)
    for path in stage.stale(plan, units).keys() & stage.records(plan).keys():
        record = attempt(units[path].work)
        stage.keep(plan, path, record.model_copy(update={"inputs": units[path].inputs}))


def _sites(
    plan: Plan, tables: Snapshot | None, files: list[FileFate], failures: list[Finding]
) -> list[SiteStatus]:
    daily = (
        counted_days(tables, "daily")
        if tables
        else pd.DataFrame(columns=["site", "participant", "valid_day"])
    )
    totals = totals_by_site(tables, plan.today) if tables else {}
    needs = plan.study.settings.adaptation
    uncalibrated = (
        f"none yet, so the lab model is used. It is fitted at {needs.min_usable_hours:g} usable "
        f"hours from {needs.min_participants} participants with a belt."
    )
    sites = []
    for site, calibration in saved_calibrations(plan).items():
        rows = daily[daily.site == site]
        status = SiteStatus(
            name=site,
            participants=rows.participant.nunique(),
            days=len(rows),
            valid_days=int(rows.valid_day.sum()),
            failures=sum(failure.site == site for failure in failures),
            missing_files=sum(file.site == site and file.status == "missing" for file in files),
            calibration=f"{calibration.id}. {calibration.message}" if calibration else uncalibrated,
            sensors=totals.get(site, {}),
        )
        sites.append(status)
    return sites
