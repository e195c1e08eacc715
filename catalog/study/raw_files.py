"""Finding a study's raw files without opening them, and bringing them within a reader's reach."""

import contextlib
import errno
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from breathtalk.catalog.storage import Folder, scratch_folder, temporary_files_in_scratch
from breathtalk.catalog.storage.names import is_file_name
from breathtalk.catalog.study import Study
from breathtalk.schemas.errors import InputError, MissingFilesError, SettingsError
from breathtalk.schemas.text import plain_id

# "created" is the inode's change time on Linux, which also shows a rewrite that kept the old mtime.
_SIGNS_OF_CHANGE = ("size", "mtime", "created", "ETag")
_SHARE_LOST = (errno.ESTALE, errno.ENOTCONN, errno.EHOSTDOWN)
# What browsers, SFTP clients and sync tools call a file until it is complete.
_UPLOADING = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".temp", ".uploading")


@dataclass(frozen=True, slots=True)
class RawFile:
    """One file below raw/, as a listing shows it."""

    path: str  # below raw/
    size_bytes: int
    stamp: str  # while this stays the same, the checksum is trusted

    @property
    def site(self) -> str | None:
        """The name of its first folder. None if it lies in raw/ itself."""
        return self._folder(0)

    @property
    def participant(self) -> str | None:
        """The id that its second folder gives. None if it has no such folder."""
        name = self._folder(1)
        return plain_id(name) if name else None

    @property
    def has_temporary_name(self) -> bool:
        """Whether it, or a folder of the participant's that holds it, is named like an unfinished upload."""
        return any(part.endswith(_UPLOADING) for part in self.path.lower().split("/")[2:])

    def has_changed(self, raw: Folder) -> bool:
        """Whether the file has been written to or removed since it was listed."""
        try:
            return _stamp(raw.fs.info(raw.path(self.path))) != self.stamp
        except OSError as error:
            if isinstance(error, FileNotFoundError | NotADirectoryError) or error.errno in _SHARE_LOST:
                return True
            raise

    def _folder(self, depth: int) -> str | None:
        folders = self.path.split("/")[:-1]
        return folders[depth] if depth < len(folders) else None


def scan_raw_files(study: Study, may_be_absent: bool = False) -> list[RawFile]:
    """Every file below raw/, sorted by path. A listing that fails never passes for an empty one."""
    raw = study.raw
    try:
        # A remote folder is always listed, because only that tells an empty one from a lost bucket.
        listed = raw.files() if not raw.is_local or raw.exists() else ()
        found = {
            path: RawFile(_printable(path), details["size"], _stamp(details)) for path, details in listed
        }
        if not found and not may_be_absent and not raw.exists():
            raise FileNotFoundError("it doesn't exist")
    except OSError as error:
        remedy = "Recordings go in raw/<site>/<participant>/, which must be readable."
        if not raw.is_local:
            remedy = "Check [storage] in study.toml, and your credentials."
        cause = str(error.strerror or error).rstrip(".")
        raise SettingsError(f"Can't list {error.filename or raw}: {cause}. {remedy}") from error
    return [found[path] for path in sorted(found)]


def require_raw_still_there(raw: Folder, sites: Iterable[str]) -> None:
    """Raise MissingFilesError if the folder of a site that had files is now gone or empty."""
    for site in sites:
        try:
            if (raw / site).names():
                continue
            cause = "it is gone, or empty"
        except OSError as error:
            cause = str(error.strerror or error).rstrip(".")
        raise MissingFilesError(
            f"{raw / site} vanished during the run ({cause}), so the tables were left as they were. "
            "If it is on a network share, mount that again. Then run again: finished work is kept."
        )


@contextlib.contextmanager
def local_copy(raw: Folder, files: Sequence[RawFile]) -> Iterator[Path]:
    """A local folder in which the files lie as they do in raw/."""
    with temporary_files_in_scratch():  # readers unpack archives
        if raw.is_local:
            yield Path(raw.root)
            return
        with scratch_folder() as folder:
            for file in files:
                _require_file_names(file.path)
                target = folder / file.path
                target.parent.mkdir(parents=True, exist_ok=True)
                raw.fs.get_file(raw.path(file.path), str(target))
            yield folder


def _require_file_names(path: str) -> None:
    """An object store takes any key, and its folders' names become those of folders in store/."""
    for name in path.split("/"):
        if not is_file_name(name):
            raise InputError(
                f"raw/{path}: {name!r} leads out of raw/, or can't name a file or folder. Rename it."
            )


def _stamp(details: dict[str, Any]) -> str:
    return " ".join(str(details.get(sign)) for sign in _SIGNS_OF_CHANGE)


def _printable(path: str) -> str:
    """A name that is not UTF-8 can't go in a table. Escaped, it is reported as unreadable."""
    return sys.intern(path.encode(errors="backslashreplace").decode())  # the ledger has the same names
