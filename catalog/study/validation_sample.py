"""The stored draw of a validation sample, and the two sheets that are written from it."""

from collections.abc import Iterator
from datetime import date, timedelta

import pyarrow as pa
from pydantic import AwareDatetime, BaseModel, Field

from breathtalk.catalog.storage.csv_files import csv_bytes
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.spans import Bounds
from breathtalk.schemas.text import plain_id

SAMPLE_FILE = "validation_sample.json"
LIST_FILE = "validation_sample.csv"  # a row for each stretch or moment, to plan the work by
CODING_FILE = "coding_sheet.csv"  # to be filled in, and saved as labels.csv

_CODED_ROW = timedelta(seconds=30)  # short enough for one word to describe it

_LIST_COLUMNS = ("site", "participant", "start", "end", "person_probability", "stretch_probability")


class Stretch(BaseModel):
    """A span of one person's time that was drawn to be labelled. A moment ends when it starts."""

    start: AwareDatetime  # with the local offset
    end: AwareDatetime
    probability: float = Field(gt=0, le=1)  # given that its person was drawn

    @property
    def bounds(self) -> Bounds:
        return int(self.start.timestamp()), int(self.end.timestamp())


class Candidate(BaseModel):
    """Somebody who had a chance of being drawn. Those who were have stretches."""

    site: str
    participant: str
    first_draw: int  # in which they had a chance. With the site, it is their stratum.
    last_day: date  # the last that had a chance
    probability: float = Field(default=0, ge=0, le=1)
    stretches: list[Stretch] = []

    @property
    def stratum(self) -> str:
        """The name of the people whom they were drawn among."""
        return f"{self.site}, draw {self.first_draw + 1}"


class Scope(BaseModel):
    """What a sample is confined to. Every draw of it has the same."""

    hours: str | None = None  # a span of the clock, such as "09:00-17:00 weekdays"
    consented: str | None = None  # a column of participants.csv, perhaps followed by =VALUE
    sound: str | None = None  # the path of a sheet of the times that have sound


class Sample(Stamped):
    """All that `breathtalk sample` has drawn in a study."""

    seeds: list[int] = Field(default=[])  # one for each draw
    people: list[Candidate] = Field(default=[])
    scope: Scope = Field(default_factory=Scope)

    @property
    def drawn(self) -> list[Candidate]:
        """The people who are to be labelled."""
        return [person for person in self.people if person.stretches]


def read_sample(study: Study) -> Sample | None:
    """The study's sample, or None if it has drawn none."""
    return read_stamped(study.home, SAMPLE_FILE, Sample)


def save_sample(study: Study, sample: Sample, exact_text: bool = False) -> None:
    """Store the draw, and write its list and its coding sheet, without anybody who has withdrawn.

    Args:
        study: The study.
        sample: The whole sample, with earlier draws.
        exact_text: In the sheets, put no apostrophe before an id that starts like a formula.

    Raises:
        SettingsError: The coding sheet needs more rows, but somebody has written in it.
    """
    sample, before = without_withdrawn(study, sample), read_sample(study) or Sample()
    is_filled_in = CODING_FILE in edited_sheets(study)
    if is_filled_in and len(sample.drawn) > len(without_withdrawn(study, before).drawn):
        raise SettingsError(
            f"{study.home.path(CODING_FILE)} may hold labels, which a new sheet would replace, so nothing "
            "was drawn. Move its rows to labels.csv, remove it, and draw again."
        )
    _store(study, sample)
    for name, make in _SHEETS.items():
        if not (name == CODING_FILE and is_filled_in):
            study.home.write(name, csv_bytes(make(sample), exact_text=exact_text))


def drop_withdrawn_from_sample(study: Study) -> None:
    """Take withdrawn people out of the stored sample. Everybody else keeps their weight."""
    if not withdrawn_people(study) or (before := read_sample(study)) is None:
        return
    after = without_withdrawn(study, before)
    if after == before:
        return
    for name, make in _SHEETS.items():
        for exact_text in (False, True):
            if _is_as_written(study, name, before, exact_text):
                study.home.write(name, csv_bytes(make(after), exact_text=exact_text))
    _store(study, after)  # last, so that an interrupted erasure still knows the sheets


def edited_sheets(study: Study) -> list[str]:
    """The sample's sheets that labellers have changed. Those are theirs, and a withdrawal leaves them."""
    present = [name for name in _SHEETS if study.home.exists(name)]
    sample = (read_sample(study) if present else None) or Sample()
    edited = []
    for name in present:
        if not any(_is_as_written(study, name, sample, exact_text) for exact_text in (False, True)):
            edited.append(name)
    return edited


def _is_as_written(study: Study, name: str, sample: Sample, exact_text: bool) -> bool:
    """Whether every line of a sheet is one of ours."""
    if not study.home.exists(name):
        return False
    ours = csv_bytes(_SHEETS[name](sample), exact_text=exact_text).splitlines()
    return set(study.home.read(name).splitlines()) <= set(ours)


def without_withdrawn(study: Study, sample: Sample) -> Sample:
    """The `sample`, less the people who have withdrawn from the `study`."""
    withdrawn = withdrawn_people(study)
    people = [each for each in sample.people if (each.site, plain_id(each.participant)) not in withdrawn]
    return sample.model_copy(update={"people": people})


def _store(study: Study, sample: Sample) -> None:
    study.home.write(SAMPLE_FILE, sample.model_dump_json(indent=1).encode())


def _list_of(sample: Sample) -> pa.Table:
    columns: dict[str, list[str]] = {name: [] for name in _LIST_COLUMNS}
    for person in sample.drawn:
        for stretch in person.stretches:
            cells = (
                person.site,
                person.participant,
                stretch.start.isoformat(" "),
                stretch.end.isoformat(" "),
                str(person.probability),
                str(stretch.probability),
            )
            for name, cell in zip(_LIST_COLUMNS, cells, strict=True):
                columns[name].append(cell)
    return pa.table(columns)


def _coding_sheet_of(sample: Sample) -> pa.Table:
    """It has `time` for moments, and `start` and `end` for stretches."""
    rows = []
    for person in sample.drawn:
        for stretch in person.stretches:
            for times in _coded_times(stretch):
                rows.append({"site": person.site, "participant": person.participant, **times})
    timed = [name for name in ("time", "start", "end") if any(name in row for row in rows)]
    names = ["site", "participant", *timed, "label", "coder"]
    return pa.Table.from_pylist(rows, pa.schema([(name, pa.string()) for name in names]))


def _coded_times(stretch: Stretch) -> Iterator[dict[str, str]]:
    if stretch.start == stretch.end:
        yield {"time": stretch.start.isoformat(" ")}
    start = stretch.start
    while start < stretch.end:
        end = min(start + _CODED_ROW, stretch.end)
        yield {"start": start.isoformat(" "), "end": end.isoformat(" ")}
        start = end


_SHEETS = {LIST_FILE: _list_of, CODING_FILE: _coding_sheet_of}
