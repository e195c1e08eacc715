"""Where a study stands: what is done, what failed, and what a run would do and why."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.plan.days import day_name, owner
from breathtalk.flows.plan.files_table import Row, file_rows
from breathtalk.flows.plan.planning import Plan, VanishedSite, obstacle_to_running, require_patterns_fit
from breathtalk.flows.runtime.execution import attempt
from breathtalk.flows.sensors import SensorStatus, sensors
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.stages.calibrate import CALIBRATE
from breathtalk.flows.stages.classify import CLASSIFY, classify_stages
from breathtalk.flows.stages.ingest import CHECKSUM
from breathtalk.flows.stages.order import stages
from breathtalk.flows.stages.stage import Pending

_COUNTED = ["site", "participant", "date", "sensor", "valid_day", "usable_minutes", "recorded_minutes"]


@dataclass(frozen=True)
class Failure:
    subject: str  # a file, a day or a calibration, as it is shown
    site: str | None
    message: str
    is_file: bool = False


@dataclass(frozen=True)
class SensorTotals:
    """How much a site has recorded with one sensor. Different sensors' hours are never added."""

    participants: int
    days: int
    valid_days: int
    usable_hours: float
    recorded_hours: float
    newest: str  # an ISO date


@dataclass(frozen=True)
class SiteStatus:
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
    name: str
    tables: str
    published_at: datetime | None
    files: Counter[str]  # by status
    sites: list[SiteStatus]
    sensors: dict[str, SensorStatus]
    failed: list[Failure]
    missing: list[str]  # files
    vanished: list[VanishedSite]
    warnings: list[str]
    obstacle: str | None  # why a run would be refused
    doubtful_polarity: list[str]  # days
    implausible: list[str]  # days
    calibrated: dict[str, str]  # by site, or site/participant: the run

    @property
    def failures(self) -> dict[str, str]:
        """The messages, by file, day or calibration."""
        return {failure.subject: failure.message for failure in self.failed}


def preview(study: Study, prune: bool = False, only: Sequence[str] = ()) -> tuple[StudyStatus, Pending]:
    """The study's status and its pending work. Nothing is written."""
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


def study_status(plan: Plan) -> StudyStatus:
    published = PublishedTables(plan.study.tables)
    manifest = published.manifest()
    files = file_rows(plan)
    failed = find_failures(plan, files)
    missing = [row for row in files if row["status"] == "missing"]
    of_sensors = {sensor.name: sensor.status(plan) for sensor in sensors()}

    vanished = plan.raw.vanished_sites()
    warnings = [str(site) for site in vanished]
    warnings += [f"{row['path']}: {row['warning']}" for row in files if "warning" in row]
    warnings += [warning for own in of_sensors.values() for warning in own.warnings]
    people = {(str(file.site), str(file.participant)) for file in plan.raw.recordings.values()}
    warnings += map(str, plan.study.participants.findings)
    warnings += map(str, plan.study.participants.near_misses(people))
    warnings += map(str, plan.diary.findings(people | set(map(owner, plan.raw.missing()))))
    return StudyStatus(
        name=plan.study.settings.name,
        tables=str(plan.study.tables),
        published_at=manifest.published_at if manifest else None,
        files=Counter(row["status"] for row in files),
        sites=_sites(plan, published, failed, missing),
        sensors=of_sensors,
        failed=failed,
        missing=[row["path"] for row in missing],
        vanished=vanished,
        warnings=warnings,
        obstacle=obstacle_to_running(plan),
        doubtful_polarity=[day_name(*day) for day in flagged_days(published, "wear", "polarity_doubtful")],
        implausible=[day_name(*day) for day in flagged_days(published, "daily", "implausible")],
        calibrated={name: record.run for name, record in CALIBRATE.records(plan).items()},
    )


def find_failures(plan: Plan, files: list[Row]) -> list[Failure]:
    """The files, days and calibrations that stand failed."""
    failed = [row for row in files if row["status"] == "failed"]
    failures = [Failure(row["path"], row["site"], row["message"], is_file=True) for row in failed]
    for stage in stages():
        if stage.failure_of:
            errors = {name: record.error for name, record in stage.records(plan).items() if record.error}
            for name in sorted(errors):
                failures.append(Failure(f"{stage.failure_of} {name}", name.split("/")[0], errors[name]))
    return list({failure.subject: failure for failure in failures}.values())


def totals_by_site(published: PublishedTables) -> dict[str, dict[str, SensorTotals]]:
    """How much has been recorded, for each site and sensor that has a published day."""
    manifest = published.manifest()
    days = defaultdict(list)
    for stage in classify_stages():
        if manifest and stage.daily in manifest.tables:
            for row in published.read(stage.daily).select(_COUNTED).to_pylist():
                days[row["site"], row["sensor"]].append(row)
    names = [sensor.name for sensor in sensors()]
    return {
        site: {name: _totals(days[site, name]) for name in names if (site, name) in days} for site, _ in days
    }


def _totals(days: list[Row]) -> SensorTotals:
    return SensorTotals(
        participants=len({day["participant"] for day in days}),
        days=len(days),
        valid_days=sum(day["valid_day"] for day in days),
        usable_hours=sum(day["usable_minutes"] for day in days) / 60,
        recorded_hours=sum(day["recorded_minutes"] for day in days) / 60,
        newest=str(max(day["date"] for day in days)),
    )


def _check_touched_files(plan: Plan) -> None:
    """Checksum known files that seem changed, so that a touched one isn't shown as work. Saves nothing."""
    units = CHECKSUM.units(plan)
    for path in CHECKSUM.stale(plan, units).keys() & CHECKSUM.records(plan).keys():
        record = attempt(units[path].work)
        plan.record(CHECKSUM, path, record.model_copy(update={"inputs": units[path].inputs}))


def _sites(
    plan: Plan, published: PublishedTables, failed: list[Failure], missing: list[Row]
) -> list[SiteStatus]:
    daily = published.read(CLASSIFY.daily).select(_COUNTED).to_pylist() if published.manifest() else []
    totals = totals_by_site(published)
    needs = plan.study.settings.adaptation
    uncalibrated = (
        f"none yet, so the lab model is used. It is fitted at {needs.min_usable_hours:g} usable "
        f"hours from {needs.min_participants} participants with a belt."
    )
    sites = []
    for site, calibration in BELT.calibrations(plan).items():
        rows = [row for row in daily if row["site"] == site]
        status = SiteStatus(
            name=site,
            participants=len({row["participant"] for row in rows}),
            days=len(rows),
            valid_days=sum(row["valid_day"] for row in rows),
            failures=sum(failure.site == site for failure in failed),
            missing_files=sum(row["site"] == site for row in missing),
            calibration=f"{calibration.id}. {calibration.message}" if calibration else uncalibrated,
            sensors=totals.get(site, {}),
        )
        sites.append(status)
    return sites


def flagged_days(published: PublishedTables, name: str, flag: str) -> list[tuple[str, str, date]]:
    """The site, participant and date of each day that has a row with this flag in the named table."""
    table = published.read(name) if published.manifest() else None
    if table is None or flag not in table.column_names:  # an earlier release may have published it
        return []
    rows = table.filter(table[flag]).to_pylist()
    return sorted({(row["site"], row["participant"], row["date"]) for row in rows})
