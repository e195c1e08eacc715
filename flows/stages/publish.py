"""Replace the published tables, as one set, with those that the other stages give."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial

import pyarrow as pa

from breathtalk.catalog.erasure import finish_withdrawals
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.joining import stage_joined
from breathtalk.catalog.tables.published import Piece, PublishedTables, Snapshot
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import LONG_UNIT, Step, Unit, Units, Work
from breathtalk.flows.stages.findings import study_findings
from breathtalk.flows.stages.outputs import DerivedTable, JoinedTable, PartedTable, TableOutput
from breathtalk.flows.stages.run_log import run_rows
from breathtalk.flows.stages.stage import Pending, PhaseName, Stage, UnitRunner
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.tables import Table
from breathtalk.schemas.tables.findings import FINDINGS, findings_in, findings_table
from breathtalk.schemas.tables.runs import RUNS


class Publish(Stage):
    """Publishes the other stages' tables and findings. The manifest says what is done, not the ledger."""

    name = "publish"
    title = "Publish tables"
    phase = PhaseName.PUBLISH

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        changes_coming = any(stage.changes_results and stage.name in earlier for stage in self._stages)
        if changes_coming or not self._is_up_to_date(plan):
            return {"tables": "not up to date"}
        return {}

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        plan.raw.require_still_there()
        log = runner.log
        if log.has_row or not self._is_up_to_date(plan):
            log.open()
            log.close()  # saved only with the tables, so a run that is killed stays `interrupted`
            edition = Edition(plan, self._stages)
            joined = dict(runner.execute(Step(self.name, self.title), edition.joining_units()))
            if failed := [record for record in joined.values() if record.error]:
                return failed
            edition.commit({name: record.value for name, record in joined.items()})
        tidy(plan, has_stored=bool(log.done))
        finish_withdrawals(plan.study)
        return ()

    def checks(self, plan: Plan) -> dict[str, Work]:
        return {"tables": partial(_check_tables, plan.for_workers)}

    def _is_up_to_date(self, plan: Plan) -> bool:
        if not Edition(plan, self._stages).is_published():
            return False
        # Findings can change while no other table does: time passes, or one is acknowledged.
        try:
            tables = Snapshot(plan.study.tables)
            return findings_in(tables.read(FINDINGS.name)) == study_findings(plan, self._stages, tables)
        except StoredDataError:  # a table is damaged, and publishing writes it afresh
            return False


class Edition:
    """The tables that the stages give at one moment."""

    def __init__(self, plan: Plan, stages: Sequence[Stage]) -> None:
        self._plan, self._stages = plan, stages
        self._published = PublishedTables(plan.study.tables)
        self._outputs: list[TableOutput] = []
        for stage in stages:
            self._outputs += stage.outputs(plan)
        runs = run_rows(plan)
        self._outputs.append(DerivedTable(RUNS, runs, lambda _: RUNS.from_rows(runs)))
        contents = [(asdict(output.table), output.inputs) for output in self._outputs]
        self.version = fingerprint(contents, asdict(FINDINGS))

    def is_published(self) -> bool:
        """Whether these are the published tables, apart from the findings."""
        return self._published.holds(self.version)

    def joining_units(self) -> Units:
        """A unit for each table that a worker must join from the store."""
        units = {}
        for output in self._outputs:
            if isinstance(output, JoinedTable):
                job = partial(_join, self._plan.for_workers, self.version, output)
                units[output.table.name] = Unit({}, job, LONG_UNIT)
        return units

    def commit(self, joined: dict[str, Piece]) -> None:
        """Write the other tables and the findings, and publish them with the files that were joined."""
        pieces = {name: [joined[name]] for name in self.joining_units()}
        for output in self._outputs:
            if isinstance(output, PartedTable):
                pieces[output.table.name] = list(output.parts) or [self._empty_part(output.table)]
        staged = Snapshot(self._plan.study.tables, pieces)  # it sees the tables that are added below
        for output in self._outputs:
            if isinstance(output, DerivedTable):
                pieces[output.table.name] = [self._stage(output.table, output.make(staged))]
        self._outputs.clear()  # they hold rows of every day, and the findings need that room
        findings = study_findings(self._plan, self._stages, staged)
        pieces[FINDINGS.name] = [self._stage(FINDINGS, findings_table(findings))]
        self._published.commit(self.version, pieces)

    def _stage(self, table: Table, rows: pa.Table) -> Piece:
        return self._published.stage(self.version, table, [rows])

    def _empty_part(self, table: Table) -> Piece:
        """Readers learn a table's columns from its files, so there must be one."""
        return self._published.stage_part("none", self.version, table, [])


def tidy(plan: Plan, has_stored: bool) -> None:
    """Remove what the ledger no longer points to.

    Args:
        plan: The study, whose tables are published.
        has_stored: Whether the run did any unit. One that failed may have stored what the plan doesn't know.
    """
    plan.ledger.compact()
    store = WorkStore(plan.study.store)
    present = store.items() if has_stored else plan.stored
    store.remove(present - plan.ledger.outputs())


def _join(study: Study, version: str, output: JoinedTable) -> Record:
    store = WorkStore(study.store)
    with store.reading(output.items, output.beside):
        return Record(value=stage_joined(study.tables, store, version, output.table, output.items))


def _check_tables(study: Study) -> Record:
    published = PublishedTables(study.tables)
    if manifest := published.manifest():
        published.discard_damaged(pieces[0].path for pieces in manifest.tables.values())
    return Record()
