"""Temporary folders that don't outlive a killed process for long, since they may hold people's data."""

import contextlib
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import locket

_PREFIX = "breathtalk-scratch-"


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. If this process is killed, a later one removes it."""
    remove_abandoned_scratch()
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder,
        locket.lock_file(str(Path(folder, "lock"))),
    ):
        contents = Path(folder, "contents")
        contents.mkdir()  # only now, so whoever sees it can trust the lock
        yield contents


def remove_abandoned_scratch() -> None:
    """Remove what killed processes left."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        if _is_abandoned(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    """A lock ends with its process, so a free one means that the folder has no owner."""
    try:
        if folder.is_symlink() or not (folder / "contents").exists():
            return False
        with locket.lock_file(str(folder / "lock"), timeout=0):
            return True
    except (locket.LockError, OSError):  # in use, or another user's
        return False


class _Redirection:
    """Points `tempfile` at a scratch folder. That setting is the whole process's, so threads share one."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._users = 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._guard:
            if self._users == 0:
                folder = self._undo.enter_context(scratch_folder())
                self._undo.callback(setattr, tempfile, "tempdir", tempfile.tempdir)
                tempfile.tempdir = str(folder)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


_REDIRECTION = _Redirection()


def temporary_files_in_scratch() -> contextlib.AbstractContextManager[None]:
    """While the block lasts, the temporary files of readers and libraries go in a scratch folder too."""
    return _REDIRECTION
