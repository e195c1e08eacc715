"""What a reader is given, and what it gives back."""

import gzip
import io
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import time
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.ingest import IngestSettings
from breathtalk.schemas.settings.sources import SourceSettings
from breathtalk.schemas.signals import KnownPolarity

Floats = NDArray[np.float64]

HEAD_BYTES = 1 << 16
CHUNK_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True)
class IngestContext:
    relative_path: str  # names the file in messages
    timezone: str
    day_starts_at: time = time(0, 0)
    settings: IngestSettings = field(default_factory=IngestSettings)
    sources: tuple[SourceSettings, ...] = ()  # all of the site's


@dataclass(frozen=True)
class Block:
    """Rows as the file has them: in any order, repeated or not. NaN is an empty cell.

    Channels with different rates go in different blocks.
    """

    times: Floats  # seconds since 1970
    channels: dict[str, Floats]
    local: bool = False  # times are readings of the site's wall clock, not UTC

    def select(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Block":
        channels = {name: values[rows] for name, values in self.channels.items()}
        return Block(self.times[rows], channels, self.local)


class Notes:
    """Warnings and choices, for the file's row in `files`. Each is said once."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def say(self, sentence: str) -> None:
        self._counts[sentence] += 0

    def count(self, what: str, number: int | np.integer) -> None:
        if number:
            self._counts[what] += int(number)

    def __str__(self) -> str:
        return " ".join(f"{text}: {count:,}." if count else text for text, count in self._counts.items())


class StrayFile(Exception):
    """The file holds nothing for breathtalk, which is no fault. The message says why."""


@dataclass
class Source:
    """One raw file, seen through its compression."""

    path: Path
    context: IngestContext
    notes: Notes = field(default_factory=Notes)

    @property
    def name(self) -> PurePosixPath:
        """The file's name in lower case, without `.gz`."""
        return PurePosixPath(PurePosixPath(self.context.relative_path).name.lower().removesuffix(".gz"))

    @cached_property
    def compressed(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC

    @cached_property
    def head(self) -> bytes:
        """The first bytes of the content, by which readers recognise it."""
        return next(self.chunks(HEAD_BYTES), b"")[:HEAD_BYTES]

    def open(self) -> io.BufferedIOBase:
        return gzip.open(self.path) if self.compressed else self.path.open("rb")

    def chunks(self, size: int | None = None) -> Iterator[bytes]:
        """The content in order. A compressed file that was cut off gives its good part."""
        size = size or CHUNK_BYTES
        parts: list[bytes] = []
        held = 0
        with self.open() as file:
            try:
                # Unlike read, read1 doesn't lose what it has unpacked when it meets the cut.
                while part := file.read1(size - held):
                    parts.append(part)
                    held += len(part)
                    if held == size:
                        yield b"".join(parts)
                        parts, held = [], 0
            except EOFError:
                self.notes.say("The compressed file is cut off; the part before the cut was read.")
            except (gzip.BadGzipFile, zlib.error) as error:
                raise self.error(f"its compressed data are damaged ({error}). Copy it again.") from error
        if parts:
            yield b"".join(parts)

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.context.relative_path}: {cause_and_remedy}")


def _no_companions(relative_path: str, candidates: Sequence[str]) -> list[str]:
    return []


@dataclass(frozen=True)
class Reader:
    """One format. Each module of `readers` declares one, as `READER`."""

    format: str
    recognises: Callable[[Source], bool]  # from `Source.head`; cheap
    read: Callable[[Source], Iterator[Block]]  # blocks of a few megabytes at most
    generic: bool = False  # asked only after the devices' formats, which may be special cases of it
    polarity: KnownPolarity | None = None
    # By name alone, the other files that `read` would open for this one.
    companions: Callable[[str, Sequence[str]], list[str]] = _no_companions
