"""A study's labels, from labels.csv and the files in labels/, read and matched to its days."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Literal, TypeVar
from weakref import WeakKeyDictionary

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE
from breathtalk.catalog.study.validation_sample import SAMPLE_FILE, Sample, read_sample, without_withdrawn
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.catalog.tables.published import PublishedTables, Snapshot
from breathtalk.flows.plan.days import Day, Owner, calendar_of, owner
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import unopened_message
from breathtalk.flows.plan.sheet_labels import sheet_labels
from breathtalk.schemas.errors import InputError, SettingsError, StoredDataError
from breathtalk.schemas.findings.about_labels import LABELS_UNREADABLE
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings.sources import label_settings_for
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text import plain_id
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.labels.marks import LabelContext, LabelFile, labels_touching
from breathtalk.tasks.labels.meanings import require_belt_words
from breathtalk.tasks.labels.reading import MAX_BYTES, is_stray, read_labels

MOST_ERRORS = 10  # that are listed

Split = Literal["group", "participant"]
Starts = dict[Owner, dict[str, float]]  # of each person's recordings, by their paths
D = TypeVar("D", bound=Day)

# Several stages ask for the labels, several times in a run. They are kept by sensor and choice of words.
_READ: WeakKeyDictionary[Plan, dict[tuple[str, bool], tuple[Starts, "StudyLabels"]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class StudyLabels:
    """The labels that are for one sensor, and the draw that they may belong to."""

    files: dict[Owner, list[LabelFile]]
    ignored: list[str]  # the paths of the files that are not for it
    errors: dict[str, str] = field(default_factory=dict)  # of the files that can't be read, by their paths
    findings: list[Finding] = field(default_factory=list)  # about the rows of labels.csv
    sample: Sample | None = None

    @property
    def is_sample_unreadable(self) -> bool:
        return SAMPLE_FILE in self.errors

    def keeping(self, is_wanted: Callable[[Owner, LabelFile], bool]) -> "StudyLabels":
        """The same with only some of the files. `is_wanted` is given a file's person and the file."""
        files = {}
        for person, own in self.files.items():
            if kept := [file for file in own if is_wanted(person, file)]:
                files[person] = kept
        return replace(self, files=files)

    def doubts(self) -> Iterator[Finding]:
        """What was left out, for a command that goes on without it."""
        for path, error in self.errors.items():
            cause = error.partition(f"{path}: ")[2] or error
            finding = LABELS_UNREADABLE.found(f"It can't be read, and is left out: {cause}", "", path=path)
            is_of_somebody = path.count("/") > 2
            yield finding.about(*owner(path.removeprefix("labels/")), path) if is_of_somebody else finding
        yield from self.findings

    def require_readable(self) -> "StudyLabels":
        """The same, or InputError if a label file can't be read. Scores from the rest would look complete."""
        errors = [error for path, error in self.errors.items() if path != SAMPLE_FILE]
        if len(errors) > MOST_ERRORS:
            errors[MOST_ERRORS:] = [f"and {len(errors) - MOST_ERRORS} more label files."]
        if errors:
            raise InputError("\n".join(errors))
        return self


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


def has_labels(study: Study) -> bool:
    """Whether a `study` has anything that may be labels, or a draw."""
    names = {name.lower() for name in study.home.names()}
    if SAMPLE_FILE in names or any(name.startswith("labels.") for name in names):
        return True
    return "labels" in names and bool((study.home / "labels").names())


def study_labels(plan: Plan, sensor: str, any_words: bool = False) -> StudyLabels:
    """All the labels of a study, as `read_all_labels` gives them. They are read once for each plan.

    Args:
        plan: Says who has recordings, and when those start.
        sensor: Whose labels.
        any_words: Take any label, not only the words of conversation and breathing.
    """
    starts, kept = recording_starts(plan), _READ.setdefault(plan, {})
    if (sensor, any_words) not in kept or kept[sensor, any_words][0] != starts:
        kept[sensor, any_words] = starts, read_all_labels(plan.study, sensor, starts, any_words)
    return kept[sensor, any_words][1]


def published_labels(study: Study, sensor: str, others: Iterable[Owner] = ()) -> StudyLabels:
    """The same without a plan, for the people and recordings in the published tables.

    Args:
        study: Whose labels. It need not have tables yet.
        sensor: Its name.
        others: More people whom labels.csv can be about.
    """
    starts: Starts = {person: {} for person in others}
    if PublishedTables(study.tables).manifest():
        tables = Snapshot(study.tables)
        for day in tables.read("daily").select(["site", "participant"]).to_pylist():
            starts.setdefault((day["site"], day["participant"]), {})
        for file in tables.read("files").to_pylist():
            if file["start_time"] and file["status"] in ("ok", "missing"):
                own = starts.setdefault((file["site"], file["participant"]), {})
                own[file["path"]] = file["start_time"].timestamp()
    known = {person: own for person, own in starts.items() if person[0] in study.settings.sites}
    return read_all_labels(study, sensor, known)


def recording_starts(plan: Plan) -> Starts:
    """The starts of the recordings that a `plan` has read, for everybody who has raw files."""
    starts: Starts = {person: {} for person in sorted(plan.people())}
    for path, reading in plan.raw.readings():
        assert reading.start_s is not None
        starts.setdefault(owner(path), {})[f"raw/{path}"] = reading.start_s
    return starts


def read_all_labels(study: Study, sensor: str, starts: Starts, any_words: bool = False) -> StudyLabels:
    """Read labels.csv, the files in labels/, and the draw. What can't be read is among the `errors`.

    Args:
        study: Whose labels.
        sensor: Its name.
        starts: Of everybody whom labels.csv can be about.
        any_words: Take any label, not only the words of conversation and breathing.
    """
    labels = read_label_files(study, sensor, lambda person: starts.get(person, {}), any_words=any_words)
    try:
        of_sheet, findings = sheet_labels(study, starts, any_words)
        labels.findings.extend(findings)
        for person, files in of_sheet.items():
            labels.files.setdefault(person, []).extend(files)
    except (SettingsError, OSError) as error:
        labels.errors[LABELS_FILE] = str(error)
    try:
        sample = read_sample(study)  # its file keeps a withdrawn person until a run erases them
        return replace(labels, sample=sample and without_withdrawn(study, sample))
    except StoredDataError as error:
        labels.errors[SAMPLE_FILE] = str(error)
        return labels


def read_label_files(
    study: Study,
    sensor: str,
    starts_of: Callable[[Owner], Mapping[str, float]],
    site: str | None = None,
    any_words: bool = False,
) -> StudyLabels:
    """Read the files in labels/ that are for a sensor. What can't be read is among the `errors`.

    Args:
        study: Whose files.
        sensor: Its name.
        starts_of: Gives a person's recordings' starts, by path. Labels may count from one.
        site: Read only this site's.
        any_words: Take any label, not only the words of conversation and breathing.
    """
    folder = study.home / "labels"
    labels, withdrawn = StudyLabels({}, []), withdrawn_people(study)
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
            labels.errors[f"labels/{path}"] = str(error)
        except OSError as error:
            labels.errors[f"labels/{path}"] = unopened_message(f"labels/{path}: it", str(error.strerror))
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
    bounds = day_bounds(key.date, key.timezone, study.settings.day_starts_at, key.edges)
    return labels_touching(labels.files.get((key.site, key.participant), []), bounds)
