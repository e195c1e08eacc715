"""What the ledger keeps of the work that tells the plan which files and days there are.

Stages write these records, and the plan reads them. So they are declared here, below both.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from breathtalk.catalog.store import Ledger, Record
from breathtalk.schemas.belt import PersonalReference
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.spans import Bounds, Span
from breathtalk.tasks.ingest import Clash
from breathtalk.tasks.sleep.detection import Wakefulness
from breathtalk.tasks.sleep.posture_runs import NO_POSTURES, PostureRuns


class Result(BaseModel):
    """What later stages need to know of a unit's work. The ledger keeps it, so new fields need defaults."""

    findings: list[Finding] = Field(default_factory=list)  # doubts that arose in the work

    def record(self, outputs: Iterable[str] = ()) -> Record:
        """The record of a unit that succeeded, and stored these items."""
        facts = self.model_dump(exclude={"findings"})
        if self.findings:
            facts |= self.model_dump(mode="json", include={"findings"})
        return Record(outputs=list(outputs), facts=facts)


R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class LedgerSection(Generic[R]):
    """The part of the ledger that one stage writes, and the type of its results."""

    name: str
    result_type: type[R]

    def records(self, ledger: Ledger) -> dict[str, Record]:
        """Its records, by the name of their unit."""
        return ledger[self.name]

    def result(self, record: Record) -> R:
        """The typed result that a record holds."""
        return self.result_type.model_validate(record.facts)


class FileChecksum(Result):
    """What came of opening a raw file."""

    checksum: str | None = None  # None if the file can't be read now
    changing: bool = False  # it changed while it was read
    unopened: str | None = None  # why it can't be opened, in the system's words


class FileReading(Result):
    """What came of reading a raw file."""

    format: str | None
    start_s: float | None
    end_s: float | None
    status: Literal["ok", "ignored"]
    message: str
    size_bytes: int
    companions: list[str]
    warning: str = ""  # the text of its findings. Earlier releases kept only this.
    signals: str = ""  # a digest that is equal for one recording however it was saved
    # The checksum of a companion that holds its samples, as a WFDB header's does. None: not recorded then.
    samples_in: str | None = None


class Measurement(Result):
    """What came of measuring a day."""

    usable_s: int
    sensor: str = "belt"  # the one that measured the day
    has_accelerometer: bool = False
    clashes: tuple[Clash, ...] = ()  # among the day's items, by their places


class Fitting(Result):
    """What came of measuring a person's fitting."""

    reference: PersonalReference | None = None  # if None, its finding says why


class SleepFound(Result):
    """What came of settling a day's sleep."""

    sleeps: list[Span] = []  # those that hold, whatever their source
    postures: PostureRuns = NO_POSTURES
    detected: list[Bounds] = []  # those that begin in the day, whether or not the diary overrules them
    in_diary: list[tuple[Bounds, Wakefulness]] = []  # what the day holds of each of the diary's sleeps


CHECKSUMS = LedgerSection("checksum", FileChecksum)
READINGS = LedgerSection("ingest", FileReading)
SLEEP_FOUND = LedgerSection("sleep", SleepFound)
MEASUREMENTS = LedgerSection("measure", Measurement)
FITTINGS = LedgerSection("fitting", Fitting)


def unopened_message(file: str, cause: str) -> str:
    """Say why a file can't be opened. `file` begins the sentence, and `cause` is in the system's words."""
    return f"{file} can't be opened ({cause}). Check its permissions, or its link's target."
