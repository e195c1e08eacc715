"""Settings read when a model is trained."""

from typing import Literal

from pydantic import Field, PositiveFloat

from breathtalk.schemas.settings.section import Section

MethodName = Literal["network", "rconverse", "logistic", "chain_crf", "mconverse"]
Classifier = Literal["tree", "boosted", "svm"]
Normalisation = Literal["window", "person"]
FeatureSearch = Literal["forward", "backward", "bidirectional", "none"]


class RconverseSettings(Section):
    """The training settings of `rconverse`, and of its baselines `logistic` and `chain_crf`."""

    penalties: tuple[PositiveFloat, ...] = Field(
        default=(0.001, 0.01, 0.1, 1.0),
        min_length=1,
        description="The strengths of regularisation to try, per breath. Cross-validation picks one. This "
        "section is also read by `logistic` and `chain_crf`.",
    )
    folds: int = Field(
        default=3,
        ge=2,
        description="The folds of that cross-validation. With fewer groups of people than this, each group "
        "is a fold.",
    )
    epochs: int = Field(default=25, ge=1, description="Passes over the labelled breaths in each fit.")
    selected_features: int = Field(
        default=20,
        ge=1,
        description="How many inputs `adaptation.feature_selection` keeps when a site is calibrated.",
    )


class MconverseSettings(Section):
    """The training settings of the method `mconverse`."""

    classifier: Classifier = Field(
        default="boosted", description="A decision tree, boosted trees or a support vector machine."
    )
    classes: Literal["quiet-listening-speaking", "silent-speaking"] = Field(
        default="quiet-listening-speaking", description="What a window is classified as."
    )
    normalisation: Normalisation = Field(
        default="window",
        description="With window, a breath's stretch is divided by its window's mean stretch. With person, "
        "every statistic is scaled by the person's mean and SD, as in the paper; that can find talk in a "
        "silent day.",
    )
    feature_search: FeatureSearch = Field(
        default="forward",
        description="The direction in which correlation-based feature selection searches. With none, all 24 "
        "features are kept.",
    )
    drop_lone_listening: bool = Field(
        default=True, description="Listening with no speaking beside it becomes quiet."
    )
    drop_unusual_runs: bool = Field(
        default=False, description="Unusually long or short runs of speaking or listening become quiet."
    )


class TrainingSettings(Section):
    """`[training]`: how `breathtalk train` fits the belt's model."""

    method: MethodName = Field(
        default="network",
        description="The belt's method that `breathtalk train` fits. Naming one other than `network` also "
        "has runs use its model, unless `[model]` selects another.",
    )
    speaking_share: float = Field(
        default=0.42,
        gt=0,
        lt=1,
        description="The share of conversation taken to be speaking, where labels don't say who speaks. The "
        "default is from Table 1 of mConverse.",
    )
    conversation_share: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="The share of time in conversation that the model should expect; else the share in the "
        "labels. Not for `mconverse`.",
    )
    mean_conversation_s: float | None = Field(
        default=None,
        gt=0,
        description="The mean length of a conversation that the model should expect; else the mean in the "
        "labels. Only for `network`.",
    )
    rconverse: RconverseSettings = Field(default_factory=RconverseSettings)
    mconverse: MconverseSettings = Field(default_factory=MconverseSettings)
