"""DuckDB SQL over the published tables."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

import duckdb

from breathtalk.catalog.folder import Folder
from breathtalk.catalog.published import PublishedTables
from breathtalk.schemas.errors import SettingsError

_COPY_OPTIONS = {"csv": "FORMAT csv, HEADER true", "json": "FORMAT json, ARRAY true"}


@contextlib.contextmanager
def query(tables: Folder, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """Run SQL with each table as a view. Instants are in UTC, whatever the machine's time zone."""
    paths = PublishedTables(tables).paths()
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            if not tables.is_local:
                connection.register_filesystem(tables.fs)
            for name, files in paths.items():
                # A folder above the study that is named like "site=x" must not become a column.
                connection.read_parquet(list(map(_literal, files)), hive_partitioning=False).create_view(name)
            if (result := connection.sql(sql)) is None:
                raise SettingsError(f"{sql!r} gives no rows to show. End it with a SELECT.")
            yield result
        except duckdb.Error as error:
            raise SettingsError(f"The query failed: {error}\nThe tables are {', '.join(paths)}.") from None


def write_result(result: duckdb.DuckDBPyRelation, format: Literal["csv", "json"], out: BinaryIO) -> None:
    # By way of a file, so that a query that fails half way leaves no plausible half of a result.
    with tempfile.TemporaryDirectory(prefix="breathtalk-query-") as folder:
        file = Path(folder) / "result"
        quoted = str(file).replace("'", "''")
        result.query("_result", f"COPY _result TO '{quoted}' ({_COPY_OPTIONS[format]})")
        with file.open("rb") as content:
            shutil.copyfileobj(content, out)


def _literal(path: str) -> str:
    """DuckDB reads a path as a pattern."""
    return "".join(f"[{letter}]" if letter in "[*?" else letter for letter in path)
