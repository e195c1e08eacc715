"""Bring a study's tables and report up to date, through Prefect and Dask."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, partial

from breathtalk.catalog.storage import remove_abandoned_scratch
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_stamp import stamp_labels
from breathtalk.flows.pipeline import Phase, Pipeline, require_runnable
from breathtalk.flows.plan.days import Recorded
from breathtalk.flows.plan.obstacles import require_patterns_fit
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.runtime import notices
from breathtalk.flows.runtime.notices import Outcome
from breathtalk.flows.runtime.prefect_server import prefect_server
from breathtalk.flows.stages.execution import Executor, OnProgress, Step, execute_in_process, no_progress
from breathtalk.flows.stages.findings import published_findings
from breathtalk.flows.status.study import has_pending_work, study_status
from breathtalk.schemas.findings.about_study import REPORT_FAILED
from breathtalk.schemas.findings.finding import Finding

STARTING = Step("start", "Start Prefect and Dask")

Phases = Callable[[Pipeline], list[Phase]]
Cluster = AbstractContextManager[Executor]


@dataclass(frozen=True, kw_only=True)
class RunResult(Outcome):
    """How a run ended, and what it did."""

    run_id: str | None  # None if it has no row in `runs`
    done: Counter[str]  # units attempted, by stage
    repaired: int
    pruned: list[str]
    new_findings: list[Finding]  # that the tables lacked before the run

    @property
    def exit_status(self) -> int:
        return 1 if self.partly_failed else 0


def run_study(
    study: Study,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = no_progress,
    *,
    prune: bool = False,
    only: Sequence[str] = (),
    verify: bool = False,
    first: Phases = lambda pipeline: [],
) -> RunResult:
    """Bring the tables and report up to date, under the study's lock, and tell the webhook.

    Args:
        study: The study to run.
        workers: How many local workers to start. The default follows the machine.
        scheduler: The address of a Dask scheduler to use instead.
        on_progress: Is told as each unit finishes.
        prune: Drop the results of raw files that are gone.
        only: Patterns that limit pruning to some paths.
        verify: First read all that is stored, to rebuild what is damaged.
        first: Gives phases to go before the run's own, in the same flow, if it has anything to do.
    """
    try:
        with study.locked():
            result = _run(Plan(study, prune, only), workers, scheduler, on_progress, verify, first)
    except BaseException as error:
        notices.announce_error(study.settings, error)
        raise
    notices.announce_result(study.settings, result.run_id, result, result.done, result.new_findings)
    return result


def run_phases(
    study: Study,
    name: str,
    phases: Phases,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = no_progress,
) -> Pipeline:
    """Run any phases as the Prefect flow `breathtalk-<name>`, on Dask, under the study's lock.

    A phase runs in this process, fans out with `pipeline.compute`, and keeps its own results. Its
    exception ends the flow and is raised here. Tests need no servers: they call the phases of
    `Pipeline(Plan(study), execute_in_process)`.
    """
    with study.locked():
        plan = Plan(study)
        require_runnable(plan)
        cluster = partial(_cluster, plan, workers, scheduler)
        return _as_flow(name, plan, phases, cluster, on_progress, lambda: Outcome(study_status(plan)))


def _run(
    plan: Plan,
    workers: int | None,
    scheduler: str | None,
    on_progress: OnProgress,
    verify: bool,
    first: Phases,
) -> RunResult:
    require_patterns_fit(plan)
    require_runnable(plan)
    known = {finding.id for finding in published_findings(plan.study)}
    remove_abandoned_scratch()
    pruned = plan.raw.pruned()
    conclude = cache(partial(_refresh_report, plan))  # within the flow, if there is one

    def phases(pipeline: Pipeline) -> list[Phase]:
        checks = [Phase("verify", pipeline.verify)] if verify else []
        return checks + first(pipeline) + pipeline.phases()

    if verify or has_pending_work(plan):
        cluster = partial(_cluster, plan, workers, scheduler)
        pipeline = _as_flow("run", plan, phases, cluster, on_progress, conclude)
    else:  # starting the servers takes far longer than finding nothing to do
        pipeline = Pipeline(plan, execute_in_process)
        pipeline.tidy()  # after a run that was killed just as it had published
        stamp_labels(plan.study)  # they may have been saved again, with the same meaning
        if os.environ.get("PREFECT_API_URL"):  # a night without a flow run would look like a missed one
            _as_flow("run", plan, lambda _: [], _no_cluster, no_progress, conclude)
    outcome = conclude()
    return RunResult(
        **vars(outcome),
        run_id=pipeline.log.id if pipeline.log.has_row else None,
        done=pipeline.done,
        repaired=pipeline.repaired,
        pruned=pruned,
        new_findings=[finding for finding in outcome.findings if finding.id not in known],
    )


def _refresh_report(plan: Plan) -> Outcome:
    """Refresh the report, and say how the run ended. No fault of the report may cost the tables."""
    status = study_status(plan)
    try:
        from breathtalk.flows.results.report.refresh import refresh_report  # slow to import

        return Outcome(status, report=refresh_report(plan))
    except Exception as error:
        logging.getLogger(__name__).debug("The report failed", exc_info=True)
        return Outcome(
            status,
            report_failure=REPORT_FAILED.found(
                f"The report was not refreshed ({type(error).__name__}: {error})."
            ),
        )


def _as_flow(
    name: str,
    plan: Plan,
    phases: Phases,
    cluster: Callable[[], Cluster],
    on_progress: OnProgress,
    conclude: Callable[[], Outcome],
) -> Pipeline:
    def after_start(step: Step, finished: int, total: int) -> None:
        on_progress(STARTING, 1, 1)
        on_progress(step, finished, total)

    on_progress(STARTING, 0, 1)
    with prefect_server() as server, cluster() as executor:
        # Only now: Prefect reads its settings on import, and the server is starting meanwhile.
        from breathtalk.flows.runtime.prefect_flow import run_flow

        pipeline = Pipeline(plan, executor, name, after_start)
        run_flow(name, pipeline, phases(pipeline), server, conclude)
    on_progress(STARTING, 1, 1)
    return pipeline


def _no_cluster() -> Cluster:
    return nullcontext(execute_in_process)


def _cluster(plan: Plan, workers: int | None, scheduler: str | None) -> Cluster:
    from breathtalk.flows.runtime import cluster  # a run with nothing to do is spared importing Dask

    settings = plan.study.settings.run
    if scheduler:
        return cluster.existing_cluster(scheduler, settings)
    day_counts = [len(plan.days(recorded)) for recorded in Recorded]
    most_units = max(len(plan.raw.files), *day_counts, 1)  # further workers would sit idle
    return cluster.local_cluster(workers or min(cluster.default_workers(), most_units), settings)
