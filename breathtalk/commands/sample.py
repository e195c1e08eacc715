import math
import secrets
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from breathtalk.commands._arguments import ExactText, StudyFolder

if TYPE_CHECKING:
    from breathtalk.flows.validation.sample import Draw


def command(
    folder: StudyFolder,
    people: Annotated[int, typer.Option(min=5, metavar="N", help="People in all, with earlier draws.")] = 40,
    stretches: Annotated[int, typer.Option(min=1, metavar="N", help="Stretches of each new person.")] = 6,
    minutes: Annotated[int, typer.Option(min=1, max=1440, metavar="N", help="A stretch's length.")] = 10,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Else a random one. It is stored.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what precision to expect.")] = False,
    exact_text: ExactText = False,
) -> None:
    """Draw people and stretches of time to label, so that `summary --corrected` can correct the model."""
    from breathtalk.catalog.study import open_study
    from breathtalk.catalog.study.validation_sample import LIST_FILE, save_sample
    from breathtalk.commands._display import print_doubts
    from breathtalk.flows.validation.sample import draw_sample
    from breathtalk.schemas.text import count

    study, seed = open_study(folder), secrets.randbits(32) if seed is None else seed
    draw = draw_sample(study, people, stretches, minutes, seed, date.today())
    if not dry_run:
        save_sample(study, draw.sample, exact_text)
    drawn = [stretch for person in draw.sample.drawn for stretch in person.stretches]
    hours = sum((stretch.end - stretch.start).total_seconds() for stretch in drawn) / 3600
    print(
        f"{'Would draw' if dry_run else 'Drew'} {count(draw.added, 'new participant')}. The sample is "
        f"{count(len(draw.sample.drawn), 'participant')}, with {hours:.1f} h in {len(drawn)} stretches."
    )
    _print_precision(draw)
    if not dry_run:
        print(f"Label every stretch in {study.home / LIST_FILE}, and the quiet time in it too.")
    print_doubts(draw.findings)


def _print_precision(draw: "Draw") -> None:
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
