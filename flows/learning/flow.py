"""`train` and `evaluate`, for any sensor: the phases, and the model's card."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

from breathtalk.catalog.models import save_model, with_bundled_model
from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study import Study
from breathtalk.flows.learning.breakdown import GroupScore, break_down
from breathtalk.flows.learning.labelled_days import (
    check_label_files,
    find_labelled_days,
)
from breathtalk.flows.learning.learner import (
    LabelledDays,
    Learner,
    Scoring,
    SpeechScoring,
)
from breathtalk.flows.learning.learners import learner_of
from breathtalk.flows.pipeline import Phase, Pipeline, sensor_named
from breathtalk.flows.plan.labels import Split
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.traces import TRAINED_ON, known_to_model, traces_of
from breathtalk.flows.stages.sensor import MeasuringSensor
from breathtalk.flows.stages.stage import PhaseName
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import DataSource, Model, ModelCard
from breathtalk.schemas.text import first_few

_UNSTATED_TERMS = "Not stated; the study's consent and data-sharing terms apply"


def choose_learner(
    study: Study,
    sensor_name: str,
    method: str | None = None,
    protocol: str | None = None,
    split: Split = "group",
    folds: int = 5,
    *,
    training: bool,
) -> Learner:
    """Check a command's arguments and the study's label files, before any server starts."""
    sensor = sensor_named(sensor_name)
    kind = learner_of(sensor.name)
    if protocol and not kind.has_protocols:
        raise SettingsError(f"--protocol is not for --sensor {sensor.name}. Leave it out.")
    if method and method not in kind.methods:
        raise SettingsError(
            f"--method {method} is not one for --sensor {sensor.name}. Use {', '.join(kind.methods)}."
        )
    if method is None and (training or protocol):
        method = kind.usual_method(study)
    learner = kind(sensor, Study(study.home, study.settings), method, split, folds, protocol)
    check_label_files(study, learner)
    if method is None and not sensor.model.is_bundled and sensor.model.load(study) is None:
        sensor.model.refuse_untrained()
    return learner


@dataclass
class Evaluation:
    """Scores the study's model; or, if the learner has a method, that method in folds."""

    saves_model: ClassVar[bool] = False

    learner: Learner
    labelled: LabelledDays = field(default_factory=LabelledDays)
    scoring: Scoring = field(default_factory=Scoring)
    trained_on: list[str] = field(default_factory=list)  # people who were scored, though not new to the model
    breakdown: list[GroupScore] = field(default_factory=list)

    def planned(self, study: Study) -> Study:
        """The study to plan with. Work that doesn't use its models must not wait for them to exist."""
        scores_selected_model = self.learner.method is None and self.learner.sensor.model.is_bundled
        return study if scores_selected_model else with_bundled_model(study)

    def phases(self, pipeline: Pipeline) -> list[Phase]:
        """The phases of a run that bring the study far enough, and then its own."""
        pipeline.log.settings = self.learner.settings_used  # not those that `planned` put in their place
        if not isinstance(self.learner.sensor, MeasuringSensor):
            phases = pipeline.phases(through=PhaseName.INGEST)
        elif self.learner.method:
            phases = pipeline.phases(through=PhaseName.MEASURE)
        else:
            phases = pipeline.phases(through=PhaseName.CALIBRATE)
        for step in (self.match_labels, *self._steps()):
            phases.append(Phase(step.__name__, partial(step, pipeline)))
        return phases

    def _steps(self) -> list[Callable[[Pipeline], None]]:
        return [self.cross_validate if self.learner.method else self.score_model, self.elaborate]

    def match_labels(self, pipeline: Pipeline) -> None:
        self.labelled = find_labelled_days(pipeline, self.learner, self.saves_model)
        self.scoring = self.learner.unscored(self.labelled)

    def score_model(self, pipeline: Pipeline) -> None:
        model = pipeline.plan.model(self.learner.sensor.model)
        self.scoring = self.learner.score(pipeline, self.labelled, model)
        self.trained_on = known_to_model(pipeline.plan, model, self.scoring.people)

    def cross_validate(self, pipeline: Pipeline) -> None:
        self.scoring = self.learner.cross_validate(pipeline, self.labelled)

    def elaborate(self, pipeline: Pipeline) -> None:
        self.learner.elaborate(pipeline, self.labelled, self.scoring)
        if isinstance(self.scoring, SpeechScoring):
            days = list(self.scoring.tallies.values())
            questions = [name for name in ("conversation", "speaking") if name in self.scoring.scores]
            self.breakdown = list(break_down(pipeline.plan.study, days, questions))

    def findings(self) -> list[Finding]:
        """The doubts about the labels and the scores."""
        findings = self.labelled.findings + self.scoring.findings
        if self.trained_on:
            cause = (
                f"The model was trained on {len(self.trained_on)} of the people scored, or on their group "
                f"({first_few(self.trained_on, 5)}), so these figures flatter it."
            )
            findings.append(about_training.SCORES_FLATTER.found(cause, "Cross-validate with --method."))
        return findings


@dataclass(kw_only=True)
class Training(Evaluation):
    """Fit the learner's method, cross-validate it, and write the model with its card."""

    saves_model: ClassVar[bool] = True

    folder: Folder
    name: str  # of the model's file
    terms: str | None = None  # of the study's data, for the card
    model: Model = field(init=False)
    earlier: str | None = None  # where the model that was replaced is kept

    def _steps(self) -> list[Callable[[Pipeline], None]]:
        return [self.fit, self.cross_validate, self.save]

    def fit(self, pipeline: Pipeline) -> None:
        self.learner.require_trainable(self.labelled)
        method = str(self.learner.method)
        models, errors = pipeline.compute("Train", {method: partial(self.learner.fit, self.labelled.days)})
        if errors:
            raise InputError(f"{method} can't be trained: {errors[method]}")
        self.model = models[method]

    def cross_validate(self, pipeline: Pipeline) -> None:
        try:
            super().cross_validate(pipeline)
        except InputError as error:  # the model may still be wanted, as one for a single person is
            cause = f"The model is not validated: {error}"
            self.labelled.findings.append(about_training.SCORES_INCOMPLETE.found(cause, remedy=""))

    def save(self, pipeline: Pipeline) -> None:
        self.model = replace(self.model, card=self._card(pipeline.plan))
        self.earlier = save_model(self.folder, self.name, self.model, card_text(self.model))
        pipeline.plan.forget_model(self.learner.sensor.model)

    def _card(self, plan: Plan) -> ModelCard:
        own = self.learner.card(self.model, self.labelled, self.scoring)
        terms = self.terms or _UNSTATED_TERMS
        labels = DataSource(name=plan.study.settings.name, credit="The study's own labels", terms=terms)
        traces = sorted(trace for person in self.labelled.people for trace in traces_of(plan, person))
        return ModelCard(
            summary=own.summary,
            data=[labels, *own.data],
            settings=own.settings | {TRAINED_ON: traces},
            validation=self.scoring.description or "Not validated.",
            figures=self.scoring.figures,
            limits=own.limits,
        )


def card_text(model: Model) -> str:
    """A model's card, as the text that is saved beside it."""
    card = model.card
    settings = {name: value for name, value in card.settings.items() if name != TRAINED_ON}
    sections = {
        "Data": [f"{source.name}. {source.credit}. Terms: {source.terms}." for source in card.data],
        "Figures (95% intervals)": [card.validation, *_figures(card.figures)],
        "Limits": card.limits,
        "Settings": list(_settings(settings)),
    }
    parts = ["\n  ".join([title, *lines]) for title, lines in sections.items()]
    return "\n\n".join([f"Model {model.id}", card.summary, *parts]) + "\n"


def _figures(figures: dict[str, float]) -> Iterator[str]:
    width = max(map(len, figures), default=0)
    for name, value in figures.items():
        if not name.endswith((".low", ".high")):
            low, high = figures.get(f"{name}.low"), figures.get(f"{name}.high")
            yield f"{name:{width}} {value:8.3f}" + ("" if low is None else f" ({low:.3f} to {high:.3f})")


def _settings(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name} = {json.dumps(value)}"
