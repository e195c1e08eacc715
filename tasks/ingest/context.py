"""All that the reading of a file depends on, beside the file."""

from dataclasses import dataclass, field
from datetime import time

from breathtalk.schemas.settings import Trip
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.settings.sources import SourceSettings
from breathtalk.tasks.days import Calendar


@dataclass(frozen=True)
class IngestContext:
    """Where a raw file lies in its study, and the settings that hold there."""

    relative_path: str  # names the file in messages; raw/<site>/<participant>/... within a study
    timezone: str
    day_starts_at: time = time(0, 0)
    settings: IngestSettings = field(default_factory=IngestSettings)
    sources: tuple[SourceSettings, ...] = ()  # all of the site's
    trips: tuple[Trip, ...] = ()  # the participant's

    @property
    def calendar(self) -> Calendar:
        """How the participant's time is cut into days."""
        return Calendar(self.timezone, self.day_starts_at, self.trips)
