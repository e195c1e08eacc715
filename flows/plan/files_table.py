"""What became of every raw file, those that belong to nobody too: its row in `files`, and its findings."""

import sys
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from breathtalk.catalog.study.raw_files import RawFile
from breathtalk.flows.plan.days import owner
from breathtalk.flows.plan.file_doubts import doubts_among_files
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import CHECKSUMS, MEASUREMENTS, READINGS, unopened_message
from breathtalk.flows.plan.remembering import until_changed
from breathtalk.schemas.findings import about_files
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.suffixes import DOCUMENT_SUFFIXES, PICTURE_SUFFIXES
from breathtalk.schemas.tables.runs import FILES

_BIDS_FILES = {"participants.tsv", "changes", "license", "citation.cff"}
_MOST_SIDECAR_BYTES = 10**5


@dataclass(slots=True)
class FileFate:
    """What became of one raw file. All but `doubts` are its columns in the `files` table."""

    path: str  # relative to the study
    site: str | None
    participant: str | None
    status: str = ""  # empty for a file that no run has read yet
    size_bytes: int | None = None
    checksum: str | None = None
    format: str | None = None
    start_time: float | None = None
    end_time: float | None = None
    message: str | None = None
    warning: str | None = None
    doubts: tuple[Finding, ...] = ()

    def warn(self, finding: Finding) -> None:
        """Add a doubt, and its text to the columns that have it too."""
        self.doubts += (finding,)
        self.message = f"{self.message or ''} {finding.text}".lstrip()
        self.warning = f"{self.warning or ''} {finding.text}".lstrip()

    def row(self) -> dict[str, Any]:
        """Its row in the `files` table."""
        return {column.name: getattr(self, column.name) for column in FILES.columns}

    def findings(self) -> list[Finding]:
        """Its doubts, and its failure or its absence."""
        found = list(self.doubts)
        if self.status == "failed":
            assert self.message
            found.append(about_files.FILE_FAILED.found(self.message.removeprefix(f"{self.path}: ")))
        if self.status == "missing":
            found.append(about_files.FILE_MISSING.found("It is no longer in raw/."))
        return [finding.about(self.site, self.participant, self.path) for finding in found]


@until_changed(CHECKSUMS.name, READINGS.name, MEASUREMENTS.name)
def file_fates(plan: Plan) -> list[FileFate]:
    """The fate of each file, sorted by path. Files that no run has read yet are left out."""
    fates = {path: _of_missing(plan, path) for path in plan.raw.missing()}
    for file in plan.raw.files:
        fate = _of_recording(plan, file) if plan.raw.belongs(file) else _of_misplaced(plan, file)
        if fate.status:
            fate.size_bytes = file.size_bytes
            fates[file.path] = fate
    for path, finding in doubts_among_files(plan):
        fates[path].warn(finding)
    return [fates[path] for path in sorted(fates)]


def files_table(fates: list[FileFate]) -> pa.Table:
    """The `files` table."""
    return FILES.conform({name: [getattr(fate, name) for fate in fates] for name in FILES.arrow_schema.names})


def vanished_sites(plan: Plan, pruned: bool = False) -> list[Finding]:
    """Find the sites that have lost every file which gave them results, other than by a move within raw/.

    Args:
        plan: The study.
        pruned: Count the files whose results this run drops, rather than those whose results are kept.
    """
    raw, findings = plan.raw, []
    for site, paths in raw.emptied_sites().items():
        if pruned:
            lost = {path for path in paths if raw.is_pruned(path)}
        else:
            lost = set(paths).intersection(raw.missing()).difference(raw.moved())
        if lost:
            cause = f"Every file of the site {site} is gone from raw/ ({len(lost)} in all)."
            findings.append(about_files.SITE_VANISHED.found(cause, site=site))
    return findings


def _of_recording(plan: Plan, file: RawFile) -> FileFate:
    site, participant = map(sys.intern, owner(file.path))  # one copy for all their files
    fate = FileFate(f"raw/{file.path}", site, participant)
    if file.has_temporary_name:
        fate.status = "ignored"
        cause = "Its name says that it is still being uploaded."
        fate.warn(about_files.FILE_UNFINISHED.found(cause, "It is read once renamed."))
        return fate

    as_read = _as_last_read(plan, file.path, fate)
    kept = " Its earlier results stay." if plan.raw.gave_days(file.path) else ""
    for path in (file.path, *plan.raw.companions[file.path]):
        record = CHECKSUMS.records(plan.ledger).get(path)
        if record is None or not record.error:
            continue
        who = "It" if path == file.path else f"Its companion raw/{path}"
        opening = CHECKSUMS.result(record)
        if opening.changing:
            waiting = as_read if kept else replace(fate, status="ignored")
            cause = f"{who} changed while it was read."
            waiting.warn(about_files.FILE_UNFINISHED.found(cause, f"The next run reads it.{kept}"))
            return waiting
        if opening.unopened:
            message = unopened_message(who, opening.unopened)
        elif path == file.path:
            message = record.error
        else:
            message = f"{who} failed. {record.error}"
        return replace(as_read, status="failed", message=message + kept)

    if gone := plan.raw.missing_companions(file.path):
        cause = f"Its companion raw/{gone[0]} is missing, so it is not read again.{kept}"
        as_read.warn(about_files.FILE_NOT_READ_AGAIN.found(cause, "Put that back to have it read."))
    return as_read


def _as_last_read(plan: Plan, path: str, fate: FileFate) -> FileFate:
    """A copy of a file's fate, filled in from the ledger's record of its last reading."""
    record, reading = plan.raw.read.get(path), plan.raw.reading(path)
    if record is None:
        return replace(fate)
    checksum = record.input("content")
    if reading is None:
        return replace(fate, checksum=checksum, status="failed", message=record.error)
    doubts = tuple(reading.findings)
    if reading.warning and not doubts:
        doubts = (about_files.EARLIER_WARNING.found(reading.warning, remedy=""),)
    return replace(
        fate,
        checksum=checksum,
        size_bytes=reading.size_bytes,
        format=reading.format or None,
        start_time=reading.start_s,
        end_time=reading.end_s,
        status=reading.status,
        message=reading.message or None,
        warning=reading.warning or None,
        doubts=doubts,
    )


def _of_missing(plan: Plan, path: str) -> FileFate:
    site, participant = owner(path)
    is_sidecar_of_site = path.count("/") < 2
    fate = FileFate(f"raw/{path}", site, None if is_sidecar_of_site else participant)
    fate = _as_last_read(plan, path, fate)
    fate.status = "missing"
    fate.message = "It is no longer in raw/. Its results stay until `run --prune`."
    if plan.raw.gave_days(path) and site in plan.study.settings.sites:
        then, now = plan.raw.read[path].inputs, plan.raw.settings_of(path)
        del now["trips"]  # a trip that touches its days stops the run, and any other leaves them as they are
        if changed := [name for name in now if then.get(name) != now[name]]:
            cause = f"It is missing, so the change of {', '.join(changed)} did not reach its signals."
            fate.warn(about_files.FILE_NOT_READ_AGAIN.found(cause))
    return fate


def _of_misplaced(plan: Plan, file: RawFile) -> FileFate:
    """The fate of a file that is nobody's. What may be a recording fails, so that it isn't overlooked."""
    sites = plan.study.settings.sites
    fate = FileFate(f"raw/{file.path}", file.site, file.participant)
    if file.path in plan.raw.opened:
        return replace(
            fate, status="ignored", message="A sidecar, which is read with the recordings below it."
        )
    if file.site is None or file.site in sites:
        message = "It is outside any participant's folder. Recordings go in raw/<site>/<participant>/."
    else:
        message = (
            f"study.toml has no site {file.site!r}, only {', '.join(sites)}. "
            f"Add [sites.{file.site}] with its timezone, or move the file."
        )
    return replace(fate, status="ignored" if _is_clutter(file) else "failed", message=message)


def _is_clutter(file: RawFile) -> bool:
    path = PurePosixPath(file.path)
    return (
        any(part.startswith(".") for part in path.parts)
        or path.suffix.lower() in DOCUMENT_SUFFIXES | PICTURE_SUFFIXES
        or path.stem.lower() in ("readme", "notes", "thumbs")
        or path.name.lower() in _BIDS_FILES
        or (path.suffix == ".json" and file.size_bytes < _MOST_SIDECAR_BYTES)
    )
