"""Training and scoring the accelerometer's models."""

from collections import Counter, defaultdict
from functools import partial
from typing import get_args

from breathtalk.flows.learning import learner
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.labels import DayWithLabels
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER
from breathtalk.flows.sensors.refitters import ACCELEROMETER_REFITTER, load_labelled_axes
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.model import Calibration, Model, ModelCard
from breathtalk.schemas.settings.processing import AccelerometerMethod
from breathtalk.tasks.accelerometer import methods as speech
from breathtalk.tasks.accelerometer import transfer
from breathtalk.tasks.accelerometer.transfer import compare
from breathtalk.tasks.evaluation import DayTally, mean_tally
from breathtalk.tasks.labels.marks import LabelFile
from breathtalk.tasks.labels.meanings import belt_labels, speaking_labels


class AccelerometerLearner(learner.SpeechLearner):
    """Trains a classifier of speaking on any day that has an accelerometer, beside a belt or not."""

    methods = get_args(AccelerometerMethod)
    refitter = ACCELEROMETER_REFITTER

    @property
    def model_name(self) -> str:
        return f"{self.sensor.name}-{self.method}"

    def coverage(self, labelled: DayWithLabels) -> learner.LabelCoverage:
        loaded = load_labelled_axes(self.study, labelled)
        start_s, usable = loaded.day.screening.start_s, loaded.day.screening.usable

        def says_something(file: LabelFile) -> bool:
            return bool((speaking_labels([file], start_s, len(usable))[usable] != UNKNOWN).any())

        speaking = loaded.labels[usable]
        return learner.LabelCoverage(
            labelled=int((speaking != UNKNOWN).sum()),
            by_label=Counter(
                {learner.TALK: int((speaking == 1).sum()), learner.QUIET: int((speaking == 0).sum())}
            ),
            files_in_use=[file.name for file in labelled.files if says_something(file)],
            contradicted_s=int(belt_labels(labelled.files, start_s, len(usable)).contradicted[usable].sum()),
        )

    def tally(self, labelled: DayWithLabels, model: Model, calibration: Calibration | None) -> DayTally:
        loaded = load_labelled_axes(self.study, labelled, disputed=1)
        result, sides = speech.classify(loaded.day, model, calibration), [loaded]
        if belt_labels(labelled.files, loaded.day.screening.start_s, len(loaded.labels)).contradicted.any():
            sides.append(load_labelled_axes(self.study, labelled, disputed=0))
        return mean_tally([speech.tally(side, result, count_clips=True) for side in sides])

    def score(self, pipeline: Pipeline, labelled: learner.LabelledDays, model: Model) -> learner.Scoring:
        def personal(each: DayWithLabels) -> Calibration | None:
            return ACCELEROMETER.personal(pipeline.plan, each.day.key)

        return self.score_days(pipeline, labelled, model, personal, f"The model {model.id}.")

    def fold_job(self, plan: Plan, design: str) -> tuple[learner.FoldJob, str]:
        return self._fold, f"The accelerometer's method {self.method} in {design}."

    def elaborate(self, pipeline: Pipeline, labelled: learner.LabelledDays, scoring: learner.Scoring) -> None:
        """Compare Gedik and Hung's set-ups."""
        assert isinstance(scoring, learner.SpeechScoring)
        by_person = defaultdict(list)
        for each in labelled.teaching.days:
            by_person[each.day.person].append(each)
        jobs = {person: partial(self._paper_windows, days) for person, days in by_person.items()}
        windows, errors = pipeline.compute("Cut windows", jobs)
        labelled.leave_out("windows of", errors)

        people = [person for found in windows.values() for person in found]
        job = partial(compare, people, self.study.settings.accelerometer.kernel)
        results, errors = pipeline.compute("Compare set-ups", {"all": job})
        scoring.comparison = results.get("all")
        if scoring.comparison is None:
            cause = f"The set-ups are not compared: {errors['all']}"
            labelled.findings.append(about_training.SCORES_INCOMPLETE.found(cause))
        elif left_out := sorted(by_person.keys() - scoring.comparison.groups.keys()):
            cause = f"The comparison leaves out people with too few labels of a class: {', '.join(left_out)}."
            labelled.findings.append(about_training.SCORES_INCOMPLETE.found(cause))

    def card(self, model: Model, labelled: learner.LabelledDays, scoring: learner.Scoring) -> ModelCard:
        seconds, settings = labelled.by_label, self.study.settings
        if self.method == "nonlinear":
            balance = "It expects the labels' share of speaking."
        else:
            balance = "Classes are weighted alike, so it finds too much speech in a mostly silent day."
        return ModelCard(
            summary=f"{model.card.summary} Trained on {seconds[learner.TALK] / 60:.0f} min of speaking and "
            f"{seconds[learner.QUIET] / 60:.0f} min of the rest (participants: {len(labelled.people)}, "
            f"days: {len(labelled.days)}).",
            settings=settings.model_dump(mode="json", include={"ingest", "quality"}) | model.parameters,
            limits=[
                "Its figures hold only for people, sensors and activities like the labelled ones.",
                balance,
                "The file may hold a sample of the participants' movement features. Share it as study data.",
            ],
        )

    def _fold(self, training: list[DayWithLabels], held_out: list[DayWithLabels]) -> learner.Tallies:
        model = self.fit(training)
        return {each.day.name: self.tally(each, model, None) for each in held_out}

    def _paper_windows(self, days: list[DayWithLabels]) -> list[transfer.PersonWindows]:
        """Cut a person's windows. Walking is left out: it is so easily told that it flatters every AUC."""
        return transfer.people_of([speech.at_rest(load_labelled_axes(self.study, day)) for day in days])
