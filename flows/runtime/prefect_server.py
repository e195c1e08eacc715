"""A Prefect server for the length of one run: on loopback, with a password, in a temporary folder.

Prefect's own temporary server can't start until Prefect is imported, and outlives a killed run.
This one starts beside the Dask cluster and ends when its parent does. Run as a module, this file
is that server.
"""

import contextlib
import gc
import os
import secrets
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from breathtalk.catalog.storage import remove_abandoned_scratch, scratch_folder
from breathtalk.schemas.errors import PrefectError

# This is health data, so Prefect reports nothing to its vendor. Failures reach the user
# through the run's summary, so its console log stays quiet.
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",  # else a lost server costs a page for each event
}
_SERVER_SETTINGS = {"PREFECT_UI_ENABLED": "false", "PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}


class LocalServer:
    """A Prefect server in a process of its own, which starts at once.

    Args:
        home: A temporary folder for its database and its log.
        scheduling: Whether it must start runs on a schedule.
    """

    def __init__(self, home: Path, scheduling: bool) -> None:
        self.home, self._scheduling = home, scheduling
        self.auth = f"breathtalk:{secrets.token_urlsafe()}"
        self.process = self._start(port=0)
        assert self.process.stdout
        self._port = int(self.process.stdout.readline().strip() or 0)  # a server that fails says none
        self.api_url = f"http://127.0.0.1:{self._port}/api"

    def wait_until_ready(self) -> None:
        """Wait until it answers. Raises PrefectError if it fails to start."""
        assert self.process.stdout
        if "ready\n" not in self.process.stdout:
            log = (self.home / "server.log").read_text("utf-8", "replace")[-2000:]
            raise PrefectError(
                f"The local Prefect server didn't start. Set PREFECT_API_URL to use another. Its log:\n{log}"
            )

    def revive(self) -> None:
        """If it has died, start it again with the same address and history."""
        if self.process.poll() is not None:
            self.close()
            self.process = self._start(self._port)
            self.wait_until_ready()

    def close(self) -> None:
        """Stop it."""
        with self.process:
            self.process.kill()  # its database is thrown away, so there is nothing to wait for

    def _start(self, port: int) -> subprocess.Popen[str]:
        # The user's own Prefect settings could point this server at their real database.
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {"PREFECT_HOME": str(self.home), "PREFECT_SERVER_API_AUTH_STRING": self.auth}
        with (self.home / "server.log").open("wb") as log:
            return subprocess.Popen(
                [sys.executable, "-m", __name__, str(port), *(["scheduling"] if self._scheduling else [])],
                env=inherited | _DEFAULTS | _SERVER_SETTINGS | own,
                cwd=self.home,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                **_apart_from_the_terminal(),  # after Ctrl-C the flow still has its state to report
            )


def _apart_from_the_terminal() -> dict[str, Any]:
    """The options of `Popen` that keep Ctrl-C from reaching a process."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def make_prefect_discreet() -> None:
    """Turn off its reports to its vendor, and its console log. Call this before importing it."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextlib.contextmanager
def prefect_server(scheduling: bool = False) -> Iterator[LocalServer | None]:
    """Start a server, or give None if PREFECT_API_URL names one. Enter it before importing Prefect."""
    make_prefect_discreet()
    if os.environ.get("PREFECT_API_URL"):
        yield None
        return
    for name in ("no_proxy", "NO_PROXY"):  # a site's proxy can't reach our loopback
        bypassed = os.environ.get(name) or os.environ.get(name.swapcase())
        os.environ[name] = f"{bypassed},127.0.0.1" if bypassed else "127.0.0.1"
    with scratch_folder() as home, contextlib.closing(LocalServer(home, scheduling)) as server:
        yield server


def _serve() -> None:
    # systemd and SLURM send SIGTERM to every process, and the run needs its server until it has ended.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=[_take_standard_input()], daemon=True).start()
    listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    print(listener.getsockname()[1], flush=True)

    gc.set_threshold(100_000)  # importing makes many objects and little garbage
    database = Path(os.environ["PREFECT_HOME"], "prefect.db")
    template = None if database.exists() else _empty_database()
    has_template = template is not None and _copy_database(template, database)

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        """Says when it is ready, and is stopped only by its parent."""

        def handle_exit(self, sig: int, frame: object) -> None:
            pass

        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if template and self.started and not has_template:
                _copy_database(database, template)  # before any run has written to it
            print("ready" if self.started else "failed", flush=True)

    scheduling = "scheduling" in sys.argv
    app = create_app(ephemeral=not scheduling)  # an ephemeral server starts no runs
    # The lifespan migrates the database and runs services, which keep a history that one run never reads.
    lifespan: Literal["on", "off"] = "on" if scheduling or not has_template else "off"
    Server(uvicorn.Config(app, log_level="error", lifespan=lifespan)).run([listener])


def _empty_database() -> Path | None:
    """Where a new database is kept for next time: Prefect's migrations are half of a server's start."""
    with contextlib.suppress(RuntimeError):  # a container's user may have no home
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return cache / "breathtalk" / f"prefect-{version('prefect')}-empty.db"
    return None


def _copy_database(source: Path, target: Path) -> bool:
    draft = target.with_name(f"{target.name}.{secrets.token_hex(4)}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as connection:
            connection.execute("SELECT version_num FROM alembic_version")  # fails if it is not Prefect's
            connection.execute("VACUUM INTO ?", [str(draft)])  # fails if it is damaged
        draft.replace(target)
    except (sqlite3.Error, OSError, ValueError):
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


def _take_standard_input() -> int:
    """Move it to a descriptor of its own. On Windows, waiting on standard input can hang an import."""
    pipe = os.dup(sys.stdin.fileno())
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return pipe


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # returns when the parent's end of the pipe closes, even on kill -9
    remove_abandoned_scratch()
    os._exit(0)


if __name__ == "__main__":
    _serve()
