"""`breathtalk withdraw`."""

import sys
from typing import Annotated

import typer

from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers, require_one_cluster


def command(
    folder: StudyFolder,
    participant: Annotated[
        str, typer.Argument(metavar="PARTICIPANT", help="The person's id, which is the name of their folder.")
    ],
    site: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The person's site. It is needed if several sites use the id."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be removed.")] = False,
) -> None:
    """Remove everything derived from a participant, and keep them out of later runs."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _display
    from breathtalk.flows.manage.withdrawal import withdraw
    from breathtalk.flows.run import run_study

    require_one_cluster(workers, scheduler)
    study = open_study(folder)
    account = withdraw(study, participant, site, dry_run)
    _display.print_removed(account, "Would remove" if dry_run else "Removed")
    _display.print_remaining(account)
    if dry_run:
        return
    try:
        with _display.progress_bars() as on_progress:
            result = run_study(study, workers, scheduler, on_progress)
    except BaseException:
        print("The withdrawal is not finished: the next run that publishes finishes it.", file=sys.stderr)
        raise
    _display.print_summary(result)
    print(
        f"{account.site}/{participant} is withdrawn: their rows are gone, earlier versions of the "
        "tables are deleted, and later runs leave them out."
    )
    raise typer.Exit(result.exit_status)
