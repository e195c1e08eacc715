"""Bring a study's tables up to date, through Prefect and Dask."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from breathtalk.catalog.ledger import Record
from breathtalk.catalog.study import Study
from breathtalk.flows.execution import Executor, Work
from breathtalk.flows.pipeline import Phase, Pipeline
from breathtalk.flows.planning import Plan
from breathtalk.flows.prefect_server import prefect_server
from breathtalk.flows.status import StudyStatus, pending_work, study_status, vanished_files
from breathtalk.schemas.errors import SettingsError

OnProgress = Callable[[str, int, int], None]  # stage, units finished, units in all


@dataclass(frozen=True)
class RunResult:
    done: Counter[str]  # units attempted, by stage
    removed_files: list[str]
    status: StudyStatus


def run_study(
    study: Study,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = lambda stage, finished, total: None,
) -> RunResult:
    with study.locked():
        plan, done = Plan(study), Counter[str]()
        removed = vanished_files(plan)
        _refuse_emptied_sites(plan, removed)
        if pending_work(plan):  # starting the servers takes far longer than finding nothing to do
            done = _run_with_servers("run", plan, Pipeline.phases, workers, scheduler, on_progress).done
        return RunResult(done, removed, study_status(plan))


def run_phases(
    study: Study,
    name: str,
    phases: Callable[[Pipeline], list[Phase]],
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = lambda stage, finished, total: None,
) -> Pipeline:
    """Run any phases as the Prefect flow `breathtalk-<name>`, on Dask, under the study's lock.

        run_phases(study, "train", lambda pipeline: [pipeline.ingest, pipeline.measure, Training(pipeline).fit])

    A phase runs in this process. It finds days with `pipeline.plan.measured_days()`, fans out with
    `pipeline.compute`, and keeps its own results. Its exception ends the flow and is raised here.
    Tests need no servers: they call the phases of `Pipeline(Plan(study), execute_in_process)`.
    """
    with study.locked():
        return _run_with_servers(name, Plan(study), phases, workers, scheduler, on_progress)


def _refuse_emptied_sites(plan: Plan, removed: list[str]) -> None:
    """A site that loses every file at once is far likelier a share that isn't mounted than a decision."""
    emptied = {path.partition("/")[0] for path in removed} - {
        f.site for f in filter(plan.belongs, plan.files)
    }
    if site := min(emptied & plan.study.settings.sites.keys(), default=None):
        raise SettingsError(
            f"{plan.study.raw.path(site)} has no recordings, but it had at the last run. Restore or mount "
            f"them. To drop the site's results, take [sites.{site}] out of study.toml."
        )


def _run_with_servers(
    name: str,
    plan: Plan,
    phases: Callable[[Pipeline], list[Phase]],
    workers: int | None,
    scheduler: str | None,
    on_progress: OnProgress,
) -> Pipeline:
    on_progress("start", 0, 1)
    with prefect_server() as server, _cluster(plan, workers, scheduler) as executor:
        # Only now: Prefect reads its settings on import, and the server is starting meanwhile.
        from breathtalk.flows.prefect_flow import run_flow

        pipeline = Pipeline(plan, _reporting(executor, on_progress))
        run_flow(name, pipeline, phases(pipeline), server)
    return pipeline


def _cluster(
    plan: Plan, workers: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Executor]:
    from breathtalk.flows import cluster  # a run with nothing to do is spared importing Dask

    if scheduler:
        return cluster.existing_cluster(scheduler)
    most_units = max(len(plan.files), len(plan.days()), 1)  # further workers would sit idle
    return cluster.local_cluster(workers or min(cluster.default_workers(), most_units))


def _reporting(executor: Executor, on_progress: OnProgress) -> Executor:
    def execute(stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        on_progress("start", 1, 1)
        if jobs:
            on_progress(stage, 0, len(jobs))
        for finished, result in enumerate(executor(stage, jobs), start=1):
            on_progress(stage, finished, len(jobs))
            yield result

    return execute
