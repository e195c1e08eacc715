"""DuckDB SQL over the published tables, which can only read, and only them.

DuckDB is allowed no file but its own scratch folder's: Arrow reads the tables and hands it the rows.
Allowing their paths would allow writing them too, and a COPY can hide in the WITH clause of a SELECT.
"""

import contextlib
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

import duckdb
import pyarrow as pa

from breathtalk.catalog.storage import Folder, scratch_folder
from breathtalk.catalog.storage.csv_files import write_csv
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.schemas.errors import SettingsError, StoredDataError
from breathtalk.schemas.tables.participants import MEASURES, PERIODS, period_column

_ROWS_AT_ONCE = 100_000
_NUMBER_TYPES = re.compile("u?(tiny|small|big|huge)int|u?integer|float|double|decimal")
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_persistent_secrets": False,
    "python_enable_replacements": False,  # or a misspelt table could name one of the caller's variables
}
_LOCK = """
    SET TimeZone = 'UTC'; SET enable_progress_bar = false;
    SET enable_external_access = false; SET lock_configuration = true
"""
_READING = ("SELECT", "EXPLAIN", "MULTI")  # a PIVOT is MULTI
_ABOUT_TABLES = re.compile(r"\b(show|information_schema|duckdb_\w+)\b", re.IGNORECASE)
_TEXT_OR_NOT_FINITE = re.compile(rb'("(?:[^"\\]|\\.)*")|-?Infinity|NaN')


@contextlib.contextmanager
def query(tables: Folder, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """Run one SELECT with each table as a view. Instants are in UTC, whatever the machine's time zone."""
    require_withdrawals_finished(tables)
    published = Snapshot(tables)
    datasets = {name: published.dataset(name) for name in published.names}
    with (
        scratch_folder() as scratch,
        duckdb.connect(config=_CONFIG | {"temp_directory": str(scratch)}) as connection,
    ):
        try:
            for name, dataset in datasets.items():
                connection.register(name, dataset)
            connection.execute(_LOCK)
            _require_one_select(connection, sql)
            if (result := connection.sql(_without_semicolon(sql))) is None:
                raise SettingsError(f"{sql!r} gives no rows to show. Write a SELECT.")
            if _ABOUT_TABLES.search(sql):  # answered now, before `write_result` adds a view of its own
                result = connection.from_arrow(result.to_arrow_table())
            yield result
        except (duckdb.Error, pa.ArrowException) as error:
            raise _explained(error, sql, {name: d.schema.names for name, d in datasets.items()}) from None


def without_absent_sensors(
    result: duckdb.DuckDBPyRelation, tables: Folder, sql: str
) -> tuple[duckdb.DuckDBPyRelation, int]:
    """Leave out of a result the measures that no sensor of the study gives, unless the query names them.

    Returns:
        What is left, and how many columns were left out.
    """
    present = set(Snapshot(tables).read("participants")["sensor"].drop_null().to_pylist())
    absent = [measure for measure in MEASURES if present and present.isdisjoint(measure.sensors)]
    unasked = {period_column(measure.name, period) for measure in absent for period in PERIODS}
    unasked -= set(re.findall(r"\w+", sql.lower()))
    places = [f"#{place}" for place, name in enumerate(result.columns, start=1) if name not in unasked]
    left_out = len(result.columns) - len(places)
    if not (places and left_out):
        return result, 0
    return _select(result, f"{', '.join(places)} FROM _result"), left_out


def write_result(
    result: duckdb.DuckDBPyRelation, format: Literal["csv", "json"], out: BinaryIO, exact_text: bool = False
) -> bool:
    """Write a query's rows, all or nothing. Returns whether any text was guarded, as `write_csv` does.

    Args:
        result: What `query` gave.
        format: The format.
        out: Where to write.
        exact_text: In CSV, put no apostrophe before text that starts like a formula.
    """
    # By way of a file, so that a query that fails half way leaves no plausible half of a result.
    [(scratch,)] = _select(result, "current_setting('temp_directory')").fetchall()
    draft = Path(scratch) / "result"
    if format == "json":
        quoted = str(draft).replace("'", "''")
        result.query("_result", f"COPY _result TO '{quoted}' (FORMAT json, ARRAY true)")
        with draft.open("rb") as content:
            out.writelines(map(_as_valid_json, content))
        return False
    with draft.open("w+b") as file:
        guarded = write_csv(file, _numbers_and_texts(result), exact_text=exact_text)
        file.seek(0)
        shutil.copyfileobj(file, out)
    return guarded


def _numbers_and_texts(result: duckdb.DuckDBPyRelation) -> Iterator[pa.Table]:
    """A result in parts. What is not a number is spelt by DuckDB, since CSV has no lists or intervals."""
    columns = []
    for place, kind in enumerate(result.types, start=1):
        is_number = _NUMBER_TYPES.fullmatch(kind.id)
        columns.append(f"#{place}" if is_number else f"CAST(#{place} AS VARCHAR)")
    reader = _select(result, f"{', '.join(columns)} FROM _result").to_arrow_reader(_ROWS_AT_ONCE)
    yield reader.schema.empty_table().rename_columns(result.columns)  # the header, even with no rows
    try:
        for batch in reader:
            yield pa.Table.from_batches([batch])
    except OSError as error:  # Arrow passes on a fault of the query as one of its own
        raise duckdb.Error(str(error)) from None


def _select(result: duckdb.DuckDBPyRelation, what: str) -> duckdb.DuckDBPyRelation:
    """Run a SELECT of our own on a result's connection, where the result is the view `_result`."""
    selected = result.query("_result", f"SELECT {what}")
    assert selected is not None
    return selected


def _as_valid_json(line: bytes) -> bytes:
    """DuckDB writes NaN and Infinity, which JSON doesn't have. They become null."""
    if b"NaN" not in line and b"Infinity" not in line:
        return line
    return _TEXT_OR_NOT_FINITE.sub(lambda found: found[1] or b"null", line)


def _require_one_select(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    """For a clear message. It is not what protects the files."""
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if len(kinds) != 1:
        raise SettingsError(f"The query has {len(kinds)} statements. Give one SELECT, with steps in WITH.")
    if kinds[0] not in _READING:
        raise SettingsError(
            "Queries are read-only: give a SELECT, DESCRIBE, SUMMARIZE or SHOW TABLES. To save a result, add "
            "--format csv and redirect it, or use `breathtalk export`."
        )


def _without_semicolon(sql: str) -> str:
    """DuckDB can't wrap a statement that ends in one in a COPY."""
    text = sql.encode()  # tokens are placed by bytes
    for place, kind in reversed(duckdb.tokenize(sql)):
        if text[place : place + 1] != b";" and kind != duckdb.token_type.comment:
            break
        text = text[:place]
    return text.decode()


def _explained(error: Exception, sql: str, columns: dict[str, list[str]]) -> Exception:
    tables = f"The tables are {', '.join(columns)}."
    if isinstance(error, duckdb.PermissionException):
        return SettingsError(f"Queries are read-only, and can't reach any file but the tables. {tables}")
    if re.search("arrow_scan|IOError", str(error)) or isinstance(error, pa.ArrowException):
        return StoredDataError(f"A table can't be read ({error}). Mend it with `breathtalk run --verify`.")
    if isinstance(error, duckdb.BinderException):
        named = [name for name in columns if re.search(rf"\b{name}\b", sql, re.IGNORECASE)]
        tables = "\n".join(f"{name} has {_some(columns[name], name)}." for name in named) or tables
    elif isinstance(error, duckdb.ConversionException | duckdb.ParserException):
        tables = "Text goes in single quotes, and ids are text: participant = '007', date = '2025-03-04'."
    return SettingsError(f"The query failed: {error}\n{tables}")


def _some(columns: list[str], table: str) -> str:
    shown = ", ".join(columns[:40])
    return f"{shown} and more: see `DESCRIBE {table}`" if len(columns) > 40 else shown
