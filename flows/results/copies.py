"""Tables that were copied out of their study. They carry its settings, participants and exclusions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study import SETTINGS_FILE, Study, open_study
from breathtalk.catalog.study.diary import ExcludedDay, Exclusions
from breathtalk.catalog.study.participants import Participant, Participants
from breathtalk.catalog.study.visits import time_order
from breathtalk.catalog.tables.published import Snapshot, copied_names
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.tables import Column, Table
from breathtalk.schemas.tables.participants import COVARIATE_TYPES


@dataclass(frozen=True, kw_only=True)
class CopiedTables(Study):
    """As much of a study as reading its tables needs."""

    folder: Folder

    @property
    def tables(self) -> Folder:
        return self.folder

    def exclusions(self) -> Exclusions:
        published = Snapshot(self.folder)
        if not any(published.read("participants")["excluded_days"].to_pylist()):
            return Exclusions()
        if "days" not in published.names:
            raise SettingsError(
                f"{self.folder} lacks days.parquet, which says what days were excluded. Run the study, and "
                "copy its tables again."
            )
        days = [day for day in published.read("days").to_pylist() if day["exclusion"] == "excluded"]
        return Exclusions([ExcludedDay(day["site"], day["participant"], day["date"], 0) for day in days])


def find_tables(path: Path) -> Folder:
    """The tables of the study in this folder, or the copied tables in it."""
    return _copy_in(path) or open_study(path).tables


def open_results(path: Path) -> Study:
    """The study in this folder, or what the copied tables in it say of theirs."""
    if (folder := _copy_in(path)) is None:
        return open_study(path)
    published = Snapshot(folder)
    settings = StudySettings.model_validate_json(published.read("runs")["settings"][-1].as_py())
    return CopiedTables(Folder.local(path), settings, _participants(published), folder=folder)


def _copy_in(path: Path) -> Folder | None:
    home = Folder.local(path)
    if home.exists(SETTINGS_FILE):
        return None
    return next((folder for folder in (home, home / "tables") if copied_names(folder)), None)


def _participants(published: Snapshot) -> Participants:
    kinds = {name: kind for kind, name in COVARIATE_TYPES.items()}
    columns = Table.of(published.schema("participants")).columns
    names = [column.name for column in columns]
    covariates = columns[names.index("last_day") + 1 : names.index("analysed")]
    visits: dict[tuple[str | None, str], dict[str, Participant]] = defaultdict(dict)
    for row in published.read("visits").to_pylist() if "visits" in published.names else ():
        if row["visit"] is not None:
            visit = replace(_listed(row, covariates), visit=row["visit"])
            visits[row["site"], row["participant"]][row["visit"]] = visit
    rows = {}
    for row in published.read("participants").to_pylist():
        person = row["site"], row["participant"]
        own_visits = sorted(visits[person].values(), key=time_order)
        listed = replace(_listed(row, covariates), visits=tuple(own_visits))
        # Only a row that couldn't be read puts days outside a window that isn't given.
        is_unreadable = row["outside_window_days"] > 0 and not listed.is_dated
        rows[person] = replace(listed, is_unreadable=is_unreadable)
    return Participants(
        tuple(rows.values()),
        {column.name: kinds[column.type] for column in covariates},
        {column.name: column.unit for column in covariates},
    )


def _listed(row: dict[str, Any], covariates: Sequence[Column]) -> Participant:
    """What participants.csv said, from a row of `participants` or `visits`."""
    values = {column.name: row[column.name] for column in covariates}
    window = row["first_day"], row["last_day"]
    return Participant(row["participant"], row["site"], row["group"], *window, covariates=values)
