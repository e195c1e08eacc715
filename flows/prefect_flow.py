"""The Prefect flow: a task for each phase, each of which fans its units out over the executor.

Tasks close over the pipeline rather than take it, so no data reaches Prefect's parameters,
results or cache. Our own fingerprints decide what is redone.
"""

import contextlib
import os
from collections.abc import Callable, Iterator

from prefect import flow, get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_KEY,
    PREFECT_API_URL,
    PREFECT_HOME,
    temporary_settings,
)

from breathtalk.flows.pipeline import Phase, Pipeline
from breathtalk.flows.prefect_server import LocalServer
from breathtalk.schemas.errors import SettingsError


def run_flow(name: str, pipeline: Pipeline, phases: list[Phase], server: LocalServer | None) -> None:
    @flow(name=f"breathtalk-{name}", persist_result=False)
    def run(study: str) -> None:
        for phase in phases:
            _run_as_task(pipeline, phase)

    with _connected(server):
        run(pipeline.plan.study.settings.name)


def _run_as_task(pipeline: Pipeline, phase: Callable[[], None]) -> None:
    @task(name=phase.__name__, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        before = pipeline.done.copy()
        phase()
        get_run_logger().info("Units of work: %s", dict(pipeline.done - before) or "none")

    run()


@contextlib.contextmanager
def _connected(server: LocalServer | None) -> Iterator[None]:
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
            raise SettingsError(
                f"No Prefect server answers at PREFECT_API_URL={url} ({error}). "
                "Start it, or unset the variable to use a temporary one."
            )
