"""What every stage of a run is made of. `run`, `--dry-run`, `status` and `--verify` all ask the same ones."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from enum import StrEnum, auto
from functools import partial
from typing import NamedTuple, Protocol

from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import Result
from breathtalk.flows.stages.execution import Step, Unit, Units, Work
from breathtalk.flows.stages.outputs import JoinedTable, TableOutput
from breathtalk.flows.stages.run_log import RunLog
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.tables import Table

Pending = dict[str, dict[str, str]]  # why a unit is due, by its stage's name and its own


class PhaseName(StrEnum):
    """Neighbouring stages form a phase, which is one Prefect task and one time in the `runs` table."""

    INGEST = auto()
    MEASURE = auto()
    CALIBRATE = auto()
    CLASSIFY = auto()
    PUBLISH = auto()


class Dependency(NamedTuple):
    """That a unit is made from a unit of an earlier stage."""

    unit: str
    earlier_stage: str
    earlier_unit: str
    reason: str  # shown for `unit` when the earlier one is due


class UnitRunner(Protocol):
    """The way to run units that a stage is handed."""

    log: RunLog

    def carry_out(self, stage: "Stage", units: Units) -> None:
        """Do the units, and keep their records in the ledger."""

    def carry_out_stale(self, stage: "Stage", units: Units) -> None:
        """Do those of the units that are stale."""

    def execute(self, step: Step, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        """Do jobs that the ledger doesn't keep, and yield each one's name and record."""


class Stage:
    """One step of a run: units of work with fingerprinted inputs, the tables they give, and their doubts.

    Most stages need only a name, a title, a phase and `units`. A unit that is named like
    site/participant/date, or like the start of that, has its failure reported of that subject.
    """

    name: str  # also its section of the ledger, and so it must never change
    title: str  # for the progress bar and the dry run
    phase: PhaseName
    version: int | None = None  # raised when the same inputs can give another result
    failure: Kind | None = None  # of the finding that a failed unit gives
    tables: tuple[Table, ...] = ()  # each unit stores these in one item, and their rows are published
    fills_store: bool = False  # so it is run again when a later stage meets a damaged item
    changes_results: bool = True  # else its work alone doesn't make a row in `runs`

    def units(self, plan: Plan) -> Units:
        """All that the study needs of this stage, done or not, given the records of earlier stages."""
        return {}

    def dependencies(self, plan: Plan) -> Iterable[Dependency]:
        """What its units are made from, so that a dry run can follow a change down the stages."""
        return ()

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        """Do what is stale. Returns any records whose failure must stop the run."""
        units = self.units(plan)
        plan.forget(self.name, keep=units)
        runner.carry_out_stale(self, units)
        return ()

    def outputs(self, plan: Plan) -> Iterable[TableOutput]:
        """The tables that it has published."""
        if not self.tables:
            return ()
        records, items = self.records(plan), list[str]()
        for name in sorted(records, key=lambda name: name.split("/")):
            items += records[name].outputs
        return [JoinedTable(table, items, self.tables) for table in self.tables]

    def findings(self, plan: Plan) -> Iterator[Finding]:
        """Its units' failures, the doubts in their results, and any doubts about its inputs."""
        for name, record in self.records(plan).items():
            if record.error and self.failure:
                yield self.about_unit(name, self.failure.found(record.error))
            if record.fact("findings"):
                yield from Result.model_validate(record.facts).findings

    def review(self, plan: Plan, tables: Snapshot) -> Iterable[Finding]:
        """Doubts about the results. An earlier release may have published the tables, and lacked some."""
        return ()

    def about_unit(self, name: str, finding: Finding) -> Finding:
        """Give a finding the subject that a unit's name stands for."""
        site, _, rest = name.partition("/")
        participant, _, date = rest.partition("/")
        day = datetime.date.fromisoformat(date) if date else None
        return replace(finding, site=site, participant=participant or None, date=day)

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        """The units that a run would do, and why, given what it would do in earlier stages."""
        following = {}
        if earlier:
            for dependency in self.dependencies(plan):
                if dependency.earlier_unit in earlier.get(dependency.earlier_stage, ()):
                    following[dependency.unit] = dependency.reason
        return following | self.stale(plan, self.units(plan))

    def stale(self, plan: Plan, units: Units) -> dict[str, str]:
        """Those of the units that the ledger doesn't show to be done, and why."""
        records, reasons = self.records(plan), {}
        for name, unit in units.items():
            if reason := self._why_stale(plan, unit, records.get(name)):
                reasons[name] = reason
        return reasons

    def records(self, plan: Plan) -> dict[str, Record]:
        """The ledger's records of its units, by their names."""
        return plan.ledger[self.name]

    def keep(self, plan: Plan, name: str, record: Record) -> None:
        """Put a unit's new record in the ledger."""
        plan.record(self.name, name, record)

    def is_stored(self, plan: Plan, record: Record) -> bool:
        """Whether all that a unit stored is still there."""
        return plan.stored.issuperset(record.outputs)

    def why_retried(self, record: Record) -> str:
        """The reason that a dry run gives for a unit whose failure may pass."""
        return "failed last time"

    def checks(self, plan: Plan) -> dict[str, Work]:
        """For `--verify`: jobs that read all that the stage stored, and discard what is damaged."""
        jobs: dict[str, Work] = {}
        for name, record in self.records(plan).items():
            if record.outputs:
                jobs[name] = partial(discard_damaged, plan.for_workers, record.outputs, self.tables)
        return jobs

    def _why_stale(self, plan: Plan, unit: Unit, record: Record | None) -> str | None:
        if record is None:
            return "new"
        # An input that is blank counts as absent, so adding one doesn't redo the units that it leaves alone.
        then = record.inputs
        if changed := [key for key, value in unit.inputs.items() if then.get(key, "") != value]:
            return f"{', '.join(changed)} changed"
        if record.retry:
            return self.why_retried(record)
        return None if self.is_stored(plan, record) else "stored result is gone"


def discard_damaged(study: Study, items: Iterable[str], tables: Iterable[Table] = ()) -> Record:
    """A job that reads items of the store in full, and removes those that are damaged."""
    WorkStore(study.store).discard_damaged(items, tables)
    return Record()
