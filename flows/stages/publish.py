"""Replace the published tables, as one set, with those that the ledger describes.

Each participant's days are first gathered by month, so a new day costs the same however long they took part.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from breathtalk.catalog.erasure import finish_withdrawals
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Piece, PublishedTables, read_piece
from breathtalk.flows.plan.days import day_of, month_of
from breathtalk.flows.plan.files_table import UNKNOWN_OF_FILE, Row, file_rows
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.runtime.execution import LONG_UNIT, Unit, Units, Work
from breathtalk.flows.stages.classify import Classify, classify_stages
from breathtalk.flows.stages.ingest import CHECKSUM
from breathtalk.flows.stages.stage import Pending, PhaseName, Result, Stage, discard_damaged
from breathtalk.schemas.tables import SPLIT_TABLES, TABLES, Table
from breathtalk.schemas.tables.runs import FILES, PROVENANCE, RUNS

if TYPE_CHECKING:
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.plan.planning import Plan


class Month(Result):
    parts: dict[str, Piece]  # of the split tables, by name. The month's other tables are in its item.


class Gather(Stage[Month]):
    def units(self, plan: Plan) -> Units:
        split_names = [table.name for table in SPLIT_TABLES]
        units = {}
        for stage in classify_stages():
            months: dict[str, list[str]] = defaultdict(list)
            for name, record in stage.classified(plan).items():
                months[month_of(name)] += record.outputs
            for month, days in months.items():
                content_id = fingerprint(days, split_names)
                job = partial(gather, plan.for_workers, stage, month, days, content_id)
                units[month + stage.month_suffix] = Unit({"days": content_id}, job)
        return units

    def run(self, pipeline: Pipeline) -> Iterable[Record]:
        super().run(pipeline)
        return self.records(pipeline.plan).values()

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        return {}  # a dry run shows it as part of publishing

    def is_done(self, plan: Plan) -> bool:
        units = self.units(plan)
        return units.keys() == self.records(plan).keys() and not self.stale(plan, units)

    def is_stored(self, plan: Plan, record: Record) -> bool:
        if not super().is_stored(plan, record):
            return False
        parts = self.result(record).parts.values() if record.outputs else ()
        return all(plan.part_sizes.get(part.path) == part.size_bytes for part in parts)

    def filed_under(self, plan: Plan, name: str, unit: Unit, record: Record) -> tuple[Stage, dict[str, str]]:
        if record.outputs:
            plan.part_sizes |= {part.path: part.size_bytes for part in self.result(record).parts.values()}
        return self, unit.inputs

    def checks(self, plan: Plan) -> dict[str, Work]:
        outdated = {
            month_of(day) + stage.month_suffix for stage in classify_stages() for day in stage.outdated(plan)
        }
        return {name: check for name, check in super().checks(plan).items() if name not in outdated}

    def check(self, study: Study, record: Record) -> Work:
        [item] = record.outputs
        [stage] = [stage for stage in classify_stages() if stage.owns(item)]
        return partial(_check_month, study, item, whole_tables(stage), self.result(record))


GATHER = Gather("gather", "Gather participants' months", PhaseName.PUBLISH, Month, fills_store=True)


def whole_tables(stage: Classify) -> list[Table]:
    """A stage's tables that are published as one file, rather than in parts."""
    return [table for table in stage.tables if table not in SPLIT_TABLES]


def gather(study: Study, stage: Classify, month: str, days: list[str], content_id: str) -> Record:
    store, published = WorkStore(study.store), PublishedTables(study.tables)
    item = f"{month}/{stage.item}-{content_id}"
    parts = {}
    with store.reading(days, stage.tables):
        for table in stage.tables:
            rows = (store.read_table(day, table) for day in days)
            if table in SPLIT_TABLES:
                parts[table.name] = published.stage_part(month, content_id, table, rows)
            else:
                store.write_table(item, table, rows)
    return Month(parts=parts).record([item])


def _check_month(study: Study, item: str, tables: list[Table], month: Month) -> Record:
    PublishedTables(study.tables).discard_damaged(part.path for part in month.parts.values())
    return discard_damaged(study, [item], tables)


class Publish(Stage[Result]):
    """The manifest says what is done, so this stage has no records in the ledger."""

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        changes_coming = earlier.keys() - {CHECKSUM.name}
        if changes_coming or not GATHER.is_done(plan) or not Edition(plan).is_published():
            return {"tables": "not up to date"}
        return {}

    def run(self, pipeline: Pipeline) -> Iterable[Record]:
        plan = pipeline.plan
        if pipeline.log.has_row or not Edition(plan).is_published():
            pipeline.log.open()
            pipeline.log.close()  # saved only with the tables, so a run that is killed stays `interrupted`
            edition = Edition(plan)
            staged = dict(pipeline.execute(self, edition.staging_units()))
            if failed := [record for record in staged.values() if record.error]:
                return failed
            edition.commit(staged)
        pipeline.tidy()
        finish_withdrawals(plan.study)
        return ()

    def checks(self, plan: Plan) -> dict[str, Work]:
        return {"tables": partial(_check_tables, plan.for_workers)}


PUBLISH = Publish("publish", "Publish tables", PhaseName.PUBLISH, Result)


def study_tables(plan: Plan) -> list[tuple[Table, list[Row]]]:
    """The tables that are not made day by day. To publish another, add it here."""
    runs = sorted(plan.runs().values(), key=lambda row: row["started_at"])
    return [(FILES, file_rows(plan)), (RUNS, runs), (PROVENANCE, list(_provenance_rows(plan)))]


class Edition:
    """The tables that the ledger describes at one moment."""

    def __init__(self, plan: Plan) -> None:
        self._study = plan.for_workers
        self._published = PublishedTables(plan.study.tables)
        gathered = GATHER.records(plan)
        self._months = [gathered[name] for name in sorted(gathered, key=lambda name: name.split("/"))]
        self._items = [item for record in self._months for item in record.outputs]
        self._tables = []
        for table, rows in study_tables(plan):
            kept = [r for r in rows if (r.get("site"), r.get("participant")) not in plan.raw.withdrawn]
            self._tables.append((table, kept))
        files = next(rows for table, rows in self._tables if table is FILES)
        self._roster = Roster(plan.study, ((row["site"], row["participant"]) for row in files))

        declared = TABLES | {table.name: table for stage in classify_stages() for table in stage.tables}
        schemas = [asdict(table) for table in declared.values()]
        schemas += [asdict(table) for table, _ in self._tables]
        contents = [rows for _, rows in self._tables]
        self.version = fingerprint(self._items, contents, schemas, self._roster.fingerprint())

    def is_published(self) -> bool:
        return self._published.holds(self.version)

    def staging_units(self) -> Units:
        """A unit for each table that is made day by day and published as one file."""
        units = {}
        for stage in classify_stages():
            months, tables = list(filter(stage.owns, self._items)), whole_tables(stage)
            for table in tables:
                job = partial(_stage_table, self._study, self.version, table, months, tables)
                units[table.name] = Unit({}, job, LONG_UNIT)
        return units

    def commit(self, staged: dict[str, Record]) -> None:
        """Publish this edition. `staged` is what came of the staging units."""
        pieces = {name: [staged[name].value] for name in self.staging_units()}
        months = [GATHER.result(record) for record in self._months]
        for table in SPLIT_TABLES:
            parts = [month.parts[table.name] for month in months if table.name in month.parts]
            # Readers learn a table's columns from its files, so there must be one.
            pieces[table.name] = parts or [self._published.stage_part("none", self.version, table, [])]
        daily = read_piece(self._study.tables, pieces["daily"][0].path)
        daily_activities = read_piece(self._study.tables, pieces["daily_activities"][0].path)
        roster, days = self._roster, self._roster.days(daily, daily_activities)
        pieces["participants"] = [
            self._published.stage(self.version, roster.table, [roster.participants(days)])
        ]
        pieces["days"] = [self._published.stage(self.version, roster.table_of_days, [roster.day_table(days)])]
        for table, rows in self._tables:
            if table is FILES:
                rows = [UNKNOWN_OF_FILE | row for row in rows]
            data = table.conform({name: [row[name] for row in rows] for name in table.arrow_schema.names})
            pieces[table.name] = [self._published.stage(self.version, table, [data])]
        self._published.commit(self.version, pieces)


def _provenance_rows(plan: Plan) -> Iterator[Row]:
    """Sensors that judge the same recordings of a day share their rows."""
    sources = defaultdict(list)
    for path, record in plan.raw.in_use().items():
        for item in record.outputs:
            sources[day_of(item)].append(
                (item, {"path": f"raw/{path}", "checksum": record.inputs["content"]})
            )
    listed = set()
    for stage in classify_stages():
        days = plan.days(stage.recorded)
        for name, record in stage.classified(plan).items():
            key = days[name].key
            day = {"site": key.site, "participant": key.participant, "date": key.date, "run_id": record.run}
            for item, source in sources[name]:
                if stage.recorded.holds(item) and (item, record.run) not in listed:
                    listed.add((item, record.run))
                    yield day | source


def _stage_table(study: Study, version: str, table: Table, months: list[str], beside: list[Table]) -> Record:
    store = WorkStore(study.store)
    with store.reading(months, beside):
        rows = (store.read_table(month, table) for month in months)
        return Record(value=PublishedTables(study.tables).stage(version, table, rows))


def _check_tables(study: Study) -> Record:
    published = PublishedTables(study.tables)
    if manifest := published.manifest():
        published.discard_damaged(pieces[0].path for pieces in manifest.tables.values())
    return Record()
