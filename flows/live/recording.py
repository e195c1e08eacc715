"""Save a live source's samples as a raw file that a study reads."""

import os
import time
from io import FileIO
from pathlib import Path

import numpy as np

from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.live.timeline import Heard

_SYNC_EVERY_S = 1.0


class SavedStream:
    """Whole rows are written as they come, so a kill loses none, and a power cut about a second's."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() != ".csv":
            raise SettingsError(f"--save {path}: give a name that ends in .csv.")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            raise SettingsError(f"--save {path}: it already exists. Give a new name.") from None
        path.unlink()  # until there are samples: a run would fail on an empty file
        self.path = path
        self.rows = 0
        self._file: FileIO | None = None
        self._synced_at = time.monotonic()

    def add(self, heard: Heard, start_s: float) -> None:
        """`start_s` is the instant from which the times count, in seconds since 1970 UTC."""
        present = np.isfinite(heard.values)
        if present.any():
            instants = np.rint((start_s + heard.times[present]) * 1e6).astype("datetime64[us]")
            rows = zip(np.datetime_as_string(instants, timezone="UTC"), heard.values[present], strict=True)
            self._write("".join(f"{instant},{value:.12g}\n" for instant, value in rows))
            self.rows += int(present.sum())
        if self._file and time.monotonic() - self._synced_at > _SYNC_EVERY_S:
            os.fsync(self._file)
            self._synced_at = time.monotonic()

    def close(self) -> None:
        if self._file:
            with self._file:
                os.fsync(self._file)

    def _write(self, rows: str) -> None:
        if self._file is None:
            self._file = self.path.open("xb", buffering=0)
            rows = f"time,{RESPIRATION}\n{rows}"
        whole, rest = self._file.tell(), rows.encode()
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._file.truncate(whole)  # half a number would read as another number
            raise OSError(
                f"{self.path} can't be written ({error.strerror}). Its rows so far are kept."
            ) from None
