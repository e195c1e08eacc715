"""The settings of each step from raw files to estimates, for each sensor.

Those of `[summary]` reprocess no day when they change.
"""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, PositiveFloat, field_validator, model_validator

from breathtalk.schemas.settings.section import Section
from breathtalk.schemas.settings.training import MethodName
from breathtalk.schemas.sound import UNKNOWN_ACTIVITY
from breathtalk.schemas.text.clock import parse_waking_hours

AccelerometerMethod = Literal["nonlinear", "logistic", "transfer"]
ACCELEROMETER_PREFIX = "accelerometer-"  # before the method, in a model and its file's name
NightDating = Literal["start", "evening", "waking"]
Kernel = Literal["emd", "density"]

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

ThroatClassifier = Literal["svm", "bayes", "neighbours"]


class IngestSettings(Section):
    """`[ingest]`: how raw files become signals."""

    max_interpolated_gap_s: float = Field(
        default=1.0,
        ge=0,
        le=5,
        description="The longest gap between samples that is interpolated, and marked as such. Longer ones "
        "stay gaps. At most 5.",
    )


class QualitySettings(Section):
    """`[quality]`: which of a belt's time can be judged."""

    min_observed_share: float = Field(
        default=0.66,
        ge=0,
        le=1,
        description="The share of the samples in a 30 s window that must have arrived. With fewer, the time "
        "is lost as `missing_samples`.",
    )
    walking_g: float = Field(
        default=0.15,
        gt=0,
        description="The SD of acceleration, in g, from which time counts as walking. A belt's walking time "
        "is still judged.",
    )
    vigorous_g: float = Field(
        default=0.7,
        gt=0,
        description="The SD of acceleration, in g, from which time is lost as `vigorous` movement.",
    )


class ModelSettings(Section):
    """`[model]`: which model judges the belt."""

    file: str | None = Field(
        default=None,
        description="The belt's model file, relative to the study. The bundled model is used unless this, "
        "`method` or `training.method` selects another.",
    )
    method: MethodName | None = Field(
        default=None,
        description="Use the belt's model that `breathtalk train` wrote for this method, in place of `file`.",
    )

    @model_validator(mode="after")
    def _require_one_model(self) -> Self:
        if self.file and self.method:
            raise ValueError("both file and method are set. Keep one.")
        return self


class AdaptationSettings(Section):
    """`[adaptation]`: how the belt's model is calibrated to a site."""

    min_usable_hours: float = Field(
        default=8.0,
        gt=0,
        description="The usable hours of belt recordings, in all, that a site needs to be calibrated.",
    )
    min_participants: int = Field(
        default=8, ge=1, description="The participants with a belt that a site needs to be calibrated."
    )
    importance_weights: bool = Field(
        default=False, description="Refit with more weight on laboratory breaths that resemble the site's."
    )
    feature_selection: bool = Field(
        default=False,
        description="Refit with only the features that best tell conversation from quiet, in laboratory "
        "breaths that resemble the site's.",
    )
    activity_enriched: bool = Field(
        default=True,
        description="Keep the breaths recorded while walking and driving among those that the model is "
        "refitted on.",
    )
    evidence_shift: bool = Field(
        default=False,
        description="Lower the threshold for conversation at a site where the model's evidence for it is "
        "weaker than in the laboratory. This helps where people say little, but does harm where they move "
        "about, or with belts that filter out slow changes. Only for the default method.",
    )
    conversation_share: Literal["model", "estimate"] | Annotated[float, Field(gt=0, lt=1)] = Field(
        default="model",
        description="The share of time in conversation to expect at a site: the model's own, an estimate "
        "from the site's breaths, or a number between 0 and 1.",
    )


class AccelerometerSettings(Section):
    """`[accelerometer]`: how speech is found in an accelerometer."""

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
        description="The usable minutes after which a person's own classifier is fitted and saved. Only for "
        "the methods `logistic` and `transfer`.",
    )
    kernel: Kernel = Field(
        default="emd",
        description="How the method `transfer` compares people's signals: by earth mover's distance, or by "
        "their densities.",
    )


class DailySettings(Section):
    """`[daily]`: how verdicts become a day's statistics."""

    min_usable_hours: float = Field(
        default=8.0, ge=0, le=25, description="The usable hours that a day needs to be valid."
    )
    max_pause_s: float = Field(
        default=60.0,
        ge=0,
        description="The longest pause within a conversation, in seconds. A longer one ends it.",
    )
    waking_hours: str | None = Field(
        default=None,
        description='The local hours in which people are awake, such as "07:00-23:00". The rest counts as '
        "sleep, except on nights for which the diary or `detect_sleep` gives the sleep.",
    )
    detect_sleep: bool = Field(
        default=False,
        description="Whether to find posture, and sleep as long lying still, from a chest accelerometer. "
        "`init` turns it on.",
    )
    nights_dated_by: NightDating = Field(
        default="start",
        description="Which day a diary's `date` is, for a night: that of its start, of the evening before, "
        "or of waking.",
    )

    @field_validator("waking_hours")
    @classmethod
    def _require_clock_span(cls, given: str | None) -> str | None:
        if given is not None:
            parse_waking_hours(given)
        return given


class SummarySettings(Section):
    """`[summary]`: who and what counts in the cohort's estimates."""

    min_valid_days: int = Field(
        default=1, ge=1, description="The valid days that a participant needs to be analysed."
    )
    min_cell_size: int = Field(
        default=0,
        ge=0,
        description="Summaries hide figures that rest on fewer people than this; 0 hides nothing.",
    )
    excluded_days: str | None = Field(
        default=None,
        description="A CSV of days to leave out, relative to the study; else excluded_days.csv, if present.",
    )
    exclude_implausible: bool = Field(
        default=False, description="Whether days with implausibly much talk are left out of the estimates."
    )
    event_minutes: float = Field(
        default=30.0, gt=0, le=1440, description="How many minutes before and after an event are measured."
    )
    weekend: tuple[Weekday, Weekday] = Field(
        default=("saturday", "sunday"), description="The two days of the weekend."
    )
    standard_day_hours: float = Field(
        default=16.0, gt=0, le=24, description="The length of day behind the `standard_` columns of `days`."
    )

    @property
    def weekend_numbers(self) -> list[int]:
        """Monday is 0."""
        return [get_args(Weekday).index(day) for day in self.weekend]

    @field_validator("weekend", mode="before")
    @classmethod
    def _require_two_days(cls, given: object) -> object:
        days = [str(day).strip().lower() for day in given] if isinstance(given, list | tuple) else []
        if len(days) != 2 or days[0] == days[1]:
            raise ValueError(f'{given!r} is not two different days. Write it like ["friday", "saturday"].')
        return days


class ThroatTraining(Section):
    """`[throat.training]`: how a throat microphone's model is trained."""

    classifier: ThroatClassifier = Field(
        default="svm", description="An RBF support vector machine, naive Bayes or the 5 nearest neighbours."
    )
    features: Literal["all", "paper"] = Field(
        default="all", description="All features of a clip, or only BodyScope's means and SDs."
    )
    penalties: tuple[PositiveFloat, ...] = Field(
        default=(1.0, 4.0, 16.0, 64.0), min_length=1, description="The values of C in the SVM's grid search."
    )
    kernel_scales: tuple[PositiveFloat, ...] = Field(
        default=(0.125, 0.25, 0.5, 1.0, 2.0),
        min_length=1,
        description="The values of gamma in that search. Each is divided by the number of features.",
    )
    max_clips: int = Field(
        default=2500, ge=20, description="The most clips trained on, spread evenly over classes and people."
    )
    own_clips: int = Field(
        default=3, ge=1, description="Clips of each class that `--protocol personal` takes from a new person."
    )


class ThroatSettings(Section):
    """`[throat]`: how activities are found in a throat microphone's sound."""

    model_file: str | None = Field(
        default=None, description="The throat model's file, from the study's folder; else models/throat.npz."
    )
    min_usable_hours: float | None = Field(
        default=None,
        ge=0,
        le=25,
        description="The hours of usable sound that a day needs to be valid; else `daily.min_usable_hours`.",
    )
    no_signal_db: float = Field(
        default=-85.0,
        lt=0,
        description="A clip quieter than this, in dB relative to full scale, counts as a dead microphone.",
    )
    max_clipped_share: float = Field(
        default=0.1, gt=0, le=1, description="A clip is lost if more than this share of it is at full scale."
    )
    min_confidence: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="A clip is `unknown` if no activity has at least this probability.",
    )
    max_strangeness: float = Field(
        default=1.2,
        gt=0,
        description="How unlike the nearest training clip a clip may be before it is `unknown`. A limit of 1 "
        "would accept 95% of the clips of people who were left out of training. A higher one accepts more.",
    )
    merge: dict[str, tuple[str, ...]] = Field(
        default={"eating": ("eating cookies", "eating bread"), "drinking": ("drinking with a sip",)},
        description="Coarser activities, each with the classes that count as it. Needs no retraining.",
    )
    own_weight: float = Field(
        default=5.0,
        ge=1,
        description="How many times a participant's own training clips count in their personal model. "
        "At 1, everybody gets the same model.",
    )
    training: ThroatTraining = Field(default_factory=ThroatTraining)

    @field_validator("merge")
    @classmethod
    def _require_one_meaning(cls, given: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        merge = {_plain(coarse): tuple(map(_plain, fine)) for coarse, fine in given.items()}
        names = [name for coarse, fine in merge.items() for name in {coarse, *fine}]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"{twice[0]!r} is in two activities. Keep it in one.")
        if UNKNOWN_ACTIVITY in names:
            raise ValueError(f"{UNKNOWN_ACTIVITY!r} is not an activity. Use another name, such as 'other'.")
        return merge

    def merged(self, name: str) -> str:
        """The activity that one of the model's classes counts as."""
        return next((coarse for coarse, fine in self.merge.items() if name in fine), name)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
