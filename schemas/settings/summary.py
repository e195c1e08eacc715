"""Settings of the `participants` table and the cohort's estimates. Changing them reprocesses no day."""

from typing import Literal

from pydantic import Field, field_validator

from breathtalk.schemas.settings.section import Section

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class SummarySettings(Section):
    min_valid_days: int = Field(default=1, ge=1, description="Valid days that a participant needs to count.")
    min_cell_size: int = Field(
        default=0, ge=0, description="Summaries hide figures that rest on fewer people; 0 hides nothing."
    )
    excluded_days: str | None = Field(
        default=None,
        description="A CSV of days to leave out, relative to the study; else excluded_days.csv, if present.",
    )
    weekend: tuple[Weekday, Weekday] = Field(
        default=("saturday", "sunday"), description="The two days of the weekend."
    )

    @field_validator("weekend", mode="before")
    @classmethod
    def _require_two_days(cls, given: object) -> object:
        days = [str(day).strip().lower() for day in given] if isinstance(given, list | tuple) else []
        if len(days) != 2 or days[0] == days[1]:
            raise ValueError(f'{given!r} is not two different days. Write it like ["friday", "saturday"].')
        return days
