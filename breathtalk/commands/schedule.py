"""`breathtalk schedule`."""

import os
from datetime import datetime
from typing import Annotated

import typer

from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers, require_one_cluster


def command(
    folder: StudyFolder,
    cron: Annotated[
        str,
        typer.Option(
            metavar="FIELDS", help="When to run, in cron's five fields: minute, hour, day, month and weekday."
        ),
    ] = "0 2 * * *",
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The schedule's time zone. The default is the one that the sites share."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the study on a schedule, as a Prefect deployment, until stopped."""
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.runtime import schedule

    require_one_cluster(workers, scheduler)
    study = open_study(folder)
    zone = schedule.schedule_zone(study, timezone)
    server = (
        os.environ.get("PREFECT_API_URL") or "a temporary server (set PREFECT_API_URL to keep its history)"
    )

    def on_ready(deployment: str, times: list[datetime]) -> None:
        first, *later = [f"{time:%Y-%m-%d %H:%M}" for time in times]
        print(
            f"Serving {deployment} on {server}.\n"
            f"Next run: {first} {zone}, then {' and '.join(later)}. Stop with Ctrl-C.",
            flush=True,
        )

    schedule.serve(study, cron, zone, workers, scheduler, on_ready, _scheduled_flow)


def _scheduled_flow() -> object:
    """Import the flow only when it is asked for, because that imports Prefect."""
    from breathtalk.flows.deployment import scheduled_run

    return scheduled_run
