"""`[[sites.NAME.labels]]`: how to read the label files that match a pattern."""

from datetime import date, datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from breathtalk.schemas.settings.section import Section


class LabelColumns(Section):
    start: str | None = Field(default=None, description="The column of start times.")
    end: str | None = Field(default=None, description="The column of end times.")
    duration: str | None = Field(default=None, description="The column of lengths, where there is no end.")
    date: str | None = Field(default=None, description="The column of dates, where times have none.")
    label: str | None = Field(default=None, description="The column of labels.")
    tier: str | None = Field(default=None, description="The column of tiers or speakers.")


class LabelSource(Section):
    pattern: str = Field(
        default="*", description="Files in labels/SITE/ that this applies to, such as *.TextGrid or 007/*."
    )
    ignore: bool = Field(default=False, description="These files are not labels.")
    start: datetime | Literal["recording"] | None = Field(
        default=None,
        description='What relative times count from: a date and time, or "recording" for the first sample of '
        "the raw file of the same name (or of the participant's only one).",
    )
    start_in_name: str | None = Field(
        default=None, description="The start as the file's name holds it, such as %Y%m%d_%H%M%S."
    )
    clock_offset_s: float = Field(default=0.0, description="Seconds added to every label's times.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in dates such as 03/04/2025."
    )
    time_unit: Literal["s", "ms", "min"] | None = Field(
        default=None, description="The unit of a table's numeric times; else its header's, or seconds."
    )
    columns: LabelColumns = Field(
        default_factory=LabelColumns, description="A table's columns, where their names don't say."
    )
    tiers: tuple[str, ...] = Field(
        default=(), description="Tiers or speakers to read. {participant} stands for the id, * for any text."
    )
    wearer: str | None = Field(
        default=None,
        description="In a file of speaker turns, the participant's tier or speaker; may hold {participant}.",
    )
    mapping: dict[str, str] = Field(
        default={}, description="The file's labels and what they mean. * stands for any text."
    )
    unlabelled: Literal["unknown", "quiet"] = Field(
        default="unknown", description="What the time between a file's labels means."
    )

    @field_validator("start", mode="before")
    @classmethod
    def _require_time_of_day(cls, given: object) -> object:
        # pydantic would take a bare date as midnight, and a number as seconds since 1970.
        if given is None or isinstance(given, datetime) or given == "recording":
            return given
        if isinstance(given, str) and ":" in given:
            try:
                return datetime.fromisoformat(given.strip())
            except ValueError:
                pass
        shown = given if isinstance(given, date) else repr(given)
        raise ValueError(f'{shown} is not a start. Write it like "2025-03-04 09:30:00", or "recording".')

    @field_validator("tiers", mode="before")
    @classmethod
    def _accept_one(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _require_one_start(self) -> Self:
        if self.start and self.start_in_name:
            raise ValueError("both start and start_in_name are set. Keep one.")
        return self
