"""Who is in the study, when, in which zone, and with which covariates, as participants.csv says."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from statistics import mean

from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.text import loose_id
from breathtalk.schemas.text.identifiers import looks_like_identifier
from breathtalk.schemas.text.typed_columns import Value

PARTICIPANTS_FILE = "participants.csv"

TALK_GROUP = "talk_group"  # the covariate that says who talks with whom
_MOST_TALKERS, _MOST_ARMS = 4, 4


@dataclass(frozen=True)
class Participant:
    """One person, or one of their visits."""

    id: str
    site: str | None = None  # None: at whichever site has a folder of this name
    group: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    timezone: str | None = None
    covariates: dict[str, Value] = field(default_factory=dict)  # None where the cell is empty
    waking_hours: str | None = None  # in place of the study's
    is_unreadable: bool = False  # so the other fields can't be relied on
    visit: str | None = None  # its name, if this is a visit
    visits: tuple["Participant", ...] = ()  # of a person, the earliest first

    @property
    def is_dated(self) -> bool:
        """Whether either end of the study window is given."""
        return bool(self.first_day or self.last_day)

    def enrolled_on(self, day: date) -> bool:
        """Whether a day is known to lie in the person's study window. An end that isn't given is open."""
        if self.is_unreadable:
            return False
        if self.visits:
            return self.row_on(day) is not self
        return (self.first_day or day) <= day <= (self.last_day or day)

    def row_on(self, day: date) -> "Participant":
        """The visit that holds a day; or the person, if none does or several do."""
        # Among several visits, one without dates is yet to come.
        dated = [visit for visit in self.visits if visit.is_dated or len(self.visits) == 1]
        holding = [visit for visit in dated if visit.enrolled_on(day)]
        return holding[0] if len(holding) == 1 else self

    def latest_begun(self, day: date) -> "Participant":
        """The last visit that has begun by a day; or the person, if none has."""
        begun = [visit for visit in self.visits if visit.first_day and visit.first_day <= day]
        return begun[-1] if begun else self


@dataclass(frozen=True)
class Participants:
    """Everybody in participants.csv. It is empty if the study has no such file."""

    rows: tuple[Participant, ...] = ()
    covariates: dict[str, type] = field(default_factory=dict)  # int, float, bool, date or str, by name
    units: dict[str, str] = field(default_factory=dict, compare=False)  # of covariates, from their headers
    findings: tuple[Finding, ...] = field(default=(), compare=False)  # from reading the file

    def __iter__(self) -> Iterator[Participant]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, site: str, participant: str) -> Participant | None:
        """A person's row: the one that names their site, or else one that names no site."""
        return self._by_id.get((site, participant)) or self._by_id.get((None, participant))

    def talk_group(self, site: str, participant: str) -> str | None:
        """What a person shares with those whom they talk with, if anybody."""
        if (row := self.find(site, participant)) is None:
            return None
        name = row.group if self.group_is_talk else row.covariates.get(TALK_GROUP)
        return None if name is None else str(name).casefold()

    def talk_cluster(self, site: str | None, participant: str) -> str:
        """A person's `talk_group`, or else a name of their own. A `group` is not guessed to be one."""
        row = self.find(site or "", participant)
        name = row.covariates.get(TALK_GROUP) if row else None
        if name is not None:
            return str(name).casefold()
        return f"{site}/{participant}" if site else participant

    @cached_property
    def visit_names(self) -> list[str]:
        """The study's visits, in the order in which people have them. Empty if it has none."""
        places = defaultdict(list)
        for person in self.rows:
            for place, visit in enumerate(person.visits):
                places[str(visit.visit)].append(place)
        return sorted(places, key=lambda name: (mean(places[name]), name))

    def values(self, covariate: str) -> list[Value]:
        """All that is given of a covariate: each person's values, without their repeats."""
        return [
            value for person in self.rows for value in distinct_values(person.visits or [person], covariate)
        ]

    def changes_between_visits(self, covariate: str) -> bool:
        """Whether anybody has different values of a covariate at different visits."""
        return any(len(distinct_values(person.visits, covariate)) > 1 for person in self.rows)

    @cached_property
    def identifiers(self) -> list[str]:
        """The covariates that look as if they said who somebody is."""
        names = [name for name in self.covariates if name != TALK_GROUP]
        return [name for name in names if looks_like_identifier(name, self.values(name))]

    @cached_property
    def group_is_talk(self) -> bool:
        """Whether `group` says who talks together, as it may in a file without `talk_group`.

        It doesn't if there are a few large groups, which are a study's arms.
        """
        sizes = Counter(row.group.casefold() for row in self.rows if row.group)
        if TALK_GROUP in self.covariates or not sizes:
            return False
        return len(sizes) > _MOST_ARMS or max(sizes.values()) <= _MOST_TALKERS

    def guess_about_groups(self) -> str | None:
        """A warning that says how `group` is read, where that is a guess."""
        if TALK_GROUP in self.covariates or not any(row.group for row in self.rows):
            return None
        if self.group_is_talk:
            return (
                f"`group` in {PARTICIPANTS_FILE} is taken to mean people who talk together. If it means "
                f"study arms, add a column `{TALK_GROUP}`, which may be empty."
            )
        return (
            f"`group` in {PARTICIPANTS_FILE} is taken to mean study arms. If its people talk together, "
            f"copy it to a column `{TALK_GROUP}`; else add that column empty."
        )

    def near_misses(self, folders: Iterable[tuple[str, str]]) -> list[Finding]:
        """A finding for each (site, participant) whose row differs by zeros or case, and so is unused."""
        folders = sorted(set(folders))
        used = {id(self.find(*folder)) for folder in folders}
        spare = {loose_id(row.id): row for row in self.rows if id(row) not in used}
        found = []
        for site, name in folders:
            row = spare.get(loose_id(name))
            if row and row.site in (None, site):
                message = f"{PARTICIPANTS_FILE} has {row.id!r}, but the folder is {site}/{name}."
                found.append(about_sheets.ID_NEAR_MISS.found(message, site=site, participant=name))
        return found

    def near_twins(self) -> list[Finding]:
        """A finding for each text covariate with values that differ only by letter case."""
        found = []
        for name in self.covariates:
            values = {value for value in self.values(name) if isinstance(value, str)}
            if len({value.casefold() for value in values}) < len(values):
                effect = "are taken as one talk group" if name == TALK_GROUP else "are separate groups"
                message = f"Values of {name} differ only by case, and {effect}."
                found.append(about_sheets.VALUES_DIFFER_BY_CASE.found(message, path=PARTICIPANTS_FILE))
        return found

    @cached_property
    def _by_id(self) -> dict[tuple[str | None, str], Participant]:
        return {(row.site, row.id): row for row in self.rows}


def distinct_values(rows: Iterable[Participant], covariate: str) -> list[Value]:
    """The values that some rows give of a covariate, or of `group`, each once."""
    values = (row.group if covariate == "group" else row.covariates.get(covariate) for row in rows)
    return [value for value in dict.fromkeys(values) if value is not None]
