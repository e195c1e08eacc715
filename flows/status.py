"""Where a study stands: what is done, what failed, and what a run would do and why."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from breathtalk.catalog.published import PublishedTables
from breathtalk.catalog.study import Study
from breathtalk.flows.days import day_of
from breathtalk.flows.execution import attempt
from breathtalk.flows.files_table import file_rows
from breathtalk.flows.pipeline import tables_version
from breathtalk.flows.planning import Plan


@dataclass(frozen=True)
class SiteStatus:
    name: str
    participants: int
    days: int
    valid_days: int
    usable_hours: float
    calibration: str


@dataclass(frozen=True)
class StudyStatus:
    name: str
    model_id: str
    tables: str
    published_at: datetime | None
    files: Counter[str]  # by status
    sites: list[SiteStatus]
    failures: dict[str, str]  # by file, day or site
    doubtful_polarity: list[str]  # days


def preview(study: Study) -> tuple[StudyStatus, dict[str, dict[str, str]]]:
    """The study's status and its pending work. Nothing is written."""
    plan = Plan(study)
    _check_touched_files(plan)
    return study_status(plan), pending_work(plan)


def study_status(plan: Plan) -> StudyStatus:
    published = PublishedTables(plan.study.tables)
    manifest, files = published.manifest(), file_rows(plan)
    failures = {row["path"]: row["message"] for row in files if row["status"] == "failed"}
    for stage, kind in (("measure", "day"), ("calibrate", "calibration of"), ("classify", "day")):
        failures |= {f"{kind} {name}": r.error for name, r in sorted(plan.ledger[stage].items()) if r.error}
    return StudyStatus(
        name=plan.study.settings.name,
        model_id=plan.model.id,
        tables=str(plan.study.tables),
        published_at=manifest.published_at if manifest else None,
        files=Counter(row["status"] for row in files),
        sites=_sites(plan, published),
        failures=failures,
        doubtful_polarity=_doubtful_days(published) if manifest else [],
    )


def pending_work(plan: Plan) -> dict[str, dict[str, str]]:
    """By stage, the units that a run would do, and why. A new file's days show only once it is read."""
    files = plan.stale("ingest", plan.ingest_units())
    touched = {day_of(item) for path in files if (r := plan.ledger["ingest"].get(path)) for item in r.outputs}
    measure = dict.fromkeys(sorted(touched), "its files are read again")
    measure |= plan.stale("measure", plan.measure_units())
    calibrate = dict.fromkeys(plan.calibration_units(), "enough data")
    classify = {name: "calibration is due" for name, day in plan.days().items() if day.key.site in calibrate}
    classify |= dict.fromkeys(measure, "it is measured again") | plan.stale("classify", plan.classify_units())
    pending = {
        "remove": dict.fromkeys(vanished_files(plan), "no longer in raw/, or its site is not in study.toml"),
        "checksum": plan.stale("checksum", plan.checksum_units()),
        "ingest": files,
        "measure": measure,
        "calibrate": calibrate,
        "classify": classify,
    }
    if any(pending[stage] for stage in pending if stage != "checksum") or not _is_published(plan):
        pending["publish"] = {"tables": "not up to date"}
    return {stage: units for stage, units in pending.items() if units}


def vanished_files(plan: Plan) -> list[str]:
    return sorted(plan.ledger["checksum"].keys() - plan.checksum_units().keys())


def _check_touched_files(plan: Plan) -> None:
    """Checksum known files that seem changed, so that a touched one isn't shown as work. Saves nothing."""
    units = plan.checksum_units()
    for path in plan.stale("checksum", units).keys() & plan.ledger["checksum"].keys():
        record = attempt(units[path].work)
        plan.record("checksum", path, record.model_copy(update={"inputs": units[path].inputs}))


def _is_published(plan: Plan) -> bool:
    people = plan.gather_units()
    gathered = people.keys() == plan.ledger["gather"].keys() and not plan.stale("gather", people)
    return gathered and PublishedTables(plan.study.tables).holds(tables_version(plan))


def _sites(plan: Plan, published: PublishedTables) -> list[SiteStatus]:
    columns = ["site", "participant", "valid_day", "usable_minutes"]
    daily = published.read("daily").select(columns).to_pylist() if published.manifest() else []
    sites = []
    for site, calibration in _describe_calibrations(plan).items():
        rows = [row for row in daily if row["site"] == site]
        people, valid = len({row["participant"] for row in rows}), sum(row["valid_day"] for row in rows)
        hours = sum(row["usable_minutes"] for row in rows) / 60
        sites.append(SiteStatus(site, people, len(rows), valid, hours, calibration))
    return sites


def _describe_calibrations(plan: Plan) -> dict[str, str]:
    needs, descriptions = plan.study.settings.adaptation, {}
    for site, calibration in plan.calibrations().items():
        if calibration is None:
            descriptions[site] = (
                f"none yet, so the lab model is used. It is fitted at {needs.min_usable_hours:g} usable "
                f"hours from {needs.min_participants} participants."
            )
        else:
            figures = ", ".join(f"{name} {value:.4g}" for name, value in calibration.figures.items())
            descriptions[site] = f"{calibration.id}. {calibration.message}" + f" ({figures})" * bool(figures)
    return descriptions


def _doubtful_days(published: PublishedTables) -> list[str]:
    wear = published.read("wear")
    rows = wear.filter(wear["polarity_doubtful"]).to_pylist()
    return sorted({f"{row['site']}/{row['participant']}/{row['date']}" for row in rows})
