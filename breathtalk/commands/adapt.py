"""`breathtalk adapt`."""

from typing import Annotated

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.about_training import SITE_NOT_REFITTED


def command(
    folder: StudyFolder,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Refit only this site. The default is every site.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit sites' calibrations from their recordings and labels, and show how the daily numbers change."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _scores
    from breathtalk.flows.learning.adaptation import Adaptation

    study = open_study(folder)
    if site is not None and site not in study.settings.sites:
        raise SettingsError(f"study.toml has no site {site!r}. Use {', '.join(study.settings.sites)}.")
    adaptation = Adaptation([site] if site else list(study.settings.sites), dry_run)
    _learning.run_flow(study, "adapt", adaptation.phases, workers, scheduler)
    for name, change in adaptation.changes.items():
        _scores.print_change(name, change)
    if dry_run:
        print("This was a dry run: no calibration was replaced.")
    elif any(change.differs for change in adaptation.changes.values()):
        print("The tables change at the next `breathtalk run`.")
    skipped = [
        SITE_NOT_REFITTED.found(f"{name} was left as it is: {why}", remedy="")
        for name, why in adaptation.skipped.items()
    ]
    _learning.finish(skipped, adaptation.failures)
