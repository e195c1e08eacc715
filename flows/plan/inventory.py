"""A study's raw files: those that are there now, beside those that earlier runs read."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, cached_property
from typing import Any

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Ledger, Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.raw_files import RawFile, require_raw_still_there, scan_raw_files
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.plan.days import calendar_of, date_of, owner
from breathtalk.flows.plan.records import CHECKSUMS, READINGS, FileReading
from breathtalk.flows.plan.remembering import until_changed
from breathtalk.schemas.settings import Trip
from breathtalk.tasks import ingest


class Inventory:
    """The files in raw/, and what the ledger knows of them. Paths are relative to raw/.

    A file is *gone* if it has left raw/. It is *missing* if it is gone and its results are kept.
    """

    def __init__(self, study: Study, ledger: Ledger, prune: bool, only: Sequence[str] = ()) -> None:
        """List the files.

        Args:
            study: Whose files.
            ledger: Its ledger, which a run goes on changing.
            prune: Whether this run drops the results of files that are gone.
            only: Patterns that limit pruning to some paths.
        """
        self.study, self.prune, self.only = study, prune, only
        self.withdrawn = withdrawn_people(study)
        self.ledger = ledger
        self.remembered: dict[object, tuple[object, Any]] = {}
        self._ingest_settings = fingerprint(study.settings.ingest)

        prunes_all = prune and not only  # with a share that isn't mounted, that would empty the tables
        found = scan_raw_files(study, may_be_absent=bool(self.read) and not prunes_all)
        self._present = {file.path for file in found}
        self.files = [file for file in found if (file.site, file.participant) not in self.withdrawn]
        self.recordings = {file.path: file for file in self.files if self._is_recording(file)}
        self._emptied_sites = self._sites_without_known_files()  # now, because a run changes the ledger

    @property
    def read(self) -> dict[str, Record]:
        """The ledger's record of each file's last reading."""
        return READINGS.records(self.ledger)

    def require_still_there(self) -> None:
        """Raise MissingFilesError if raw/, or a site's folder, has vanished since it was listed."""
        sites = {path.partition("/")[0] for path in self.recordings}
        require_raw_still_there(self.study.raw, sorted(sites))

    def belongs(self, file: RawFile) -> bool:
        """Whether a file is in a participant's folder, at one of the study's sites."""
        return file.site in self.study.settings.sites and file.participant is not None

    def reading(self, path: str) -> FileReading | None:
        """What came of the last reading of a file, if that succeeded."""
        record = self.read.get(path)
        if record is None or record.error:
            return None
        return READINGS.result(record)

    def gave_days(self, path: str) -> bool:
        """Whether any day has a recording from this file."""
        record = self.read.get(path)
        return bool(record and record.outputs)

    def readings(self) -> Iterator[tuple[str, FileReading]]:
        """The path and reading of each file that gave days, whether or not it is still there."""
        for path, record in self.read.items():
            if record.outputs and not record.error:
                yield path, READINGS.result(record)

    @until_changed(READINGS.name)
    def in_use(self) -> dict[str, Record]:
        """The ledger's records of the files that days are made from, sorted by path."""
        sites, read = self.study.settings.sites, self.read
        missing = [path for path in self.missing() if owner(path)[0] in sites]
        return {path: read[path] for path in sorted([*self.recordings, *missing]) if path in read}

    def identity(self, path: str) -> tuple[object, ...]:
        """A value that is equal for two files with the same bytes of samples, however they are dated."""
        record = self.read[path]
        return record.input("content"), record.fact("samples_in") or ""

    @until_changed(CHECKSUMS.name)
    def checksums(self) -> dict[str, str]:
        """Each file's checksum: none if it can't be read now, and a blank if it has changed since."""
        records, checksums = CHECKSUMS.records(self.ledger), {}
        for path, file in self.opened.items():
            record = records.get(path)
            if record is None or record.input("file") != file.stamp:
                checksums[path] = ""
            elif checksum := record.fact("checksum"):
                checksums[path] = checksum
        return checksums

    @cached_property
    def companions(self) -> dict[str, tuple[str, ...]]:
        """The files that each recording is read with. A BIDS data set may be a site's whole folder."""
        neighbours = defaultdict(list)
        for path in self.recordings:
            neighbours[owner(path)].append(path)
        companions = {}
        for (site, _), paths in neighbours.items():
            nearby = paths + [file.path for file in self._at_site_level if file.site == site]
            for path in paths:
                companions[path] = tuple(ingest.companions(path, nearby))
        return companions

    @cached_property
    def opened(self) -> dict[str, RawFile]:
        """The recordings, and their companions outside any participant's folder."""
        wanted = set().union(*self.companions.values())
        return self.recordings | {file.path: file for file in self._at_site_level if file.path in wanted}

    def is_gone(self, path: str) -> bool:
        """Whether a file has left raw/. Those of people who withdrew don't count."""
        return path not in self._present and owner(path) not in self.withdrawn

    def is_pruned(self, path: str) -> bool:
        """Whether this run drops the results of a file, if it is gone."""
        return self.prune and self._is_chosen(path)

    def gone(self) -> list[str]:
        """The files whose results pruning would drop."""
        return [path for path in self._all_gone() if self._is_chosen(path)]

    def pruned(self) -> list[str]:
        """The files whose results this run drops."""
        return self.gone() if self.prune else []

    def missing(self) -> list[str]:
        """The files that are gone, and whose results are kept."""
        return [path for path in self._all_gone() if not self.is_pruned(path)]

    def missing_companions(self, path: str) -> list[str]:
        """The missing files that a recording was last read with."""
        reading = self.reading(path) if self._all_gone() and self.gave_days(path) else None
        if reading is None:
            return []
        return [other for other in reading.companions if self.is_gone(other) and not self.is_pruned(other)]

    @until_changed(READINGS.name, CHECKSUMS.name)
    def moved(self) -> dict[str, str]:
        """Missing files whose bytes now give days under another name, with that name."""
        missing = [path for path in self.missing() if self.gave_days(path)]
        if not missing:
            return {}
        here = {checksum: path for path, checksum in self.checksums().items() if self.gave_days(path)}
        moved = {}
        for path in missing:
            new_path = here.get(self.read[path].input("content"))
            if new_path and _hold_the_same_samples(self.read[path], self.read[new_path]):
                moved[path] = new_path
        return moved

    def emptied_sites(self) -> dict[str, list[str]]:
        """The sites that had lost every file with days when the plan was made, and those files."""
        return self._emptied_sites

    def settings_of(self, path: str) -> dict[str, str]:
        """Everything but content that a file's signals depend on."""
        trips = calendar_of(self.study, *owner(path)).trips
        return self._cut(path) | {
            "trips": json.dumps([trip.model_dump(mode="json") for trip in trips]) if trips else "",
            "source settings": self._source_settings(path),
            "ingest settings": self._ingest_settings,
            "version": str(ingest.VERSION),
        }

    def is_cut_otherwise(self, path: str) -> bool:
        """Whether the file's stored days begin at other instants than its days do now."""
        if not self.gave_days(path):
            return False
        record = self.read[path]
        inputs = record.inputs
        if any(inputs.get(name) != value for name, value in self._cut(path).items()):
            return True
        now = calendar_of(self.study, *owner(path))
        if not (inputs.get("trips") or now.trips):
            return False
        trips_then = json.loads(inputs.get("trips") or "[]")
        then = replace(now, trips=tuple(Trip.model_validate(trip) for trip in trips_then))
        return any(now.bounds(date) != then.bounds(date) for date in map(date_of, record.outputs))

    def _is_recording(self, file: RawFile) -> bool:
        return self.belongs(file) and not file.has_temporary_name

    @cached_property
    def _at_site_level(self) -> list[RawFile]:
        sites = self.study.settings.sites
        return [file for file in self.files if file.site in sites and not file.participant]

    def _is_chosen(self, path: str) -> bool:
        return not self.only or any(fits(path, pattern) for pattern in self.only)

    @until_changed(READINGS.name)
    def _all_gone(self) -> list[str]:
        """Files that results were made from, and that are no longer in raw/."""
        used = set()
        for path, record in self.read.items():
            if record.outputs:
                used.update([path, *record.fact("companions")])
        return sorted(path for path in used if self.is_gone(path))

    def _sites_without_known_files(self) -> dict[str, list[str]]:
        known = defaultdict(list)
        for path, record in self.read.items():
            if record.outputs and owner(path) not in self.withdrawn:
                known[owner(path)[0]].append(path)
        return {site: known[site] for site in sorted(known) if self._present.isdisjoint(known[site])}

    def _source_settings(self, path: str) -> str:
        """A fingerprint of the site's source settings that match the file. Blank if they change nothing."""
        sources = self.study.settings.sites[owner(path)[0]].sources
        if not sources:
            return ""
        matching = ingest.settings_for(f"raw/{path}", sources)
        return "" if matching == _no_sources() else fingerprint(matching)

    def _cut(self, path: str) -> dict[str, str]:
        """The settings that say where the file is cut into days."""
        starts_at = self.study.settings.day_starts_at.isoformat()
        return {"time zone": self.study.timezone(*owner(path)), "day_starts_at": starts_at}


def fits(path: str, pattern: str) -> bool:
    """Whether a path fits a pattern of `--only`. Case counts, since P01 and p01 may both be there."""
    pattern = pattern.removeprefix("./").removeprefix("raw/").rstrip("/")
    return fnmatchcase(path, pattern) or fnmatchcase(path, f"{pattern}/*")


def people_moves(moved: dict[str, str]) -> set[tuple[str, str]]:
    """From files' old and new paths, the old and new site/participant of those that changed hands."""
    return {
        ("/".join(owner(old)), "/".join(owner(new))) for old, new in moved.items() if owner(old) != owner(new)
    }


def _hold_the_same_samples(old_record: Record, new_record: Record) -> bool:
    """Whether two files of equal bytes are one recording. Many WFDB records may have equal headers."""
    old, new = READINGS.result(old_record), READINGS.result(new_record)
    if old.samples_in is None and old.format == "wfdb":
        return (new.start_s, new.end_s) == (old.start_s, old.end_s)
    return not old.samples_in or old.samples_in == new.samples_in


@cache
def _no_sources() -> object:
    return ingest.settings_for("", ())
