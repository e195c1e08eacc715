"""`breathtalk report`."""

from datetime import datetime
from typing import Annotated

import typer

from breathtalk.commands._arguments import StudyFolder
from breathtalk.schemas.errors import SettingsError


def command(
    folder: StudyFolder,
    participant: Annotated[
        str | None, typer.Option(metavar="P", help="Say where this person's page is.")
    ] = None,
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Add the belt's waveform on this day."),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The person's site. It is needed if several sites use the id."),
    ] = None,
) -> None:
    """Refresh the HTML report, or add a day's waveform to it, and say where it is."""
    from breathtalk.catalog.study import open_study

    if participant is None and (date or site):
        raise SettingsError("--date and --site choose one person's page. Give --participant too.")
    study = open_study(folder)

    from breathtalk.flows.plan.planning import Plan
    from breathtalk.flows.results.report.refresh import participant_report, refresh_report

    with study.locked():
        plan = Plan(study)
        if participant is None:
            print(refresh_report(plan))
        else:
            print(participant_report(plan, participant, site, date.date() if date else None))
