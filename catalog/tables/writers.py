"""The published tables as files for R, Excel, Stata and SPSS, with names and labels that those accept.

A writer takes the rows in parts, and holds them all only if its library must.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from breathtalk.catalog.storage import Folder, temporary_files_in_scratch
from breathtalk.catalog.storage.csv_files import write_csv
from breathtalk.catalog.storage.parquet_files import write_parquet
from breathtalk.catalog.tables.rds import write_rds
from breathtalk.schemas.tables import Column, Table
from breathtalk.schemas.tables.dictionary import allowed_values

_SHORT_WORDS = (("conversations", "convs"), ("conversation", "conv"), ("minutes", "min"))
_STATA_WORDS = re.compile(
    r"aggregate|array|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default|delegate"
    r"|delete|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend|function|global"
    r"|goto|if|in|inline|int|local|long|pragma|protected|quad|rowvector|short|str\d+|typedef|typename|using"
    r"|virtual|with"
)
_SPSS_WORDS = re.compile("all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with")

Parts = Iterable[pa.Table]

_YES_NO: dict[float, str] = {0: "no", 1: "yes"}


def stata_names(table: Table) -> list[str]:
    """A legal and unique Stata name for each of a table's columns."""
    return _names(table, 32, _STATA_WORDS.fullmatch)


def spss_names(table: Table) -> list[str]:
    """A legal and unique SPSS name for each of a table's columns."""
    return _names(table, 64, _SPSS_WORDS.fullmatch)


def label(column: Column, longest: int) -> str:
    """A variable's label: its meaning and unit. One that is too long loses clauses, never the unit."""
    unit = "UTC" if column.type == "instant" else column.unit
    ending = f" ({unit})" if unit else ""
    text = column.meaning.replace("`", "").rstrip(".")
    if len(text + ending) > longest:
        text = re.split(r"[.;] ", text)[0]
    if len(text + ending) > longest:
        text = text[: longest - len(ending) - 3] + "..."
    return text + ending


def dictionary(tables: Iterable[Table]) -> pa.Table:
    """A row for each column of these tables, with its meaning and its names in Stata and SPSS."""
    return pa.Table.from_pylist(
        [
            {
                "table": table.name,
                "column": column.name,
                "type": column.type,
                "unit": "UTC" if column.type == "instant" else column.unit,
                "values": allowed_values(column).replace("`", ""),
                "meaning": column.meaning.replace("`", ""),
                "stata_name": stata,
                "spss_name": spss,
            }
            for table in tables
            for column, stata, spss in zip(table.columns, stata_names(table), spss_names(table), strict=True)
        ]
    )


def _names(table: Table, longest: int, is_reserved: Callable[[str], object]) -> list[str]:
    """A name that is legal stays as it is, so a changed one never takes its place."""
    given = [column.name for column in table.columns]
    wanted = {name: _legal(name, longest, is_reserved) for name in given}
    taken = {name for name in given if wanted[name] == name}
    for name in given:
        if wanted[name] == name:
            continue
        stem, number = wanted[name], 1
        while wanted[name] in taken:
            number += 1
            wanted[name] = f"{stem[: longest - len(str(number)) - 1]}_{number}"
        taken.add(wanted[name])
    return list(wanted.values())


def _legal(name: str, longest: int, is_reserved: Callable[[str], object]) -> str:
    name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().strip("_")
    if not name[:1].isalpha() or is_reserved(name):
        name = f"v_{name}"
    for word, short in _SHORT_WORDS:
        if len(name) > longest:
            name = name.replace(word, short)
    return name[:longest].rstrip("_")


@dataclass(frozen=True)
class Format:
    """A kind of file that tables are exported as."""

    suffix: str
    write: Callable[[Path, Table, Parts], bool | None]  # True if it guarded text against a spreadsheet
    most_rows: int | None = None  # in one file


def _write_csv(path: Path, table: Table, parts: Parts, exact_text: bool = False) -> bool:
    with path.open("wb") as file:
        return write_csv(file, parts, exact_text=exact_text, quote_text=True)


def _write_parquet(path: Path, table: Table, parts: Parts) -> None:
    write_parquet(Folder.local(path.parent), path.name, table.arrow_schema, parts)


def _write_r(path: Path, table: Table, parts: Parts) -> None:
    write_rds(path, pa.concat_tables(parts), [label(column, 250) for column in table.columns])


def _write_xlsx(path: Path, table: Table, parts: Parts) -> None:
    with temporary_files_in_scratch():  # openpyxl keeps each sheet in one
        _write_workbook(path, table, parts)


def _write_workbook(path: Path, table: Table, parts: Parts) -> None:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    explained = dictionary([table]).drop_columns(["stata_name", "spss_name"])
    sheets = (
        (table.name, table.arrow_schema.names, parts),
        ("dictionary", explained.schema.names, [explained]),
    )
    for title, names, content in sheets:
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, name in enumerate(names, start=1):  # a date in a narrow column shows as ####
            sheet.column_dimensions[get_column_letter(place)].width = max(20, len(name) + 2)
        sheet.append(names)
        for rows in content:
            for batch in _zoneless(rows).to_batches(10_000):
                for row in zip(*batch.to_pydict().values(), strict=True):
                    sheet.append([_text_cell(sheet, v) if isinstance(v, str) else v for v in row])
    book.save(path)


def _text_cell(sheet: Any, text: str) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type = "s"  # else =1+1 is a formula, and #N/A an error
    return cell


def _write_stata(path: Path, table: Table, parts: Parts) -> None:
    columns = dict(zip(stata_names(table), table.columns, strict=True))
    frame = _plain_frame(parts, list(columns))
    dates = {"date": "td", "instant": "tc"}  # Stata's names for the two
    for name, column in columns.items():
        if column.type == "date":
            frame[name] = frame[name].astype("datetime64[s]")
    frame.to_stata(
        path,
        write_index=False,
        version=118,  # Stata 14, the first with Unicode
        data_label=f"breathtalk: {table.name}",
        variable_labels={name: label(column, 80) for name, column in columns.items()},
        convert_dates={name: dates[c.type] for name, c in columns.items() if c.type in dates},
        value_labels={name: _YES_NO for name, c in columns.items() if c.type == "boolean"},
    )


def _write_spss(path: Path, table: Table, parts: Parts) -> None:
    import pyreadstat

    columns = dict(zip(spss_names(table), table.columns, strict=True))
    formats = {"boolean": "F1.0", "integer": "F12.0", "date": "SDATE10", "instant": "DATETIME24.3"}
    frame = _plain_frame(parts, list(columns))
    for name, column in columns.items():
        if column.type == "date" and frame[name].isna().all():  # it would be taken for text
            frame[name] = frame[name].astype(float)
    pyreadstat.write_sav(
        frame,
        str(path),
        file_label=f"breathtalk: {table.name}",
        column_labels=[label(column, 120) for column in table.columns],
        variable_format={name: formats[c.type] for name, c in columns.items() if c.type in formats},
        variable_value_labels={name: _YES_NO for name, c in columns.items() if c.type == "boolean"},
        row_compress=True,
    )


def _plain_frame(parts: Parts, names: list[str]) -> pd.DataFrame:
    """For programs that have no booleans, no time zones and no null text."""
    rows = _zoneless(pa.concat_tables(parts))
    rows = _changed(rows, pa.types.is_boolean, lambda column: column.cast(pa.int8()))
    rows = _changed(rows, _is_text, lambda column: column.fill_null(""))
    return rows.rename_columns(names).to_pandas()


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def _zoneless(rows: pa.Table) -> pa.Table:
    return _changed(rows, pa.types.is_timestamp, lambda column: column.cast(pa.timestamp("us")))


def _changed(rows: pa.Table, applies: Callable[[pa.DataType], bool], change: Callable) -> pa.Table:
    return pa.table([change(c) if applies(c.type) else c for c in rows.columns], rows.schema.names)


FORMATS = {
    "csv": Format(".csv", _write_csv),
    "parquet": Format(".parquet", _write_parquet),
    "r": Format(".rds", _write_r, 20_000_000),  # R reads a file whole
    "xlsx": Format(".xlsx", _write_xlsx, 2**20 - 1),  # a sheet's rows, less the header
    # Their libraries build a file in memory.
    "stata": Format(".dta", _write_stata, 2_000_000),
    "spss": Format(".sav", _write_spss, 2_000_000),
}
EXACT_CSV = Format(".csv", partial(_write_csv, exact_text=True))
