"""Settings that choose the model and how it is adapted to each site."""

from pydantic import Field

from breathtalk.schemas.settings.section import Section


class ModelSettings(Section):
    file: str | None = Field(
        default=None, description="A model file, relative to the study; else the bundled one."
    )


class AdaptationSettings(Section):
    min_usable_hours: float = Field(
        default=24.0, gt=0, description="Usable time a site needs to be calibrated."
    )
    min_participants: int = Field(default=3, ge=1, description="Participants a site needs to be calibrated.")
