"""What `withdraw` removes of a person, and what it can't."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from breathtalk.catalog.erasure import begin_withdrawal, derived_files, folders_of
from breathtalk.catalog.model_choice import MODEL_CHOICES
from breathtalk.catalog.models import saved_models, with_bundled_model
from breathtalk.catalog.storage import Folder, file_checksum
from breathtalk.catalog.study import SETTINGS_FILE, Study, pseudonyms
from breathtalk.catalog.study.participants import PARTICIPANTS_FILE
from breathtalk.catalog.study.raw_files import RawFile
from breathtalk.catalog.study.validation_sample import CODING_FILE, LIST_FILE, edited_sheets
from breathtalk.catalog.study.withdrawals import record_moves
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.manage.known_people import KnownPeople
from breathtalk.flows.pipeline import SENSORS
from breathtalk.flows.plan.days import Owner, owner
from breathtalk.flows.plan.inventory import people_moves
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import READINGS
from breathtalk.flows.plan.traces import TRAINED_ON, traces_of
from breathtalk.flows.sensors.belt_calibration import calibration_days
from breathtalk.schemas.text import plain_id

_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx")
_EXPORT_LOG = "exports/saved-elsewhere.txt"  # a date, a tab and a folder on each line


@dataclass(frozen=True)
class Account:
    """What a withdrawal does, for the data manager to read."""

    site: str
    participant: str
    days: int  # that have results
    tables: list[str]  # that are published again
    removed: dict[str, list[str]]  # paths, by kind
    models: dict[str, str]  # by path: what is known of its training
    remaining: dict[str, str]  # by kind: where
    can_calibrate: bool  # whether the site has enough data for that without them


def withdraw(study: Study, participant: str, site: str | None, dry_run: bool) -> Account:
    """Erase the person's own files at once. A run must follow, to publish tables without them.

    Args:
        study: The study.
        participant: The person's id.
        site: Their site, which is needed only if several sites use the id.
        dry_run: Change nothing, and only give the account.
    """
    with contextlib.nullcontext() if dry_run else study.locked():
        known = KnownPeople(study)
        person = known.identify(plain_id(participant), site)
        plan = Plan(with_bundled_model(study))
        moves = _moves_since_last_run(plan, person)
        account = _account(study, plan, known, person, moves)
        if not dry_run:
            _adopt(plan, moves)
            begin_withdrawal(study, *person)
        return account


def _moves_since_last_run(plan: Plan, person: Owner) -> dict[str, str]:
    """The person's files whose results are still kept under somebody else's name: new paths, by old."""
    readings, records = dict(plan.raw.readings()), plan.raw.read
    gone = [path for path in plan.raw.missing() if path in readings and owner(path) != person]
    sizes_of_gone = {readings[path].size_bytes for path in gone}

    theirs_by_checksum = {}
    for file in plan.raw.recordings.values():
        if owner(file.path) == person and file.size_bytes in sizes_of_gone:
            theirs_by_checksum[file_checksum(plan.study.raw, file.path)] = file.path

    moves = {}
    for old_path in gone:
        if new_path := theirs_by_checksum.get(records[old_path].inputs["content"]):
            moves[old_path] = new_path
    return moves


def _adopt(plan: Plan, moves: dict[str, str]) -> None:
    """File those results under the person, since no run will read their files again and see the move."""
    record_moves(plan.study, people_moves(moves))
    for old, new in moves.items():
        plan.ledger.put(READINGS.name, new, plan.raw.read[old])
        plan.ledger.put(READINGS.name, old, None)
    if moves:
        plan.ledger.save()


def _account(study: Study, plan: Plan, known: KnownPeople, person: Owner, moves: dict[str, str]) -> Account:
    site, participant = person
    manifest = PublishedTables(study.tables).manifest()
    formerly = {"/".join(owner(old_path)) for old_path in moves}
    derived = derived_files(study, site, participant, formerly)
    days: set[str] = set()
    for sensor in SENSORS:
        days.update(day for day in plan.ledger[sensor.table_set.stage] if owner(day) == person)
    return Account(
        site,
        participant,
        days=len(days),
        tables=list(manifest.tables) if manifest else [],
        removed={kind: list(map(str, places)) for kind, places in derived.items()},
        models=dict(_models(study, traces_of(plan, f"{site}/{participant}"))),
        remaining=dict(_remaining(study, known, site, participant, plan.raw.files)),
        can_calibrate=site in calibration_days(plan, without=person),
    )


def _models(study: Study, traces: set[str]) -> Iterator[tuple[str, str]]:
    """Each model that may know the person, and what is known of that."""
    selected = [file for choice in MODEL_CHOICES if (file := choice.selected_file(study))]
    for name, model in saved_models(study, selected):
        trained_on = model.card.settings.get(TRAINED_ON) if model else None
        if not trained_on:
            yield study.home.path(name), "may have been trained on them: it doesn't record on whom"
        elif traces.intersection(trained_on):
            yield study.home.path(name), "was trained on them"


def _remaining(
    study: Study, known: KnownPeople, site: str, participant: str, files: list[RawFile]
) -> Iterator[tuple[str, str]]:
    """Each kind of thing that is not breathtalk's to delete, and where it is."""
    raw = _paths_of(study.raw, site, participant)
    yield "Raw files", f"{raw}, and any archive of it" if raw else "none is left, but for any archive"
    if misfiled := [study.raw.path(file.path) for file in files if _is_misfiled(study, file, participant)]:
        yield (
            "Misfiled raw files with their id, which the tables list until they are gone",
            ", ".join(misfiled),
        )
    if labels := _paths_of(study.home / "labels", site, participant):
        yield "Labels", labels
    if study.participants.find(site, participant):
        yield "Their row in", study.home.path(PARTICIPANTS_FILE)
    if sheets := _sheets(study):
        yield "Any rows of theirs in", ", ".join(map(study.home.path, sheets))
    if study.settings.without_people({(site, participant)}) != study.settings:
        yield "Their trips or file patterns in", study.home.path(SETTINGS_FILE)
    if others := known.lookalikes(participant):
        yield "Similar ids, to withdraw too if they are the same person", ", ".join(map("/".join, others))
    yield "Exports", ", ".join(_exports(study)) or "none that breathtalk knows of"
    yield "Copies", "saved query results, backups, and a bucket's earlier object versions"
    yield "Their id", "withdrawn.json, and failures listed in logs and on a Prefect server"


def _is_misfiled(study: Study, file: RawFile, participant: str) -> bool:
    """Whether a file lies in nobody's folder at a site of the study, and its path holds an id."""
    if file.site in study.settings.sites and file.participant:
        return False
    as_word = rf"(?<![^\W_]){re.escape(participant)}(?![^\W_])"
    return re.search(as_word, plain_id(file.path)) is not None


def _paths_of(root: Folder, site: str, participant: str) -> str:
    return ", ".join(str(root / name) for name in folders_of(root, site, participant))


def _sheets(study: Study) -> list[str]:
    """The tables in the study's folder that people typed, other than the list of participants."""
    not_theirs = {PARTICIPANTS_FILE, pseudonyms.LIST_FILE, LIST_FILE, CODING_FILE} - set(edited_sheets(study))
    tables = [name for name in study.home.names() if name.lower().endswith(_SHEET_SUFFIXES)]
    return [name for name in tables if name.lower() not in not_theirs]


def _exports(study: Study) -> list[str]:
    places = {str(folder / "exports") for folder in (study.home, study.outputs) if folder.exists("exports")}
    if study.home.exists(_EXPORT_LOG):
        for line in study.home.read(_EXPORT_LOG).decode().splitlines():
            places.add(line.partition("\t")[2])
    return sorted(filter(None, places))
