"""The `files` table: what became of every raw file, including those that belong to nobody."""

from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from breathtalk.catalog.raw_files import RawFile
from breathtalk.flows.planning import Plan
from breathtalk.schemas.tables import TABLES

_DOCUMENTS = {".md", ".pdf", ".doc", ".docx", ".html", ".jpg", ".png", ".ini", ".log"}


def files_table(plan: Plan) -> pa.Table:
    rows, table = file_rows(plan), TABLES["files"]
    return table.conform({name: [row.get(name) for row in rows] for name in table.arrow_schema.names})


def file_rows(plan: Plan) -> list[dict[str, Any]]:
    """A row for each file whose fate is known; files that no run has read yet have none."""
    rows = []
    for file in plan.files:
        if fate := _ingested(plan, file) if plan.belongs(file) else _misplaced(plan, file):
            place = {"site": file.site, "participant": file.participant, "path": f"raw/{file.path}"}
            rows.append(place | {"size_bytes": file.size_bytes} | fate)
    return rows


def _ingested(plan: Plan, file: RawFile) -> dict[str, Any] | None:
    opened, read = plan.ledger["checksum"].get(file.path), plan.ledger["ingest"].get(file.path)
    if opened and opened.error:
        return {"status": "failed", "message": opened.error}
    if read is None:
        return None
    if read.error:
        return {"checksum": read.inputs["content"], "status": "failed", "message": read.error}
    return {
        "checksum": read.inputs["content"],
        "format": read.facts["format"] or None,
        "start_time": read.facts["start_s"],
        "end_time": read.facts["end_s"],
        "status": read.facts["status"],
        "message": read.facts["message"] or None,
    }


def _misplaced(plan: Plan, file: RawFile) -> dict[str, Any]:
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
