"""Intermediate results, in `store/work/<site>/<participant>/<date or "all">/<item>`.

An item's name holds the fingerprint of what it was made from. Doing work twice is therefore
harmless, and an interrupted run never changes an item that the ledger points to.
"""

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from breathtalk.catalog import parquet_files
from breathtalk.catalog.fingerprints import fingerprint
from breathtalk.catalog.folder import Folder
from breathtalk.catalog.signal_store import PackedSignals, read_signals
from breathtalk.schemas.errors import BreathtalkError, StoredDataError
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.tables import Table
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

_VERSION_KEY = "__format_version__"
_DEPTH = 4


class DamagedItemError(StoredDataError):
    """An intermediate result could not be read. It is gone now, so the next run makes it again."""


class WorkStore:
    def __init__(self, store: Folder) -> None:
        self._folder = store / "work"

    def write_signals(self, day: str, source: str, signals: DaySignals) -> str:
        """Store one raw file's share of a day. A share that hasn't changed keeps its name."""
        packed = PackedSignals(signals)
        item = f"{day}/signals-{fingerprint(source, packed.digest)}.zarr"
        packed.write(self._folder / item)
        return item

    def read_signals(self, item: str) -> DaySignals:
        with self._discarding_damage(item):
            return read_signals(self._folder / item)

    def write_arrays(self, item: str, arrays: Arrays) -> None:
        with self._folder.create(item) as file:
            np.savez(file, allow_pickle=False, **arrays, **{_VERSION_KEY: np.array(FORMAT_VERSION)})

    def read_arrays(self, item: str) -> Arrays:
        with self._discarding_damage(item), self._folder.open(item) as file, np.load(file) as archive:
            require_readable(int(archive[_VERSION_KEY]), self._folder.path(item))
            return {key: archive[key] for key in archive.files if key != _VERSION_KEY}

    def write_table(self, item: str, table: Table, parts: Iterable[pa.Table]) -> None:
        parquet_files.write_parquet(self._folder / item, f"{table.name}.parquet", table.arrow_schema, parts)

    def read_table(self, item: str, table: Table) -> pa.Table:
        with self._discarding_damage(item):
            return parquet_files.read_parquet(self._folder / item, f"{table.name}.parquet")

    def items(self) -> set[str]:
        paths = self._folder.names()
        for _ in range(_DEPTH - 1):
            paths = [f"{path}/{name}" for path in paths for name in (self._folder / path).names()]
        return set(paths)

    def keep_only(self, wanted: set[str]) -> None:
        for item in self.items() - wanted:
            self._folder.remove(item)
            while (item := item.rpartition("/")[0]) and not (self._folder / item).names():
                self._folder.remove(item)

    @contextlib.contextmanager
    def _discarding_damage(self, item: str) -> Iterator[None]:
        try:
            yield
        except (BreathtalkError, MemoryError, PermissionError):
            raise
        except Exception as error:  # Zarr, Blosc, zipfile and Arrow each have their own ways to fail
            self._folder.remove(item)
            raise DamagedItemError(
                f"{self._folder.path(item)} was damaged ({error}) and is removed. Run again to rebuild it."
            ) from error
