"""A label file as it was written, and as it is understood."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings import Trip
from breathtalk.schemas.settings.sources import LabelSource
from breathtalk.schemas.text import plain_id
from breathtalk.schemas.text.dates import start_in_name
from breathtalk.tasks.days import Calendar


class Mark(NamedTuple):
    """One label, and the time that it is of."""

    start_s: float
    end_s: float  # equal to the start for a point in time
    label: str
    tier: str = ""  # or speaker


@dataclass(frozen=True)
class WrittenLabels:
    """A file's labels as it has them, before they are placed in time."""

    format: str
    marks: list[Mark]
    dated: bool = False  # times count from 1970 UTC, rather than from a start that the file doesn't give
    extent: tuple[float, float] | None = None  # the time that the file covers, where it says
    tiers: tuple[str, ...] = ()  # declared, though perhaps empty


@dataclass(frozen=True)
class LabelFile:
    """Times are seconds since 1970 UTC. Labels are free text in lower case, after the study's mapping."""

    name: str
    marks: list[Mark]
    quiet: tuple[float, float] | None  # within this, time without a label is quiet
    notes: list[str]  # how the file was read
    coder: str = ""  # who labelled, if it says
    has_moments: bool = False  # each mark is then the time before a prompt. An unanswered one's label is "".


def labels_touching(files: Iterable[LabelFile], bounds: tuple[float, float]) -> list[LabelFile]:
    """Those of the `files` that say anything of the time within `bounds`, with only the marks that do."""
    first, last = bounds
    touching = []
    for file in files:
        marks = [mark for mark in file.marks if mark.end_s >= first and mark.start_s < last]
        if marks or (file.quiet and file.quiet[1] > first and file.quiet[0] < last):
            touching.append(replace(file, marks=marks))
    return touching


@dataclass(frozen=True)
class LabelContext:
    """What a reader must know of a label file beyond its content."""

    name: str  # labels/<site>/<participant>/...
    timezone: str
    source: LabelSource
    max_pause_s: float
    notes: list[str] = field(default_factory=list)
    trips: tuple[Trip, ...] = ()

    @property
    def participant(self) -> str:
        return plain_id(self.name.split("/")[2])

    @property
    def file_name(self) -> str:
        return self.name.rpartition("/")[2]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def stated_start(self) -> datetime | date | None:
        """The start that the settings or the file's name give. A date alone dates times of day."""
        if (layout := self.source.start_in_name) is None:
            return self.source.start if isinstance(self.source.start, date) else None
        if (start := start_in_name(self.name.split("/", 3)[3], layout)) is None:
            raise self.error(f"its name holds no start like {layout!r}. Correct `start_in_name`.")
        return start

    def instant_s(self, time: datetime) -> float:
        """Seconds since 1970 UTC. A local time that the clocks repeat or skip is an error."""
        if time.tzinfo and not isinstance(time.tzinfo, ZoneInfo):
            return time.timestamp()
        zone = time.tzinfo or ZoneInfo(
            self.source.timezone or Calendar(self.timezone, trips=self.trips).zone_at(time)
        )
        first, second = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        if first != second:
            raise self.error(
                f"clocks in {zone} {'repeat' if first < second else 'skip'} {time}. "
                "Write it with its offset from UTC, such as 2025-11-02 01:30:00-05:00."
            )
        self.note(f"Times without a zone were read as {zone}.")
        return first

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def advice(self, setting: str) -> str:
        return f"under [[sites.{self.name.split('/')[1]}.labels]] in study.toml, set {setting}"


def plain(text: str) -> str:
    """A label or name in the form that is compared, whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def listed(names: set[str] | list[str] | tuple[str, ...]) -> str:
    """Up to ten names in quotation marks, for a message."""
    distinct = sorted(set(names))
    more = f" and {len(distinct) - 10} more" if len(distinct) > 10 else ""
    return ", ".join(repr(name[:40]) for name in distinct[:10]) + more
