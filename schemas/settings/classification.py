"""Settings that choose the model and how it is adapted to each site."""

from typing import Annotated, Literal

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
    importance_weights: bool = Field(
        default=True, description="Refit with more weight on laboratory breaths that resemble the site's."
    )
    feature_selection: bool = Field(
        default=False, description="Keep only features that tell classes apart, and not lab from field."
    )
    activity_enriched: bool = Field(
        default=True, description="Refit on breaths recorded while walking and driving too."
    )
    conversation_share: Literal["model", "estimate"] | Annotated[float, Field(gt=0, lt=1)] = Field(
        default="model", description="Share of time in conversation: the model's, estimated, or this number."
    )
