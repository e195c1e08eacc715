"""`breathtalk upgrade`."""

from typing import TYPE_CHECKING, Annotated

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers

if TYPE_CHECKING:
    from breathtalk.flows.learning.upgrading import ModelChange


def command(
    folder: StudyFolder,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Switch the study to the newest bundled models, and show how the daily numbers change."""
    from breathtalk.catalog.bundled_models import RECORD_FILE
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.learning.upgrading import Upgrade, available_changes

    study = open_study(folder)
    upgrade = Upgrade(available_changes(study), dry_run)
    if not upgrade.changes:
        print("The study has the newest bundled models already.")
        return
    _learning.run_flow(study, "upgrade", upgrade.phases, workers, scheduler)
    for sensor, change in upgrade.changes.items():
        _print_change(sensor, change)
    if dry_run:
        print("This was a dry run: the study keeps its models.")
    else:
        print("The tables change at the next `breathtalk run`.")
        print(f"To undo, put the old ids back in {study.models.path(RECORD_FILE)}")
    _learning.finish([], upgrade.failures)


def _print_change(sensor: str, change: "ModelChange") -> None:
    """Say which model replaces which, and how each site's days would change."""
    from breathtalk.commands._scores import print_changed_days

    print(f"The bundled {sensor} model: from {change.old_id} to {change.new_id}.")
    if not change.in_use:
        print("  The study has selected a trained model instead, so these numbers stay as they are.")
    for site, (before, after) in change.days.items():
        print(f"{site}: the published numbers, and the new model's before any calibration.")
        print_changed_days(before, after)
