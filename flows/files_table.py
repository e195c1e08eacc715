"""The `files` table: what became of every raw file, including those that belong to nobody."""

from collections import defaultdict
from pathlib import PurePosixPath
from typing import Any

from breathtalk.catalog.ledger import Record
from breathtalk.catalog.raw_files import RawFile
from breathtalk.flows.inventory import identity, owner
from breathtalk.flows.planning import Plan

Row = dict[str, Any]

_DOCUMENTS = {".md", ".pdf", ".doc", ".docx", ".html", ".jpg", ".png", ".ini", ".log"}


def file_rows(plan: Plan) -> list[Row]:
    """A row for each file whose fate is known; files that no run has read yet have none.

    A row's `warning` is the part of its message that a run's summary repeats.
    """
    rows = {path: _missing(plan, path) for path in plan.raw.missing()}
    for file in plan.raw.files:
        if fate := _fate(plan, file) if plan.raw.belongs(file) else _misplaced(plan, file):
            rows[file.path] = fate | {
                "site": file.site,
                "participant": file.participant,
                "size_bytes": file.size_bytes,
            }
    for path, twin in _twins(plan).items():
        _warn(rows[path], f"The same file is under another participant, as raw/{twin}. Remove the wrong one.")
    return [rows[path] | {"path": f"raw/{path}"} for path in sorted(rows)]


def failures(plan: Plan, files: list[Row]) -> dict[str, str]:
    """By file, day or site."""
    found = {row["path"]: row["message"] for row in files if row["status"] == "failed"}
    kinds = {"measure": "day", "calibrate": "calibration of", "classify": "day", "activities": "sound of"}
    for stage, kind in kinds.items():
        found |= dict(
            sorted((f"{kind} {name}", r.error) for name, r in plan.ledger[stage].items() if r.error)
        )
    return found


def _fate(plan: Plan, file: RawFile) -> Row | None:
    if file.has_temporary_name:
        return _warn(
            {"status": "ignored"}, "Its name says that it is still being uploaded. It is read once renamed."
        )
    read = plan.ledger["ingest"].get(file.path)
    row, kept = _as_read(read), " Its earlier results stay." * bool(read and read.outputs)
    for path in (file.path, *plan.raw.companions[file.path]):
        opened, who = (
            plan.ledger["checksum"].get(path),
            "It" if path == file.path else f"Its companion raw/{path}",
        )
        if opened and "changing" in opened.facts:
            waiting = row if kept else {"status": "ignored"}
            return _warn(waiting, f"{who} changed while it was read, so the next run reads it.{kept}")
        if opened and opened.error:
            return row | {"status": "failed", "message": opened.error.replace("It", who, 1) + kept}
    if gone := plan.raw.missing_companions(file.path):
        return _warn(row, f"Its companion raw/{gone[0]} is missing, so it is not read again.{kept}")
    return row


def _as_read(read: Record | None) -> Row:
    if read is None:
        return {}
    if read.error:
        return {"checksum": read.inputs["content"], "status": "failed", "message": read.error}
    return {
        "checksum": read.inputs["content"],
        "size_bytes": read.facts["size_bytes"],
        "format": read.facts["format"] or None,
        "start_time": read.facts["start_s"],
        "end_time": read.facts["end_s"],
        "status": read.facts["status"],
        "message": read.facts["message"] or None,
    }


def _missing(plan: Plan, path: str) -> Row:
    (site, participant), read = owner(path), plan.ledger["ingest"].get(path)
    message = "It is no longer in raw/. Its results stay until `run --prune`."
    row = _as_read(read) | {"site": site, "participant": participant, "status": "missing", "message": message}
    if read and read.outputs and site in plan.study.settings.sites:
        changed = [name for name, now in plan.raw.settings_of(path).items() if read.inputs.get(name) != now]
        if changed:
            _warn(row, f"It is missing, so the change of {', '.join(changed)} did not reach its signals.")
    return row


def _twins(plan: Plan) -> dict[str, str]:
    """For each recording that another participant has too, that other file."""
    alike = defaultdict(list)
    for path, record in plan.raw.in_use().items():
        if record.outputs and path in plan.raw.recordings:
            alike[identity(record)].append(path)
    return {
        path: twin
        for paths in alike.values()
        for path in paths
        if (twin := next((other for other in paths if owner(other) != owner(path)), None))
    }


def _warn(row: Row, warning: str) -> Row:
    for column in ("message", "warning"):
        row[column] = " ".join(filter(None, [row.get(column), warning]))
    return row


def _misplaced(plan: Plan, file: RawFile) -> Row:
    """Anything that may be a recording fails, so that nobody's data is left out unnoticed."""
    sites = plan.study.settings.sites
    if file.site is None or file.site in sites:
        message = "It is outside any participant's folder. Recordings go in raw/<site>/<participant>/."
    else:
        message = (
            f"study.toml has no site {file.site!r}, only {', '.join(sites)}. "
            f"Add [sites.{file.site}] with its timezone, or move the file."
        )
    return {"status": "ignored" if _is_clutter(PurePosixPath(file.path)) else "failed", "message": message}


def _is_clutter(path: PurePosixPath) -> bool:
    return (
        any(part.startswith(".") for part in path.parts)
        or path.suffix.lower() in _DOCUMENTS
        or path.stem.lower() in ("readme", "notes", "thumbs")
    )
