"""The top level of `study.toml`, and its sites."""

from datetime import time

from pydantic import Field

from breathtalk.schemas.settings.classification import AdaptationSettings, ModelSettings
from breathtalk.schemas.settings.daily import DailySettings
from breathtalk.schemas.settings.ingest import IngestSettings
from breathtalk.schemas.settings.quality import QualitySettings
from breathtalk.schemas.settings.section import Section
from breathtalk.schemas.signals import Polarity


class SiteSettings(Section):
    timezone: str = Field(description="IANA time zone, such as America/Chicago.")
    polarity: Polarity = Field(default="auto", description="Which way the belt's signal goes on inhaling.")


class StudySettings(Section):
    name: str = Field(description="The study's name.")
    day_starts_at: time = Field(
        default=time(0, 0), description="Local time at which a participant-day begins."
    )
    sites: dict[str, SiteSettings]
    ingest: IngestSettings = Field(default_factory=IngestSettings)
    quality: QualitySettings = Field(default_factory=QualitySettings)
    model: ModelSettings = Field(default_factory=ModelSettings)
    adaptation: AdaptationSettings = Field(default_factory=AdaptationSettings)
    daily: DailySettings = Field(default_factory=DailySettings)
