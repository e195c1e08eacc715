"""Published tables written directly, so that a cohort's truth is known and no signal is processed."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.catalog.tables.published import PublishedTables, Snapshot
from breathtalk.flows.plan.roster import Roster
from breathtalk.schemas.tables import TABLES, Column, Table

MONDAY = datetime.date(2025, 3, 3)
FILLERS = {"text": "x", "number": 0.0, "integer": 0, "boolean": False, "instant": 0.0, "date": MONDAY}


def filled(name, rows):
    """Columns that a test doesn't give are null, or a filler."""
    table, rows = TABLES[name], pd.DataFrame(rows)
    if "day" in rows:
        rows["date"] = [MONDAY + datetime.timedelta(days=int(day)) for day in rows.pop("day")]
    if "sensor" in rows and "sensor" not in table.arrow_schema.names:
        table = Table(name, table.row, (*table.columns, Column("sensor", "text", "The sensor.")))
    usual = {"site": "north", "timezone": "America/Chicago", "valid_day": True, "usable_minutes": 600.0}
    for column in table.columns:
        filler = column.categories[0] if column.categories else FILLERS[column.type]
        if column.name not in rows:
            rows[column.name] = usual.get(column.name, None if column.nullable else filler)
    return table, table.conform(rows) if len(rows) else pa.Table.from_pylist([], table.arrow_schema)


def write_study(folder, settings="", people=None, **tables):
    folder.mkdir(exist_ok=True)
    sites = '[sites.north]\ntimezone = "America/Chicago"\n[sites.south]\ntimezone = "Asia/Kathmandu"'
    (folder / "study.toml").write_text(f'name = "made"\n{settings}\n{sites}\n')
    if people is not None:
        (folder / "participants.csv").write_text(people)
    study = open_study(folder)
    published, pieces = PublishedTables(study.tables), {}
    for name in [name for name in TABLES if name not in ("participants", "visits", "days")]:
        table, rows = filled(name, tables.get(name, {}))
        pieces[name] = [published.stage("v", table, [rows])]
    roster = Roster(study, [])
    days = roster.days(Snapshot(study.tables, pieces))
    pieces["participants"] = [published.stage("v", roster.table, [roster.participants(days)])]
    pieces["visits"] = [published.stage("v", roster.table_of_visits, [roster.visits(days)])]
    pieces["days"] = [published.stage("v", roster.table_of_days, [roster.day_table(days)])]
    published.commit("v", pieces)
    return study


@pytest.fixture
def made(tmp_path):
    return lambda *arguments, **tables: write_study(tmp_path / "made", *arguments, **tables)


@pytest.fixture(scope="module")
def made_once(tmp_path_factory):
    return lambda *arguments, **tables: write_study(tmp_path_factory.mktemp("made"), *arguments, **tables)


@pytest.fixture
def random_days():
    def days(people, each, seed=0):
        """People differ with an SD of 4 and their days with an SD of 4, around 25: an ICC of 0.5."""
        rng = np.random.default_rng(seed)
        person = np.repeat(np.arange(people), each)
        percent = (25 + rng.normal(0, 4, people)[person] + rng.normal(0, 4, len(person))).clip(0)
        rows = pd.DataFrame({"participant": [f"{p:03}" for p in person], "conversation_percent": percent})
        return rows.assign(day=rows.groupby("participant").cumcount())

    return days
