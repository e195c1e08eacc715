"""BIDS physio: columns without a header, described by JSON sidecars in its folder or above it."""

import posixpath
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from breathtalk.schemas.text.dates import parse_datetime
from breathtalk.schemas.text.tables import read_table
from breathtalk.tasks.ingest.channels import choose_channels, with_units
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile, plain_name
from breathtalk.tasks.ingest.tables import read_values
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import text_table
from breathtalk.tasks.ingest.time.rates import checked_rate, counted
from breathtalk.tasks.ingest.time.starts import start_s

_NOT_PHYSIOLOGY = ("_physioevents.tsv", "_stim.tsv")


def companions(path: str, candidates: Sequence[str]) -> list[str]:
    """The sidecars whose entities are all the file's too, the farthest first."""
    if not plain_name(path).name.endswith("_physio.tsv"):
        return []
    found = [
        other
        for other in candidates
        if plain_name(other).name.endswith(("physio.json", "_scans.tsv"))
        and path.startswith(other[: other.rfind("/") + 1])
        and _entities(other) <= _entities(path)
    ]
    return sorted(found, key=lambda other: (other.count("/"), len(other)))


def recognises(source: SourceFile) -> bool:
    if source.name.name.endswith(_NOT_PHYSIOLOGY):
        return source.name.name.startswith("sub-") and not source.settings.channel
    if not source.name.name.endswith("_physio.tsv"):
        return False
    return bool(_sidecar(source)) or not ((layout := layout_of(source)) and layout.header)


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    sidecar = _sidecar(source)
    if not source.settings.channel:
        if source.name.name.endswith(_NOT_PHYSIOLOGY):
            raise StrayFile("BIDS events or stimuli, not a recording of the body.")
        if _is_eye_tracking(source, sidecar):
            raise StrayFile("BIDS eye tracking, not a belt or an accelerometer.")
    if not sidecar.get("Columns") and not source.settings.channel:
        raise source.error("no _physio.json names its Columns. Put that beside it, or in a folder above.")
    with source.parsing("BIDS sidecar"):
        columns = sidecar.get("Columns", ())
        names = with_units(columns, [sidecar.get(name, {}).get("Units", "") for name in columns])
        stated_hz = float(sidecar.get("SamplingFrequency", 0))
        scan = _scan_start(source)
        stated_start = scan and scan + timedelta(seconds=float(sidecar.get("StartTime", 0)))
    table = text_table(source, names)
    choice = choose_channels(table.names, source, remarks)
    rate_hz = checked_rate(source, stated_hz, remarks)
    first_s = start_s(source, stated_start, remarks)
    return RawSignals(choice, counted(read_values(table, choice.places, source, remarks), first_s, rate_hz))


def _is_eye_tracking(source: SourceFile, sidecar: dict[str, Any]) -> bool:
    is_named_so = any(entity.startswith("recording-eye") for entity in _entities(source.name.name))
    return is_named_so or sidecar.get("PhysioType") == "eyetrack"


def _sidecar(source: SourceFile) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for other in source.companions(companions):
        if other.name.suffix == ".json":
            with other.parsing("JSON"):
                merged |= other.json()
    return merged


def _scan_start(source: SourceFile) -> datetime | None:
    """The `acq_time` of the scan that it accompanies."""
    own = _of_scan(source.name.name)
    for other in source.companions(companions):
        if other.name.suffix == ".tsv":
            table = read_table(
                b"".join(other.chunks(UNHEARD)), other.context.relative_path, "filename".__eq__
            )
            name, time = table.find("filename"), table.find("acq_time")
            for row in table.rows:
                if name is not None and time is not None and _of_scan(row.cells[name]) == own:
                    return parse_datetime(row.cells[time], "ymd")
    return None


def _of_scan(path: str) -> set[str]:
    """One scan has a file for each echo and part, and one for each recording of physiology."""
    return {entity for entity in _entities(path) if not entity.startswith(("recording-", "echo-", "part-"))}


def _entities(path: str) -> set[str]:
    return set(posixpath.basename(path).lower().split("_")[:-1])


READER = Reader("bids", recognises, read, companions=companions)
