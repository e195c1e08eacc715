"""Temporary folders that don't outlive a killed process for long, since they may hold people's data."""

import contextlib
import shutil
import tempfile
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
        (contents := Path(folder, "contents")).mkdir()  # only now, so whoever sees it can trust the lock
        yield contents


def remove_abandoned_scratch() -> None:
    """Remove what killed processes left. A lock ends with its process, so a free one means no owner."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with contextlib.suppress(locket.LockError, OSError):  # in use, or another user's
            if not folder.is_symlink() and (folder / "contents").exists():
                with locket.lock_file(str(folder / "lock"), timeout=0):
                    shutil.rmtree(folder, ignore_errors=True)
