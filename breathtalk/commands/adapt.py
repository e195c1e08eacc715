from typing import TYPE_CHECKING, Annotated

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers
from breathtalk.schemas.errors import SettingsError

if TYPE_CHECKING:
    from breathtalk.flows.learning.adaptation import SiteChange

_DAYS_SHOWN = 10


def command(
    folder: StudyFolder,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this site; else all.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit sites' calibrations from their recordings, and show how the daily numbers change."""
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.learning.adaptation import Adaptation

    study = open_study(folder)
    if site is not None and site not in study.settings.sites:
        raise SettingsError(f"study.toml has no site {site!r}. Use {', '.join(study.settings.sites)}.")
    adaptation = Adaptation([site] if site else list(study.settings.sites), dry_run)
    _learning.run_flow(study, "adapt", adaptation.phases, workers, scheduler)
    for name, change in adaptation.changes.items():
        _print_change(name, change)
    if dry_run:
        print("This was a dry run: no calibration was replaced.")
    elif any(change.differs for change in adaptation.changes.values()):
        print("The tables change at the next `breathtalk run`.")
    skipped = [f"{name} was left as it is: {why}" for name, why in adaptation.skipped.items()]
    _learning.finish(skipped, adaptation.failures)


def _print_change(site: str, change: "SiteChange") -> None:
    if not change.differs:
        print(f"{site}: refitting gives the same calibration, {change.new.id}. {change.new.message}")
        return
    old = change.old.id if change.old else "no calibration"
    print(f"{site}: from {old} to {change.new.id}. {change.new.message}")
    for name, value in change.new.figures.items():
        print(f"  {name.replace('_', ' ')}: {value:.5g}")
    if len(change.before):
        _print_days(change)
    if change.earlier:
        print(f"To undo, copy {change.earlier}\n  over {change.file}")


def _print_days(change: "SiteChange") -> None:
    from breathtalk.commands._display import print_table

    before, after, moved = change.before, change.after, change.after - change.before
    rows = [
        [
            name,
            before[name].mean(),
            after[name].mean(),
            moved[name].min(),
            moved[name].max(),
            int((moved[name].abs() > 0).sum()),
        ]
        for name in before
    ]
    headers = ["mean before", "mean after", "least change", "most change", "days changed"]
    print_table([f"Days with usable time: {len(before)}", *headers], rows, 1)
    minutes = "conversation_minutes"
    distance = moved[minutes].abs()
    if most := list(distance[distance > 0].nlargest(_DAYS_SHOWN).index):
        rows = [[day, before.loc[day, minutes], after.loc[day, minutes]] for day in most]
        print_table(["Conversation minutes that move most", "before", "after"], rows, 1)
