"""The lock that keeps two runs out of one study.

On a file system it is the system's own lock, which ends with its process and so is never stale.
An object store has none, so there a run also holds a lease: a numbered file that it keeps renewing.
"""

import _thread
import contextlib
import getpass
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import locket
from pydantic import BaseModel, Field, ValidationError

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.errors import StudyBusyError
from breathtalk.schemas.version import FORMAT_VERSION

LEASE = timedelta(minutes=5)
_RENEW_EVERY_S = 30.0


def _now() -> datetime:
    return datetime.now(UTC)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "an unnamed user"


class Holder(BaseModel):
    """The run that holds a study's lock, as a second run is told of it."""

    format_version: int = FORMAT_VERSION
    study: str
    command: str = Field(default_factory=lambda: " ".join([Path(sys.argv[0]).name, *sys.argv[1:2]]))
    user: str = Field(default_factory=_user)
    host: str = Field(default_factory=socket.gethostname)
    pid: int = Field(default_factory=os.getpid)
    since: datetime = Field(default_factory=_now)
    until: datetime = Field(default_factory=lambda: _now() + LEASE)  # of a lease

    def __str__(self) -> str:
        since = f"{self.since:%Y-%m-%d %H:%M:%S} UTC"
        return f"`{self.command}`, process {self.pid} of {self.user} on {self.host}, since {since}"


@contextlib.contextmanager
def locked(home: Folder, store: Folder) -> Iterator[None]:
    """Keep other runs out of a study while the block lasts. Raises an error if one is in it already."""
    holder = Holder(study=home.root)
    if store.is_local:
        with _system_lock(store, holder):
            yield
    else:
        with _system_lock(home / "store", holder), _Lease(store / "leases", holder).held():
            yield


@contextlib.contextmanager
def _system_lock(folder: Folder, holder: Holder) -> Iterator[None]:
    folder.make()
    lock = locket.lock_file(folder.path("lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise _busy(holder, _read_holder(folder, "holder.json")) from None
    try:
        with contextlib.suppress(OSError):  # only a courtesy, and a full disk must not stop a withdrawal
            folder.write("holder.json", holder.model_dump_json().encode())
        yield
    finally:
        folder.remove("holder.json")
        lock.release()


class _Lease:
    """A hold on a study in an object store, which ends unless it is renewed.

    Each lease is a numbered file, and the highest number holds. Only one of two rivals can create the next.
    """

    def __init__(self, folder: Folder, holder: Holder) -> None:
        self._folder = folder
        self._holder = holder
        self._name = ""  # of our file, once it is taken

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Take the lease, and keep renewing it while the block lasts."""
        self._take()
        ended = threading.Event()
        renewal = threading.Thread(target=self._keep, args=(ended,), daemon=True)
        renewal.start()
        try:
            yield
        finally:
            ended.set()
            renewal.join()
            with contextlib.suppress(Exception):  # it runs out by itself
                self._write(until=_now())

    def _take(self) -> None:
        earlier = self._folder.names()
        other = _read_holder(self._folder, earlier[-1]) if earlier else None
        if other and self._may_be_alive(other):
            raise _busy(self._holder, other, f" If it has died, its hold ends at {other.until:%H:%M:%S} UTC.")
        last_number = int(earlier[-1]) if earlier else 0
        self._name = f"{last_number + 1:09}"
        try:
            content = self._holder.model_dump_json().encode()
            self._folder.fs.pipe_file(self._folder.path(self._name), content, mode="create")
        except FileExistsError:
            raise _busy(self._holder, _read_holder(self._folder, self._name)) from None
        if not self._is_ours():
            raise _busy(self._holder, None)
        for name in earlier:
            self._folder.remove(name)

    def _may_be_alive(self, other: Holder) -> bool:
        if (other.host, other.study) == (self._holder.host, self._holder.study):
            return False  # or we would not have this folder's system lock
        return other.until > _now()

    def _keep(self, ended: threading.Event) -> None:
        while not ended.wait(_RENEW_EVERY_S):
            with contextlib.suppress(Exception):  # the next renewal may get through
                if not self._is_ours():
                    logging.getLogger(__name__).error("Another run took over %s. Stopping.", self._folder)
                    return _thread.interrupt_main()
                self._write(until=_now() + LEASE)

    def _is_ours(self) -> bool:
        return self._folder.names()[-1:] == [self._name]

    def _write(self, until: datetime) -> None:
        self._folder.write(
            self._name, self._holder.model_copy(update={"until": until}).model_dump_json().encode()
        )


def _read_holder(folder: Folder, name: str) -> Holder | None:
    try:
        return Holder.model_validate_json(folder.read(name))
    except (FileNotFoundError, ValidationError):
        return None


def _busy(us: Holder, other: Holder | None, more: str = "") -> StudyBusyError:
    who = f": {other}" if other else ""
    return StudyBusyError(f"Another run is working on {us.study}{who}. Wait for it to end.{more}")
