"""A folder on any fsspec file system, with atomic writes and paths relative to its root."""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

UNFINISHED = ".unfinished-"


@dataclass(frozen=True)
class Folder:
    fs: AbstractFileSystem
    root: str

    @classmethod
    def local(cls, path: Path | str) -> "Folder":
        return cls(LocalFileSystem(), Path(path).resolve().as_posix())

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.fs, self.path(name))

    def __str__(self) -> str:
        return self.root

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name).rstrip("/")

    def exists(self, name: str = "") -> bool:
        return bool(self.fs.exists(self.path(name)))

    def open(self, name: str) -> BinaryIO:
        return self.fs.open(self.path(name), "rb")

    def read(self, name: str) -> bytes:
        return self.fs.cat_file(self.path(name))

    def write(self, name: str, content: bytes) -> None:
        with self.create(name) as file:
            file.write(content)

    @contextlib.contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """Open a file that takes its name only once it is complete."""
        target = self.path(name)
        parent = posixpath.dirname(target)
        draft = posixpath.join(parent, f"{UNFINISHED}{uuid.uuid4().hex}")
        self.fs.makedirs(parent, exist_ok=True)
        try:
            with self.fs.open(draft, "wb") as file:
                yield file
            self.fs.mv(draft, target)
        except BaseException:
            with contextlib.suppress(OSError):
                self.fs.rm_file(draft)
            raise

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm(self.path(name), recursive=True)

    def names(self) -> list[str]:
        """What is directly inside: nothing, if this is not a folder."""
        try:
            paths = self.fs.ls(self.root, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(path) for path in paths if path != self.root)

    def files(self, _above: frozenset[str] = frozenset()) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each file at any depth, with fsspec's details. Unlike `fs.find`, this follows links."""
        real = os.path.realpath(self.root)
        if real in _above:
            return
        for details in self.fs.ls(self.root, detail=True):
            name = posixpath.basename(details["name"])
            if details.get("islink"):
                with contextlib.suppress(OSError):  # a broken link is listed, and fails when it is read
                    details = self.fs.info(details["name"])
            if details["type"] == "directory":
                yield from ((f"{name}/{below}", d) for below, d in (self / name).files(_above | {real}))
            else:
                yield name, details
