"""Tables without ids, true dates or free text, for sharing.

Text is dropped unless it is known to be harmless, so a column that is added later gives nothing away.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property

import pandas as pd
import pyarrow as pa

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.diary import DIARY
from breathtalk.catalog.study.events import read_events
from breathtalk.catalog.study.participants import TALK_GROUP
from breathtalk.catalog.study.pseudonyms import KEY_FILE, LIST_FILE, open_pseudonyms
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.copies import CopiedTables
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.tables import TABLES, Column, Table
from breathtalk.schemas.text import did_you_mean
from breathtalk.schemas.text.identifiers import gives_away, looks_like_identifier
from breathtalk.schemas.text.tables import column_key

_USERS_OWN = re.compile(r"(\S+), from (participants|events)\.csv\.")
_HARMLESS_TEXT = re.compile(r"sensor|activity|code|format|breathtalk_version|(\w+_)?model_id")
_DAY = ["site", "participant", "date"]
_DATE_LENGTH = len("2025-03-04")


class _Treatment(Enum):
    """What becomes of a column."""

    DROP = auto()
    KEEP = auto()
    SITE = auto()
    PERSON = auto()
    GROUP = auto()
    WINDOW = auto()
    VISIT = auto()
    ZONE = auto()
    DATE = auto()
    INSTANT = auto()
    LOCAL_TEXT = auto()


_BY_NAME = {
    **dict.fromkeys(("site", "partner_site"), _Treatment.SITE),
    **dict.fromkeys(("participant", "partner"), _Treatment.PERSON),
    **dict.fromkeys(("group", TALK_GROUP, "talk_cluster", "stratum"), _Treatment.GROUP),
    "window": _Treatment.WINDOW,
    "visit": _Treatment.VISIT,
    "timezone": _Treatment.ZONE,
}
_ADDED_MEANINGS = {
    _Treatment.PERSON: "As a code.",
    _Treatment.GROUP: "As a code.",
    _Treatment.WINDOW: "A diary's own word is a code.",
    _Treatment.VISIT: "A name with a date in it is a code.",
    _Treatment.ZONE: "Here always UTC, as which the local times are stored.",
    _Treatment.DATE: "Shifted by whole weeks.",
    _Treatment.INSTANT: "By the local clock, though stored as UTC. Shifted by whole weeks.",
    _Treatment.LOCAL_TEXT: "Shifted by whole weeks.",
}


class Deidentifier:
    """Gives a study's published tables with codes for ids, shifted dates, and only harmless text."""

    def __init__(self, study: Study, published: Snapshot, keep: Sequence[str]) -> None:
        """Open the study's key, or make it.

        Args:
            study: The study itself, since copied tables have nowhere to keep a key.
            published: Its tables.
            keep: The covariates, and the columns of events.csv, to keep.

        Raises:
            SettingsError: One of those is unknown, or looks like an identifier.
        """
        if isinstance(study, CopiedTables):
            raise SettingsError("The key to the codes is kept in the study. Export from the study's folder.")
        self._study, self._published = study, published
        self._keep = [column_key(name) for name in keep]
        people = published.read("participants").select(["site", "participant"]).to_pylist()
        self._ids = {row["participant"].casefold() for row in people}
        self._require_keepable()
        self._pseudonyms = open_pseudonyms(study)
        self._pseudonyms.write_list(dict.fromkeys((row["site"], row["participant"]) for row in people))

    def table(self, declared: Table) -> Table:
        """The declaration of a table as it is shared."""
        columns = []
        for column, treatment in self._treatments(declared).items():
            if treatment is _Treatment.KEEP:
                columns.append(column)
            else:
                meaning = f"{column.meaning} {_ADDED_MEANINGS.get(treatment, '')}".strip()
                kind = "text" if treatment is _Treatment.GROUP else column.type
                columns.append(replace(column, type=kind, meaning=meaning, nullable=True))
        return replace(declared, columns=tuple(columns))

    def parts(self, declared: Table) -> Iterator[pa.Table]:
        """A table's rows as they are shared. They are in the order of the codes, which tells nothing."""
        shared, treatments = self.table(declared), self._treatments(declared)
        for part in self._published.parts(declared.name, order=self._pseudonyms.person):
            rows = part.to_pandas()
            columns = {}
            for column, treatment in treatments.items():
                is_kept = treatment is _Treatment.KEEP
                columns[column.name] = (
                    part[column.name] if is_kept else self._changed(rows, column, treatment)
                )
            result = shared.conform(columns)
            yield result.sort_by("participant") if "participant" in columns else result

    def account(self) -> list[str]:
        """What was done, for the user and for those who get the files."""
        kept = f"only these are kept: {', '.join(self._keep)}" if self._keep else "none is kept"
        return [
            "Participants, partners and groups have codes, which stay the same between exports.",
            "Each person's dates are shifted by whole weeks, alike within a talk group.",
            "Times are those of the local clock, though they are stored as UTC.",
            f"Paths, messages and free text are dropped. Of the covariates and events' columns, {kept}.",
            "This is pseudonymous, not anonymous: sites, kept columns and the rhythm of a person's days can "
            "still tell who they are, and a day of 23 or 25 hours can tell its date.",
            f"The study's {KEY_FILE} and {LIST_FILE} undo the codes. They must never be shared.",
        ]

    def _require_keepable(self) -> None:
        listed = self._study.participants
        of_events = read_events(self._study.home, self._study.settings).columns if self._keep else {}
        known = ["group", *listed.covariates, *of_events]
        for name in self._keep:
            if name not in known:
                remedy = did_you_mean(name, known, "Name a column of participants.csv or events.csv.")
                raise SettingsError(f"There is no {name!r} to keep, only {', '.join(known)}. {remedy}")
            values = of_events[name].values if name in of_events else []
            values = [value for value in (*values, *listed.values(name)) if value is not None]
            if name in listed.identifiers or looks_like_identifier(name, values):
                raise SettingsError(
                    f"{name} looks like an identifier, and so can't be kept. Put what the analysis needs "
                    "in a column of its own, such as age in years."
                )
            if name != TALK_GROUP and any(gives_away(name, value, self._ids) for value in set(values)):
                raise SettingsError(
                    f"{name} holds participants' ids, or times that can't be shifted, and so can't be kept. "
                    "Put what the analysis needs in a column of its own."
                )

    def _treatments(self, table: Table) -> dict[Column, _Treatment]:
        treatments = {column: self._treatment(table, column) for column in table.columns}
        return {column: each for column, each in treatments.items() if each is not _Treatment.DROP}

    def _treatment(self, table: Table, column: Column) -> _Treatment:
        name, own = column.name, _USERS_OWN.fullmatch(column.meaning)
        if name == TALK_GROUP:
            return _Treatment.GROUP
        if own:
            if own[1] not in self._keep:
                return _Treatment.DROP
            return _Treatment.DATE if column.type == "date" else _Treatment.KEEP
        if table.name not in TABLES or name not in TABLES[table.name].arrow_schema.names:
            return _Treatment.DROP
        if name == "group" and name in self._keep and not self._study.participants.group_is_talk:
            return _Treatment.KEEP
        if name in _BY_NAME:
            return _BY_NAME[name]
        if column.type in ("date", "instant"):
            if "participant" not in table.arrow_schema.names:  # a run's time would date its newest days
                return _Treatment.DROP
            return _Treatment.DATE if column.type == "date" else _Treatment.INSTANT
        if column.type != "text" or column.categories or _HARMLESS_TEXT.fullmatch(name):
            return _Treatment.KEEP
        return _Treatment.LOCAL_TEXT if name.startswith("local_") else _Treatment.DROP

    def _changed(self, rows: pd.DataFrame, column: Column, treatment: _Treatment) -> pd.Series:
        values, code = rows[column.name], self._pseudonyms.code
        match treatment:
            case _Treatment.SITE:  # a stray folder's name may be an id
                return values.where(values.isin(list(self._study.settings.sites)))
            case _Treatment.PERSON:
                sites = rows.get(f"{column.name}_site", rows.site)
                return _for_each_person(sites, values, self._pseudonyms.person)
            case _Treatment.GROUP:
                return values.map({name: code("G", _as_name(name)) for name in values.dropna().unique()})
            case _Treatment.WINDOW:
                known = {*self._study.settings.windows, *DIARY.words}
                return values.map(
                    {name: name if name in known else code("W", name) for name in values.dropna().unique()}
                )
            case _Treatment.VISIT:
                telling = [name for name in values.dropna().unique() if gives_away("visit", name, self._ids)]
                return values.replace({name: code("V", name) for name in telling})
            case _Treatment.ZONE:
                return values.where(values.isna(), "UTC")
            case _Treatment.DATE:
                return (pd.to_datetime(values) + self._shifts(rows)).dt.date
            case _Treatment.INSTANT:
                return (self._local_times(rows, values) + self._shifts(rows)).dt.tz_localize("UTC")
        texts = values.astype("str")
        dates = pd.to_datetime(texts.str[:_DATE_LENGTH], format="%Y-%m-%d", errors="coerce")
        return (dates + self._shifts(rows)).dt.strftime("%Y-%m-%d") + texts.str[_DATE_LENGTH:]

    def _shifts(self, rows: pd.DataFrame) -> pd.Series:
        """Null in a row of nobody, whose dates are then null too."""
        return pd.to_timedelta(_for_each_person(rows.site, rows.participant, self._pseudonyms.shift))

    def _local_times(self, rows: pd.DataFrame, instants: pd.Series) -> pd.Series:
        """Readings of the clock in the zone of each row's day, or else of its site."""
        zones = rows.site.map({name: site.timezone for name, site in self._study.settings.sites.items()})
        if "timezone" in rows:
            zones = rows.timezone
        elif "date" in rows and len(rows):
            zones = rows[_DAY].merge(self._zones_of_days, how="left", on=_DAY).timezone.fillna(zones)
        local = pd.Series(pd.NaT, rows.index, dtype="datetime64[us]")
        for zone, own in instants.groupby(zones):
            local[own.index] = own.dt.tz_convert(zone).dt.tz_localize(None)
        return local

    @cached_property
    def _zones_of_days(self) -> pd.DataFrame:
        tables = [self._published.read(name) for name in ("daily", "daily_activities")]
        days = pa.concat_tables(table.select([*_DAY, "timezone"]) for table in tables)
        return days.to_pandas().drop_duplicates(_DAY)


def _for_each_person(
    sites: pd.Series, participants: pd.Series, value_of: Callable[[str | None, str], object]
) -> pd.Series:
    values = pd.Series(None, participants.index, dtype=object)
    for (site, participant), own in participants.groupby([sites.astype("str").fillna(""), participants]):
        values[own.index] = value_of(site or None, participant)
    return values


def _as_name(group: object) -> str:
    """A group as `talk_cluster` spells it. Among nulls, pandas makes 7 into 7.0."""
    return str(int(group) if isinstance(group, float) and group.is_integer() else group).casefold()
