"""Whom an id means, for a command that must not hit the wrong person, or miss the right one."""

import re
import unicodedata

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.store import Ledger, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.plan.days import Owner, owner
from breathtalk.flows.plan.records import READINGS
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.text import did_you_mean, loose_id, plain_id


class KnownPeople:
    """Everybody of whom a study has any trace."""

    def __init__(self, study: Study) -> None:
        self._withdrawn = withdrawn_people(study)
        raw_folders = _folders(study, study.raw)
        self._with_recordings = (
            {person for person, folder in raw_folders if folder.names()}
            | {person for person, _ in _folders(study, WorkStore(study.store).folder)}
            | set(map(owner, Ledger(study.store)[READINGS.name]))
        )
        other_folders = {person for person, _ in raw_folders + _folders(study, study.home / "labels")}
        self._placed = self._with_recordings | other_folders | self._withdrawn  # at a site, for certain
        self._listed: set[Owner] = set()
        for row in study.participants:
            sites = [row.site] if row.site else study.settings.sites
            self._listed.update((site, row.id) for site in sites)

    def identify(self, participant: str, site: str | None) -> Owner:
        """The one person who has this id. Raises SettingsError if there is any doubt.

        Args:
            participant: The id, as the user gave it.
            site: The site, if the user gave one.
        """
        placed = {person for person in self._placed if person[1] == participant}
        matches = placed or {person for person in self._listed if person[1] == participant}
        sites = sorted(at for at, _ in matches if site in (None, at))
        if not any((at, participant) in self._with_recordings for at in sites):
            self._refuse_near_miss(participant, site, is_known=bool(sites))
        if len(sites) > 1:
            raise SettingsError(f"{participant!r} could be at {' or '.join(sites)}. Say which with --site.")
        if not sites:
            others = {name for _, name in self._placed} - {participant}
            remedy = did_you_mean(participant, others, "Give the name of their folder in raw/<site>/.")
            where = f" at {site!r}" if site else ""
            raise SettingsError(f"There is no participant {participant!r}{where}. {remedy}")
        return sites[0], participant

    def lookalikes(self, participant: str) -> list[Owner]:
        """Those who have not withdrawn, and whose id may be another spelling of this one."""
        people = (self._placed | self._listed) - self._withdrawn
        return sorted(person for person in people if may_be_one_person(participant, person[1]))

    def _refuse_near_miss(self, participant: str, site: str | None, is_known: bool) -> None:
        """A spreadsheet turns 007 into 7. Withdrawing 7 would seem to work, and leave all their data."""
        for near_site, near_id in self.lookalikes(participant):
            if (near_site, near_id) in self._with_recordings and site in (None, near_site):
                otherwise = f" If {participant!r} is somebody else, delete their row and folders yourself."
                raise SettingsError(
                    f"{participant!r} has no data, but {near_site}/{near_id} has, so nothing was done. "
                    f"Did you mean {near_id!r}?{otherwise if is_known else ''}"
                )


def may_be_one_person(one: str, other: str) -> bool:
    """Whether two different ids are alike but for zeros, case, accents, punctuation or a prefix.

    >>> [may_be_one_person("7", other) for other in ("007", "7.0", "sub-07", "70", "8")]
    [True, True, True, False, False]
    """
    if one == other:
        return False
    if loose_id(one) == loose_id(other):
        return True
    shorter, longer = sorted([_words(one), _words(other)], key=len)
    if not shorter:
        return False
    prefix, rest = longer[: -len(shorter)], longer[-len(shorter) :]
    return rest == shorter and all(word.isalpha() for word in prefix)


def _words(name: str) -> list[str]:
    """An id's runs of letters and of digits, without accents, case or leading zeros."""
    decomposed = unicodedata.normalize("NFKD", name).casefold()
    bare = "".join(character for character in decomposed if not unicodedata.combining(character))
    return [word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", bare)]


def _folders(study: Study, root: Folder) -> list[tuple[Owner, Folder]]:
    """Each person's folder in a tree of site/participant. One id may have two, in different Unicode forms."""
    found = []
    for site in study.settings.sites:
        for name in (root / site).names():
            found.append(((site, plain_id(name)), root / site / name))
    return found
