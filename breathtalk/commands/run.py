from typing import Annotated

import typer

from breathtalk.commands._arguments import StudyFolder
from breathtalk.schemas.errors import SettingsError


def command(
    folder: StudyFolder,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local Dask workers; else one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's cluster.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would run, and why.")] = False,
) -> None:
    """Bring the study's tables up to date, redoing only what changed."""
    from breathtalk.catalog.study import open_study

    if workers and scheduler:
        raise SettingsError(
            "--workers sizes the local cluster, which --scheduler replaces. Give one of them."
        )
    study = open_study(folder)

    from breathtalk.commands import _display
    from breathtalk.flows.run import run_study
    from breathtalk.flows.status import preview

    if dry_run:
        status, pending = preview(study)
        _display.print_pending(pending)
        _display.print_failures(status)
        return
    with _display.progress_bars() as on_progress:
        result = run_study(study, workers, scheduler, on_progress)
    _display.print_summary(result)
    raise typer.Exit(1 if result.status.failures else 0)
