"""Training and scoring a study's throat model."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast, get_args

import numpy as np
import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.flows.learning import learner
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.days import Day, Recorded
from breathtalk.flows.plan.labels import DayWithLabels
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.throat import owner_of
from breathtalk.schemas import sound
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.model import Model, ModelCard
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import ThroatClassifier, ThroatSettings
from breathtalk.tasks.intervals import flat_estimates
from breathtalk.tasks.labels.meanings import clip_labels
from breathtalk.tasks.throat import model as throat
from breathtalk.tasks.throat.clips import run_numbers, screen_clips
from breathtalk.tasks.throat.tables import with_diary

_FEW_CLIPS = 10
_PROTOCOLS = {
    "participant": "by {split}, so as for new people",
    "sample": "by labelled bout, so as for people who are in the training data",
    "personal": "by {split}, given each new person's first {own} clips of each class",
}


@dataclass
class ActivityScoring(learner.Scoring):
    """How well activities were told apart, clip by clip."""

    clips: Counter[str] = field(default_factory=Counter)  # by label
    found: throat.ActivityScores | None = None


class ThroatLearner(learner.Learner):
    """Trains a classifier of activities on the stored features of labelled clips."""

    methods = get_args(ThroatClassifier)
    has_protocols = True
    takes_any_label = True

    @classmethod
    def usual_method(cls, study: Study) -> str:
        return study.settings.throat.training.classifier

    @property
    def settings_used(self) -> StudySettings:
        if self.method is None:
            return self.study.settings
        return self.study.settings.model_copy(update={"throat": self._settings})

    @property
    def _settings(self) -> ThroatSettings:
        """The study's, with the classifier that was asked for."""
        own = self.study.settings.throat
        training = own.training.model_copy(update={"classifier": self.method})
        return own.model_copy(update={"training": training})

    def days(self, plan: Plan) -> list[Day]:
        return list(plan.days(Recorded.CLIPS).values())

    def expects_labels_of(self, plan: Plan) -> Callable[[str], bool]:
        # People without a microphone have labels for other sensors.
        wearers = {day.person for day in self.days(plan)}
        return lambda person: person in wearers

    def coverage(self, labelled: DayWithLabels) -> learner.LabelCoverage:
        clips = self._usable_clips(labelled.day)
        by_label = Counter(filter(None, clip_labels(labelled.files, clips).tolist()))
        in_use = [file.name for file in labelled.files if (clip_labels([file], clips) != "").any()]
        return learner.LabelCoverage(by_label.total(), by_label, in_use)

    def unscored(self, labelled: learner.LabelledDays) -> ActivityScoring:
        clips, findings = labelled.by_label, []
        if few := sorted(name for name, count in clips.items() if count < _FEW_CLIPS):
            cause = f"These labels have under {_FEW_CLIPS} clips each: {', '.join(few)}."
            remedy = "Label more; or, if one is misspelt, correct it with `mapping`."
            findings.append(about_training.LABELS_FEW.found(cause, remedy))
        if all(self.study.settings.throat.merged(name) in sound.DAILY_ACTIVITIES for name in clips):
            cause = "No clip is labelled quiet, so a model can't tell quiet time."
            findings.append(about_training.QUIET_UNLABELLED.found(cause, "Label some."))
        return ActivityScoring(findings=findings, clips=clips)

    def fit(self, days: list[DayWithLabels]) -> Model:
        return throat.fit_throat(self._load(days), self._settings.training)

    def score(self, pipeline: Pipeline, labelled: learner.LabelledDays, model: Model) -> learner.Scoring:
        results, errors = pipeline.compute(
            "Score clips", {"all": partial(self._answers, labelled.days, model)}
        )
        if errors:
            raise InputError(f"the clips can't be scored: {errors['all']}")
        return self._scoring(labelled, results["all"], f"The model {model.id}.")

    def cross_validate(self, pipeline: Pipeline, labelled: learner.LabelledDays) -> learner.Scoring:
        protocol = cast(throat.Protocol, self.protocol or "participant")
        count = self.folds
        if protocol != "sample":
            count = min(count, len({each.group for each in labelled.days}))
        if count < 2:
            raise InputError(
                f"this protocol needs two labelled {self.split}s. Add labels, or use --protocol sample."
            )
        jobs = [partial(self._fold, labelled.days, protocol, number, count) for number in range(count)]
        parts = [rows for rows in learner.run_folds(pipeline, jobs, "clips") if rows is not None]
        if not sum(map(len, parts)):
            raise InputError("no clips are left to score. Label more bouts of each activity for each person.")
        design = _PROTOCOLS[protocol].format(split=self.split, own=self._settings.training.own_clips)
        description = f"The classifier {self.method} in {len(parts)} folds {design}."
        return self._scoring(labelled, pd.concat(parts), description)

    def card(self, model: Model, labelled: learner.LabelledDays, scoring: learner.Scoring) -> ModelCard:
        chosen = {name: model.parameters.get(name) for name in ("penalty", "kernel_scale")}
        return ModelCard(
            summary=f"{model.card.summary} Trained on {len(model.arrays['classes'])} of "
            f"{labelled.by_label.total()} labelled clips (participants: {len(labelled.people)}).",
            settings={"throat": self._settings.model_dump(mode="json"), "chosen": chosen},
            limits=[
                "Its figures hold only for people, microphones and placements like the labelled ones.",
                "Classes are weighted alike, so rare activities tend to be found too often.",
                "An activity that it was not taught is usually given the nearest class, not `unknown`.",
                "The file holds the training clips' features, though no sound. Share it as study data.",
            ],
        )

    def _scoring(
        self, labelled: learner.LabelledDays, rows: pd.DataFrame, description: str
    ) -> ActivityScoring:
        found = throat.score_activities(rows)
        figures, scoring = flat_estimates(found.figures), self.unscored(labelled)
        return replace(scoring, description=description, figures=figures, people=labelled.people, found=found)

    def _usable_clips(self, day: Day) -> sound.Clips:
        clips = day.clips(self.study)
        quality = with_diary(screen_clips(clips, self.study.settings.throat), clips, day.parts)
        return clips[quality == sound.ClipQuality.OK]

    def _load(self, days: list[DayWithLabels]) -> sound.LabelledClips:
        parts = []
        for labelled in days:
            clips = self._usable_clips(labelled.day)
            labels = clip_labels(labelled.files, clips)
            bouts = np.char.add(f"{labelled.day.name}/", run_numbers(clips, labels).astype(str))
            person = np.full(len(clips), owner_of(self.study, labelled.day))
            group = np.full(len(clips), labelled.group)
            parts.append(sound.LabelledClips(clips.features, labels, person, group, bouts)[labels != ""])
        return sound.LabelledClips.joined(parts)

    def _answers(self, days: list[DayWithLabels], model: Model) -> pd.DataFrame:
        return throat.answers(self._load(days), model, self.study.settings.throat)

    def _fold(
        self, days: list[DayWithLabels], protocol: throat.Protocol, number: int, count: int
    ) -> pd.DataFrame | None:
        """Train without one fold's clips, and answer for those. None if the clips make fewer folds."""
        clips = self._load(days)
        sets = throat.held_out_sets(clips, protocol, count)
        if number >= len(sets):
            return None
        return throat.validate_fold(clips, sets[number], protocol, self._settings)
