"""A study's folder: its settings, and where everything in it lives."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import locket

from breathtalk.catalog.folder import Folder
from breathtalk.catalog.participants import Participants, read_participants
from breathtalk.catalog.settings_file import SETTINGS_FILE, read_settings
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings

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
    participants: Participants = field(default_factory=Participants)

    def timezone(self, site: str, participant: str) -> str:
        """The participant's own zone if participants.csv gives one, else the site's."""
        listed = self.participants.find(site, participant)
        return (listed and listed.timezone) or self.settings.sites[site].timezone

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
    settings = read_settings(home)
    return Study(home, settings, read_participants(home, settings))


def create_study(path: Path) -> None:
    home = Folder.local(path)
    if home.exists(SETTINGS_FILE):
        raise SettingsError(f"{home.path(SETTINGS_FILE)} already exists. Edit it, or choose another folder.")
    if not home.exists("raw"):
        home.fs.makedirs(home.path("raw/main"))
    name = json.dumps(path.resolve().name, ensure_ascii=False)
    home.write(SETTINGS_FILE, _TEMPLATE.format(name=name).encode())
