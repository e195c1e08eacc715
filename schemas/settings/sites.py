"""The settings of one site."""

import re
from datetime import date
from itertools import combinations
from typing import Self

from pydantic import Field, field_validator, model_validator

from breathtalk.schemas.settings.section import Section, TimeZone
from breathtalk.schemas.settings.sources import LabelSource, SourceSettings
from breathtalk.schemas.signals import Polarity
from breathtalk.schemas.text import plain_id

_SHORTEST_TELLING_ID = 3  # characters; the 1 of belt_1.csv is seldom a person


class Trip(Section):
    """`[[sites.NAME.trips]]`: days that one participant spent in another time zone."""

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
        """Whether a day is part of the trip."""
        return self.first_day <= day <= self.last_day


class SiteSettings(Section):
    """`[sites.NAME]`: one place where people are recorded, and how its files are read."""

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

    def without_participant(self, participant: str) -> Self:
        """These settings, less a person's trips and the tables whose pattern names them."""
        kept = {}
        for name, tables in self:
            if isinstance(tables, tuple):
                kept[name] = tuple(table for table in tables if not is_about(table, participant))
        return self.model_copy(update=kept)


def is_about(table: object, participant: str) -> bool:
    """Whether an entry in one of a site's lists names a person. It is a section, or the JSON of one."""
    fields = dict(table) if isinstance(table, Section | dict) else {}
    if plain_id(fields.get("participant") or "") == participant:
        return True
    return _names(fields.get("pattern") or "", participant)


def _names(pattern: str, participant: str) -> bool:
    """Whether a file pattern holds an id: as a folder, or as a word too long to be there by chance."""
    pattern, participant = plain_id(pattern).lower().replace("\\", "/"), participant.lower()
    if participant in pattern.split("/"):
        return True
    as_word = rf"(?<![^\W_]){re.escape(participant)}(?![^\W_])"
    return len(participant) >= _SHORTEST_TELLING_ID and re.search(as_word, pattern) is not None
