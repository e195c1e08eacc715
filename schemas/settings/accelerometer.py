"""Settings for speech from an accelerometer."""

from typing import Literal

from pydantic import Field

from breathtalk.schemas.settings.section import Section

MovementMethod = Literal["nonlinear", "logistic", "transfer"]
MOVEMENT_PREFIX = "accelerometer-"  # before the method, in a model and its file's name
Kernel = Literal["emd", "density"]


class AccelerometerSettings(Section):
    model_file: str | None = Field(
        default=None,
        description="A model file for the accelerometer, relative to the study; else the bundled one.",
    )
    fill_belt: bool = Field(
        default=False,
        description="Judge a belt's unusable time by the accelerometer, in the `filled_` columns.",
    )
    min_personal_minutes: float = Field(
        default=60.0,
        gt=0,
        description="Usable time at which a person's own classifier is saved. Not for the default method.",
    )
    kernel: Kernel = Field(
        default="emd", description="How `transfer` compares people: earth mover's distance, or density."
    )
