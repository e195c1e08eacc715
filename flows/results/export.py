"""Exporting a study's published tables."""

import math
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby, product
from pathlib import Path

import pyarrow as pa

from breathtalk.catalog.storage import Folder, scratch_folder
from breathtalk.catalog.storage.csv_files import write_csv
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.catalog.tables import writers
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.deidentify import Deidentifier
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings import about_exports
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables import Table
from breathtalk.schemas.tables.day import THROAT_TABLES
from breathtalk.schemas.tables.pairs import PAIR_TABLES
from breathtalk.schemas.text import did_you_mean

EXPORTS = "exports"  # `withdraw` points to this folder
DEIDENTIFIED = f"{EXPORTS}/deidentified"
ACCOUNT_FILE = "README.txt"
ELSEWHERE_FILE = "saved-elsewhere.txt"
USUAL_TABLES = ("participants", "days", "daily", "episodes")
_USUAL_IF_FILLED = ("visits", "events", *(table.name for table in (*PAIR_TABLES, *THROAT_TABLES)))
_OTHER_NAMES = {"dta": "stata", "sav": "spss", "excel": "xlsx", "rds": "r"}


@dataclass
class Export:
    """What an export wrote, and what its user should know."""

    folder: Folder
    is_own_folder: bool  # the study's exports/, where all files are ours
    files: dict[str, int] = field(default_factory=dict)  # rows, by name
    findings: list[Finding] = field(default_factory=list)
    account: list[str] = field(default_factory=list)  # of what de-identifying did


def export(
    study: Study,
    formats: Sequence[str],
    tables: Sequence[str],
    out: Path | None = None,
    exact: bool = False,
    deidentify: bool = False,
    keep: Sequence[str] = (),
) -> Export:
    """Write a study's published tables, and their data dictionary, for other programs.

    Args:
        study: One with published tables.
        formats: Names of formats, or "all".
        tables: Names of tables, or "all". With none, the usual ones are written.
        out: The folder to write to. The default is the study's exports/.
        exact: Leave text in CSV as it is, even if a spreadsheet would take it for a formula.
        deidentify: Replace ids by codes, shift dates, and drop free text and covariates.
        keep: The covariates and events' columns that a de-identified export keeps.
    """
    if keep and not deidentify:
        raise SettingsError("--keep goes with --deidentify. Without that, every column is exported.")
    published = Snapshot(study.tables)
    declared = {name: Table.of(published.schema(name)) for name in published.names}
    format_names = _chosen([_OTHER_NAMES.get(name, name) for name in formats], writers.FORMATS, "format")
    named = _chosen(tables, declared, "table")
    require_withdrawals_finished(study.tables)
    done = _begin(study, out, DEIDENTIFIED if deidentify else EXPORTS)
    table_names = named or _usual_tables(published, done.folder)
    deidentifier = Deidentifier(study, published, keep) if deidentify else None
    shared = {name: deidentifier.table(table) if deidentifier else table for name, table in declared.items()}
    for name in _outdated(study, published, table_names):
        message = f"{name} is older than participants.csv or the settings."
        done.findings.append(about_exports.EXPORT_OUTDATED.found(message))
    with scratch_folder() as scratch:
        for kind, name in product(format_names, table_names):
            file_format = writers.EXACT_CSV if kind == "csv" and exact else writers.FORMATS[kind]
            parts = deidentifier.parts(declared[name]) if deidentifier else published.parts(name)
            _write(done, scratch, file_format, shared[name], parts, published.rows(name))
        dictionary = writers.dictionary(shared.values())
        draft = scratch / "dictionary.csv"
        with draft.open("wb") as file:
            write_csv(file, [dictionary], quote_text=True)
        _deliver(done, draft, len(dictionary))
    if deidentifier:
        _give_account(done, deidentifier.account())
    return done


def _give_account(done: Export, account: list[str]) -> None:
    done.account = account
    done.folder.write(ACCOUNT_FILE, "".join(f"{line}\n" for line in account).encode())
    if not done.is_own_folder and set(done.folder.names()) - {*done.files, ACCOUNT_FILE}:
        done.findings.append(about_exports.EXPORT_BESIDE_IDENTIFIED.found(path=str(done.folder)))


def _usual_tables(published: Snapshot, folder: Folder) -> list[str]:
    """A table that has lost all its rows is among them if an earlier export of it would otherwise stay."""
    usual = [name for name in USUAL_TABLES if name in published.names]  # an earlier release published fewer
    earlier = {re.split("[-.]", file)[0] for file in folder.names()}
    optional = [name for name in _USUAL_IF_FILLED if name in published.names]
    return usual + [name for name in optional if published.rows(name) or name in earlier]


def _outdated(study: Study, published: Snapshot, names: list[str]) -> list[str]:
    if not {"participants", "visits", "days"}.intersection(names):
        return []
    cohort = Cohort(study)
    current = {
        "participants": cohort.participant_table,
        "visits": cohort.visit_table,
        "days": cohort.day_table,
    }
    return [name for name in current if name in names and not current[name].equals(published.read(name))]


def _chosen(given: Sequence[str], known: Collection[str], what: str) -> list[str]:
    for name in given:
        if name != "all" and name not in known:
            remedy = did_you_mean(name, known, "Correct it.")
            raise SettingsError(f"There is no {what} {name!r}, only {', '.join(known)}, or all. {remedy}")
    return list(known if "all" in given else dict.fromkeys(given))


def _begin(study: Study, out: Path | None, usual: str) -> Export:
    """A place outside the study is noted before anything is in it, so that `withdraw` knows of it."""
    folder = study.outputs / usual if out is None else Folder.local(out)
    done = Export(folder, str(folder) in (str(study.outputs / usual), str(study.home / usual)))
    for own in (study.raw, study.store, study.tables, study.home / "labels"):
        is_inside = own != study.home and f"{done.folder}/".startswith(f"{own}/")  # copied tables are at home
        if is_inside or str(done.folder) == str(study.home):
            # In the study's own folder, the export of `participants` would replace participants.csv.
            raise SettingsError(f"{done.folder} holds the study's own files. Export to another folder.")
    if not done.is_own_folder:
        log = study.home / EXPORTS
        try:
            earlier = log.read(ELSEWHERE_FILE) if log.exists(ELSEWHERE_FILE) else b""
            log.write(ELSEWHERE_FILE, earlier + f"{datetime.now(UTC):%Y-%m-%d}\t{done.folder}\n".encode())
        except OSError as error:
            message = f"This export can't be noted in {log} ({error.strerror})."
            done.findings.append(about_exports.EXPORT_NOT_NOTED.found(message))
    return done


def _write(
    done: Export, scratch: Path, kind: writers.Format, table: Table, parts: Iterator[pa.Table], rows: int
) -> None:
    """Write a table, in several numbered files if the format can't hold all its rows in one."""
    most = kind.most_rows or max(rows, 1)
    count = math.ceil(rows / most)
    for number, pieces in groupby(_numbered(parts, most), key=lambda piece: piece[0]):
        stem = f"{table.name}-{number + 1:03}" if count > 1 else table.name
        draft = scratch / f"{stem}{kind.suffix}"
        if kind.write(draft, table, (piece for _, piece in pieces)):
            done.findings.append(about_exports.EXPORT_TEXT_GUARDED.found(path=draft.name))
        _deliver(done, draft, min(most, rows - number * most))
    # What is left of an earlier, longer export would pass for more of this one.
    for name in done.folder.names():
        if re.fullmatch(rf"{table.name}(-\d{{3}})?\{kind.suffix}", name) and name not in done.files:
            if done.is_own_folder:
                done.folder.remove(name)
            else:
                done.findings.append(about_exports.EXPORT_BESIDE_OLDER.found(path=str(done.folder / name)))


def _numbered(parts: Iterator[pa.Table], most: int) -> Iterator[tuple[int, pa.Table]]:
    """The parts, cut where a file is full, each with its file's number. An empty table makes one file."""
    seen = 0
    for rows in parts:
        if not seen and not len(rows):
            yield 0, rows
        while len(rows):
            piece = rows.slice(0, most - seen % most)
            rows = rows.slice(len(piece))
            yield seen // most, piece
            seen += len(piece)


def _deliver(done: Export, draft: Path, rows: int) -> None:
    with draft.open("rb") as content, done.folder.create(draft.name) as file:
        shutil.copyfileobj(content, file)
    draft.unlink()
    done.files[draft.name] = rows
