"""Folders on any file system that fsspec knows, with atomic writes."""

import contextlib
import hashlib
import io
import os
import posixpath
import shutil
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from breathtalk.catalog.storage import windows
from breathtalk.schemas.errors import SettingsError, StoredDataError

UNFINISHED = ".unfinished-"  # how a file's name begins until it is complete


@dataclass(frozen=True)
class Folder:
    """A folder on a disk or in an object store. Names given to its methods are relative to it."""

    fs: AbstractFileSystem
    root: str
    closed: frozenset[str] = field(default=frozenset(), compare=False)  # see `closing`

    @classmethod
    def local(cls, path: Path | str) -> "Folder":
        """The folder at a path of this machine."""
        return cls(LocalFileSystem(), Path(path).resolve().as_posix())

    def locate(self, location: str, options: dict[str, Any]) -> "Folder":
        """The folder at a URL, or at a path that is absolute or relative to this one.

        Args:
            location: The URL or path.
            options: What fsspec needs for a URL, such as `endpoint_url`.
        """
        if "://" not in location:
            return Folder.local(Path(self.root, Path(location).expanduser()))
        try:
            # Workers write behind this process's back, so a remembered listing would be wrong.
            fs, root = fsspec.url_to_fs(location, **options | {"use_listings_cache": False})
        except (ImportError, ValueError, TypeError) as error:
            raise SettingsError(f"{location} can't be used: {error}. See [storage] in study.toml.") from None
        return Folder(fs, root.rstrip("/"))

    def closing(self, names: Iterable[str]) -> "Folder":
        """This folder, but a write that has to create one of these subfolders closes it to other users."""
        return replace(self, closed=frozenset(map(self.path, names)))

    @property
    def is_local(self) -> bool:
        """Whether it is on a disk or a mounted share, where Python's own functions reach it."""
        return isinstance(self.fs, LocalFileSystem)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.fs, self.path(name), self.closed)

    def __str__(self) -> str:
        return self.root if self.is_local else self.fs.unstrip_protocol(self.root)

    @property
    def parent(self) -> "Folder":
        """The folder that holds this one."""
        return Folder(self.fs, posixpath.dirname(self.root), self.closed)

    def path(self, name: str) -> str:
        """The full path of a name, as the file system takes it."""
        return posixpath.join(self.root, name).rstrip("/")

    def exists(self, name: str = "") -> bool:
        """Whether a name is there. If the storage can't tell, this raises an error, unlike fsspec's own."""
        try:
            self.fs.info(self.path(name))
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def size(self, name: str) -> int | None:
        """A file's size in bytes, or None if it isn't there."""
        try:
            return self.fs.size(self.path(name))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def open(self, name: str) -> BinaryIO:
        """Open a file for reading."""
        return Path(self.path(name)).open("rb") if self.is_local else self.fs.open(self.path(name), "rb")

    def read(self, name: str) -> bytes:
        """A file's whole content."""
        return Path(self.path(name)).read_bytes() if self.is_local else self.fs.cat_file(self.path(name))

    def write(self, name: str, content: bytes) -> None:
        """Write a file, or replace it. A reader sees all of the old content or all of the new."""
        with self.create(name) as file:
            file.write(content)

    @contextlib.contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """Open a file that takes its name only once it is complete."""
        if not self.is_local:  # an object store shows an upload whole or not at all
            with io.BytesIO() as buffer:
                yield buffer
                self.fs.pipe_file(self.path(name), buffer.getvalue())
            return
        target = Path(self.path(name))
        draft = target.with_name(f"{UNFINISHED}{uuid.uuid4().hex}")
        (self / posixpath.dirname(name)).make()
        try:
            with draft.open("wb") as file:
                yield file
            windows.once_closed(partial(draft.replace, target), target)
        finally:
            draft.unlink(missing_ok=True)

    def make(self) -> None:
        """Create this local folder, and any above it. Those that exist stay as they are."""
        for path in self.closed:
            if f"{self.root}/".startswith(f"{path}/"):
                Path(path).mkdir(0o770, parents=True, exist_ok=True)  # the umask decides for the group
        Path(self.root).mkdir(parents=True, exist_ok=True)

    def holds(self, name: str) -> bool:
        """Whether a name stays inside this folder, with no `..` or link on the way that leads out."""
        if ".." in self.root.split("/"):
            return False
        if not name:
            return True
        steps = name.split("/")
        if any(step in ("", ".", "..") for step in steps):
            return False
        if not self.is_local:
            return True
        if windows.IS_WINDOWS and ("\\" in name or ":" in name):  # there, these begin a folder or a drive
            return False
        return Path(self.root, name).parent.resolve().is_relative_to(Path(self.root).resolve())

    def remove(self, name: str) -> None:
        """Remove a file, a link or a whole folder, if it is there. Refuses what this one doesn't hold."""
        if not self.holds(name):
            raise StoredDataError(
                f"{name!r} leads out of {self}, and breathtalk deletes nothing outside its own folders. "
                "If a folder on the way is a link, put the folder itself in its place."
            )
        path = Path(self.path(name))
        with contextlib.suppress(FileNotFoundError):
            if not self.is_local:  # `fs.rm` would take a name with brackets for a pattern
                for file in self.fs.find(self.path(name)):
                    self.fs.rm_file(file)
            elif path.is_dir() and not path.is_symlink():
                windows.once_closed(partial(shutil.rmtree, path), path)
            else:
                windows.once_closed(path.unlink, path)

    def names(self) -> list[str]:
        """What is directly inside: nothing, if this is not a folder."""
        try:
            if self.is_local:
                return sorted(os.listdir(self.root))  # noqa: PTH208 - a run lists every day's folder
            paths = [path.rstrip("/") for path in self.fs.ls(self.root, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted({posixpath.basename(path) for path in paths if path != self.root})

    def paths_at_depth(self, depth: int) -> set[str]:
        """The files and folders that lie exactly `depth` levels down."""
        if not self.is_local:  # one request for a thousand files, rather than one for each folder
            found = [path.split("/") for path, _ in self.files()]
            return {"/".join(parts[:depth]) for parts in found if len(parts) >= depth}
        paths = self.names()
        for _ in range(depth - 1):
            deeper: list[str] = []
            for path in paths:
                deeper += (f"{path}/{name}" for name in (self / path).names())
            paths = deeper
        return set(paths)

    def files(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each file at any depth, with fsspec's details. Links are followed. A fault raises an error."""
        if self.is_local:
            yield from self._local_files(frozenset())
            return
        if self.fs.async_impl:  # object stores list everything at once
            found = self.fs.find(self.root, detail=True)
        else:  # fsspec walks the others, and by default skips a folder that it fails to list
            found = self.fs.find(self.root, detail=True, on_error="raise") if self.exists() else {}
        for path, details in found.items():
            if details["type"] == "file" and not path.endswith("/"):  # S3's consoles mark folders so
                yield path.removeprefix(f"{self.root}/"), details

    def _local_files(self, above: frozenset[str]) -> Iterator[tuple[str, dict[str, Any]]]:
        """`above` are the real paths of the folders that led here, so that a circle of links ends."""
        real = os.path.realpath(self.root)
        if real in above:
            return
        for name in os.listdir(self.root):  # noqa: PTH208
            try:
                details = self.fs.info(self.path(name))
            except OSError as error:
                if Path(self.path(name)).is_symlink():  # a broken link is listed, and fails when it is read
                    yield name, {"type": "link", "size": 0}
                elif not isinstance(error, FileNotFoundError):  # an upload's temporary name may have gone
                    raise
                continue
            if details["type"] == "directory":
                for below, its_details in (self / name)._local_files(above | {real}):
                    yield f"{name}/{below}", its_details
            else:
                yield name, details


def file_checksum(folder: Folder, name: str) -> str:
    """A file's SHA-256, as `sha256sum` prints it."""
    digest = hashlib.sha256()
    with folder.open(name) as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
