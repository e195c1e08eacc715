"""Settings read when episodes and daily statistics are made."""

from pydantic import Field

from breathtalk.schemas.settings.section import Section


class DailySettings(Section):
    min_usable_hours: float = Field(
        default=8.0, ge=0, le=25, description="Usable time that makes a day valid."
    )
    max_pause_s: float = Field(default=60.0, ge=0, description="A longer pause ends a conversation.")
