"""Gather each participant's days by month, so that a new day costs the same however long they took part."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Piece, PublishedTables
from breathtalk.flows.plan.days import month_of
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import LedgerSection, Result
from breathtalk.flows.stages.classify import Classify
from breathtalk.flows.stages.execution import Unit, Units, Work
from breathtalk.flows.stages.outputs import DerivedTable, JoinedTable, PartedTable, TableOutput
from breathtalk.flows.stages.sensor import TableSet
from breathtalk.flows.stages.stage import Pending, PhaseName, Stage, UnitRunner, discard_damaged
from breathtalk.schemas.tables import SPLIT_TABLES, Table
from breathtalk.schemas.tables.runs import PROVENANCE


class Month(Result):
    """What came of gathering a participant's month."""

    parts: dict[str, Piece]  # of the split tables, by name. The month's other tables are in its item.


_MONTHS = LedgerSection("gather", Month)


class Gather(Stage):
    """Joins the classified days by participant and month, and has those months published."""

    name = _MONTHS.name
    title = "Gather participants' months"
    phase = PhaseName.PUBLISH
    fills_store = True

    def __init__(self, classifying: Sequence[Classify]) -> None:
        self._classifying = classifying
        self._sets = [stage.table_set for stage in classifying]

    def units(self, plan: Plan) -> Units:
        units = {}
        for table_set in self._sets:
            # A part carries its columns' descriptions, so it is written again when they are reworded.
            split = fingerprint([asdict(table) for table in table_set.tables if table in SPLIT_TABLES])
            months: dict[str, list[str]] = defaultdict(list)
            for name, record in table_set.classified(plan).items():
                months[month_of(name)] += record.outputs
            for month, days in months.items():
                content_id = fingerprint(days, split)
                job = partial(gather, plan.for_workers, table_set, month, days, content_id)
                units[month + table_set.month_suffix] = Unit({"days": content_id}, job)
        return units

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        super().run(plan, runner)
        return self.records(plan).values()

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        if any(stage.name in earlier for stage in self._classifying):
            return {}  # which months is not known yet, and a dry run shows it as part of publishing
        units = self.units(plan)
        emptied = dict.fromkeys(self.records(plan).keys() - units.keys(), "no days left")
        return emptied | self.stale(plan, units)

    def outputs(self, plan: Plan) -> Iterator[TableOutput]:
        for table_set in self._sets:
            months = list(self._months_of(plan, table_set).values())
            items = [record.outputs[0] for record in months]
            parts = [_MONTHS.result(record).parts for record in months]
            for table in table_set.tables:
                if table in SPLIT_TABLES:
                    yield PartedTable(table, [own[table.name] for own in parts if table.name in own])
                else:
                    yield JoinedTable(table, items, _whole_tables(table_set))
        columns = self._provenance(plan)
        yield DerivedTable(PROVENANCE, columns, lambda _: PROVENANCE.conform(columns))

    def is_stored(self, plan: Plan, record: Record) -> bool:
        if not super().is_stored(plan, record):
            return False
        return all(plan.part_sizes.get(part.path) == part.size_bytes for part in _parts(record))

    def keep(self, plan: Plan, name: str, record: Record) -> None:
        plan.part_sizes |= {part.path: part.size_bytes for part in _parts(record)}
        super().keep(plan, name, record)

    def checks(self, plan: Plan) -> dict[str, Work]:
        jobs: dict[str, Work] = {}
        for stage in self._classifying:
            table_set = stage.table_set
            outdated = {month_of(day) + table_set.month_suffix for day in stage.outdated(plan)}
            for name, record in self._months_of(plan, table_set).items():
                if name not in outdated:
                    jobs[name] = partial(_check_month, plan.for_workers, record, _whole_tables(table_set))
        return jobs

    def _months_of(self, plan: Plan, table_set: TableSet) -> dict[str, Record]:
        """The records of a set's gathered months, sorted by site, participant and month."""
        records, months = self.records(plan), {}
        for name in sorted(records, key=lambda name: name.split("/")):
            items = records[name].outputs
            if items and items[0].rpartition("/")[2].startswith(f"{table_set.item}-"):
                months[name] = records[name]
        return months

    def _provenance(self, plan: Plan) -> dict[str, list[Any]]:
        """The columns of that table. Sensors that judge the same recordings of a day share their rows."""
        read = plan.raw.in_use()
        source_of = {item: path for path, record in read.items() for item in record.outputs}
        key_of = {}  # by item and run
        for table_set in self._sets:
            days = plan.days(table_set.recorded)
            for name, record in table_set.classified(plan).items():
                for item in days[name].items:
                    key_of[item, record.run] = days[name].key
        paths = [source_of[item] for item, _ in key_of]
        return {
            "site": [key.site for key in key_of.values()],
            "participant": [key.participant for key in key_of.values()],
            "date": [key.date for key in key_of.values()],
            "path": [f"raw/{path}" for path in paths],
            "checksum": [read[path].input("content") for path in paths],
            "run_id": [run for _, run in key_of],
        }


def gather(study: Study, table_set: TableSet, month: str, days: list[str], content_id: str) -> Record:
    """A job that joins the stored days of one participant's month."""
    store, published = WorkStore(study.store), PublishedTables(study.tables)
    item = f"{month}/{table_set.item}-{content_id}"
    parts = {}
    with store.reading(days, table_set.tables):
        for table in table_set.tables:
            rows = (store.read_table(day, table) for day in days)
            if table in SPLIT_TABLES:
                parts[table.name] = published.stage_part(month, content_id, table, rows)
            else:
                store.write_table(item, table, rows)
    return Month(parts=parts).record([item])


def _whole_tables(table_set: TableSet) -> list[Table]:
    """The tables of a set that are published as one file, rather than in parts."""
    return [table for table in table_set.tables if table not in SPLIT_TABLES]


def _parts(record: Record) -> list[Piece]:
    return list(_MONTHS.result(record).parts.values()) if record.outputs else []


def _check_month(study: Study, record: Record, tables: list[Table]) -> Record:
    PublishedTables(study.tables).discard_damaged(part.path for part in _parts(record))
    return discard_damaged(study, record.outputs, tables)
