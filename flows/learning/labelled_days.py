"""The measured days that have labels, and their split into folds."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Literal

from breathtalk.catalog.study import Study
from breathtalk.flows.learning.jobs import Coverage, DayWithLabels
from breathtalk.flows.learning.study_labels import StudyLabels, read_study_labels
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.status import study_status
from breathtalk.flows.work import MeasuredDay
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.labels import LabelFile

Split = Literal["group", "participant"]


@dataclass
class LabelledDays:
    days: list[DayWithLabels] = field(default_factory=list)  # with labels of conversation or speaking
    coverage: dict[str, Coverage] = field(default_factory=dict)  # by day; also those with only breaths marked
    groups: dict[str, str] = field(default_factory=dict)  # by day, likewise
    files: dict[str, str] = field(default_factory=dict)  # how each was read
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # raw files and days that are left out

    def folds(self, count: int) -> list[list[DayWithLabels]]:
        """Groups are dealt out by their share of conversation, so that each fold gets both classes."""
        talk, labelled = Counter[str](), Counter[str]()
        for day in self.days:
            talk[day.group] += self.coverage[day.name].conversation_s
            labelled[day.group] += self.coverage[day.name].labelled_s
        ranked = sorted(labelled, key=lambda group: (talk[group] / labelled[group], group))
        return [
            [day for day in self.days if day.group in ranked[k::count]] for k in range(len(ranked))[:count]
        ]


def find_labelled_days(
    pipeline: Pipeline,
    split: Split,
    days: list[MeasuredDay],
    cover: Callable[[Study, DayWithLabels], Coverage],
    sensor: str,
) -> LabelledDays:
    study = pipeline.plan.study
    labels = read_study_labels(pipeline.plan, sensor)
    candidates = [
        DayWithLabels(day, group_of(study, day.key.site, day.key.participant, split), files)
        for day in days
        if (files := files_touching(study, day.key, labels))
    ]
    coverage, errors = pipeline.compute(
        "match labels to days", {day.name: partial(cover, study, day) for day in candidates}
    )
    found = LabelledDays(
        days=[day for day in candidates if day.name in coverage and coverage[day.name].labelled_s],
        coverage=coverage,
        groups={day.name: day.group for day in candidates},
        files={file.name: " ".join(file.notes) for files in labels.files.values() for file in files}
        | dict.fromkeys(labels.ignored, "Ignored."),
        warnings=_warnings(study, labels, coverage, split, sensor),
        failures=study_status(pipeline.plan).failures | {f"day {name}": e for name, e in errors.items()},
    )
    if not found.days and not any(day.breaths.marked for day in coverage.values()):
        causes = [*found.warnings, *(f"{name}: {error}" for name, error in found.failures.items())]
        raise InputError("\n".join([f"no label falls in usable time of the {sensor}.", *causes[:10]]))
    return found


def group_of(study: Study, site: str, participant: str, split: Split = "group") -> str:
    listed = study.participants.find(site, participant)
    if split == "group" and listed and listed.group:
        return f"group {listed.group.casefold()}"
    return f"{site}/{participant}"


def files_touching(study: Study, key: DayKey, labels: StudyLabels) -> list[LabelFile]:
    first, last = day_bounds(key.date, key.timezone, study.settings.day_starts_at)
    files = [
        replace(file, marks=[mark for mark in file.marks if mark.end_s >= first and mark.start_s < last])
        for file in labels.files.get((key.site, key.participant), [])
    ]
    return [
        file
        for file in files
        if file.marks or (file.quiet and file.quiet[1] > first and file.quiet[0] < last)
    ]


def _warnings(
    study: Study, labels: StudyLabels, coverage: dict[str, Coverage], split: Split, sensor: str
) -> list[str]:
    in_use = {name for day in coverage.values() for name in day.files_in_use}
    warnings = [
        f"{file.name} is unused: {why_unused(file, f'{sensor} time')}"
        for files in labels.files.values()
        for file in files
        if file.name not in in_use
    ]
    warnings += [
        f"{name}: labels contradict each other for {day.contradicted_s} s, which are left out."
        for name, day in coverage.items()
        if day.contradicted_s
    ]
    if split == "participant" and len({group_of(study, *person) for person in labels.files}) < len(
        labels.files
    ):
        warnings.append("People of one group are treated as independent, which flatters the figures.")
    return warnings + study.participants.near_misses(labels.files)


def why_unused(file: LabelFile, recorded: str) -> str:
    if not file.marks:
        return "it holds no labels."
    begins = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(max(file.marks[0].start_s, 0), 2e11))
    return (
        f"its labels, from {begins:%Y-%m-%d %H:%M:%S} UTC, say nothing of any usable {recorded}. "
        "Check its folder, start, time zone and clock_offset_s."
    )
