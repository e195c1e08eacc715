"""Training and scoring the belt's models."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from breathtalk.catalog.bundled_models import kept_model, network_of
from breathtalk.catalog.study import Study
from breathtalk.flows.learning import learner
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.labels import DayWithLabels
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.belt_calibration import (
    calibration_days,
    fit_calibration,
    load_labelled,
    saved_calibrations,
)
from breathtalk.flows.sensors.refitters import BELT_REFITTER
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.model import Calibration, Model, ModelCard
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.training import MethodName, TrainingSettings
from breathtalk.tasks.belt.day import belt_day
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.evaluation import DayTally, mean_tally, tally_breaths, tally_day
from breathtalk.tasks.labels.marks import LabelFile
from breathtalk.tasks.labels.meanings import belt_labels

# The part of [training] that each method reads, if any.
_SECTION_OF = {"mconverse": "mconverse"} | dict.fromkeys(("rconverse", "logistic", "chain_crf"), "rconverse")


class BeltLearner(learner.SpeechLearner):
    """Trains a classifier of breaths on the measured days. The waveform network stays as it is."""

    methods = get_args(MethodName)
    refitter = BELT_REFITTER

    @classmethod
    def usual_method(cls, study: Study) -> str:
        """That of [training], else that of [model], else the default."""
        training = study.settings.training
        if "method" in training.model_fields_set:
            return training.method
        return study.settings.model.method or training.method

    @property
    def model_name(self) -> str:
        return self._settings.method

    @property
    def settings_used(self) -> StudySettings:
        if self.method is None:
            return self.study.settings
        return self.study.settings.model_copy(update={"training": self._settings})

    @property
    def _settings(self) -> TrainingSettings:
        return self.study.settings.training.model_copy(update={"method": self.method})

    @property
    def _network(self) -> Model:
        """The waveform network that measured the days: the bundled one, with which training plans."""
        return network_of(kept_model(self.study, BELT.name))

    def coverage(self, labelled: DayWithLabels[MeasuredDay]) -> learner.LabelCoverage:
        day = belt_day(*labelled.day.load(self.study))
        start_s, usable = day.screening.start_s, day.screening.usable

        def says_something(file: LabelFile) -> bool:
            own = belt_labels([file], start_s, len(usable))
            known = np.maximum(own.conversation, own.speaking) != UNKNOWN
            return bool(len(own.breaths) or known[usable].any())

        labels = belt_labels(labelled.files, start_s, len(usable))
        conversation = labels.conversation[usable]
        breaths = tally_breaths(labels.breaths, day.times_s, usable)
        return learner.LabelCoverage(
            labelled=int((np.maximum(conversation, labels.speaking[usable]) != UNKNOWN).sum()),
            by_label=Counter(
                {learner.TALK: int((conversation == 1).sum()), learner.QUIET: int((conversation == 0).sum())}
            ),
            files_in_use=[file.name for file in labelled.files if says_something(file)],
            contradicted_s=int(labels.contradicted[usable].sum()),
            breaths=breaths if breaths.marked else None,
        )

    def require_trainable(self, labelled: learner.LabelledDays) -> None:
        if not labelled.by_label[learner.TALK]:
            raise InputError("no usable time is labelled conversation, speaking or listening. Add labels.")
        if not labelled.by_label[learner.QUIET]:
            raise InputError(
                "no usable time is labelled quiet. Add such labels; or, if files mark every conversation, "
                'set unlabelled = "quiet" under [[sites.NAME.labels]] in study.toml.'
            )

    def tally(self, labelled: DayWithLabels, model: Model, calibration: Calibration | None) -> DayTally:
        loaded = load_labelled(self.study, labelled, disputed=1)
        verdicts = method_named(model.method).classify(loaded.day, model, calibration)
        other = belt_labels(
            labelled.files, loaded.day.screening.start_s, len(loaded.conversation), disputed=0
        )
        sides = [loaded]
        if other.contradicted.any():
            sides.append(replace(loaded, conversation=other.conversation, speaking=other.speaking))
        max_pause_s = self.study.settings.daily.max_pause_s
        return mean_tally([tally_day(side, verdicts, max_pause_s, count_clips=True) for side in sides])

    def score(self, pipeline: Pipeline, labelled: learner.LabelledDays, model: Model) -> learner.Scoring:
        saved = saved_calibrations(pipeline.plan)
        description = f"The model {model.id}, {_calibrated(site for site in saved if saved[site])}."
        scoring = self.score_days(
            pipeline, labelled, model, lambda each: saved[each.day.key.site], description
        )
        for site, calibration in saved.items():
            if calibration and calibration.arrays and calibration.figures.get("labelled_participants"):
                cause = f"Labels chose the calibration of {site}, so they may flatter it."
                scoring.findings.append(about_training.SCORES_FLATTER.found(cause, site=site))
        return scoring

    def fold_job(self, plan: Plan, design: str) -> tuple[learner.FoldJob, str]:
        by_site = calibration_days(plan)
        return partial(self._fold, by_site), f"The method {self.method} in {design}, {_calibrated(by_site)}."

    def card(self, model: Model, labelled: learner.LabelledDays, scoring: learner.Scoring) -> ModelCard:
        assert isinstance(scoring, learner.SpeechScoring)
        sections = {"training": self._settings}
        for name in ("ingest", "quality", "adaptation", "daily"):
            sections[name] = getattr(self.study.settings, name)
        unread = set(_SECTION_OF.values()) - {_SECTION_OF.get(model.method)}
        limits = [
            *model.card.limits,
            "Its figures hold for people, belts and situations like the labelled ones, and no others.",
            "The waveform network is not retrained in folds, so figures on its own data are too good.",
            "The file may hold a sample of the participants' breath features. Share it as study data.",
        ]
        speaking = scoring.scores.get("speaking_in_conversation")
        if not speaking or speaking.labelled_minutes == speaking.scored_minutes:
            limits.append("Speaking against listening is not validated.")
        if labelled.failures:
            limits.append(f"Raw files or days that failed, and were left out: {len(labelled.failures)}.")
        talk_h, quiet_h = (labelled.by_label[label] / 3600 for label in (learner.TALK, learner.QUIET))
        return ModelCard(
            summary=f"{model.card.summary} Trained on {talk_h:.1f} h of conversation and "
            f"{quiet_h:.1f} h of quiet (participants: {len(labelled.people)}, days: {len(labelled.days)}).",
            # Every method's breaths are screened by the network, so its data's terms carry over.
            data=[
                source.model_copy(update={"name": f"{source.name}, through the waveform network"})
                for source in self._network.card.data
            ],
            settings={name: each.model_dump(mode="json", exclude=unread) for name, each in sections.items()},
            limits=limits,
        )

    def _fold(
        self,
        by_site: dict[str, list[MeasuredDay]],
        training: list[DayWithLabels],
        held_out: list[DayWithLabels],
    ) -> learner.Tallies:
        """Train on some days and score others. Sites are calibrated as a run would do it without labels."""
        model = self.fit(training)
        sites = {each.day.key.site for each in held_out} & by_site.keys()
        fitted = {site: fit_calibration(self.study, model, by_site[site]) for site in sites}
        return {each.day.name: self.tally(each, model, fitted.get(each.day.key.site)) for each in held_out}


def _calibrated(sites: Iterable[str]) -> str:
    names = ", ".join(sites)
    return f"with a calibration for {names}" if names else "with no site calibrated"
