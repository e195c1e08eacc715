"""The ledger, which says for each unit of work what it was made from and what came of it.

It is a folder of numbered JSON pages, each written once and atomically, so it needs no database and works
on any file system. Only the run that holds the study's lock writes to it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

Fault = Literal["passing", "damage", "full disk", "hang", "changing"]


class Record(BaseModel):
    """What one unit of work was made from, and what came of it."""

    inputs: dict[str, str] = {}  # a fingerprint for each thing that the result depends on
    outputs: list[str] = []  # paths in the store
    facts: dict[str, Any] = {}  # small JSON values for later stages
    error: str = ""
    retry: bool = False  # the error may pass even if the inputs stay the same
    run: str = ""  # the id of the run that made it
    fault: Fault | None = Field(default=None, exclude=True)  # what this run can do about the error
    value: Any = Field(default=None, exclude=True)  # for the caller only; never saved


_ALL_FIELDS = set(Record.model_fields)


def _compact(record: Record) -> Record:
    """Have a record share pydantic's note of which fields were given, which is as large as the rest of it."""
    object.__setattr__(record, "__pydantic_fields_set__", _ALL_FIELDS)
    return record


_Changes = dict[str, dict[str, Record | None]]  # by stage and name; None removes a record


class _Page(BaseModel):
    """One file of the ledger: the records that changed since the page before."""

    format_version: int = FORMAT_VERSION
    complete: bool  # holds every record, so earlier pages don't count
    records: _Changes


class Ledger:
    """The record of each finished unit of work, by its stage and its name.

    Args:
        store: The study's store/. The ledger is read from it at once, and is empty if there is none.
    """

    def __init__(self, store: Folder) -> None:
        self._folder = store / "ledger"
        self._records: dict[str, dict[str, Record]] = defaultdict(dict)
        self._unsaved: _Changes = defaultdict(dict)
        self._revisions: Counter[str] = Counter()
        self._last_page = 0
        self.damaged = False  # a page was skipped, so its work is redone
        self._load()

    def __getitem__(self, stage: str) -> dict[str, Record]:
        """A stage's records by name. Change them with `put`."""
        return self._records[stage]

    def put(self, stage: str, name: str, record: Record | None) -> None:
        """Set a unit's record, or remove it with None. The change is in memory until `save`."""
        self._apply(stage, name, record)
        self._unsaved[stage][name] = record
        self._revisions[stage] += 1

    def revision(self, stages: Iterable[str] | None = None) -> int:
        """A number that rises whenever a record of these stages changes, or of any stage given None."""
        if stages is None:
            return self._revisions.total()
        return sum(self._revisions[stage] for stage in stages)

    def outputs(self) -> set[str]:
        """Every item in the store that a record points to."""
        items: set[str] = set()
        for records in self._records.values():
            for record in records.values():
                items.update(record.outputs)
        return items

    def save(self) -> None:
        """Write the changes since the last save as a new page."""
        if self._unsaved:
            self._write(_Page(complete=False, records=self._unsaved))

    def compact(self) -> None:
        """Replace all pages with one, which holds nothing of the records that were removed."""
        earlier = self._folder.names()
        if len(earlier) <= 1 and not self._unsaved and not self.damaged:
            return
        everything: _Changes = {stage: dict(records) for stage, records in self._records.items()}
        self._write(_Page(complete=True, records=everything))
        for name in earlier:
            self._folder.remove(name)

    def _apply(self, stage: str, name: str, record: Record | None) -> None:
        if record is None:
            self._records[stage].pop(name, None)
        else:
            self._records[stage][name] = record

    def _write(self, page: _Page) -> None:
        self._last_page += 1
        self._folder.write(f"{self._last_page:09}.json", page.model_dump_json().encode())
        self._unsaved.clear()

    def _load(self) -> None:
        for name, content in self._read_pages().items():
            self._last_page = int(name.removesuffix(".json"))
            if (page := self._parse(name, content)) is None:
                self.damaged = True
                continue
            if page.complete:
                self._records.clear()
            for stage, records in page.records.items():
                for key, record in records.items():
                    self._apply(stage, key, record)

    def _read_pages(self) -> dict[str, bytes]:
        names = [name for name in self._folder.names() if name.removesuffix(".json").isdigit()]
        try:
            return {name: self._folder.read(name) for name in names}
        except FileNotFoundError:  # a run compacted the pages meanwhile
            return self._read_pages()

    def _parse(self, name: str, content: bytes) -> _Page | None:
        """A page, or None if it is damaged. One of a newer format is refused."""
        try:
            fields = from_json(content)  # unlike Python's parser, it keeps one copy of a text that recurs
            require_readable(fields["format_version"], self._folder.path(name))
            for records in fields["records"].values():
                for key, record in records.items():
                    records[key] = None if record is None else _compact(Record.model_validate(record))
            return _Page(**fields)
        except (ValidationError, ValueError, KeyError, TypeError, AttributeError):
            return None
