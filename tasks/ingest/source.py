"""What a reader is given, and what it gives back."""

import contextlib
import gzip
import json
import posixpath
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.errors import BreathtalkError, InputError
from breathtalk.schemas.settings import Trip
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.settings.sources import FileSettings, SourceSettings, settings_for
from breathtalk.schemas.signals import KnownPolarity
from breathtalk.schemas.sound import Clips
from breathtalk.schemas.text import decode_text
from breathtalk.schemas.text.dates import DateOrder
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest import limits
from breathtalk.tasks.ingest.findings import Findings, Need, Notes

Floats = NDArray[np.float64]
T = TypeVar("T")

HEAD_BYTES = 1 << 16
CHUNK_BYTES = 1 << 22
BLOCK_ROWS = 1 << 17
RECOPY = "Copy or export it again."
_GZIP_MAGIC = b"\x1f\x8b"
_SIDECAR_LEVELS = 3  # BIDS: func/, ses-1/, sub-01/ and the data set's own folder


@dataclass(frozen=True)
class IngestContext:
    relative_path: str  # names the file in messages; raw/<site>/<participant>/... within a study
    timezone: str
    day_starts_at: time = time(0, 0)
    settings: IngestSettings = field(default_factory=IngestSettings)
    sources: tuple[SourceSettings, ...] = ()  # all of the site's
    trips: tuple[Trip, ...] = ()  # the participant's

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.day_starts_at, self.trips)

    def trying(self, need: Need) -> "IngestContext":
        """With a stand-in for a setting that the file lacks, to see what lies behind it."""
        stand_in = SourceSettings.model_validate({need.setting: need.trial or need.example})
        return replace(self, sources=(*self.sources, stand_in))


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

    @staticmethod
    def joined(blocks: Sequence["Block"]) -> "Block":
        """The rows of blocks that have the same channels, one block after another."""
        channels = {name: np.concatenate([b.channels[name] for b in blocks]) for name in blocks[0].channels}
        return Block(np.concatenate([block.times for block in blocks]), channels, blocks[0].local)

    def later(self, seconds: float) -> "Block":
        return replace(self, times=self.times + seconds) if seconds else self


@dataclass(frozen=True)
class Device:
    """What is known of a device, beyond what its files say."""

    name: str = ""
    polarity: KnownPolarity | None = None  # None: judged from the signal
    belt_hz: float | None = None  # nominal; a file's times outrank it
    counts_per_g: float | None = None
    counts_at_zero_g: float = 0.0
    date_order: DateOrder | None = None
    # By our names, patterns of its own names for those channels, the best first.
    channels: dict[str, tuple[str, ...]] = field(default_factory=dict)


class StrayFile(Exception):
    """The file holds nothing for breathtalk, which is no fault. The message says why."""


@dataclass
class Source:
    """One raw file, seen through its compression."""

    path: Path
    context: IngestContext
    findings: Findings = field(default_factory=Findings)
    device: Device = field(default_factory=Device)
    archive: Path | None = None  # the folder that its archive was unpacked to
    stated_zone: str | None = None  # in a header or a column
    stated_start: datetime | None = None  # time zero of a table's times, from a sidecar
    _derived: dict[Any, Any] = field(default_factory=dict)

    @property
    def notes(self) -> Notes:
        return self.findings.notes

    @cached_property
    def settings(self) -> FileSettings:
        return settings_for(self.context.relative_path, self.context.sources)

    def zone_at(self, reading: datetime) -> ZoneInfo:
        """The zone of a reading of the device's clock. Days are always cut in the participant's."""
        return ZoneInfo(self.settings.timezone or self.stated_zone or self.context.calendar.zone_at(reading))

    @property
    def name(self) -> PurePosixPath:
        return plain_name(self.context.relative_path)

    @cached_property
    def compressed(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC

    @cached_property
    def head(self) -> bytes:
        """The first bytes of the content, by which readers recognise it."""
        return next(self.chunks(HEAD_BYTES), b"")

    def derived(self, derive: Callable[["Source"], T]) -> T:
        """What several readers ask of a file is worked out once."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    def chunks(self, size: int | None = None, skip: int = 0) -> Iterator[bytes]:
        """The content in order. A compressed file that was cut off gives its good part."""
        size = size or CHUNK_BYTES
        parts: list[bytes] = []
        held, most = 0, limits.most_unpacked_bytes(self.path.stat().st_size)
        with gzip.open(self.path) if self.compressed else self.path.open("rb") as file:
            try:
                file.seek(skip)
                # Unlike read, read1 doesn't lose what it has unpacked when it meets the cut.
                while part := file.read1(size - held):
                    parts.append(part)
                    held += len(part)
                    if (unpacked := file.tell()) > most:
                        self.check_unpacked_size(unpacked)
                    if held == size:
                        yield b"".join(parts)
                        parts, held = [], 0
            except EOFError:
                self.notes.warn(f"The compressed file is cut off; the part before the cut was read. {RECOPY}")
            except (gzip.BadGzipFile, zlib.error) as error:
                raise self.error(f"its compressed data are damaged ({error}). Copy it again.") from error
        if parts:
            yield b"".join(parts)

    def json(self) -> Any:
        """The whole content of a sidecar."""
        with self.parsing("JSON"):
            return json.loads(decode_text(b"".join(self.chunks()), self.context.relative_path))

    def check_unpacked_size(self, size: int) -> None:
        if size > (most := limits.most_unpacked_bytes(self.path.stat().st_size)):
            raise self.error(
                f"it unpacks to more than {most:,} bytes, the limit for its size. If it is a recording, "
                "unpack or split it."
            )

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[Path]:
        """The content as a plain file, for libraries that seek."""
        if not self.compressed:
            yield self.path
            return
        with TemporaryDirectory() as folder:
            with (path := Path(folder) / "unpacked").open("wb") as file:
                file.writelines(self.chunks())
            yield path

    @contextlib.contextmanager
    def parsing(self, format_name: str) -> Iterator[None]:
        """Report whatever a library raises, which may be of any kind, as damage to the file."""
        try:
            yield
        except (BreathtalkError, StrayFile, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a seek that makes no sense
                raise
            cause = f"{type(error).__name__}: {error}"[:200]
            raise self.error(
                f"the {format_name} file is damaged or cut off ({cause}). Copy it again."
            ) from error

    def companions(self, choose: "Companions") -> list["Source"]:
        """The files that `choose` names, from this folder and those above it."""
        nearby = self.derived(Source._nearby)
        return [
            Source(nearby[name], replace(self.context, relative_path=name), Findings(self.notes))
            for name in choose(self.context.relative_path, sorted(nearby))
        ]

    def _nearby(self) -> dict[str, Path]:
        names = self.context.relative_path.split("/")[:-1]
        levels = len(names) - 2 if names[:1] == ["raw"] else len(names)  # never above the site
        if self.archive:
            levels = len(self.path.relative_to(self.archive).parts) - 1
        nearby: dict[str, Path] = {}
        for level, folder in enumerate(self.path.parents[: max(min(levels, _SIDECAR_LEVELS), 0) + 1]):
            prefix = "/".join(names[: len(names) - level])
            nearby |= {posixpath.join(prefix, path.name): path for path in folder.iterdir()}
        return nearby

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.context.relative_path}: {cause_and_remedy}")

    def lacks(self, cause: str, need: Need) -> InputError:
        """The error for a file that doesn't say enough."""
        return self.error(f"{cause}. {self.advise(need)}")

    def advise(self, need: Need) -> str:
        """The remedy that a setting gives, which `inspect` will offer too."""
        self.findings.needs.append(need)
        names = self.context.relative_path.split("/")
        site = names[1] if names[0] == "raw" and len(names) > 3 else "NAME"
        return f"In study.toml, under [[sites.{site}.sources]], set {need}."


def plain_name(path: str) -> PurePosixPath:
    """A file's name in lower case, without `.gz`."""
    return PurePosixPath(posixpath.basename(path).lower().removesuffix(".gz"))


def neighbours(path: str, candidates: Sequence[str]) -> dict[str, PurePosixPath]:
    """The other files in a file's folder, each with its plain name."""
    folder = path[: path.rfind("/") + 1]
    within = [other for other in candidates if other.startswith(folder) and other != path]
    return {other: plain_name(other) for other in within if "/" not in other[len(folder) :]}


# From a file's path and the other paths, by name alone, those that would be opened for it.
Companions = Callable[[str, Sequence[str]], list[str]]


@dataclass(frozen=True)
class Reader:
    """One format. Each module of `readers` declares one, as `READER`, with `read`, `unpack` or `listen`."""

    format: str
    recognises: Callable[[Source], bool]  # from `Source.head`; cheap
    read: Callable[[Source], Iterator[Block]] | None = None  # blocks of a few megabytes at most
    unpack: Callable[[Source, Path], list[Source]] | None = None  # the files within, put in an empty folder
    listen: Callable[[Source], Iterator[tuple[date, Clips]]] | None = None  # for sound
    generic: bool = False  # asked only after the devices' formats, which may be special cases of it
    device: Device = field(default_factory=Device)
    companions: Companions | None = None
