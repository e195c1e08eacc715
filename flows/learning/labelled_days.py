"""A study's label files, read and matched to its days."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.learning.learner import (
    DayWithLabels,
    LabelledDays,
    Learner,
    Split,
)
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.days import Owner, calendar_of, owner
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.status import study_status
from breathtalk.flows.sensors import sensor_named
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import label_settings_for
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text import first_few, plain_id
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.labels.marks import LabelContext, LabelFile
from breathtalk.tasks.labels.meanings import require_belt_words
from breathtalk.tasks.labels.reading import MAX_BYTES, is_stray, read_labels

_MOST_ERRORS = 10
_LATEST_S = 2e11  # that a datetime can show


@dataclass(frozen=True)
class StudyLabels:
    files: dict[Owner, list[LabelFile]]
    ignored: list[str]


def check_label_files(study: Study, learner: Learner) -> None:
    """Find mistakes at once, rather than after a cohort has been measured."""
    read_label_files(study, learner.sensor.name, lambda person: {"a recording not yet read": 0.0})


def find_labelled_days(pipeline: Pipeline, learner: Learner) -> LabelledDays:
    """The days whose usable time has labels. Raises InputError if there are none."""
    plan, study = pipeline.plan, pipeline.plan.study
    labels = _read_after_ingest(plan, learner)
    touched, excluded = _days_touched(plan, learner, labels)
    candidates = {each.day.name: each for each in touched}
    on_excluded_days = {each.day.name: each.files for each in excluded}
    jobs = {name: partial(learner.coverage, each) for name, each in candidates.items()}
    coverage, errors = pipeline.compute("Match labels to days", jobs)

    is_expected = learner.expects_labels_of(plan)
    read = [file for person, own in labels.files.items() if is_expected("/".join(person)) for file in own]
    found = LabelledDays(
        days=[candidates[name] for name in coverage if coverage[name].labelled],
        coverage=coverage,
        groups={name: each.group for name, each in candidates.items()},
        files={file.name: " ".join(file.notes) for file in read} | dict.fromkeys(labels.ignored, "Ignored."),
        failures=study_status(plan).failures,
    )
    found.leave_out("day", errors)
    explained = {file.name for files in on_excluded_days.values() for file in files}
    found.warnings = _file_warnings(found, [file for file in read if file.name not in explained], learner)
    found.warnings += _people_warnings(study, labels, learner)
    if names := list(on_excluded_days):
        found.warnings.append(f"Labels on excluded days are left out ({len(names)}: {first_few(names, 5)}).")
    if not found.days and not any(day.breaths for day in coverage.values()):
        causes = [*found.warnings, *(f"{name}: {error}" for name, error in found.failures.items())]
        headline = f"no label falls in usable time of the {learner.sensor.title.lower()}."
        raise InputError("\n".join([headline, *causes[:_MOST_ERRORS]]))
    return found


def days_with_labels(plan: Plan, learner: Learner, site: str) -> list[DayWithLabels]:
    """The days of one site that labels touch; none if it has no label files."""
    if not (plan.study.home / "labels" / site).exists():
        return []
    touched, _ = _days_touched(plan, learner, _read_after_ingest(plan, learner, site))
    return touched


def _days_touched(
    plan: Plan, learner: Learner, labels: StudyLabels
) -> tuple[list[DayWithLabels], list[DayWithLabels]]:
    """The days that have labels: those that count, and those that the study excludes."""
    exclusions = {(day.site, day.participant, day.date) for day in plan.study.exclusions().days}
    kept: list[DayWithLabels] = []
    excluded: list[DayWithLabels] = []
    for day in learner.days(plan):
        key = day.key
        if files := _files_touching(plan.study, key, labels):
            is_excluded = exclusions & {(site, key.participant, key.date) for site in (key.site, None)}
            group = group_of(plan.study, key.site, key.participant, learner.split)
            (excluded if is_excluded else kept).append(DayWithLabels(day, group, files))
    return kept, excluded


def group_of(study: Study, site: str, participant: str, split: Split = "group") -> str:
    """What a person is kept together with in folds and intervals."""
    if split == "group" and (name := study.participants.talk_group(site, participant)):
        return f"group {name}"
    return f"{site}/{participant}"


def _read_after_ingest(plan: Plan, learner: Learner, site: str | None = None) -> StudyLabels:
    """Labels may count from a recording's start."""
    starts: dict[Owner, dict[str, float]] = defaultdict(dict)
    for path, reading in plan.raw.readings().items():
        assert reading.start_s is not None
        starts[owner(path)][f"raw/{path}"] = reading.start_s
    return read_label_files(plan.study, learner.sensor.name, lambda person: starts[person], site)


def read_label_files(
    study: Study, sensor: str, starts_of: Callable[[Owner], Mapping[str, float]], site: str | None = None
) -> StudyLabels:
    """Any unreadable file stops the command: figures from the rest would look complete."""
    folder, takes_any_label = study.home / "labels", sensor_named(sensor).learner().takes_any_label
    labels, errors = StudyLabels({}, []), []
    withdrawn = withdrawn_people(study)
    for path in sorted(dict(folder.files())) if folder.exists() else []:
        if tuple(plain_id(path).split("/")[:2]) in withdrawn or site not in (None, path.split("/")[0]):
            continue
        try:
            context = None if is_stray(path) else _context(study, path)
            if context is None or context.source.ignore or context.source.sensor not in (None, sensor):
                labels.ignored.append(f"labels/{path}")
                continue
            with folder.open(path) as opened:
                file = read_labels(opened.read(MAX_BYTES + 1), context, starts_of(owner(path)))
            if not takes_any_label:
                require_belt_words(file)
            labels.files.setdefault(owner(path), []).append(file)
        except InputError as error:
            errors.append(str(error))
    if len(errors) > _MOST_ERRORS:
        errors[_MOST_ERRORS:] = [f"and {len(errors) - _MOST_ERRORS} more label files."]
    if errors:
        raise InputError("\n".join(errors))
    if not labels.files and site is None:
        raise InputError(
            f"{folder} has no label files for the {sensor}. Put them in labels/<site>/<participant>/."
        )
    return labels


def _context(study: Study, path: str) -> LabelContext:
    site, *below = path.split("/")
    if len(below) < 2 or site not in study.settings.sites:
        raise InputError(
            f"labels/{path}: it is not in labels/<site>/<participant>/, for a site of study.toml "
            f"({', '.join(study.settings.sites)}). Move it."
        )
    source = label_settings_for(f"labels/{path}", study.settings.sites[site].labels)
    calendar = calendar_of(study, *owner(path))
    return LabelContext(
        f"labels/{path}", calendar.home, source, study.settings.daily.max_pause_s, trips=calendar.trips
    )


def _files_touching(study: Study, key: DayKey, labels: StudyLabels) -> list[LabelFile]:
    first, last = day_bounds(key.date, key.timezone, study.settings.day_starts_at, key.edges)
    touching = []
    for file in labels.files.get((key.site, key.participant), []):
        marks = [mark for mark in file.marks if mark.end_s >= first and mark.start_s < last]
        if marks or (file.quiet and file.quiet[1] > first and file.quiet[0] < last):
            touching.append(replace(file, marks=marks))
    return touching


def _file_warnings(found: LabelledDays, files: list[LabelFile], learner: Learner) -> list[str]:
    in_use = {name for day in found.coverage.values() for name in day.files_in_use}
    warnings = [
        f"{file.name} is unused: {_why_unused(file, learner)}" for file in files if file.name not in in_use
    ]
    for name, day in found.coverage.items():
        if day.contradicted_s:
            warnings.append(
                f"{name}: labels contradict each other for {day.contradicted_s} s, which are left out."
            )
    return warnings


def _people_warnings(study: Study, labels: StudyLabels, learner: Learner) -> list[str]:
    warnings = [finding.text for finding in study.participants.near_misses(labels.files)]
    groups = {group_of(study, *person) for person in labels.files}
    if learner.split == "participant" and len(groups) < len(labels.files):
        warnings.insert(0, "People of one group are treated as independent, which flatters the figures.")
    if learner.split == "group" and (guess := study.participants.guess_about_groups()):
        warnings.append(guess)
    return warnings


def _why_unused(file: LabelFile, learner: Learner) -> str:
    if not file.marks:
        return "it holds no labels."
    begins = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(
        seconds=min(max(file.marks[0].start_s, 0), _LATEST_S)
    )
    return (
        f"its labels, from {begins:%Y-%m-%d %H:%M:%S} UTC, say nothing of any usable {learner.sensor.name} "
        "time. Check its folder, start, time zone and clock_offset_s."
    )
