"""A study's label files, read and matched to its days."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.plan.days import Day, Owner, calendar_of, owner
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import label_settings_for
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text import plain_id
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.labels.marks import LabelContext, LabelFile
from breathtalk.tasks.labels.meanings import require_belt_words
from breathtalk.tasks.labels.reading import MAX_BYTES, is_stray, read_labels

MOST_ERRORS = 10  # that are listed

Split = Literal["group", "participant"]
D = TypeVar("D", bound=Day)


@dataclass(frozen=True)
class StudyLabels:
    """The label files that are for one sensor."""

    files: dict[Owner, list[LabelFile]]
    ignored: list[str]  # the paths of the others


@dataclass(frozen=True)
class DayWithLabels(Generic[D]):
    """A day that labels touch."""

    day: D
    group: str  # what folds and intervals keep together
    files: list[LabelFile]  # only their marks that touch the day


def group_of(study: Study, site: str, participant: str, split: Split = "group") -> str:
    """What a person is kept together with in folds and intervals."""
    if split == "group" and (name := study.participants.talk_group(site, participant)):
        return f"group {name}"
    return f"{site}/{participant}"


def days_touched(
    study: Study, days: Iterable[D], labels: StudyLabels, split: Split = "group"
) -> tuple[list[DayWithLabels[D]], list[DayWithLabels[D]]]:
    """Those of the days that have labels: first those that count, then those that the study excludes."""
    exclusions = {(day.site, day.participant, day.date) for day in study.exclusions().days}
    counted, excluded = [], []
    for day in days:
        key = day.key
        files = _files_touching(study, key, labels)
        if not files:
            continue
        labelled = DayWithLabels(day, group_of(study, key.site, key.participant, split), files)
        if any((site, key.participant, key.date) in exclusions for site in (key.site, None)):
            excluded.append(labelled)
        else:
            counted.append(labelled)
    return counted, excluded


def labels_after_ingest(
    plan: Plan, sensor: str, *, site: str | None = None, any_words: bool = False
) -> StudyLabels:
    """Read the label files as `read_label_files` does, with the starts of the recordings that are read."""
    starts: dict[Owner, dict[str, float]] = defaultdict(dict)
    for path, reading in plan.raw.readings().items():
        assert reading.start_s is not None
        starts[owner(path)][f"raw/{path}"] = reading.start_s
    return read_label_files(plan.study, sensor, lambda person: starts[person], site, any_words)


def read_label_files(
    study: Study,
    sensor: str,
    starts_of: Callable[[Owner], Mapping[str, float]],
    site: str | None = None,
    any_words: bool = False,
) -> StudyLabels:
    """Read the files in labels/ that are for a sensor.

    Args:
        study: Whose files.
        sensor: Its name.
        starts_of: Gives a person's recordings' starts, by path. Labels may count from one.
        site: Read only this site's, which may then have none.
        any_words: Take any label, not only the words of conversation and breathing.

    Raises:
        InputError: A file can't be read. Figures from the rest would look complete.
    """
    folder = study.home / "labels"
    labels, errors = StudyLabels({}, []), []
    withdrawn = withdrawn_people(study)
    paths = sorted(dict(folder.files())) if folder.exists() else []
    for path in paths:
        if tuple(plain_id(path).split("/")[:2]) in withdrawn or site not in (None, path.split("/")[0]):
            continue
        try:
            context = None if is_stray(path) else _context(study, path)
            if context is None or context.source.ignore or context.source.sensor not in (None, sensor):
                labels.ignored.append(f"labels/{path}")
                continue
            with folder.open(path) as opened:
                file = read_labels(opened.read(MAX_BYTES + 1), context, starts_of(owner(path)))
            if not any_words:
                require_belt_words(file)
            labels.files.setdefault(owner(path), []).append(file)
        except InputError as error:
            errors.append(str(error))
    if len(errors) > MOST_ERRORS:
        errors[MOST_ERRORS:] = [f"and {len(errors) - MOST_ERRORS} more label files."]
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
