"""Serve a study as a Prefect deployment that runs on a schedule."""

import asyncio
import contextlib
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import Study, read_settings
from breathtalk.flows.runtime.notices import announce_waiting
from breathtalk.flows.runtime.prefect_server import LocalServer, make_prefect_discreet, prefect_server
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.text.zones import known_zone

_ASK_EVERY_S = 10.0
_RUNS_SHOWN = 3
_FAULTS_TO_AN_OUTAGE = 3  # in a row. A server that only restarts is no news.


def schedule_zone(study: Study, timezone: str | None) -> str:
    """The zone that the user gave, or else the one that all sites share. Raises SettingsError."""
    zones = {site.timezone for site in study.settings.sites.values()}
    if timezone is None and len(zones) > 1:
        raise SettingsError(
            f"The sites are in {', '.join(sorted(zones))}. Choose the schedule's with --timezone."
        )
    try:
        return known_zone(timezone or zones.pop())
    except ValueError as error:
        raise SettingsError(f"--timezone: {error}") from None


def next_runs(cron: str, timezone: str, after: datetime | None = None) -> list[datetime]:
    """The first few times of a schedule, or SettingsError. Prefect is asked, since dialects of cron differ.

    Args:
        cron: Minute, hour, day, month and weekday.
        timezone: The zone that those are in.
        after: When to begin. The default is now.
    """
    make_prefect_discreet()
    from prefect.server.schemas.schedules import CronSchedule

    if len(cron.split()) != 5:
        raise _not_a_schedule(cron, "it needs five fields")
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise _not_a_schedule(cron, "Prefect can't read it") from None
    try:
        return list(asyncio.run(schedule.get_dates(_RUNS_SHOWN, start=after)))
    except ValueError:
        raise _not_a_schedule(cron, "it never comes round") from None


def _not_a_schedule(cron: str, cause: str) -> SettingsError:
    return SettingsError(
        f"--cron {cron!r} is not a schedule: {cause}. Give minute, hour, day, month and weekday "
        'in quotation marks, such as "0 2 * * *" for 02:00 every night.'
    )


def serve(
    study: Study,
    cron: str,
    timezone: str,
    workers: int | None,
    scheduler: str | None,
    on_ready: Callable[[str, list[datetime]], None],
    load_flow: Callable[[], Any],
) -> None:
    """Run the study on its schedule until interrupted.

    Args:
        study: The study.
        cron: The schedule.
        timezone: Its zone.
        workers: As for `run_study`.
        scheduler: As for `run_study`.
        on_ready: Is given the deployment's name, and the times of its first runs.
        load_flow: Gives the Prefect flow to serve.
    """
    next_runs(cron, timezone)  # refuse a bad schedule before anything starts
    with prefect_server(scheduling=True) as server:
        if server:  # each run is a process of its own, which finds the server by these
            os.environ.pop("PREFECT_API_KEY", None)
            os.environ.update(
                PREFECT_API_URL=server.api_url,
                PREFECT_API_AUTH_STRING=server.auth,
                PREFECT_HOME=str(server.home),
            )
        from breathtalk.flows.runtime.prefect_flow import connected

        with connected(server):
            options = {"workers": workers, "scheduler": scheduler}
            deployment = _Deployment(load_flow(), study, cron, timezone, options)
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
            try:
                on_ready(deployment.name, next_runs(cron, timezone))
                _keep_serving(study, deployment, server)
            except KeyboardInterrupt:
                pass
            finally:
                deployment.close()


class _Deployment:
    """The study's deployment. Prefect's own loop gives up on an absent server, so we ask what is due."""

    def __init__(self, flow: Any, study: Study, cron: str, timezone: str, options: dict[str, Any]) -> None:
        from prefect.runner import Runner
        from prefect.schedules import Cron
        from prefect.types.entrypoint import EntrypointType

        # With a limit of 1, a run that is still going when the next is due makes it wait.
        self._runner = Runner(limit=1, pause_on_shutdown=False, prefetch_seconds=_ASK_EVERY_S)
        self._register = partial(
            self._runner.add_flow,
            flow,
            name=_deployment_name(study),
            schedule=Cron(cron, timezone=timezone),
            parameters={"study": study.home.root} | options,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        self._id: Any = self._register()
        self._due: list[Any] = []  # the ids of the runs that the runner was last asked to start
        self.name = f"{flow.name}/{_deployment_name(study)}"

    @property
    def is_stopped(self) -> bool:
        """Whether SIGTERM has reached Prefect's runner, which takes it over during a run."""
        return self._runner.stopping

    def run_if_due(self) -> None:
        """Carry out a run, if one is due before the next time of asking."""
        from prefect import get_client
        from prefect.exceptions import ObjectNotFound

        with get_client(sync_client=True) as client:
            try:
                client.read_deployment(self._id)
            except ObjectNotFound:  # the server has come back with a new database
                self._id = self._register()
            soon = datetime.now(UTC) + timedelta(seconds=_ASK_EVERY_S)
            due = client.get_scheduled_flow_runs_for_deployments([self._id], scheduled_before=soon)
        if due:
            self._due = [flow_run.id for flow_run in due]
            asyncio.run(self._runner.start(run_once=True))

    def close(self) -> None:
        """Pause the schedule, or runs would pile up on the server. Record a run that was cut short."""
        from prefect import get_client
        from prefect.states import Crashed

        with contextlib.suppress(Exception), get_client(sync_client=True) as client:  # it may be away
            client.pause_deployment(self._id)
            for run_id in self._due:  # Prefect's runner ends their processes, and leaves them "Running"
                state = client.read_flow_run(run_id).state
                if state and not state.is_final() and not state.is_scheduled():
                    client.set_flow_run_state(
                        run_id, Crashed(message="Its schedule was stopped."), force=True
                    )


def _keep_serving(study: Study, deployment: _Deployment, server: LocalServer | None) -> None:
    faults = 0
    while not deployment.is_stopped:
        try:
            if server:
                server.revive()
            deployment.run_if_due()
        except Exception as error:  # Prefect wraps its server's faults in many ways
            faults += 1
            if faults == _FAULTS_TO_AN_OUTAGE:
                _announce_outage(study, error)
        else:
            if faults >= _FAULTS_TO_AN_OUTAGE:
                print("The Prefect server answers again, and the schedule goes on.", flush=True)
            faults = 0
        if not deployment.is_stopped:
            time.sleep(_ASK_EVERY_S)


def _announce_outage(study: Study, error: Exception) -> None:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    print(f"Waiting for the Prefect server ({cause}). No run starts until it answers.", file=sys.stderr)
    settings = study.settings
    with contextlib.suppress(SettingsError, OSError):  # the webhook may have changed since the start
        settings = read_settings(study.home)
    announce_waiting(settings)


def _deployment_name(study: Study) -> str:
    """Two studies of one name must not replace each other's schedule."""
    words = re.sub(r"[^\w-]+", "-", study.settings.name).strip("-") or "study"
    return f"{words}-{fingerprint(study.home.root)[:6]}"
