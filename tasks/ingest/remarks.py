"""What the user should hear of a file: routine notes, and findings about lost or doubtful data."""

from dataclasses import dataclass, replace

import numpy as np

from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.tasks.ingest.blocks import Mask
from breathtalk.tasks.ingest.wanted import WantedSetting


@dataclass(frozen=True)
class _Remark:
    """One sentence. If it counts something, the number ends it."""

    words: str
    number: int = 0
    doubt: Finding | None = None  # None for a routine note

    @property
    def sentence(self) -> str:
        return f"{self.words}: {self.number:,}." if self.number else self.words

    @property
    def finding(self) -> Finding | None:
        return replace(self.doubt, message=self.sentence) if self.doubt else None


class Remarks:
    """Collects what is said while a file is read. Each thing is said once, and counts are added up.

    The steps of ingest only write to it, so that no result can depend on it.

    >>> remarks = Remarks()
    >>> remarks.count("Rows left out", 2)
    >>> remarks.count("Rows left out", 3)
    >>> remarks.notes
    ['Rows left out: 5.']
    """

    def __init__(self) -> None:
        self._remarks: dict[str, _Remark] = {}
        self.wanted: list[WantedSetting] = []  # the settings that the findings suggest

    def note(self, sentence: str) -> None:
        """Say a routine thing, such as which channel was read."""
        self._add(_Remark(sentence))

    def count(self, what: str, number: int) -> None:
        """Add to a routine count. `what` is the sentence up to its number."""
        if number:
            self._add(_Remark(what, number))

    def warn(self, finding: Finding, wanted: WantedSetting | None = None) -> None:
        """Tell of a doubt, with the setting that would settle it if there is one."""
        self._add(_Remark(finding.message, doubt=finding))
        if wanted:
            self.wanted.append(wanted)

    def count_lost(self, kind: Kind, what: str, lost: int | Mask, remedy: str | None = None) -> None:
        """Tell of rows or samples that are lost.

        Args:
            kind: That of the finding.
            what: The sentence up to its number.
            lost: How many more are lost, or a mask of them.
            remedy: If it is not the kind's usual one.
        """
        if number := int(np.sum(lost)):
            self._add(_Remark(what, number, kind.found(what, remedy)))

    def include(self, other: "Remarks") -> None:
        """Add what was said of another file, such as an archive's member."""
        for remark in other._remarks.values():
            self._add(remark)
        self.wanted += other.wanted

    def _add(self, remark: _Remark) -> None:
        earlier = self._remarks.get(remark.words)
        if earlier:
            remark = _Remark(remark.words, earlier.number + remark.number, remark.doubt or earlier.doubt)
        self._remarks[remark.words] = remark

    @property
    def notes(self) -> list[str]:
        """The routine sentences."""
        return [remark.sentence for remark in self._remarks.values() if not remark.doubt]

    @property
    def findings(self) -> list[Finding]:
        """The doubts, without a subject."""
        return [remark.finding for remark in self._remarks.values() if remark.finding]

    def __str__(self) -> str:
        sentences = []
        for remark in self._remarks.values():
            sentences.append(remark.finding.text if remark.finding else remark.sentence)
        return " ".join(sentences)


class _Unheard(Remarks):
    """Forgets all that is said."""

    def warn(self, finding: Finding, wanted: WantedSetting | None = None) -> None:
        pass

    def _add(self, remark: _Remark) -> None:
        pass


UNHEARD = _Unheard()  # for a look at a file whose proper reading will say it all again
