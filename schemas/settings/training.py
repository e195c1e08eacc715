"""Settings read when a model is trained."""

from typing import Literal

from pydantic import Field, PositiveFloat

from breathtalk.schemas.settings.section import Section

MethodName = Literal["network", "rconverse", "logistic", "chain_crf", "mconverse"]
Classifier = Literal["tree", "boosted", "svm"]
Normalisation = Literal["window", "person"]
FeatureSearch = Literal["forward", "backward", "bidirectional", "none"]


class RconverseSettings(Section):
    """Read by `rconverse` and by its baselines, `logistic` and `chain_crf`."""

    penalties: tuple[PositiveFloat, ...] = Field(
        default=(0.001, 0.01, 0.1, 1.0),
        min_length=1,
        description="Strengths of regularisation, per breath; cross-validation picks one.",
    )
    folds: int = Field(
        default=3, ge=2, description="Folds of groups that pick it; one for each group if there are fewer."
    )
    epochs: int = Field(default=25, ge=1, description="Passes over the labelled breaths in each fit.")
    selected_features: int = Field(
        default=20, ge=1, description="Inputs that a site's `feature_selection` keeps."
    )


class MconverseSettings(Section):
    classifier: Classifier = Field(
        default="boosted", description="A decision tree, boosted trees or a support vector machine."
    )
    classes: Literal["quiet-listening-speaking", "silent-speaking"] = Field(
        default="quiet-listening-speaking", description="What a window is classified as."
    )
    normalisation: Normalisation = Field(
        default="window",
        description="Scale stretch by the window's own, or every statistic by the person's mean and SD "
        "as in the paper, which finds talk in a silent day.",
    )
    feature_search: FeatureSearch = Field(
        default="forward", description="Direction of correlation-based feature selection; none keeps all 24."
    )
    drop_lone_listening: bool = Field(default=True, description="Listening without speaking becomes quiet.")
    drop_unusual_runs: bool = Field(
        default=False, description="Unusually long or short runs of speaking or listening become quiet."
    )


class TrainingSettings(Section):
    method: MethodName = Field(default="network", description="The method to train.")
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
    rconverse: RconverseSettings = Field(default_factory=RconverseSettings)
    mconverse: MconverseSettings = Field(default_factory=MconverseSettings)
