"""The published tables, replaced as one set.

    tables/daily.parquet   -> .current/daily.parquet
    tables/breaths.parquet -> .current/breaths.parquet, a folder of links into .parts/breaths/
    tables/.current        -> .versions/<id>
    tables/manifest.json      names every file of the version that breathtalk's own commands read

A version is written in full before anything points to it, and one rename then moves every table.
Versions share their parts, so publishing writes only those that changed.
Readers see all of one version, even while a run publishes the next.
"""

import contextlib
import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from breathtalk.catalog.storage import UNFINISHED, Folder, windows
from breathtalk.catalog.storage.names import name_that_fits
from breathtalk.catalog.storage.parquet_files import parquet_batches, parse_parquet, write_parquet
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.tables import TABLES, Table
from breathtalk.schemas.tables.findings import FINDINGS
from breathtalk.schemas.tables.table import VERSION_KEY
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

if TYPE_CHECKING:
    from pyarrow.dataset import Dataset

MANIFEST_FILE = "manifest.json"

_NULLABLE = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype()}

_VERSIONS = ".versions"
_PARTS = ".parts"
_CURRENT = ".current"
_SWITCHING = ".switching"  # while this exists, the links and the manifest may name different versions


class Piece(BaseModel):
    """A file that holds a table, or part of one."""

    path: str  # relative to tables/
    rows: int
    size_bytes: int
    group: str | None = None  # of a part: site/participant/month

    def whose_month(self) -> tuple[str, str, str] | None:
        """The site, participant and month of a part's rows. None for a whole table, or an empty one."""
        if self.group:
            words = self.group.split("/")
        else:  # earlier releases gave it only in the file's name
            words = [unquote(word) for word in self.path.split(",")[1:-1]]
        return (words[0], words[1], words[2]) if len(words) == 3 else None


class Manifest(BaseModel):
    """The content of manifest.json: one version of the tables, and the files of each."""

    format_version: int = FORMAT_VERSION
    version: str
    published_at: datetime
    tables: dict[str, list[Piece]]

    def files(self) -> set[str]:
        """The path of every piece."""
        return {piece.path for pieces in self.tables.values() for piece in pieces}


class UnreadableError(StoredDataError):
    """A published file is lost or damaged."""

    pass


class Snapshot:
    """One version of the tables, to read."""

    def __init__(self, folder: Folder, staged: Mapping[str, list[Piece]] | None = None) -> None:
        """Open the published or copied tables in a folder; or, given `staged`, some that are yet to be."""
        self._folder = folder
        if staged is None:
            staged = _copied_pieces(folder) or PublishedTables(folder).require_manifest().tables
        self._tables = staged

    @property
    def names(self) -> list[str]:
        """The tables that there are."""
        in_manual_order = [name for name in TABLES if name in self._tables]
        return in_manual_order + [name for name in self._tables if name not in TABLES]

    @property
    def identity(self) -> frozenset[str]:
        """Equal for two snapshots of one version, whether or not it has its findings yet."""
        tables = (pieces for name, pieces in self._tables.items() if name != FINDINGS.name)
        return frozenset(piece.path for pieces in tables for piece in pieces)

    def rows(self, table: str) -> int:
        """How many rows a table has."""
        return sum(piece.rows for piece in self._pieces(table))

    def parts(self, table: str, order: Callable[[str, str], str] | None = None) -> Iterator[pa.Table]:
        """A table's rows, a file at a time. `order` sorts the files, given whose site and id each holds."""
        pieces = self._pieces(table)
        if order:
            pieces = sorted(pieces, key=lambda piece: order(*(piece.whose_month() or ("", ""))[:2]))
        for piece in pieces:
            yield _with_later_columns(table, read_piece(self._folder, piece.path))

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        """All of a table's rows, with all its columns or only these."""
        if columns is None:
            return pa.concat_tables(self.parts(table))
        parts = (read_piece(self._folder, piece.path, columns) for piece in self._pieces(table))
        return pa.concat_tables(_with_later_columns(table, rows, columns).select(columns) for rows in parts)

    def batches(self, table: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of a table that may not fit in memory, in at least one batch of rows."""
        for piece in self._pieces(table):
            with reading(self._folder, piece.path), self._folder.open(piece.path) as file:
                for rows in parquet_batches(file, self._folder / piece.path, columns):
                    yield _with_later_columns(table, rows, columns).select(columns)

    def schema(self, table: str) -> pa.Schema:
        """A table's columns, with those that its release didn't have yet."""
        path = self._pieces(table)[0].path
        with reading(self._folder, path), self._folder.open(path) as file:
            schema = pq.read_schema(file)
            require_readable(int(schema.metadata[VERSION_KEY]), self._folder / path)
        return pa.schema([*schema, *_added_since(table, schema)], schema.metadata)

    def dataset(self, table: str) -> "Dataset":
        """A table as an Arrow dataset, for scanning some columns or rows without holding the rest."""
        from pyarrow import dataset, fs  # slow to import, and workers have no use for them

        folder = self._folder
        return dataset.FileSystemDataset.from_paths(
            [folder.path(piece.path) for piece in self._pieces(table)],
            self.schema(table),
            dataset.ParquetFileFormat(page_checksum_verification=True),
            fs.LocalFileSystem() if folder.is_local else fs.PyFileSystem(fs.FSSpecHandler(folder.fs)),
        )

    def _pieces(self, table: str) -> list[Piece]:
        if table not in self._tables:
            remedy = " `breathtalk run` makes it." if table in TABLES else ""
            raise StoredDataError(f"There is no table {table!r}, only {', '.join(self.names)}.{remedy}")
        return self._tables[table]


def copied_names(folder: Folder) -> list[str]:
    """The tables that are in a folder under their own names."""
    there = set(folder.names())
    return [name for name in TABLES if f"{name}.parquet" in there]


def _copied_pieces(folder: Folder) -> dict[str, list[Piece]]:
    """Of tables that were copied without their manifest. Empty for any others."""
    if folder.exists(MANIFEST_FILE) or folder.exists(_VERSIONS):
        return {}
    tables: dict[str, list[Piece]] = {}
    for name in copied_names(folder):
        whole = f"{name}.parquet"
        parts = [f"{whole}/{part}" for part in (folder / whole).names() if not part.startswith(".")]
        for path in parts or [whole]:
            with reading(folder, path), folder.open(path) as file:
                rows = pq.read_metadata(file).num_rows
            tables.setdefault(name, []).append(Piece(path=path, rows=rows, size_bytes=folder.size(path) or 0))
    return tables


def _added_since(table: str, stored: pa.Schema) -> list[pa.Field]:
    """The columns that an earlier release didn't write. They read as null until a run publishes them."""
    declared = TABLES[table].arrow_schema if table in TABLES else ()
    there = set(stored.names)
    return [field for field in declared if field.nullable and field.name not in there]


def _with_later_columns(table: str, rows: pa.Table, wanted: Sequence[str] | None = None) -> pa.Table:
    for field in _added_since(table, rows.schema):
        if wanted is None or field.name in wanted:
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows


def read_piece(folder: Folder, path: str, columns: Sequence[str] | None = None) -> pa.Table:
    """Read a published file, or some of its columns. Raises UnreadableError if it is lost or damaged."""
    try:
        content = folder.read(path)
    except FileNotFoundError:
        content = b""
    with reading(folder, path):
        return parse_parquet(content, folder / path, columns)


@contextlib.contextmanager
def reading(folder: Folder, path: str) -> Iterator[None]:
    """Turn any failure to read a published file into UnreadableError."""
    try:
        yield
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise UnreadableError(
            f"{folder / path} can't be read ({error}). Mend it with `breathtalk run --verify`."
        ) from None


def to_frame(table: pa.Table) -> pd.DataFrame:
    """A frame whose types don't depend on its nulls, so a null never turns into True, nor 3 into 3.0."""
    frame = table.to_pandas(types_mapper=_NULLABLE.get)
    required = [field for field in table.schema if field.type in _NULLABLE and not field.nullable]
    return frame.astype({field.name: field.type.to_pandas_dtype() for field in required})


class PublishedTables:
    """Writes versions of the tables in a folder, and switches from one to the next."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def manifest(self) -> Manifest | None:
        """The published version's. None if there is no readable one; a run then publishes afresh."""
        try:
            fields = json.loads(self._folder.read(MANIFEST_FILE))
            require_readable(fields["format_version"], self._folder / MANIFEST_FILE)
            return Manifest(**fields)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def require_manifest(self) -> Manifest:
        """The published version's manifest, or an error that says to run the study."""
        if (manifest := self.manifest()) is None:
            raise StoredDataError(f"There are no tables in {self._folder}. Make them with `breathtalk run`.")
        return manifest

    def read(self, table: str) -> pa.Table:
        """All rows of a table, as published."""
        return Snapshot(self._folder).read(table)

    def discard_damaged(self, paths: Iterable[str]) -> None:
        """Read these files in full and remove the unreadable, so that a run writes them again."""
        for path in paths:
            try:
                read_piece(self._folder, path)
            except UnreadableError:
                self._folder.remove(path)

    def holds(self, version: str) -> bool:
        """Whether this version is the one published, with all its files in place."""
        manifest = self.manifest()
        return (
            manifest is not None
            and manifest.version == version
            and not self._folder.exists(_SWITCHING)
            and all(self._shows(name, pieces) for name, pieces in manifest.tables.items())
        )

    def part_sizes(self) -> dict[str, int]:
        """The size in bytes of every part that is there, by its path."""
        parts = self._folder / _PARTS
        return {f"{_PARTS}/{path}": d["size"] for path, d in parts.files()} if parts.exists() else {}

    def stage(self, version: str, table: Table, rows: Iterable[pa.Table]) -> Piece:
        """Write a whole table, for a version that nobody reads yet."""
        return self._write(f"{_VERSIONS}/{version}/{table.name}.parquet", table, rows)

    def stage_part(self, group: str, content_id: str, table: Table, rows: Iterable[pa.Table]) -> Piece:
        """Write the rows of a group such as site/participant/month, for any later version to use."""
        label = ",".join(quote(word, safe="") for word in group.split("/"))
        name = name_that_fits("part,", label, f",{content_id}.parquet")
        piece = self._write(f"{_PARTS}/{table.name}/{name}", table, rows)
        return piece.model_copy(update={"group": group})

    def commit(self, version: str, tables: Mapping[str, list[Piece]]) -> None:
        """Publish the staged pieces as a version, and remove all versions but it and the last."""
        previous = self.manifest()
        shown = previous.files() if previous and not self._folder.exists(_SWITCHING) else set()
        manifest = Manifest(version=version, published_at=datetime.now(UTC), tables=dict(tables))
        self._folder.write(_SWITCHING, b"")
        if self._has_links():
            self._link(manifest)
        else:
            self._copy(manifest, shown)
        self._folder.write(MANIFEST_FILE, manifest.model_dump_json(indent=1).encode())
        self._folder.remove(_SWITCHING)
        # The previous version stays, for readers who are in the middle of it.
        self._keep_only([manifest, previous] if previous else [manifest])

    def drop_earlier_versions(self) -> None:
        """Keep only the published version, as a withdrawal requires."""
        self._keep_only([self.require_manifest()])

    def _keep_only(self, manifests: list[Manifest]) -> None:
        for name in set((self._folder / _VERSIONS).names()) - {manifest.version for manifest in manifests}:
            self._folder.remove(f"{_VERSIONS}/{name}")
        for path in self.part_sizes().keys() - set().union(*(manifest.files() for manifest in manifests)):
            self._folder.remove(path)
        for name in self._folder.names():
            if name.startswith(UNFINISHED):
                self._folder.remove(name)

    def _write(self, path: str, table: Table, rows: Iterable[pa.Table]) -> Piece:
        count = write_parquet(self._folder, path, table.arrow_schema, rows)
        return Piece(path=path, rows=count, size_bytes=self._folder.size(path) or 0)

    def _shows(self, table: str, pieces: list[Piece]) -> bool:
        if _is_split(pieces):
            return len((self._folder / f"{table}.parquet").names()) == len(pieces)
        return all(
            self._folder.size(path) == pieces[0].size_bytes for path in (pieces[0].path, f"{table}.parquet")
        )

    def _has_links(self) -> bool:
        """Whether to publish by symbolic links, which object stores and many network shares lack.

        Windows lets an administrator make them, but not replace one to a folder in one step.
        """
        if windows.IS_WINDOWS or not self._folder.is_local:
            return False
        probe = Path(self._folder.path(f"{UNFINISHED}link"))
        probe.unlink(missing_ok=True)
        try:
            probe.symlink_to(_CURRENT)
        except OSError:
            # If there are links already, the disk is full, and linking will say so.
            return Path(self._folder.path(_CURRENT)).is_symlink()
        return True

    def _link(self, manifest: Manifest) -> None:
        root = Path(self._folder.root)
        for name, pieces in manifest.tables.items():
            if _is_split(pieces):
                self._folder.remove(folder := f"{_VERSIONS}/{manifest.version}/{name}.parquet")
                (root / folder).mkdir(parents=True)
                for piece in pieces:
                    (root / folder / Path(piece.path).name).symlink_to(f"../../../{piece.path}")
        _point(root / _CURRENT, f"{_VERSIONS}/{manifest.version}")
        for name in manifest.tables:
            _point(root / f"{name}.parquet", f"{_CURRENT}/{name}.parquet")

    def _copy(self, manifest: Manifest, shown: set[str]) -> None:
        for name, pieces in manifest.tables.items():
            if not _is_split(pieces):
                self._folder.write(f"{name}.parquet", self._folder.read(pieces[0].path))
                continue
            # A part replaces its forerunner under one name, so no reader finds a day twice.
            wanted = {f"{Path(piece.path).name.rpartition(',')[0]}.parquet": piece.path for piece in pieces}
            folder = self._folder / f"{name}.parquet"
            if folder.is_local and Path(folder.root).is_symlink():  # another system published last
                self._folder.remove(f"{name}.parquet")
            there = set(folder.names())
            for target, source in wanted.items():
                if source not in shown or target not in there:
                    folder.write(target, self._folder.read(source))
            for target in there - wanted.keys():
                folder.remove(target)
        self._folder.remove(_CURRENT)  # a copy of a study that had links


def _is_split(pieces: list[Piece]) -> bool:
    return pieces[0].path.startswith(_PARTS)


def _point(link: Path, target: str) -> None:
    if link.is_dir() and not link.is_symlink():  # copying a study can turn a link into a folder
        shutil.rmtree(link)
    draft = link.with_name(f"{UNFINISHED}link")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    draft.replace(link)


def to_records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """A frame's rows, with None for every kind of null."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
