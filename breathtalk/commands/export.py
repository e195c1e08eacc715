"""`breathtalk export`."""

from pathlib import Path
from typing import Annotated

import typer

from breathtalk.commands._arguments import ExactText, ResultsFolder, listed


def command(
    folder: ResultsFolder,
    format: Annotated[
        str, typer.Option(metavar="NAMES", help="Any of csv, parquet, r, xlsx, stata and spss, or all.")
    ] = "csv",
    tables: Annotated[
        str,
        typer.Option(
            metavar="NAMES",
            help="Which tables, such as daily,minutes, or all. The default is the main ones.",
        ),
    ] = "",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. The default is the study's exports/.")
    ] = None,
    exact_text: ExactText = False,
    deidentify: Annotated[
        bool, typer.Option("--deidentify", help="Replace ids by codes, shift dates and drop free text.")
    ] = False,
    keep: Annotated[
        str,
        typer.Option(metavar="NAMES", help="With --deidentify: the covariates and events' columns to keep."),
    ] = "",
) -> None:
    """Write tables for R, Excel, Stata or SPSS, with labels and the data dictionary. Times are in UTC."""
    from breathtalk.commands._display import print_doubts
    from breathtalk.flows.results.copies import open_results
    from breathtalk.flows.results.export import export
    from breathtalk.schemas.text import count

    formats = listed(format) or ["csv"]
    done = export(open_results(folder), formats, listed(tables), out, exact_text, deidentify, listed(keep))
    for name, rows in done.files.items():
        print(f"{done.folder / name}: {count(rows, 'row')}")
    for line in done.account:
        print(line)
    print_doubts(done.findings)
