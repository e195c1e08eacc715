"""The days that `train` and `evaluate` can use, and doubts about their labels."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE, read_label_sheet
from breathtalk.flows.learning.learner import LabelledDays, Learner, SpeechLearner
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.days import Day, owner
from breathtalk.flows.plan.labels import (
    MOST_ERRORS,
    StudyLabels,
    days_touched,
    group_of,
    read_label_files,
    study_labels,
)
from breathtalk.flows.status.study import study_status
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings import about_training
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.findings.grouping import finding_lines
from breathtalk.tasks.labels.marks import LabelFile

_LATEST_S = 2e11  # that a datetime can show


def check_label_files(study: Study, learner: Learner) -> None:
    """Find mistakes at once, rather than after a cohort has been measured."""
    starts = {"a recording not yet read": 0.0}
    sensor = learner.sensor.name
    labels = read_label_files(study, sensor, lambda person: starts, any_words=learner.takes_any_label)
    rows = read_label_sheet(study.home, study.settings)
    if not (labels.require_readable().files or rows.rows):
        lack = (
            f"{study.home / 'labels'} has no label files for the {sensor}. Put them in "
            f"labels/<site>/<participant>/, or everybody's labels in {LABELS_FILE}."
        )
        raise InputError("\n".join([lack, *finding_lines(rows.findings)[:MOST_ERRORS]]))


def find_labelled_days(pipeline: Pipeline, learner: Learner, is_training: bool) -> LabelledDays:
    """The days whose usable time has labels. Raises InputError if there are none.

    An answer to a prompt says too little of the breaths before it to learn from, so moments are only scored.

    Args:
        pipeline: Runs the jobs.
        learner: Says which sensor's days, and whether a method is to learn from them.
        is_training: Whether a model is to be saved. Its card then rests only on what it has learnt from.
    """
    every = study_labels(pipeline.plan, learner.sensor.name, learner.takes_any_label).require_readable()
    stretches = every.keeping(lambda _, file: not file.has_moments)
    if learner.method is None or stretches.files == every.files:
        return _matched(pipeline, learner, every)
    if not stretches.files:
        raise InputError(
            f"{LABELS_FILE} has only moments, which can score a model but can't train one. Label some "
            "stretches too, or use `evaluate` without --method."
        )
    teaching = _matched(pipeline, learner, stretches)
    if isinstance(learner, SpeechLearner) and not is_training:
        return replace(_matched(pipeline, learner, every), without_moments=teaching)
    cause = "Moments are left out: they score a model, but can't train one."
    teaching.findings.append(about_training.LABEL_FILE_UNUSED.found(cause, remedy="", path=LABELS_FILE))
    return teaching


def _matched(pipeline: Pipeline, learner: Learner, labels: StudyLabels) -> LabelledDays:
    plan, study = pipeline.plan, pipeline.plan.study
    touched, excluded = days_touched(study, learner.days(plan), labels, learner.split)
    candidates = {each.day.name: each for each in touched}
    jobs = {name: partial(learner.coverage, each) for name, each in candidates.items()}
    coverage, errors = pipeline.compute("Match labels to days", jobs)

    is_expected, read = learner.expects_labels_of(plan), []
    for person, files in labels.files.items():
        if is_expected("/".join(person)):
            read += files
    found = LabelledDays(
        days=[candidates[name] for name in coverage if coverage[name].labelled],
        coverage=coverage,
        groups={name: each.group for name, each in candidates.items()},
        files={file.name: " ".join(file.notes) for file in read} | dict.fromkeys(labels.ignored, "Ignored."),
        failures=study_status(plan).failures,
    )
    found.leave_out("day", errors)

    accounted_for = set()
    for name, day in coverage.items():
        accounted_for.update(day.files_in_use)
        if day.contradicted_s:
            cause = f"Labels contradict each other for {day.contradicted_s} s, which train nothing."
            cause += " In the scores, each counts half."
            found.findings.append(_about(candidates[name].day, about_training.LABELS_CONTRADICT, cause))
    for each in excluded:
        accounted_for.update(file.name for file in each.files)
        found.findings.append(_about(each.day, about_training.LABELS_EXCLUDED))
    unused = {file.name: file for file in read if file.name not in accounted_for}
    found.findings += [_unused(file, learner) for file in unused.values()]
    found.findings += labels.findings
    found.findings += _doubts_about_people(study, labels, learner)

    if not found.days and not any(day.breaths for day in coverage.values()):
        causes = finding_lines(found.findings) + [f"{name}: {why}" for name, why in found.failures.items()]
        headline = f"no label falls in usable time of the {learner.sensor.title.lower()}."
        raise InputError("\n".join([headline, *causes[:MOST_ERRORS]]))
    return found


def _about(day: Day, kind: Kind, cause: str | None = None) -> Finding:
    return kind.found(cause, site=day.key.site, participant=day.key.participant, date=day.key.date)


def _doubts_about_people(study: Study, labels: StudyLabels, learner: Learner) -> Iterator[Finding]:
    yield from study.participants.near_misses(labels.files)
    groups = {group_of(study, *person) for person in labels.files}
    if learner.split == "participant" and len(groups) < len(labels.files):
        cause = "People of one group are treated as independent, which flatters the figures."
        yield about_training.SCORES_FLATTER.found(cause, "Leave out --by participant.")
    if learner.split == "group" and (guess := study.participants.guess_about_groups()):
        yield about_training.GROUPS_GUESSED.found(guess, remedy="")


def _unused(file: LabelFile, learner: Learner) -> Finding:
    if file.marks:
        start_s = min(max(file.marks[0].start_s, 0), _LATEST_S)
        begins = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=start_s)
        finding = about_training.LABEL_FILE_UNUSED.found(
            f"It is unused: its labels, from {begins:%Y-%m-%d %H:%M:%S} UTC, say nothing of any usable "
            f"{learner.sensor.name} time."
        )
    else:
        finding = about_training.LABEL_FILE_UNUSED.found("It is unused: it holds no labels.", "Remove it.")
    if file.name == LABELS_FILE:
        return finding.about(None, None, file.name)
    return finding.about(*owner(file.name.removeprefix("labels/")), file.name)
