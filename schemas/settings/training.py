"""Settings read when a model is trained."""

from pydantic import Field

from breathtalk.schemas.settings.section import Section


class TrainingSettings(Section):
    speaking_share: float = Field(
        default=0.42,
        gt=0,
        lt=1,
        description="Share of conversation spent speaking, where labels don't say (mConverse, Table 1).",
    )
    conversation_share: float | None = Field(
        default=None, gt=0, lt=1, description="Share of time in conversation to expect; else the labels'."
    )
    mean_conversation_s: float | None = Field(
        default=None, gt=0, description="Length of conversation to expect; else the labels'."
    )
