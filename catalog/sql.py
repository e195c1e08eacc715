"""DuckDB SQL over the published tables."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

import duckdb

from breathtalk.catalog.folder import Folder
from breathtalk.catalog.manifest import require_manifest
from breathtalk.schemas.errors import SettingsError

_COPY_OPTIONS = {"csv": "FORMAT csv, HEADER true", "json": "FORMAT json, ARRAY true"}


@contextlib.contextmanager
def query(tables: Folder, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """Run SQL with each table as a view. Instants are in UTC, whatever the machine's time zone."""
    pieces = require_manifest(tables).tables  # all of one version, even while a run publishes the next
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            if not tables.is_local:
                connection.register_filesystem(tables.fs)
            for name in pieces:
                files = ", ".join(_quoted(_literal(str(tables / piece.path))) for piece in pieces[name])
                # A folder above the study that is named like "site=x" must not become a column.
                connection.execute(
                    f'CREATE VIEW "{name}" AS FROM read_parquet([{files}], hive_partitioning = false)'
                )
            if (result := connection.sql(sql)) is None:
                raise SettingsError(f"{sql!r} gives no rows to show. End it with a SELECT.")
            yield result
        except duckdb.Error as error:
            raise SettingsError(f"The query failed: {error}\nThe tables are {', '.join(pieces)}.") from None


def write_result(result: duckdb.DuckDBPyRelation, format: Literal["csv", "json"], out: BinaryIO) -> None:
    # By way of a file, so that a query that fails half way leaves no plausible half of a result.
    with tempfile.TemporaryDirectory(prefix="breathtalk-query-") as folder:
        file = Path(folder) / "result"
        result.query("_result", f"COPY _result TO {_quoted(str(file))} ({_COPY_OPTIONS[format]})")
        with file.open("rb") as content:
            shutil.copyfileobj(content, out)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _literal(path: str) -> str:
    """DuckDB reads a path as a pattern."""
    return "".join(f"[{letter}]" if letter in "[*?" else letter for letter in path)
