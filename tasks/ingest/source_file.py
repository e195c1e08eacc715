"""A raw file as readers see it: its bytes, its settings and the files beside it."""

import contextlib
import errno
import gzip
import json
import posixpath
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from breathtalk.schemas.errors import BreathtalkError, InputError
from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings.sources import FileSettings, settings_for
from breathtalk.schemas.text import decode_text
from breathtalk.tasks.ingest import limits
from breathtalk.tasks.ingest.context import IngestContext
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.wanted import MissingSetting, WantedSetting

HEAD_BYTES = 1 << 16
CHUNK_BYTES = 1 << 22
_GZIP_MAGIC = b"\x1f\x8b"
_SIDECAR_LEVELS = 3  # BIDS: func/, ses-1/, sub-01/ and the data set's own folder

# From a file's path and the other paths, by name alone, those that would be opened for it.
Companions = Callable[[str, Sequence[str]], list[str]]


class StrayFile(Exception):
    """The file holds nothing for breathtalk, which is no fault. The message says why.

    It has `findings` only if it would be of use, once something was put right.
    """

    def __init__(self, reason: str, findings: Sequence[Finding] = ()) -> None:
        super().__init__(reason)
        self.findings = list(findings)


@dataclass(frozen=True, eq=False)
class SourceFile:
    """One raw file, seen through its compression."""

    path: Path
    context: IngestContext
    archive: Path | None = None  # the folder that its archive was unpacked to

    @cached_property
    def settings(self) -> FileSettings:
        """All the source settings whose pattern matches it."""
        return settings_for(self.context.relative_path, self.context.sources)

    @property
    def name(self) -> PurePosixPath:
        """In lower case, without `.gz`."""
        return plain_name(self.context.relative_path)

    @cached_property
    def compressed(self) -> bool:
        """Whether it is gzipped, whatever its name."""
        with self.path.open("rb") as file:
            return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC

    @cached_property
    def head(self) -> bytes:
        """The first bytes of the content, by which readers recognise it."""
        return next(self.chunks(UNHEARD, HEAD_BYTES), b"")

    def chunks(self, remarks: Remarks, size: int | None = None, skip: int = 0) -> Iterator[bytes]:
        """The content in order. A compressed file that was cut off gives its good part.

        Args:
            remarks: Told of such a cut.
            size: The bytes in each chunk but the last. The default is a few megabytes.
            skip: The bytes to leave out at the start.
        """
        size = size or CHUNK_BYTES
        most = limits.most_unpacked_bytes(self.path.stat().st_size)
        parts: list[bytes] = []
        held = 0
        with gzip.open(self.path) if self.compressed else self.path.open("rb") as file:
            try:
                file.seek(skip)
                # Unlike read, read1 doesn't lose what it has unpacked when it meets the cut.
                while part := file.read1(size - held):
                    parts.append(part)
                    held += len(part)
                    if file.tell() > most:
                        self.check_unpacked_size(file.tell())
                    if held == size:
                        yield b"".join(parts)
                        parts, held = [], 0
            except EOFError:
                cut = "The compressed file is cut off; the part before the cut was read."
                remarks.warn(FILE_CUT_OFF.found(cut))
            except (gzip.BadGzipFile, zlib.error) as error:
                raise self.error(f"its compressed data are damaged ({error}). Copy it again.") from error
        if parts:
            yield b"".join(parts)

    def json(self) -> Any:
        """The whole content of a sidecar."""
        with self.parsing("JSON"):
            return json.loads(decode_text(b"".join(self.chunks(UNHEARD)), self.context.relative_path))

    def check_unpacked_size(self, size: int) -> None:
        """Refuse the file if it may not unpack to so many bytes."""
        most = limits.most_unpacked_bytes(self.path.stat().st_size)
        if size > most:
            raise self.error(
                f"it unpacks to more than {most:,} bytes, the limit for its size. If it is a recording, "
                "unpack or split it."
            )

    @contextlib.contextmanager
    def unpacked(self, remarks: Remarks) -> Iterator[Path]:
        """The content as a plain file, for libraries that seek."""
        if not self.compressed:
            yield self.path
            return
        with TemporaryDirectory() as folder:
            path = Path(folder) / "unpacked"
            with path.open("wb") as file:
                file.writelines(self.chunks(remarks))
            yield path

    @contextlib.contextmanager
    def parsing(self, format_name: str) -> Iterator[None]:
        """Report whatever a library raises, which may be of any kind, as damage to the file."""
        try:
            yield
        except (BreathtalkError, StrayFile, MemoryError):
            raise
        except Exception as error:
            # EINVAL comes of a seek that makes no sense. Any other number is the machine's fault.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            cause = f"{type(error).__name__}: {error}"[:200]
            raise self.error(
                f"the {format_name} file is damaged or cut off ({cause}). Copy it again."
            ) from error

    def companions(self, choose: Companions) -> list["SourceFile"]:
        """The files that `choose` names, from this folder and those above it."""
        names = choose(self.context.relative_path, sorted(self._nearby))
        return [SourceFile(self._nearby[name], replace(self.context, relative_path=name)) for name in names]

    @cached_property
    def _nearby(self) -> dict[str, Path]:
        """The files in its folder and in those above, by their relative paths."""
        folder_names = self.context.relative_path.split("/")[:-1]
        nearby = {}
        for level, folder in enumerate(self.path.parents[: self._levels_above(folder_names) + 1]):
            prefix = "/".join(folder_names[: len(folder_names) - level])
            for path in folder.iterdir():
                nearby[posixpath.join(prefix, path.name)] = path
        return nearby

    def _levels_above(self, folder_names: list[str]) -> int:
        """How far up its sidecars may lie: never outside its archive, nor above its site."""
        if self.archive:
            levels = len(self.path.relative_to(self.archive).parts) - 1
        elif folder_names[:1] == ["raw"]:
            levels = len(folder_names) - 2
        else:
            levels = len(folder_names)
        return max(min(levels, _SIDECAR_LEVELS), 0)

    def error(self, cause_and_remedy: str) -> InputError:
        """The error for a file that can't be read, which names it."""
        return InputError(f"{self.context.relative_path}: {cause_and_remedy}")

    def lacks(self, cause: str, wanted: WantedSetting) -> MissingSetting:
        """The error for a file that doesn't say enough."""
        return MissingSetting(f"{self.context.relative_path}: {cause}. {self.advice(wanted)}", wanted)

    def advice(self, wanted: WantedSetting) -> str:
        """The sentence that tells the user where to write a setting."""
        names = self.context.relative_path.split("/")
        site = names[1] if names[0] == "raw" and len(names) > 3 else "NAME"
        return f"In study.toml, under [[sites.{site}.sources]], set {wanted}."


@lru_cache(maxsize=1024)  # every reader asks of every file, in every run
def plain_name(path: str) -> PurePosixPath:
    """A file's name in lower case, without `.gz`."""
    return PurePosixPath(posixpath.basename(path).lower().removesuffix(".gz"))


def neighbours(path: str, candidates: Sequence[str]) -> dict[str, PurePosixPath]:
    """The other files in a file's folder, each with its plain name."""
    folder = path[: path.rfind("/") + 1]
    within = [other for other in candidates if other.startswith(folder) and other != path]
    return {other: plain_name(other) for other in within if "/" not in other[len(folder) :]}
