"""`breathtalk run`."""

from typing import Annotated

import typer

from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers, require_one_cluster


def command(
    folder: StudyFolder,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would run, and why.")] = False,
    prune: Annotated[bool, typer.Option("--prune", help="Drop the results of missing raw files.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="With --prune: only this file or folder, such as raw/main/007. It can be repeated.",
        ),
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="First read all that is stored, to rebuild what is damaged.")
    ] = False,
) -> None:
    """Bring the study's tables and report up to date, redoing only what changed."""
    from breathtalk.catalog.study import open_study

    require_one_cluster(workers, scheduler)
    if only and not prune:
        raise typer.BadParameter("it limits --prune, so give that too.", param_hint="--only")
    study = open_study(folder)

    from breathtalk.commands import _display
    from breathtalk.flows.run import run_study
    from breathtalk.flows.status.study import preview

    if dry_run:
        status, pending = preview(study, prune, only or ())
        _display.print_pending(pending)
        _display.print_problems(status)
        return
    with _display.progress_bars() as on_progress:
        result = run_study(
            study, workers, scheduler, on_progress, prune=prune, only=only or (), verify=verify
        )
    _display.print_summary(result)
    raise typer.Exit(result.exit_status)
