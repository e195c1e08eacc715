"""The stored draw of a validation sample, and the list of its stretches for those who label them."""

from datetime import date

import pyarrow as pa
from pydantic import AwareDatetime, BaseModel, Field

from breathtalk.catalog.storage.csv_files import csv_bytes
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.schemas.text import plain_id

SAMPLE_FILE = "validation_sample.json"
LIST_FILE = "validation_sample.csv"

_LIST_COLUMNS = ("site", "participant", "start", "end", "person_probability", "stretch_probability")


class Stretch(BaseModel):
    """A span of one person's time that was drawn to be labelled."""

    start: AwareDatetime  # with the local offset
    end: AwareDatetime
    probability: float = Field(gt=0, le=1)  # given that its person was drawn


class Candidate(BaseModel):
    """Somebody who had a chance of being drawn. Those who were have stretches."""

    site: str
    participant: str
    first_draw: int  # in which they had a chance. With the site, it is their stratum.
    last_day: date  # the last that had a chance
    probability: float = Field(default=0, ge=0, le=1)
    stretches: list[Stretch] = []


class Sample(Stamped):
    """All that `breathtalk sample` has drawn in a study."""

    seeds: list[int] = Field(default=[])  # one for each draw
    people: list[Candidate] = Field(default=[])

    @property
    def drawn(self) -> list[Candidate]:
        """The people who are to be labelled."""
        return [person for person in self.people if person.stretches]


def read_sample(study: Study) -> Sample | None:
    """The study's sample, or None if it has drawn none."""
    return read_stamped(study.home, SAMPLE_FILE, Sample)


def save_sample(study: Study, sample: Sample, exact_text: bool = False) -> None:
    """Store the draw, and write its list for labellers, without anybody who has withdrawn.

    Args:
        study: The study.
        sample: The whole sample, with earlier draws.
        exact_text: In the list, put no apostrophe before an id that starts like a formula.
    """
    sample = _without_withdrawn(study, sample)
    _store(study, sample)
    study.home.write(LIST_FILE, csv_bytes(_list_of(sample), exact_text=exact_text))


def drop_withdrawn_from_sample(study: Study) -> None:
    """Take withdrawn people out of the stored sample. Everybody else keeps their weight."""
    if not withdrawn_people(study) or (before := read_sample(study)) is None:
        return
    after = _without_withdrawn(study, before)
    if after == before:
        return
    for exact_text in (False, True):
        if _list_is_as_written(study, before, exact_text):
            study.home.write(LIST_FILE, csv_bytes(_list_of(after), exact_text=exact_text))
    _store(study, after)  # last, so that an interrupted erasure still knows the list


def list_was_edited(study: Study) -> bool:
    """Whether labellers have changed the list. If so it is theirs, and a withdrawal leaves it to them."""
    if not study.home.exists(LIST_FILE):
        return False
    sample = read_sample(study) or Sample()
    return not any(_list_is_as_written(study, sample, exact_text) for exact_text in (False, True))


def _list_is_as_written(study: Study, sample: Sample, exact_text: bool) -> bool:
    """Whether every line of the list is one of ours."""
    if not study.home.exists(LIST_FILE):
        return False
    ours = csv_bytes(_list_of(sample), exact_text=exact_text).splitlines()
    return set(study.home.read(LIST_FILE).splitlines()) <= set(ours)


def _without_withdrawn(study: Study, sample: Sample) -> Sample:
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
