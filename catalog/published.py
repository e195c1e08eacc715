"""The published tables, replaced as one set.

    tables/daily.parquet -> .current/daily.parquet
    tables/.current      -> .versions/<id>
    tables/manifest.json    names the version that breathtalk's own commands read

A version is written in full before anything points to it, and one rename then moves every table.
"""

import json
import shutil
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from breathtalk.catalog.folder import UNFINISHED, Folder
from breathtalk.catalog.parquet_files import read_parquet, write_parquet
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.tables import Table
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

_MANIFEST = "manifest.json"
_VERSIONS = ".versions"
_CURRENT = ".current"
_SWITCHING = ".switching"  # while this exists, the links and the manifest may name different versions


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    version: str
    published_at: datetime
    rows: dict[str, int]  # by table


class PublishedTables:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def manifest(self) -> Manifest | None:
        """None if nothing readable is published; the next run then publishes afresh."""
        try:
            fields = json.loads(self._folder.read(_MANIFEST))
            require_readable(fields["format_version"], self._folder.path(_MANIFEST))
            return Manifest(**fields)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def paths(self) -> dict[str, str]:
        """Each table's file. All belong to one version, even while a run publishes the next."""
        manifest = self._require_manifest()
        return {name: self._folder.path(_file(manifest.version, name)) for name in manifest.rows}

    def read(self, table: str) -> pa.Table:
        file = _file(self._require_manifest().version, table)
        try:
            return read_parquet(self._folder, file)
        except (OSError, pa.ArrowException) as error:
            raise StoredDataError(
                f"{self._folder.path(file)} can't be read ({error}). Delete {self._folder} and run again."
            ) from error

    def holds(self, version: str) -> bool:
        manifest = self.manifest()
        return (
            manifest is not None
            and manifest.version == version
            and not self._folder.exists(_SWITCHING)
            and all(self._folder.exists(f"{name}.parquet") for name in manifest.rows)
            and all(self._folder.exists(_file(version, name)) for name in manifest.rows)
        )

    def stage(self, version: str, table: Table, parts: Iterable[pa.Table]) -> int:
        """Write one table of a version that nobody reads yet. Returns its row count."""
        return write_parquet(self._folder, _file(version, table.name), table.arrow_schema, parts)

    def commit(self, version: str, rows: dict[str, int]) -> None:
        previous = self.manifest()
        self._folder.write(_SWITCHING, b"")
        try:
            self._link(version, rows)
        except OSError:  # Windows and many network shares have no symbolic links
            self._copy(version, rows)
        manifest = Manifest(version=version, published_at=datetime.now(UTC), rows=rows)
        self._folder.write(_MANIFEST, manifest.model_dump_json(indent=2).encode())
        self._folder.remove(_SWITCHING)
        # The previous version stays, for readers who are in the middle of it.
        for name in set((self._folder / _VERSIONS).names()) - {version, previous and previous.version}:
            self._folder.remove(f"{_VERSIONS}/{name}")

    def _require_manifest(self) -> Manifest:
        if (manifest := self.manifest()) is None:
            raise StoredDataError(f"There are no tables in {self._folder}. Make them with `breathtalk run`.")
        return manifest

    def _link(self, version: str, tables: Iterable[str]) -> None:
        root = Path(self._folder.root)
        if not (root / _CURRENT).is_symlink():  # copying a study can turn the link into a folder
            self._folder.remove(_CURRENT)
        _point(root / _CURRENT, f"{_VERSIONS}/{version}")
        for name in tables:
            _point(root / f"{name}.parquet", f"{_CURRENT}/{name}.parquet")

    def _copy(self, version: str, tables: Iterable[str]) -> None:
        for name in tables:
            with (
                self._folder.open(_file(version, name)) as source,
                self._folder.create(f"{name}.parquet") as target,
            ):
                shutil.copyfileobj(source, target)


def _file(version: str, table: str) -> str:
    return f"{_VERSIONS}/{version}/{table}.parquet"


def _point(link: Path, target: str) -> None:
    draft = link.with_name(f"{UNFINISHED}link")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    draft.replace(link)
