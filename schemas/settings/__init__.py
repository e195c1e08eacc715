"""`study.toml`. Each stage's settings are a section, so a stage reruns only when its own change.

`storage`, `run` and `webhook` are for running a study unattended, and change no result.
"""

import re
from datetime import date, time
from itertools import combinations
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from breathtalk.schemas.settings import processing
from breathtalk.schemas.settings.section import Section, TimeZone
from breathtalk.schemas.settings.sheets import SheetName, SheetSettings
from breathtalk.schemas.settings.sources import LabelSource, SourceSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.signals import Polarity
from breathtalk.schemas.text import plain_id
from breathtalk.schemas.text.clock import parse_clock_span, window_name
from breathtalk.schemas.text.dates import DateOrder

WebhookFormat = Literal["json", "slack", "teams", "google-chat"]


class StorageSettings(Section):
    raw: str | None = Field(
        default=None,
        min_length=1,
        description="Where the sites' folders are, if not in raw/: a path, or a URL such as s3://bucket/raw.",
    )
    outputs: str | None = Field(
        default=None,
        min_length=1,
        description="Where store/, tables/ and reports/ go, if not in the study: a path or a URL.",
    )
    options: dict[str, Any] = Field(
        default={},
        description="Options that fsspec needs for those URLs, such as endpoint_url. Keep access keys in "
        "the environment, not here.",
    )
    open_to_others: bool = Field(
        default=False, description="Let every user of the machine into the folders that breathtalk creates."
    )


class RunSettings(Section):
    timeout_minutes: float = Field(
        default=30.0,
        gt=0,
        description="Work on a file or day that takes longer is stopped and reported. A file of over 1 GB "
        "gets this time for each GB.",
    )
    retries: int = Field(
        default=2,
        ge=0,
        le=10,
        description="How often work is tried again after a fault that may pass, or after its worker dies. "
        "At most 10.",
    )
    retry_delay_s: float = Field(
        default=2.0, ge=0, le=600, description="The wait before the first retry. It doubles each time."
    )


class WebhookSettings(Section):
    url: str | None = Field(
        default=None, description="The http or https address to which a run's counts are posted, as JSON."
    )
    when: Literal["always", "failure"] = Field(
        default="always", description="Post after every run, or only after one that failed in whole or part."
    )
    format: WebhookFormat = Field(
        default="json",
        description="With json, all the counts are posted. The others post one sentence, in the shape that "
        "the chat service takes.",
    )

    @field_validator("url")
    @classmethod
    def _require_http(cls, url: str | None) -> str | None:
        if url is not None and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError("it is not a web address. Start it with https://.")  # it may hold a password
        return url


class Trip(Section):
    participant: str = Field(description="Who travelled: the name of their folder.")
    first_day: date = Field(description="Their first day in the other time zone.")
    last_day: date = Field(description="Their last day in it.")
    timezone: TimeZone = Field(
        description="That time zone. These days begin and end by its clock, and their local times are read "
        "in it."
    )

    @field_validator("participant")
    @classmethod
    def _spell_plainly(cls, participant: str) -> str:
        return plain_id(participant)

    @model_validator(mode="after")
    def _require_order(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(
                f"last_day, {self.last_day}, is before first_day, {self.first_day}. Correct one."
            )
        return self

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day


class SiteSettings(Section):
    timezone: TimeZone = Field(description="IANA time zone, such as America/Chicago.")
    polarity: Polarity = Field(
        default="auto",
        description="Which way the belt's signal goes on inhaling. With auto, a source's `polarity`, the "
        "device or the signal decides.",
    )
    sources: tuple[SourceSettings, ...] = Field(
        default=(), description="What raw files don't say themselves, by file pattern."
    )
    labels: tuple[LabelSource, ...] = Field(default=(), description="How label files are read, by pattern.")
    trips: tuple[Trip, ...] = Field(default=(), description="Days that participants spent in another zone.")

    @field_validator("trips")
    @classmethod
    def _refuse_overlap(cls, trips: tuple[Trip, ...]) -> tuple[Trip, ...]:
        for one, other in combinations(trips, 2):
            day = max(one.first_day, other.first_day)
            if one.participant == other.participant and one.covers(day) and other.covers(day):
                raise ValueError(f"two trips of {one.participant!r} hold {day}. Give each day one zone.")
        return trips


class StudySettings(Section):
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
