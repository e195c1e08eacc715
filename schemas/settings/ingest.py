"""Settings read while raw files are ingested."""

from pydantic import Field

from breathtalk.schemas.settings.section import Section


class IngestSettings(Section):
    max_interpolated_gap_s: float = Field(
        default=1.0,
        ge=0,
        le=5,
        description="Longer gaps stay gaps; shorter ones are interpolated and marked.",
    )
