"""Runs the stages' units on an executor, and keeps their records."""

import time
from collections.abc import Iterator, Mapping

from breathtalk.catalog.store import Record
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import Executor, OnProgress, Step, Units, Work, retrying
from breathtalk.flows.stages.run_log import RunLog
from breathtalk.flows.stages.stage import Stage

_SAVE_EVERY_S = 2.0  # the most finished work that a killed run loses


class Runner:
    """The `UnitRunner` of one run. It knows no Prefect or Dask: any executor will do."""

    def __init__(self, plan: Plan, log: RunLog, executor: Executor, on_progress: OnProgress) -> None:
        self.log = log
        self.repaired = 0  # units that met a damaged result
        self._plan = plan
        self._executor = retrying(executor, plan.study.settings.run)
        self._on_progress = on_progress
        self._given_up: dict[tuple[str, str], dict[str, str]] = {}  # inputs, by stage and unit

    def carry_out_stale(self, stage: Stage, units: Units) -> None:
        """Do the units that are stale, but not those that have already failed in this run."""
        due = {}
        for name in stage.stale(self._plan, units):
            if self._given_up.get((stage.name, name)) != units[name].inputs:
                due[name] = units[name]
        self.carry_out(stage, due)

    def carry_out(self, stage: Stage, units: Units) -> None:
        """Do the units, and keep their records in the ledger."""
        if units and stage.changes_results:
            self.log.open()
        started_at = saved_at = time.monotonic()
        try:
            for name, record in self.execute(Step(stage.name, stage.title), units):
                self._keep(stage, name, record, units[name].inputs)
                if time.monotonic() - saved_at > _SAVE_EVERY_S:
                    self._plan.ledger.save()
                    saved_at = time.monotonic()
        finally:
            self.log.seconds[stage.phase] += time.monotonic() - started_at
            self._plan.ledger.save()

    def execute(self, step: Step, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        """Hand jobs to the executor, and show their progress."""
        if not jobs:
            return
        self._on_progress(step, 0, len(jobs))
        for finished, (name, record) in enumerate(self._executor(step.name, jobs), start=1):
            self._on_progress(step, finished, len(jobs))
            if record.fault == "damage":
                self.repaired += 1
            yield name, record

    def _keep(self, stage: Stage, name: str, record: Record, inputs: dict[str, str]) -> None:
        if record.fault not in ("damage", "changing"):
            self.log.done[stage.name] += 1
        if record.retry and record.fault != "damage":
            self._given_up[stage.name, name] = inputs
        stage.keep(self._plan, name, record.model_copy(update={"inputs": inputs, "run": self.log.id}))
