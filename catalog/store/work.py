"""Intermediate results, each an item in `store/work/<site>/<participant>/<date or month>/<item>`.

An item's name holds the fingerprint of what it was made from. Doing work twice is therefore
harmless, and an interrupted run never changes an item that the ledger points to.
"""

import contextlib
import hashlib
import io
import posixpath
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from breathtalk.catalog.storage import Folder, fingerprint
from breathtalk.catalog.storage.parquet_files import parse_parquet, write_parquet
from breathtalk.catalog.store.signals import PackedSignals, fetch_signals, unpack_signals
from breathtalk.schemas.errors import BreathtalkError, StoredDataError
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.sound import Clips
from breathtalk.schemas.tables import Table
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

_VERSION_KEY = "__format_version__"
_ITEM_DEPTH = 4  # site, participant, date and item

Stored = TypeVar("Stored")
Value = TypeVar("Value")


class DamagedItemError(StoredDataError):
    """An intermediate result could not be read. It is gone now, so the stage before makes it again."""


def pair_item_prefix(site: str, partner: str) -> str:
    """How the names begin of the items that hold this person's data, in the folders of their partners."""
    return f"pair-{fingerprint(site, partner)}-"


class WorkStore:
    """Writes and reads items. Reading one that is damaged removes it, and raises DamagedItemError.

    Args:
        store: The study's store/.
    """

    def __init__(self, store: Folder) -> None:
        self.folder = store / "work"

    def write_signals(self, day: str, source: str, signals: DaySignals) -> str:
        """Store one raw file's share of a day, and return its item. One that hasn't changed keeps its name.

        Args:
            day: The day's folder, as site/participant/date.
            source: The raw file's path.
            signals: What the file holds of that day.
        """
        packed = PackedSignals(signals)
        item = f"{day}/signals-{fingerprint(source, packed.digest)}.zarr"
        packed.write(self.folder / item)
        return item

    def read_signals(self, item: str, channels: Collection[str] | None = None) -> DaySignals:
        """Read stored signals. Given `channels`, it may leave out the others."""
        return self._load(item, lambda: fetch_signals(self.folder / item, channels), unpack_signals)

    def write_clips(self, day: str, source: str, clips: Clips) -> str:
        """Store one sound file's clips of a day, as `write_signals` stores signals."""
        arrays = vars(clips)
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays.values())).hexdigest()
        item = f"{day}/clips-{fingerprint(source, digest)}.npz"
        self.write_arrays(item, arrays)
        return item

    def read_clips(self, item: str) -> Clips:
        """Read what `write_clips` stored."""
        return Clips(**self.read_arrays(item))

    def write_arrays(self, item: str, arrays: Arrays) -> None:
        """Store named arrays as an item, whose name ends in .npz."""
        with self.folder.create(item) as file:
            np.savez(file, allow_pickle=False, **arrays, **{_VERSION_KEY: np.array(FORMAT_VERSION)})

    def read_arrays(self, item: str) -> Arrays:
        """Read what `write_arrays` stored."""
        return self._load(item, lambda: self.folder.read(item), _unpack_arrays)

    def write_table(self, item: str, table: Table, parts: Iterable[pa.Table]) -> None:
        """Store a table's rows in an item, which is a folder that may hold several tables."""
        write_parquet(self.folder / item, f"{table.name}.parquet", table.arrow_schema, parts)

    def read_table(self, item: str, table: Table) -> pa.Table:
        """Read one of an item's tables."""
        return self._load(item, lambda: self.folder.read(f"{item}/{table.name}.parquet"), parse_parquet)

    def discard_damaged(self, items: Iterable[str], tables: Iterable[Table] = ()) -> None:
        """Read each item in full, and remove the damaged.

        Args:
            items: The items.
            tables: The tables to read in each item that is a folder of tables.
        """
        for item in items:
            with contextlib.suppress(DamagedItemError):
                if item.endswith(".zarr"):
                    self.read_signals(item)
                elif item.endswith(".npz"):
                    self.read_arrays(item)
                else:
                    for table in tables:
                        self.read_table(item, table)

    @contextlib.contextmanager
    def reading(self, items: Iterable[str], tables: Iterable[Table] = ()) -> Iterator[None]:
        """If one of a job's items proves damaged, check the rest too, so that one repair is enough."""
        try:
            yield
        except DamagedItemError:
            self.discard_damaged(items, tables)
            raise

    def items(self) -> set[str]:
        """Every item that is there."""
        return self.folder.paths_at_depth(_ITEM_DEPTH)

    def remove(self, items: Iterable[str]) -> None:
        """Remove items, and the folders that this leaves empty."""
        for item in items:
            if not self.folder.holds(item):  # what lies beyond a link is not ours to delete
                continue
            self.folder.remove(item)
            parent = posixpath.dirname(item)
            while parent and not (self.folder / parent).names():
                self.folder.remove(parent)
                parent = posixpath.dirname(parent)

    def _load(
        self, item: str, fetch: Callable[[], Stored], decode: Callable[[Stored, object], Value]
    ) -> Value:
        """Fetch an item and decode it, or discard it as damaged.

        Storage that fails to answer is not damage: the item may be a missing file's only trace.
        """
        try:
            stored = fetch()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
            raise self._discard(item, error) from None
        try:
            return decode(stored, self.folder / item)
        except (BreathtalkError, MemoryError):
            raise
        except Exception as error:  # Zarr, Blosc, zipfile and Arrow each have their own ways to fail
            raise self._discard(item, error) from None

    def _discard(self, item: str, error: Exception) -> DamagedItemError:
        self.folder.remove(item)
        return DamagedItemError(
            f"{self.folder / item} was damaged or lost ({error}). Run again with its raw file in raw/, "
            "or with --prune to do without a missing one."
        )


def _unpack_arrays(content: bytes, name: object) -> Arrays:
    with np.load(io.BytesIO(content)) as archive:
        require_readable(int(archive[_VERSION_KEY]), name)
        return {key: archive[key] for key in archive.files if key != _VERSION_KEY}
