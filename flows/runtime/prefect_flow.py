"""The Prefect flow: a task for each phase, each of which fans its units out over the executor.

Tasks close over the pipeline rather than take it, so no data reaches Prefect's parameters,
results or cache. Our own fingerprints decide what is redone.
"""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from typing import ParamSpec

import httpx
from prefect import Flow, flow, get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_KEY,
    PREFECT_API_URL,
    PREFECT_HOME,
    temporary_settings,
)
from prefect.states import Completed, Failed, State

from breathtalk.flows.pipeline import Phase, Pipeline
from breathtalk.flows.runtime.notices import Outcome, markdown
from breathtalk.flows.runtime.prefect_server import LocalServer
from breathtalk.flows.status.study import study_status
from breathtalk.schemas.errors import PrefectError

P = ParamSpec("P")
Conclude = Callable[[], Outcome]  # called once the phases are done

# Importing Prefect has sent every logger to its console, which we keep quiet. Our warnings must still show.
assert logging.lastResort
logging.getLogger("breathtalk").addHandler(logging.lastResort)
_log = logging.getLogger(__name__)


def deployable(run: Callable[P, State]) -> Flow[P, State]:
    """Make a function the flow of a deployment. A run within it adds its tasks to that flow."""
    return flow(name="breathtalk-run", persist_result=False)(run)


def run_flow(
    name: str, pipeline: Pipeline, phases: list[Phase], server: LocalServer | None, conclude: Conclude
) -> None:
    """Run phases as a Prefect flow. Their exceptions are raised; failed days only show in its state."""
    if (deployed := FlowRunContext.get()) and deployed.flow and deployed.flow.name == f"breathtalk-{name}":
        assert deployed.flow_run
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(deployed.flow_run.id, pipeline.log.id)
        _run_phases(pipeline, phases, conclude)
        return
    endings: list[Outcome | Exception] = []

    @flow(name=f"breathtalk-{name}", flow_run_name=pipeline.log.id, persist_result=False)
    def run(study: str) -> State:
        try:
            endings.append(outcome := _run_phases(pipeline, phases, conclude))
        except Exception as error:
            endings.append(error)
            raise
        return final_state(outcome)

    with connected(server):
        try:
            state = run(pipeline.plan.study.settings.name, return_state=True)
            fault = None if state.is_completed() or state.name == "PartlyFailed" else state.message
        except httpx.HTTPError as error:
            fault = f"its server failed: {error}"
    if not endings:
        raise PrefectError(f"Prefect didn't carry out the run ({fault}). Run again.")
    if isinstance(endings[0], Exception):
        raise endings[0]
    if fault:
        _log.warning("The run has finished, but Prefect hasn't recorded that (%s).", fault)


def final_state(outcome: Outcome) -> State:
    """The state in which Prefect shows a run that published."""
    if outcome.partly_failed:
        return Failed(name="PartlyFailed", message=outcome.headline)
    return Completed(message=outcome.headline)


def _run_phases(pipeline: Pipeline, phases: list[Phase], conclude: Conclude) -> Outcome:
    try:
        with pipeline.recorded():
            for phase in phases:
                _run_as_task(pipeline, phase)
    except Exception as error:
        with contextlib.suppress(Exception):  # the first error is the one to report
            _leave_artifact(markdown(Outcome(study_status(pipeline.plan)), pipeline.done, error))
        raise
    outcome = conclude()
    _leave_artifact(markdown(outcome, pipeline.done))
    return outcome


def _leave_artifact(text: str) -> None:
    try:
        create_markdown_artifact(text, key="breathtalk-summary", description="Counts by site, and failures")
    except httpx.HTTPError as error:
        _log.warning("Prefect didn't take the run's summary (%s).", error)


def _run_as_task(pipeline: Pipeline, phase: Phase) -> None:
    @task(name=phase.name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        before = pipeline.done.copy()
        phase()
        get_run_logger().info("Units of work: %s", dict(pipeline.done - before) or "none")

    run()


@contextlib.contextmanager
def connected(server: LocalServer | None) -> Iterator[None]:
    """Point Prefect at this server, or given None at PREFECT_API_URL, once that answers."""
    if server is None:
        _require_answer(os.environ["PREFECT_API_URL"])
        yield
        return
    server.wait_until_ready()
    with temporary_settings(
        {PREFECT_API_URL: server.api_url, PREFECT_API_AUTH_STRING: server.auth, PREFECT_HOME: server.home},
        restore_defaults={PREFECT_API_KEY},
    ):
        try:
            yield
        finally:
            # Left until exit, these would retry against a server that is gone.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PrefectError(
                f"No Prefect server answers at PREFECT_API_URL={url} ({error}). "
                "Start it, or unset the variable to use a temporary one."
            )
