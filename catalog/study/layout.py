"""A study's folder, and where everything in it lives."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from breathtalk.catalog.storage import Folder, locks
from breathtalk.catalog.study.diary import Exclusions, read_exclusions
from breathtalk.catalog.study.participants import Participants
from breathtalk.catalog.study.participants_sheet import read_participants
from breathtalk.catalog.study.settings_file import read_settings
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings

SIMULATED_MARKER = "SIMULATED.txt"  # the demo leaves it in its study

# In reports/, these hold everyone's data. Each person's own pages are in participants/<site>/<participant>/.
REPORT_STATE, REPORT_INDEX, REPORT_FINDINGS = ".state.json", "index.html", "findings.html"
SHARED_REPORT_FILES = (REPORT_STATE, REPORT_INDEX, REPORT_FINDINGS, "sites")

CROSS_FITS = "cross-fits"  # in store/: refits and results that hold the labelled people's data
_PRIVATE_FOLDERS = ("store", "tables", "reports", "models", "exports")


@dataclass(frozen=True)
class Study:
    """A study's settings and people, and where each of its folders is."""

    home: Folder  # the one that holds study.toml
    settings: StudySettings
    participants: Participants = field(default_factory=Participants)

    def timezone(self, site: str, participant: str) -> str:
        """The participant's own zone if participants.csv gives one, else the site's."""
        listed = self.participants.find(site, participant)
        if listed and listed.timezone:
            return listed.timezone
        return self.settings.sites[site].timezone

    def exclusions(self) -> Exclusions:
        """Read the file of excluded days. Raises SettingsError."""
        return read_exclusions(self.home, self.settings)

    @property
    def raw(self) -> Folder:
        """The recordings, as site/participant/file. breathtalk only reads them."""
        storage = self.settings.storage
        return self.home.locate(storage.raw, storage.options) if storage.raw else self.home / "raw"

    @property
    def outputs(self) -> Folder:
        """The folder that holds store/, tables/ and reports/."""
        storage = self.settings.storage
        if not storage.outputs:
            return self.home
        return _guarded(self.home.locate(storage.outputs, storage.options), self.settings)

    @property
    def models(self) -> Folder:
        """Trained models and calibrations."""
        return self.home / "models"

    @property
    def store(self) -> Folder:
        """Intermediate results, and the ledger."""
        return self.outputs / "store"

    @property
    def tables(self) -> Folder:
        """The published tables."""
        return self.outputs / "tables"

    @property
    def reports(self) -> Folder:
        """The report's pages."""
        return self.outputs / "reports"

    def locked(self) -> AbstractContextManager[None]:
        """Keep other runs out, or say who is in. Whoever writes or deletes results holds this lock."""
        self._require_raw_apart()
        return locks.locked(self.home, self.store)

    def _require_raw_apart(self) -> None:
        for own in (self.store, self.tables, self.reports):
            if f"{self.raw}/".startswith(f"{own}/"):
                raise SettingsError(
                    f"The raw files are in {self.raw}, but a run deletes what it doesn't know in {own}. "
                    "Move them, and set storage.raw in study.toml."
                )


def open_study(path: Path) -> Study:
    """Read a study's settings and list of participants, or raise SettingsError."""
    home = Folder.local(path)
    settings = read_settings(home)
    return Study(_guarded(home, settings), settings, read_participants(home, settings))


def _guarded(folder: Folder, settings: StudySettings) -> Folder:
    """The folder, set to close the private folders that it creates to the machine's other users."""
    return folder if settings.storage.open_to_others else folder.closing(_PRIVATE_FOLDERS)
