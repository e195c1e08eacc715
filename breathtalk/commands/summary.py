"""`breathtalk summary`."""

import sys
from typing import Annotated, Literal

import typer

from breathtalk.commands._arguments import ExactText, Format, ResultsFolder, listed
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.finding import Finding

Part = Literal["estimates", "covariates", "time-of-day", "lengths", "reliability", "pairs", "flow", "all"]
Days = Literal["all", "weekdays", "weekends", "week"]


def command(
    folder: ResultsFolder,
    by: Annotated[
        str,
        typer.Option(
            metavar="NAMES", help="Group people by site, visit or covariates, such as site,sex or age:40:65."
        ),
    ] = "",
    compare: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Give differences between this column's levels. arm=control makes control the "
            "reference, in place of the first.",
        ),
    ] = None,
    change_from: Annotated[
        str | None, typer.Option(metavar="VISIT", help="With --compare: compare the change since this visit.")
    ] = None,
    corrected: Annotated[
        bool, typer.Option("--corrected", help="Correct for the model's error, by the study's labels.")
    ] = False,
    window: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this window of each day.")
    ] = None,
    show: Annotated[
        Part | None,
        typer.Option(
            help="Which table to show. The default is the estimates. On screen it lists only the main "
            "measures."
        ),
    ] = None,
    days: Annotated[
        Days, typer.Option(help="Which days the estimates are of. week weights weekdays and weekends 5 to 2.")
    ] = "all",
    min_valid_days: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="The valid days that a person needs, in place of summary.min_valid_days."
        ),
    ] = None,
    min_cell_size: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="Hide figures that rest on fewer people. It can't be laxer than the study's setting.",
        ),
    ] = 0,
    format: Annotated[
        Format, typer.Option(help="How to print the figures. CSV and JSON are not rounded.")
    ] = "table",
    exact_text: ExactText = False,
) -> None:
    """Estimate the cohort's conversation over valid days, with the participant as the unit."""
    from breathtalk.commands._display import print_doubts
    from breathtalk.commands._summary import Asked, print_both_ways, print_parts, write_parts
    from breathtalk.flows.results.cohort import Cohort, with_limits
    from breathtalk.flows.results.copies import open_results

    if show == "all" and format == "csv":
        raise SettingsError("A CSV holds one part. Choose it with --show, or use --format json.")
    if change_from and not compare:
        raise SettingsError(f"Add --compare with a column such as arm, or use --compare visit={change_from}.")
    of_estimates = {
        "--days": days != "all",
        "--compare": compare,
        "--corrected": corrected,
        "--window": window,
    }
    for flag, given in of_estimates.items():
        if given and show not in (None, "estimates"):
            raise SettingsError(
                f"{flag} applies to the estimates only. Leave it out, or use --show estimates."
            )
    of_correction: list[Finding] = []
    cohort = Cohort(with_limits(open_results(folder), min_valid_days, min_cell_size), of_correction.extend)
    groups = listed(by)
    if groups and show == "flow":
        raise SettingsError("The flow is of the whole cohort. For groups, query the participants table.")
    asked = Asked(show, groups, days, window, corrected, compare, change_from)
    parts = asked.parts(cohort)
    if format == "table":
        print_parts(parts, cohort, asked)
    else:
        write_parts(parts, format, exact_text)
    print_both_ways(parts, cohort, asked, as_table=format == "table")
    sys.stdout.flush()
    of_study = cohort.findings() if of_correction else []
    print_doubts(finding for finding in of_correction if finding not in of_study)
    for warning in cohort.warnings():
        print(f"Warning: {warning}", file=sys.stderr)
