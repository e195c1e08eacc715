"""The ledger, which says for each unit of work what it was made from and what came of it.

It is a folder of numbered JSON pages, each written once and atomically, so it needs no database and works
on any file system. Only the run that holds the study's lock writes to it.
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.store.record import Record
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

RECORDS_PER_PAGE = 2000  # once compacted. A page takes much memory while it is read or written.

_Change = tuple[str, str, Record | None]  # a stage, a unit's name, and its record; None removes it


class _SavedRecord(BaseModel):
    """A record, as a page holds it."""

    inputs: dict[str, str] = {}
    outputs: list[str] = []
    facts: dict[str, Any] = {}
    error: str = ""
    retry: bool = False
    run: str = ""

    def record(self, texts: dict[str, str]) -> Record:
        """As a run holds it. It shares `texts` with other records, and adds its own to them."""
        inputs = {name: texts.setdefault(text, text) for name, text in self.inputs.items()}
        facts = dict(self.facts)
        for name, fact in self.facts.items():
            if isinstance(fact, str):
                facts[name] = texts.setdefault(fact, fact)
            elif fact == []:
                facts[name] = ()  # of which there is only one
        return Record(
            inputs=inputs, outputs=self.outputs, facts=facts, error=self.error, retry=self.retry, run=self.run
        )


class _Page(BaseModel):
    """One file of the ledger. Its records replace those of the pages before."""

    complete: bool  # holds every record, so earlier pages don't count. Only earlier releases wrote such.
    records: dict[str, dict[str, _SavedRecord | None]]  # by stage and name


class Ledger:
    """The record of each finished unit of work, by its stage and its name.

    Args:
        store: The study's store/. The ledger is read from it at once, and is empty if there is none.
    """

    def __init__(self, store: Folder) -> None:
        self._folder = store / "ledger"
        self._records: dict[str, dict[str, Record]] = defaultdict(dict)
        self._unsaved: dict[tuple[str, str], Record | None] = {}
        self._revisions: Counter[str] = Counter()
        self._last_page = 0
        self._changes_on_pages = 0  # more than there are records, once any was replaced or removed
        self.damaged = False  # a page was skipped, so its work is redone
        self._load()

    def __getitem__(self, stage: str) -> dict[str, Record]:
        """A stage's records by name. Change them with `put`."""
        return self._records[stage]

    def put(self, stage: str, name: str, record: Record | None) -> None:
        """Set a unit's record, or remove it with None. The change is in memory until `save`."""
        self._apply(stage, name, record)
        self._unsaved[stage, name] = record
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
            self._write([(stage, name, record) for (stage, name), record in self._unsaved.items()])
            self._unsaved.clear()

    def compact(self) -> None:
        """Replace the pages with as few as will do, which hold nothing of the records that were removed.

        It may stop at any point. The new pages only repeat what the earlier ones say, and those are removed
        oldest first, so no record outlasts the page that removes it.
        """
        self.save()
        earlier = self._folder.names()
        count = sum(map(len, self._records.values()))
        is_compact = self._changes_on_pages == count and len(earlier) <= math.ceil(count / RECORDS_PER_PAGE)
        if is_compact and not self.damaged:
            return
        records = ((stage, *each) for stage, of_stage in self._records.items() for each in of_stage.items())
        while page := list(islice(records, RECORDS_PER_PAGE)):
            self._write(page)
        for name in earlier:
            self._folder.remove(name)
        self._changes_on_pages = count

    def _apply(self, stage: str, name: str, record: Record | None) -> None:
        if record is None:
            self._records[stage].pop(name, None)
        else:
            self._records[stage][sys.intern(name)] = record  # several stages have each file and day

    def _write(self, changes: Sequence[_Change]) -> None:
        records: dict[str, dict[str, Any]] = defaultdict(dict)
        for stage, name, record in changes:
            records[stage][name] = record and record.saved_fields()
        page = {"format_version": FORMAT_VERSION, "complete": False, "records": records}
        self._last_page += 1
        self._changes_on_pages += len(changes)
        self._folder.write(f"{self._last_page:09}.json", to_json(page, inf_nan_mode="null"))

    def _load(self) -> None:
        names = [name for name in self._folder.names() if name.removesuffix(".json").isdigit()]
        self._records.clear()
        self._changes_on_pages, self.damaged = 0, False
        texts: dict[str, str] = {}
        for name in names:
            try:
                content = self._folder.read(name)
            except FileNotFoundError:  # a run compacted the pages meanwhile
                return self._load()
            self._last_page = int(name.removesuffix(".json"))
            if page := self._parse(name, content):
                self._take(page, texts)
            else:
                self.damaged = True
        return None

    def _take(self, page: _Page, texts: dict[str, str]) -> None:
        if page.complete:
            self._records.clear()
        for stage, records in page.records.items():
            self._changes_on_pages += len(records)
            for name, saved in records.items():
                self._apply(stage, name, None if saved is None else saved.record(texts))

    def _parse(self, name: str, content: bytes) -> _Page | None:
        """A page, or None if it is damaged. One of a newer format is refused."""
        try:
            fields = from_json(content)
            require_readable(fields["format_version"], self._folder.path(name))
            return _Page(**fields)
        except (ValidationError, ValueError, KeyError, TypeError):
            return None
