"""Settings read by quality screening."""

from pydantic import Field

from breathtalk.schemas.settings.section import Section


class QualitySettings(Section):
    min_observed_share: float = Field(
        default=0.66, ge=0, le=1, description="Share of a 30 s window's samples that must have arrived."
    )
    walking_g: float = Field(
        default=0.15, gt=0, description="Movement (SD of acceleration) that is flagged and still judged."
    )
    vigorous_g: float = Field(default=0.7, gt=0, description="Movement that is excluded.")
