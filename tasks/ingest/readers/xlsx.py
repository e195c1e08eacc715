"""An Excel workbook. Each sheet is read as the CSV file that it would be saved as."""

import re
import warnings
import zipfile
from dataclasses import replace
from datetime import timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from breathtalk.tasks.ingest.limits import MAX_COLUMNS, most_unpacked_bytes
from breathtalk.tasks.ingest.names import is_known
from breathtalk.tasks.ingest.reader import Reader
from breathtalk.tasks.ingest.readers.zip import checked_members
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.layout import layout_of

_LEAST_ROWS = 20
_OPENING_ROWS = 200
_MOST_ROWS = 1 << 20  # Excel's own limit
# A workbook doesn't store empty cells, so a tiny one can span a vast table.
_MOST_EMPTY_CELLS, _MOST_EMPTY_PER_FILLED = 10**7, 20
_MOST_LOADED_BYTES = 64 * 10**6  # of its texts and styles, which are loaded whole


def recognises(source: SourceFile) -> bool:
    if not source.head.startswith(b"PK\3\4"):
        return False
    with source.unpacked(UNHEARD) as path, source.parsing("zip"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def unpack(source: SourceFile, folder: Path, remarks: Remarks) -> list[SourceFile]:
    import openpyxl

    sheets, saver = [], _SheetSaver(source)
    with source.unpacked(remarks) as path, source.parsing("xlsx"), path.open("rb") as file:
        _check_loaded_parts(checked_members(zipfile.ZipFile(file), source), source)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for number, sheet in enumerate(workbook.worksheets):
                sheet.reset_dimensions()  # some programs state them wrongly
                name = re.sub(r"[/\\]", " ", f"{source.name.stem} {sheet.title}.csv")
                saved = folder / str(number) / re.sub(r'[<>:"|?*\x00-\x1f]', " ", name[-100:])
                saver.save(sheet, saved)
                relative_path = f"{source.context.relative_path}/{name}"
                context = replace(source.context, relative_path=relative_path, sources=(source.settings,))
                sheets.append(SourceFile(saved, context, archive=saved.parent))
    return [sheet for sheet in sheets if _may_hold_samples(sheet)]


def _may_hold_samples(sheet: SourceFile) -> bool:
    """A sheet of notes may hold a few figures."""
    layout = layout_of(sheet)
    return bool(layout and (len(layout.sample) >= _LEAST_ROWS or any(map(is_known, layout.header))))


def _check_loaded_parts(members: list[zipfile.ZipInfo], source: SourceFile) -> None:
    for member in members:
        is_streamed = member.filename.startswith(("xl/worksheets/", "xl/media/", "xl/charts/"))
        if not is_streamed and member.file_size > _MOST_LOADED_BYTES:
            raise source.error(
                f"its part {member.filename} unpacks to {member.file_size:,} bytes, and the limit is "
                f"{_MOST_LOADED_BYTES:,}. Save the recording as CSV."
            )


class _SheetSaver:
    """Saves a workbook's sheets as text, and refuses it before they outgrow what it really holds."""

    def __init__(self, source: SourceFile) -> None:
        self._source = source
        self._most_bytes = most_unpacked_bytes(source.path.stat().st_size)
        self._filled = self._empty = self._bytes = 0

    def save(self, sheet: Any, path: Path) -> None:
        """Write one of openpyxl's sheets to a file in a new folder."""
        path.parent.mkdir()
        rows = map(_texts, sheet.iter_rows(values_only=True))
        opening = list(islice(rows, _OPENING_ROWS))
        width = max(map(len, opening), default=0)  # the header gets a cell for a last column without a name
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            for number, cells in enumerate(chain(opening, rows), 1):
                width = max(width, len(cells), 1)
                self._count(cells, width, number, sheet.title)
                self._bytes += file.write("\t".join(cells) + "\t" * (width - max(len(cells), 1)) + "\n")
                if self._bytes > self._most_bytes:
                    self._source.check_unpacked_size(self._bytes)

    def _count(self, cells: list[str], width: int, row: int, title: str) -> None:
        filled = len(cells) - cells.count("")
        self._filled += filled
        self._empty += width - filled
        is_sparse = self._empty > _MOST_EMPTY_CELLS + _MOST_EMPTY_PER_FILLED * self._filled
        if width > MAX_COLUMNS or row > _MOST_ROWS or is_sparse:
            raise self._source.error(
                f"its sheet {title!r} has cells far outside any table: {width:,} columns by row {row:,}. "
                "Delete the stray cells, or save only the recording, as CSV."
            )


def _texts(row: tuple[object, ...]) -> list[str]:
    """A row's cells, up to the last that holds anything."""
    if row.count(None) == len(row):
        return []
    cells = [_text(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


READER = Reader("xlsx", recognises, unpack=unpack)
