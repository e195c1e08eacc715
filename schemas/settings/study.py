"""The top level of `study.toml`, which holds every section."""

import re
from collections.abc import Iterable
from datetime import time
from typing import Self

from pydantic import Field, field_validator

from breathtalk.schemas.settings import processing
from breathtalk.schemas.settings.section import Section
from breathtalk.schemas.settings.sheets import SheetName, SheetSettings
from breathtalk.schemas.settings.sites import SiteSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.settings.unattended import RunSettings, StorageSettings, WebhookSettings
from breathtalk.schemas.text.clock import parse_clock_span, window_name
from breathtalk.schemas.text.dates import DateOrder


class StudySettings(Section):
    """All that `study.toml` says, with the defaults filled in."""

    name: str = Field(description="The study's name.")
    day_starts_at: time = Field(
        default=time(0, 0), description="Local time at which a participant-day begins."
    )
    date_order: DateOrder | None = Field(
        default=None,
        description="The order of day, month and year in participants.csv, the diary and the other sheets, "
        "if their dates leave it in doubt.",
    )
    sites: dict[str, SiteSettings] = Field(description="One for each folder in raw/.")
    windows: dict[str, str] = Field(
        default={},
        description='Named spans of the clock. Under `[windows]`, write `work = "09:00-17:00 weekdays"`.',
    )
    sheets: dict[SheetName, SheetSettings] = Field(default={})
    ingest: processing.IngestSettings = Field(default_factory=processing.IngestSettings)
    quality: processing.QualitySettings = Field(default_factory=processing.QualitySettings)
    model: processing.ModelSettings = Field(default_factory=processing.ModelSettings)
    adaptation: processing.AdaptationSettings = Field(default_factory=processing.AdaptationSettings)
    daily: processing.DailySettings = Field(default_factory=processing.DailySettings)
    summary: processing.SummarySettings = Field(default_factory=processing.SummarySettings)
    training: TrainingSettings = Field(default_factory=TrainingSettings)
    accelerometer: processing.AccelerometerSettings = Field(default_factory=processing.AccelerometerSettings)
    throat: processing.ThroatSettings = Field(default_factory=processing.ThroatSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)
    run: RunSettings = Field(default_factory=RunSettings)
    webhook: WebhookSettings = Field(default_factory=WebhookSettings)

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

    @field_validator("windows")
    @classmethod
    def _require_clock_spans(cls, given: dict[str, str]) -> dict[str, str]:
        windows = {window_name(name): text for name, text in given.items()}
        if len(windows) < len(given):
            raise ValueError("two names differ only by case or spaces. Rename one.")
        if reserved := windows.keys() & {"sleep", "exclude"}:
            raise ValueError(f"{reserved.pop()!r} is the diary's word. Rename it, or set daily.waking_hours.")
        for text in windows.values():
            parse_clock_span(text)
        return windows

    @field_validator("sites")
    @classmethod
    def _require_folder_names(cls, sites: dict[str, SiteSettings]) -> dict[str, SiteSettings]:
        if not sites:
            raise ValueError("there is no site. Add a [sites.NAME] table with a timezone.")
        for name in sites:
            if not re.fullmatch(r"[^./\\][^/\\]*", name):
                raise ValueError(f"{name!r} can't be a folder in raw/. Use no slash and no leading dot.")
        return sites

    def without_people(self, people: Iterable[tuple[str, str]]) -> Self:
        """These settings, less all that they say about some people, who are given as site and participant."""
        sites = dict(self.sites)
        for site, participant in people:
            if site in sites:
                sites[site] = sites[site].without_participant(participant)
        return self.model_copy(update={"sites": sites})
