"""The phases of a run. They know nothing of Prefect or Dask: any executor will do."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from breathtalk.catalog.fingerprints import fingerprint
from breathtalk.catalog.ledger import Record
from breathtalk.catalog.published import PublishedTables
from breathtalk.catalog.work_store import WorkStore
from breathtalk.flows import work
from breathtalk.flows.execution import Executor
from breathtalk.flows.files_table import file_rows, files_table
from breathtalk.flows.planning import Plan, Units
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.tables import DAY_TABLES, TABLES

_SAVE_EVERY_S = 2.0  # the most finished work that a killed run loses

T = TypeVar("T")
Phase = Callable[[], None]  # its __name__ names its Prefect task


class Pipeline:
    def __init__(self, plan: Plan, executor: Executor) -> None:
        self.plan = plan
        self.done: Counter[str] = Counter()  # units attempted, by stage
        self._execute = executor

    def phases(self) -> list[Phase]:
        return [self.ingest, self.measure, self.calibrate, self.classify, self.publish]

    def run(self) -> None:
        for phase in self.phases():
            phase()

    def compute(self, stage: str, jobs: Mapping[str, Callable[[], T]]) -> tuple[dict[str, T], dict[str, str]]:
        """Run picklable jobs on the workers, outside the ledger. `stage` labels the progress bar.

        Returns the small results of those that succeeded and the errors of the rest, in the jobs' order.
        """
        records = dict(self._execute(stage, {name: partial(_valued, job) for name, job in jobs.items()}))
        errors = {name: records[name].error for name in jobs if records[name].error}
        return {name: records[name].value for name in jobs if name not in errors}, errors

    def ingest(self) -> None:
        self._bring_up_to_date("checksum", self.plan.checksum_units())
        self._bring_up_to_date("ingest", self.plan.ingest_units())

    def measure(self) -> None:
        self._bring_up_to_date("measure", self.plan.measure_units())

    def calibrate(self) -> None:
        # The saved calibration, not the ledger, says whether a site has one.
        self._forget("calibrate", keep={})
        self._carry_out("calibrate", self.plan.calibration_units())

    def classify(self) -> None:
        self._bring_up_to_date("classify", self.plan.classify_units())

    def publish(self) -> None:
        study, ledger = self.plan.study, self.plan.ledger
        self._bring_up_to_date("gather", self.plan.gather_units())
        _require_success([record.error for record in ledger["gather"].values()])
        version, published = tables_version(self.plan), PublishedTables(study.tables)
        if not published.holds(version):
            published.commit(version, self._stage_tables(version))
        ledger.compact()
        WorkStore(study.store).keep_only(ledger.outputs())

    def _stage_tables(self, version: str) -> dict[str, int]:
        study, parts = self.plan.study, _participants_tables(self.plan)
        jobs = {t.name: partial(work.stage_table, study, version, t.name, parts) for t in DAY_TABLES}
        records = dict(self._execute("publish", jobs))
        _require_success([record.error for record in records.values()])
        files = PublishedTables(study.tables).stage(version, TABLES["files"], [files_table(self.plan)])
        return {name: records[name].facts["rows"] for name in jobs} | {"files": files}

    def _bring_up_to_date(self, stage: str, units: Units) -> None:
        self._forget(stage, keep=units)
        self._carry_out(stage, {name: units[name] for name in self.plan.stale(stage, units)})

    def _forget(self, stage: str, keep: Units) -> None:
        for name in self.plan.ledger[stage].keys() - keep.keys():
            self.plan.ledger.put(stage, name, None)

    def _carry_out(self, stage: str, units: Units) -> None:
        saved_at = time.monotonic()
        try:
            for name, record in self._execute(stage, {name: unit.work for name, unit in units.items()}):
                self.plan.record(stage, name, record.model_copy(update={"inputs": units[name].inputs}))
                self.done[stage] += 1
                if time.monotonic() - saved_at > _SAVE_EVERY_S:
                    self.plan.ledger.save()
                    saved_at = time.monotonic()
        finally:
            self.plan.ledger.save()


def _valued(job: Callable[[], object]) -> Record:
    return Record(value=job())


def tables_version(plan: Plan) -> str:
    """Equal for two runs exactly when they would publish the same tables."""
    schemas = [str(table) for table in TABLES.values()]
    return fingerprint(_participants_tables(plan), file_rows(plan), schemas)


def _participants_tables(plan: Plan) -> list[str]:
    records = plan.ledger["gather"]
    return [item for name in sorted(records, key=lambda n: n.split("/")) for item in records[name].outputs]


def _require_success(errors: list[str]) -> None:
    """Tables that quietly lack a participant would be worse than last night's."""
    if first := next(filter(None, errors), None):
        raise StoredDataError(f"The tables were left as they were. {first}")
