"""`breathtalk query`."""

import sys
from typing import Annotated

import typer

from breathtalk.commands._arguments import ExactText, Format, ResultsFolder


def command(
    folder: ResultsFolder,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="For example: SELECT * FROM daily")],
    format: Annotated[
        Format,
        typer.Option(help="How to print the rows. A table shows the first 100, and CSV and JSON give all."),
    ] = "table",
    exact_text: ExactText = False,
) -> None:
    """Run read-only DuckDB SQL over the study's tables. Times are in UTC."""
    from breathtalk.catalog.storage.csv_files import GUARDED_NOTE
    from breathtalk.catalog.tables.sql import query, without_absent_sensors, write_result
    from breathtalk.flows.results.copies import find_tables

    tables = find_tables(folder)
    with query(tables, sql) as result:
        if format == "table":
            shown, left_out = without_absent_sensors(result, tables, sql)
            shown.show(max_rows=100, max_width=10_000)
            if left_out:
                print(f"{left_out} empty columns of sensors that nobody wore are not shown.")
        elif write_result(result, format, sys.stdout.buffer, exact_text):
            print(f"Note: {GUARDED_NOTE}", file=sys.stderr)
