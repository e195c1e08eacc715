"""The top level of `study.toml`, and its sites."""

import difflib
import re
import zoneinfo
from datetime import time
from functools import cache

from pydantic import Field, field_validator

from breathtalk.schemas.settings.classification import AdaptationSettings, ModelSettings
from breathtalk.schemas.settings.daily import DailySettings
from breathtalk.schemas.settings.ingest import IngestSettings
from breathtalk.schemas.settings.quality import QualitySettings
from breathtalk.schemas.settings.section import Section
from breathtalk.schemas.signals import Polarity


class SiteSettings(Section):
    timezone: str = Field(description="IANA time zone, such as America/Chicago.")
    polarity: Polarity = Field(default="auto", description="Which way the belt's signal goes on inhaling.")

    @field_validator("timezone")
    @classmethod
    def _require_known_zone(cls, zone: str) -> str:
        if zone in _zones():
            return zone
        same_city = [known for known in _zones() if known.lower().endswith(f"/{zone.lower()}")]
        close = same_city or difflib.get_close_matches(zone, _zones(), n=1, cutoff=0.8)
        remedy = f"Did you mean {close[0]!r}?" if close else "Use a name such as 'America/Chicago'."
        raise ValueError(f"{zone!r} is not an IANA time zone. {remedy}")


class StudySettings(Section):
    name: str = Field(description="The study's name.")
    day_starts_at: time = Field(
        default=time(0, 0), description="Local time at which a participant-day begins."
    )
    sites: dict[str, SiteSettings] = Field(description="One for each folder in raw/.")
    ingest: IngestSettings = Field(default_factory=IngestSettings)
    quality: QualitySettings = Field(default_factory=QualitySettings)
    model: ModelSettings = Field(default_factory=ModelSettings)
    adaptation: AdaptationSettings = Field(default_factory=AdaptationSettings)
    daily: DailySettings = Field(default_factory=DailySettings)

    @field_validator("day_starts_at", mode="before")
    @classmethod
    def _refuse_numbers(cls, given: object) -> object:
        # pydantic would take 4 as four seconds after midnight.
        if isinstance(given, int | float):
            raise ValueError(f'{given} is not a time of day. Write it like "04:00".')
        return given

    @field_validator("day_starts_at")
    @classmethod
    def _require_local_minute(cls, start: time) -> time:
        if start.second or start.microsecond or start.tzinfo:
            raise ValueError(f'{start} must be a whole minute without a zone. Write it like "04:00".')
        return start

    @field_validator("sites")
    @classmethod
    def _require_folder_names(cls, sites: dict[str, SiteSettings]) -> dict[str, SiteSettings]:
        if not sites:
            raise ValueError("there is no site. Add a [sites.NAME] table with a timezone.")
        for name in sites:
            if not re.fullmatch(r"[^./\\][^/\\]*", name):
                raise ValueError(f"{name!r} can't be a folder in raw/. Use no slash and no leading dot.")
        return sites


@cache
def _zones() -> list[str]:
    # "localtime" would make results depend on the machine.
    return sorted(zoneinfo.available_timezones() - {"localtime", "Factory"})
