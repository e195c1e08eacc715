"""`breathtalk sample`."""

import math
import secrets
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from breathtalk.commands._arguments import ExactText, StudyFolder

if TYPE_CHECKING:
    from breathtalk.flows.manage.sample import Draw


def command(
    context: typer.Context,
    folder: StudyFolder,
    people: Annotated[
        int,
        typer.Option(
            min=5,
            metavar="N",
            help="How many people to have in all, counting earlier draws. For moments, the default is "
            "everybody.",
        ),
    ] = 40,
    stretches: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many stretches of time to draw for each new person.")
    ] = 6,
    minutes: Annotated[
        float, typer.Option(min=0.1, max=1440, metavar="N", help="A stretch's length, such as 10 or 0.5.")
    ] = 10,
    seed: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Makes the draw repeatable. The default is a random seed, which is stored.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show the progress, and the precision to expect.")
    ] = False,
    exact_text: ExactText = False,
    moments: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Draw this many moments for each person, for prompts, in place of stretches.",
        ),
    ] = None,
    hours: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help='Only in a window, or hours like "09:00-17:00 weekdays".'),
    ] = None,
    consented: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Only people with yes in this column of participants.csv."),
    ] = None,
    sound: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Only the times in this sheet of the study: participant, start, end."
        ),
    ] = None,
) -> None:
    """Draw people and times to label, so that `summary --corrected` can correct the model."""
    from breathtalk.catalog.study import open_study
    from breathtalk.catalog.study.label_sheet import LABELS_FILE
    from breathtalk.catalog.study.validation_sample import CODING_FILE, LIST_FILE, Scope, save_sample
    from breathtalk.commands._display import print_doubts
    from breathtalk.flows.manage.sample import Request, draw_sample

    study, seed = open_study(folder), secrets.randbits(32) if seed is None else seed
    scope = Scope(hours=hours, consented=consented, sound=sound)
    source = context.get_parameter_source("people")
    asked = None if source and source.name == "DEFAULT" else people
    draw = draw_sample(study, Request(asked, stretches, minutes, moments, scope), seed, date.today())
    if not dry_run:
        save_sample(study, draw.sample, exact_text)
    _print_sample(draw, dry_run)
    _print_precision(draw)
    if not dry_run:
        print(f"\nThe times are listed in {study.home / LIST_FILE}.")
        print(f"Fill in `label` in {study.home / CODING_FILE}, save it as {LABELS_FILE}, and run the study.")
    print_doubts(draw.findings)


def _print_sample(draw: "Draw", dry_run: bool) -> None:
    """Say what was drawn, what it is confined to, and how much of it has labels."""
    from breathtalk.schemas.text import count

    drawn = [stretch for person in draw.sample.drawn for stretch in person.stretches]
    moments = sum(stretch.start == stretch.end for stretch in drawn)
    hours = sum((stretch.end - stretch.start).total_seconds() for stretch in drawn) / 3600
    amounts = [f"{hours:.1f} h in {len(drawn) - moments} stretches"] if hours else []
    amounts += [count(moments, "moment")] if moments else []
    print(
        f"{'Would draw' if dry_run else 'Drew'} {count(draw.added, 'new participant')}. The sample is "
        f"{count(len(draw.sample.drawn), 'participant')}, with {' and '.join(amounts)}."
    )
    scope = draw.sample.scope
    limits = [f"the hours {scope.hours}"] if scope.hours else []
    limits += [f"the {draw.eligible} people who consented"] if scope.consented else []
    limits += [f"the times in {scope.sound}"] if scope.sound else []
    if limits:
        print(f"It is confined to {', and to '.join(limits)}.")
        print("The correction will hold for those, and assume that the model errs alike in the rest.")
    if progress := draw.progress:
        (labelled, of_all), (people, of_people) = progress.stretches, progress.people
        what = "stretches" if hours else "moments"
        print(f"Labelled so far: {labelled} of {of_all} {what}, from {people} of {of_people} participants.")


def _print_precision(draw: "Draw") -> None:
    """Tabulate how wide the corrected intervals are expected to be."""
    from breathtalk.commands._display import print_table

    def shown(reach: float) -> str:
        return "too few" if math.isnan(reach) else f"+/- {reach:.1f}"

    totals = [sum(counts) for counts in zip(*draw.sites.values(), strict=True)]
    rows = [
        ["Mean", *totals, *(shown(each.mean) for each in draw.precision)],
        ["Difference of two equal groups", *totals, *(shown(each.difference) for each in draw.precision)],
    ]
    if len(draw.sites) > 1:
        for site, counts in draw.sites.items():
            rows.append([f"Mean at {site}", *counts, *(shown(each.sites[site]) for each in draw.precision)])
    headers = [
        f"SD {each.error_sd:.0f}" + (", your labels" if each.measured else "") for each in draw.precision
    ]
    print("\nExpected 95% intervals for conversation_percent, by the SD of the model's error between people:")
    print_table(["", "People", "Drawn", *headers], rows, 1)
    print(f"All are in percentage points, and take people to differ with an SD of {draw.people_sd:.0f}.")
    print("They assume that all that is drawn gets a label.")
