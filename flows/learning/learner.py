"""What `train` and `evaluate` need of a sensor. `flow.py` does the rest, alike for all.

`SpeechLearner` adds what the belt and the accelerometer share: scores by the second, and folds of people.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, TypeVar

from breathtalk.catalog.study import Study
from breathtalk.flows.learning.label_checks import label_doubts
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.days import Day
from breathtalk.flows.plan.labels import DayWithLabels, Split
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.cross_fit import Refitter
from breathtalk.flows.stages.sensor import Sensor
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Calibration, Model, ModelCard
from breathtalk.schemas.settings import StudySettings
from breathtalk.tasks import evaluation
from breathtalk.tasks.accelerometer.transfer import Comparison
from breathtalk.tasks.folds import deal_folds
from breathtalk.tasks.intervals import MIN_GROUPS

T = TypeVar("T")

TALK, QUIET = "talk", "quiet"  # for the belt, conversation or not; for the accelerometer, speaking or not

Tallies = dict[str, evaluation.DayTally]  # by day
FoldJob = Callable[[list[DayWithLabels], list[DayWithLabels]], Tallies]  # trains on some, scores others


@dataclass(frozen=True)
class LabelCoverage:
    """How a day's labels meet its usable time, in the sensor's own unit: seconds, or clips."""

    labelled: int
    by_label: Counter[str]
    files_in_use: list[str]
    contradicted_s: int = 0
    breaths: evaluation.BreathTally | None = None  # if any are marked


@dataclass
class LabelledDays:
    """What a study's labels give a learner, and what was left out."""

    days: list[DayWithLabels] = field(default_factory=list)  # with labels to learn from, or to score
    coverage: dict[str, LabelCoverage] = field(default_factory=dict)  # also of days with only breaths marked
    groups: dict[str, str] = field(default_factory=dict)  # by day, for the same days
    files: dict[str, str] = field(default_factory=dict)  # how each was read
    findings: list[Finding] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # raw files and days that are left out
    without_moments: "LabelledDays | None" = None  # if `days` have moments, and a method is to be trained

    @property
    def teaching(self) -> "LabelledDays":
        """The part that a method may learn from."""
        return self.without_moments or self

    @property
    def people(self) -> set[str]:
        return {labelled.day.person for labelled in self.days}

    @property
    def by_label(self) -> Counter[str]:
        return sum((day.by_label for day in self.coverage.values()), Counter())

    def leave_out(self, kind: str, errors: dict[str, str]) -> None:
        """Note the errors of jobs, by their names. `kind` says what those name, such as "day"."""
        self.failures |= {f"{kind} {name}": error for name, error in errors.items()}


@dataclass
class Scoring:
    """How well a model or a method did. A learner may add detail in a subclass."""

    description: str = ""  # of what was scored, and how; empty if nothing was
    figures: dict[str, float] = field(default_factory=dict)  # as a model's card has them
    people: set[str] = field(default_factory=set)  # who were scored
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class Learner(ABC):
    """Trains and scores one sensor's models. It travels to workers, so it holds only settings."""

    sensor: Sensor
    study: Study
    method: str | None  # to train or cross-validate; None to score the study's model
    split: Split = "group"
    folds: int = 5
    protocol: str | None = None

    methods: ClassVar[tuple[str, ...]]  # that `train` offers, the usual one first
    has_protocols: ClassVar[bool] = False
    takes_any_label: ClassVar[bool] = False  # else only the words of conversation and breathing

    @classmethod
    def usual_method(cls, study: Study) -> str:
        """The method to train if the command names none."""
        return cls.methods[0]

    @property
    def settings_used(self) -> StudySettings:
        """The study's settings, with the method that was asked for where a setting can say it."""
        return self.study.settings

    @property
    def model_name(self) -> str:
        """The name of the file that `train` writes."""
        return self.sensor.name

    @abstractmethod
    def days(self, plan: Plan) -> Sequence[Day]:
        """The days whose labels can be used."""

    @abstractmethod
    def coverage(self, labelled: DayWithLabels) -> LabelCoverage:
        """On a worker: find how a day's labels meet its usable time."""

    @abstractmethod
    def fit(self, days: list[DayWithLabels]) -> Model:
        """On a worker: train the method on these days."""

    @abstractmethod
    def score(self, pipeline: Pipeline, labelled: LabelledDays, model: Model) -> Scoring:
        """Score a model as a run would use it."""

    @abstractmethod
    def cross_validate(self, pipeline: Pipeline, labelled: LabelledDays) -> Scoring:
        """Score the method in folds. Raises InputError if the labels don't allow it."""

    def card(self, model: Model, labelled: LabelledDays, scoring: Scoring) -> ModelCard:
        """The summary, settings, limits and any data but the study's. The flow adds the rest."""
        return model.card

    def unscored(self, labelled: LabelledDays) -> Scoring:
        """What can be said of the labels without any score."""
        return Scoring()

    def expects_labels_of(self, plan: Plan) -> Callable[[str], bool]:
        """Tells the people, as site/participant, whose unused label files deserve a warning."""
        return lambda person: True

    def require_trainable(self, labelled: LabelledDays) -> None:  # noqa: B027
        """Refuse labels that no method could learn from."""

    def elaborate(self, pipeline: Pipeline, labelled: LabelledDays, scoring: Scoring) -> None:  # noqa: B027
        """Add what `evaluate` shows and `train` doesn't."""


def run_folds(pipeline: Pipeline, jobs: Sequence[Callable[[], T]], held_out: str) -> list[T]:
    """Run a job for each fold. All must succeed, since the others alone would be a biased sample."""
    named = {f"fold {number}": job for number, job in enumerate(jobs, start=1)}
    results, errors = pipeline.compute("Cross-validate", named)
    for name, error in errors.items():
        raise InputError(f"without the {held_out} of {name} of {len(jobs)}, training failed: {error}")
    return list(results.values())


@dataclass
class SpeechScoring(Scoring):
    """How well speech and conversation were found, day by day and overall."""

    tallies: Tallies = field(default_factory=dict)
    scores: dict[str, evaluation.Scores] = field(default_factory=dict)  # by question
    breath_errors: dict[str, evaluation.Estimate] = field(default_factory=dict)
    comparison: Comparison | None = None  # of the accelerometer's set-ups


class SpeechLearner(Learner):
    """What the belt's and the accelerometer's learners share: scores by the second, and folds of people."""

    refitter: ClassVar[Refitter]

    def days(self, plan: Plan) -> list[MeasuredDay]:
        return self.refitter.trainable_days(plan)

    def fit(self, days: list[DayWithLabels]) -> Model:
        return self.refitter.fit(self.study, str(self.method), days)

    @abstractmethod
    def tally(
        self, labelled: DayWithLabels, model: Model, calibration: Calibration | None
    ) -> evaluation.DayTally:
        """On a worker: count a model's hits and misses on one day."""

    def unscored(self, labelled: LabelledDays) -> SpeechScoring:
        marked = {name: day.breaths for name, day in labelled.coverage.items() if day.breaths}
        groups = [labelled.groups[name] for name in marked]
        return SpeechScoring(
            breath_errors=evaluation.score_breaths(groups, list(marked.values())) if marked else {}
        )

    def score_days(
        self,
        pipeline: Pipeline,
        labelled: LabelledDays,
        model: Model,
        calibration_of: Callable[[DayWithLabels], Calibration | None],
        description: str,
    ) -> SpeechScoring:
        """Score a model on every labelled day, with the calibration that `calibration_of` gives for it."""
        jobs = {
            each.day.name: partial(self.tally, each, model, calibration_of(each)) for each in labelled.days
        }
        tallies, errors = pipeline.compute("Score days", jobs)
        labelled.leave_out("day", errors)
        scoring = self._scoring(labelled, tallies, description)
        scoring.findings += label_doubts(pipeline, self.refitter, labelled.days, model, calibration_of)
        return scoring

    @abstractmethod
    def fold_job(self, plan: Plan, design: str) -> tuple[FoldJob, str]:
        """A fold's job, and a sentence on what it scores. `design` is like "5 folds by group"."""

    def cross_validate(self, pipeline: Pipeline, labelled: LabelledDays) -> SpeechScoring:
        fold_of = _deal_into_folds(labelled.teaching, self.folds)
        count = len(set(fold_of.values()))
        if count < 2:
            raise InputError(f"cross-validation needs at least two labelled {self.split}s. Add labels.")
        # Those who have only moments train nothing, so any fold's model may judge them.
        fold_of |= deal_folds(sorted({each.group for each in labelled.days} - fold_of.keys()), count)
        job, description = self.fold_job(pipeline.plan, f"{count} folds by {self.split}")
        if labelled.without_moments:
            description += " Moments are scored, but train nothing."
        in_order = sorted(labelled.teaching.days, key=lambda each: fold_of[each.group])
        jobs = []
        for fold in range(count):
            others = [each for each in in_order if fold_of[each.group] != fold]
            jobs.append(partial(job, others, [each for each in labelled.days if fold_of[each.group] == fold]))
        tallies: Tallies = {}
        for of_fold in run_folds(pipeline, jobs, "people"):
            tallies |= of_fold
        return self._scoring(labelled, dict(sorted(tallies.items())), description)

    def _scoring(self, labelled: LabelledDays, tallies: Tallies, description: str) -> SpeechScoring:
        findings = []
        if 0 < len({tally.group for tally in tallies.values()}) < MIN_GROUPS:
            cause = f"Intervals need at least {MIN_GROUPS} labelled {self.split}s, so there are none."
            findings.append(about_training.LABELS_FEW.found(cause))
        if tallies and not labelled.by_label[QUIET]:
            findings.append(about_training.QUIET_UNLABELLED.found())
        scores = evaluation.score(list(tallies.values()))
        people = {tally.participant for tally in tallies.values()}
        breath_errors = self.unscored(labelled).breath_errors
        return SpeechScoring(
            description, evaluation.flat_figures(scores), people, findings, tallies, scores, breath_errors
        )


def _deal_into_folds(labelled: LabelledDays, most: int) -> dict[str, int]:
    """Each group's fold. They are dealt out by their share of talk, so that each fold gets both classes."""
    talk_s, labelled_s = Counter[str](), Counter[str]()
    for each in labelled.days:
        coverage = labelled.coverage[each.day.name]
        talk_s[each.group] += coverage.by_label[TALK]
        labelled_s[each.group] += coverage.labelled
    ranked = sorted(labelled_s, key=lambda group: (talk_s[group] / labelled_s[group], group))
    return deal_folds(ranked, most)
