"""Finding and erasing what is stored about a participant who has withdrawn.

A withdrawal is written down first, and every step can be repeated, so any later run can finish it.
The ledger and the tables lose the person in the ordinary way: planning no longer sees their files.

An id is never joined to a path here. Folders are listed, and their names are compared with it.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import NamedTuple

from breathtalk.catalog.models import SUFFIX, calibration_from_bytes
from breathtalk.catalog.storage import UNFINISHED, Folder, remove_abandoned_scratch
from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.store.work import pair_item_prefix
from breathtalk.catalog.study import CROSS_FITS, SHARED_REPORT_FILES, Study, withdrawals
from breathtalk.catalog.study.pseudonyms import LIST_FILE
from breathtalk.catalog.study.validation_sample import drop_withdrawn_from_sample
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.settings.sites import is_about
from breathtalk.schemas.text import plain_id


class Place(NamedTuple):
    """A file or folder, and the folder of ours that it lies in."""

    folder: Folder
    name: str

    def __str__(self) -> str:
        return str(self.folder / self.name)


def begin_withdrawal(study: Study, site: str, participant: str) -> None:
    """Write a withdrawal down, and erase the person's own files. The caller holds the study's lock."""
    listed = withdrawals.read_withdrawals(study)
    for withdrawal in listed:
        if (withdrawal.site, withdrawal.participant) == (site, participant):
            withdrawal.finished = False
            break
    else:
        listed.append(withdrawals.Withdrawal(site=site, participant=participant))
    withdrawals.save_withdrawals(study, listed)
    erase_unfinished(study)


def erase_unfinished(study: Study) -> None:
    """Erase the files of everybody whose withdrawal is not finished."""
    unfinished = withdrawals.unfinished_withdrawals(study)
    for withdrawal in unfinished:
        for places in derived_files(study, withdrawal.site, withdrawal.participant).values():
            for place in places:
                place.folder.remove(place.name)
    if unfinished:
        _remove_leftovers(study)
    drop_withdrawn_from_sample(study)


def finish_withdrawals(study: Study) -> None:
    """Drop earlier tables and mark withdrawals finished, once tables without the people are published."""
    listed = withdrawals.read_withdrawals(study)
    if all(withdrawal.finished for withdrawal in listed):
        return
    PublishedTables(study.tables).drop_earlier_versions()
    for withdrawal in listed:
        withdrawal.finished = True
    withdrawals.save_withdrawals(study, listed)


def recorded_settings_without(recorded: str, people: Collection[tuple[str, str]]) -> str:
    """The settings that a run recorded, less what they say of some people.

    The rest stays as that release wrote it, without today's defaults.

    Args:
        recorded: The settings, as JSON.
        people: The site and participant of each.
    """
    settings = json.loads(recorded)
    has_changed = False
    for site, participant in people:
        for tables in settings["sites"].get(site, {}).values():
            if not isinstance(tables, list):
                continue
            kept = [table for table in tables if not is_about(table, participant)]
            has_changed |= len(kept) < len(tables)
            tables[:] = kept
    return json.dumps(settings, ensure_ascii=False, separators=(",", ":")) if has_changed else recorded


def derived_files(
    study: Study, site: str, participant: str, formerly: Collection[str] = ()
) -> dict[str, list[Place]]:
    """The files derived from a participant, by kind, in the order in which to remove them.

    Args:
        study: The study.
        site: The person's site.
        participant: Their id.
        formerly: The site/participant folders that their files have left since the last run.
    """
    work = WorkStore(study.store).folder
    own_pages = [
        Place(study.reports, f"participants/{name}")
        for name in folders_of(study.reports / "participants", site, participant)
    ]
    own_results = [Place(work, name) for name in folders_of(work, site, participant)]
    leaver = _Leaver(site, {f"{site}/{participant}", *formerly}, _people_at(study, site))
    return {
        "report pages": own_pages,
        "the whole study's report pages, to draw again": _existing(study.reports, *SHARED_REPORT_FILES),
        "the list of codes, which an export writes again": _existing(study.home, LIST_FILE),
        "calibrations": _calibration_files(study, leaver),
        "pairs' days, kept with their partners": _pair_items(study, leaver.names),
        "stores": own_results + _existing(study.store, CROSS_FITS),
    }


def folders_of(root: Folder, site: str, participant: str) -> list[str]:
    """A person's folders in a tree of site/participant, in whichever Unicode form they are spelt."""
    found = []
    for site_name in _spellings(root, site):
        found += [f"{site_name}/{name}" for name in _spellings(root / site_name, participant)]
    return found


def _pair_items(study: Study, names: Collection[str]) -> list[Place]:
    """The results of pairs in which a person is the partner. `names` are theirs, as site/participant."""
    store = WorkStore(study.store)
    prefixes = tuple(pair_item_prefix(*name.split("/", 1)) for name in names)
    items = [item for item in store.items() if PurePosixPath(item).name.startswith(prefixes)]
    return [Place(store.folder, item) for item in sorted(items)]


def _spellings(folder: Folder, wanted: str) -> list[str]:
    return [name for name in folder.names() if plain_id(name) == plain_id(wanted)]


def _existing(folder: Folder, *names: str) -> list[Place]:
    return [Place(folder, name) for name in names if folder.exists(name)]


def _remove_leftovers(study: Study) -> None:
    """Remove the half-written files of commands that were killed. They may hold anybody's data."""
    remove_abandoned_scratch()
    for folder in (
        study.home,
        study.models,
        study.reports,
        study.outputs / "exports",
        study.store / "ledger",
    ):
        for name in folder.names():
            if name.startswith(UNFINISHED):
                folder.remove(name)


@dataclass(frozen=True)
class _Leaver:
    """The person who withdraws, as calibrations may know them. People are named site/participant."""

    site: str
    names: set[str]  # their own, and those that their files were under before
    people_at_site: set[str]  # everybody who has raw files or results there

    def may_be_among(self, site: str, people: list[set[str]] | None) -> bool:
        """Whether a site's calibration may have been fitted on them.

        Args:
            site: The calibration's site.
            people: The names that each of its people has had, or None if that was not recorded.
        """
        if people is None:
            return site == self.site
        if any(names & self.names for names in people):
            return True
        return site == self.site and any(map(self._has_left_no_trace, people))

    def _has_left_no_trace(self, names: set[str]) -> bool:
        """Such a person may be this one, under a former id: the first release did not follow moves."""
        was_followed = len(names) > 1
        return not was_followed and names.isdisjoint(self.people_at_site)


def _people_at(study: Study, site: str) -> set[str]:
    people = set()
    for root in (study.raw, WorkStore(study.store).folder):
        for site_name in _spellings(root, site):
            people |= {f"{site}/{plain_id(name)}" for name in (root / site_name).names()}
    return people


def _calibration_files(study: Study, leaver: _Leaver) -> list[Place]:
    """The calibrations that may hold the person, replaced ones too, and then the lists of their people.

    The lists come last, because an erasure that is interrupted needs them to find the rest.
    """
    root = study.models / "calibrations"
    if not root.exists():
        return []
    calibrations: list[Place] = []
    lists: list[Place] = []
    for name in sorted(dict(root.files())):
        if UNFINISHED in name:
            calibration_id, kind = None, calibrations
        elif name.endswith(SUFFIX):
            calibration_id, kind = _calibration_id(root, name), calibrations
        elif name.endswith(".json"):
            calibration_id, kind = PurePosixPath(name).stem, lists
        else:
            continue
        site = name.partition("/")[0]
        people = withdrawals.fitted_on_as_now_filed(study, site, calibration_id) if calibration_id else None
        if leaver.may_be_among(site, people):
            kind.append(Place(root, name))
    return calibrations + lists


def _calibration_id(folder: Folder, name: str) -> str | None:
    try:
        return calibration_from_bytes(folder.read(name), name).id
    except StoredDataError:
        return None
