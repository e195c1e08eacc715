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
            help="Such as daily,minutes, or all. Else participants, days, daily, episodes, any activities.",
        ),
    ] = "",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Else the study's exports/.")] = None,
    exact_text: ExactText = False,
) -> None:
    """Write tables for R, Excel, Stata or SPSS, with labels and the data dictionary. Times are in UTC."""
    from breathtalk.commands._display import print_doubts
    from breathtalk.flows.results.copies import open_results
    from breathtalk.flows.results.export import export
    from breathtalk.schemas.text import count

    done = export(open_results(folder), listed(format) or ["csv"], listed(tables), out, exact_text)
    for name, rows in done.files.items():
        print(f"{done.folder / name}: {count(rows, 'row')}")
    print_doubts(done.findings)
