"""A study's folder: its settings, and where everything in it lives."""

import contextlib
import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import locket
from pydantic import ValidationError

from breathtalk.catalog.folder import Folder
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings

SETTINGS_FILE = "study.toml"
_TEMPLATE = """\
name = {name}

# day_starts_at = "04:00"       # local time at which a participant-day begins; the default is 00:00

# One table for each site. Its recordings go in raw/<site>/<participant>/.
[sites.main]
# timezone = "America/Chicago"  # required: there is no safe default
polarity = "auto"               # or "inhale-up", "inhale-down"

# [daily]
# min_usable_hours = 8          # usable time that makes a day valid
"""


@dataclass(frozen=True)
class Study:
    home: Folder
    settings: StudySettings

    @property
    def raw(self) -> Folder:
        return self.home / "raw"

    @property
    def models(self) -> Folder:
        return self.home / "models"

    @property
    def store(self) -> Folder:
        return self.home / "store"

    @property
    def tables(self) -> Folder:
        return self.home / "tables"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system drops the lock when its process dies, so it is never stale."""
        try:
            self.store.fs.makedirs(self.store.root, exist_ok=True)
            lock = locket.lock_file(self.store.path("lock"), timeout=0)
            lock.acquire()
        except locket.LockError:
            raise SettingsError(f"Another run is working on {self.home}. Wait for it to end.") from None
        try:
            yield
        finally:
            lock.release()


def open_study(path: Path) -> Study:
    home = Folder.local(path)
    file = home.path(SETTINGS_FILE)
    try:
        # Windows editors may add a byte-order mark.
        return Study(home, StudySettings(**tomllib.loads(home.read(SETTINGS_FILE).decode("utf-8-sig"))))
    except (FileNotFoundError, NotADirectoryError):
        raise SettingsError(
            f"There is no {file}. Give a study's folder, or start one with `breathtalk init`."
        ) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{file} is not valid TOML in UTF-8: {error}.") from None
    except ValidationError as error:
        problems = "".join(f"\n  {_describe(dict(problem))}" for problem in error.errors())
        raise SettingsError(f"{file} can't be used:{problems}") from None


def create_study(path: Path) -> None:
    home = Folder.local(path)
    if home.exists(SETTINGS_FILE):
        raise SettingsError(f"{home.path(SETTINGS_FILE)} already exists. Edit it, or choose another folder.")
    if not home.exists("raw"):
        home.fs.makedirs(home.path("raw/main"))
    name = json.dumps(path.resolve().name, ensure_ascii=False)
    home.write(SETTINGS_FILE, _TEMPLATE.format(name=name).encode())


def _describe(problem: dict[str, Any]) -> str:
    where = ".".join(map(str, problem["loc"])) or "top level"
    if problem["type"] == "missing":
        examples = {
            "timezone": 'timezone = "America/Chicago"',
            "name": 'name = "my study"',
            "sites": "a [sites.NAME] table",
        }
        return f"{where} is required. Add {examples.get(problem['loc'][-1], 'it')}."
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}"
    return f"{where} = {problem['input']!r}: {problem['msg']}."
