"""Settings that choose the model and how it is adapted to each site."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from breathtalk.schemas.settings.section import Section
from breathtalk.schemas.settings.training import MethodName


class ModelSettings(Section):
    file: str | None = Field(
        default=None, description="A model file, relative to the study; else the bundled one."
    )
    method: MethodName | None = Field(
        default=None, description="Use the model that `breathtalk train` wrote for this method."
    )

    @model_validator(mode="after")
    def _require_one_model(self) -> Self:
        if self.file and self.method:
            raise ValueError("both file and method are set. Keep one.")
        return self


class AdaptationSettings(Section):
    min_usable_hours: float = Field(
        default=8.0, gt=0, description="Usable time a site needs to be calibrated."
    )
    min_participants: int = Field(default=8, ge=1, description="Participants a site needs to be calibrated.")
    importance_weights: bool = Field(
        default=True, description="Refit with more weight on laboratory breaths that resemble the site's."
    )
    feature_selection: bool = Field(
        default=False, description="Keep only features that tell classes apart, and not lab from field."
    )
    activity_enriched: bool = Field(
        default=True, description="Refit on breaths recorded while walking and driving too."
    )
    evidence_shift: bool = Field(
        default=True, description="Move the threshold with the site's evidence. The default method only."
    )
    conversation_share: Literal["model", "estimate"] | Annotated[float, Field(gt=0, lt=1)] = Field(
        default="model", description="Share of time in conversation: the model's, estimated, or this number."
    )
