import sys
from typing import Annotated

import typer

from breathtalk.commands._arguments import ExactText, Format, ResultsFolder


def command(
    folder: ResultsFolder,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="For example: SELECT * FROM daily")],
    format: Annotated[Format, typer.Option(help="A table shows up to 100 rows.")] = "table",
    exact_text: ExactText = False,
) -> None:
    """Run read-only DuckDB SQL over the study's tables. Times are in UTC."""
    from breathtalk.catalog.storage.csv_files import GUARDED_NOTE
    from breathtalk.catalog.tables.sql import query, write_result
    from breathtalk.flows.results.copies import find_tables

    with query(find_tables(folder), sql) as result:
        if format == "table":
            result.show(max_rows=100, max_width=10_000)
        elif write_result(result, format, sys.stdout.buffer, exact_text):
            print(f"Note: {GUARDED_NOTE}", file=sys.stderr)
