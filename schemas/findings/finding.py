"""One doubt, in the form that it has wherever it arises and wherever it is shown."""

import datetime
import hashlib
from dataclasses import dataclass, replace
from enum import StrEnum, auto


class Severity(StrEnum):
    """How much a finding matters, from most to least."""

    ERROR = auto()  # work failed, so the tables lack something. A run then ends with exit status 1.
    WARNING = auto()  # a number may be wrong, or may not mean what it seems to
    NOTE = auto()  # nothing is wrong, but the user may want to act


@dataclass(frozen=True)
class Finding:
    """Something that the user should look into: what it is about, its cause and its remedy.

    Its subject is as narrow as the fields that are given. With none of them, it is about the whole study.
    """

    code: str
    severity: Severity
    message: str  # the cause, in whole sentences. It need not repeat the subject.
    remedy: str
    site: str | None = None
    participant: str | None = None
    date: datetime.date | None = None
    path: str | None = None  # of a raw file, a label file or a sheet, relative to the study
    line: int | None = None  # of a sheet's row
    acknowledged: bool = False

    @property
    def id(self) -> str:
        """A short name that lasts while the subject and the cause do. A row keeps it if its line moves."""
        parts = (self.code, self.site, self.participant, self.date, self.path, self.message)
        digest = hashlib.sha256("\n".join(map(str, parts)).encode(errors="replace")).hexdigest()
        return f"f{digest[:11]}"  # with a letter first, a spreadsheet doesn't take it for a number

    @property
    def subject(self) -> str:
        """What it is about, as it is shown. Empty for the whole study."""
        if self.path:
            return f"{self.path}, line {self.line}" if self.line else self.path
        parts = (self.site, self.participant, self.date)
        return "/".join(str(part) for part in parts if part)

    @property
    def text(self) -> str:
        """The cause and the remedy together."""
        return f"{self.message} {self.remedy}".strip()

    @property
    def needs_attention(self) -> bool:
        return not self.acknowledged and self.severity != Severity.NOTE

    def about(self, site: str | None, participant: str | None, path: str | None) -> "Finding":
        """The same finding with a subject, for one that was made by code that didn't know its file."""
        return replace(self, site=site, participant=participant, path=path)

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.subject else self.text


@dataclass(frozen=True)
class Kind:
    """All findings of one code. The manual's list of codes is made from these.

    Its title and remedy name nobody, so they can be shown where ids must not be.
    """

    code: str  # lower case with hyphens. Users' scripts rely on it, so it never changes.
    severity: Severity
    title: str  # one short sentence, such as "A file's times run into the future."
    remedy: str  # the usual one

    def found(
        self,
        message: str | None = None,
        remedy: str | None = None,
        *,
        site: str | None = None,
        participant: str | None = None,
        date: datetime.date | None = None,
        path: str | None = None,
        line: int | None = None,
    ) -> Finding:
        """Make a finding of this kind.

        Args:
            message: The cause, with the values that show it. The default is the title. A new message
                makes a new finding, which asks for attention again, so leave out what changes every night.
            remedy: What to do in this case. The default is the usual remedy.
            site: With `participant`, `date`, `path` and `line`, what the finding is about.
        """
        remedy = self.remedy if remedy is None else remedy
        return Finding(
            self.code, self.severity, message or self.title, remedy, site, participant, date, path, line
        )
