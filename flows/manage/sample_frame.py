"""The frame of a validation sample: who can be drawn, and from what time."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import read_sound_times
from breathtalk.catalog.study.participants import PARTICIPANTS_FILE
from breathtalk.catalog.study.validation_sample import Scope
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.catalog.tables.published import PublishedTables, Snapshot
from breathtalk.flows.plan.days import Owner, calendar_of, day_key
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.plan.sheet_labels import rows_by_person
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.spans import Bounds
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text import did_you_mean
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.cohort.evidence import CORRECTABLE
from breathtalk.tasks.cohort.sampling import cut_into_slots, shared_times
from breathtalk.tasks.days import day_bounds

_YES = {"true", "yes", "y", "1", "checked"}
_HOURS = "hours of the draw"  # the name of a window that only the frame knows


class Frame:
    """Who can be drawn, and from what time: their analysed days, or their study window if it is to come."""

    def __init__(self, study: Study, today: date, scope: Scope) -> None:
        """Find the people and their days.

        Args:
            study: It need not have been run.
            today: People whose last day has not passed are drawn from their whole window.
            scope: What the draw is confined to.
        """
        self._study, self._scope = study, scope
        windows = {_HOURS: scope.hours} if scope.hours else {}
        self._diary = Diary(replace(study, settings=study.settings.model_copy(update={"windows": windows})))
        self._usable_minutes: dict[Owner, NDArray[np.int64]] = {}
        self._sound: dict[Owner, list[Bounds]] = {}
        self.cohort = (
            Cohort(study, lambda _: None, False) if PublishedTables(study.tables).manifest() else None
        )
        self.days: dict[Owner, list[DayKey]] = defaultdict(list)  # of the people who can be drawn
        self.coming: set[Owner] = set()
        self.unplaced = 0  # listed people whose time or site isn't known yet
        self.findings: list[Finding] = []  # about the sheet of times with sound

        recorded: set[Owner] = set()
        if self.cohort:
            days = self.cohort.days[self.cohort.days.sensor.isin(CORRECTABLE)]
            recorded = set(zip(days.site, days.participant, strict=True))
            for key in days.loc[days.analysed, [*PERSON, "date"]].itertuples(index=False):
                self.days[key.site, key.participant].append(day_key(study, *key))
        self._add_windows(recorded, today)
        self.everybody = set(self.days)  # whom the estimates are about, whether they can be drawn or not
        self._confine(recorded)

    @cached_property
    def without_belt(self) -> set[Owner]:
        """Those who add nothing to conversation_percent, in a study where others do."""
        belted = set(self.coming)
        if self.cohort:
            days = self.cohort.days[self.cohort.days.analysed & (self.cohort.days.sensor == "belt")]
            belted |= set(zip(days.site, days.participant, strict=True))
        return self.everybody - belted if belted else set()

    def slots(self, person: Owner, length_s: int) -> Iterator[tuple[Bounds, str]]:
        """A `person`'s stretches of up to `length_s` that may have usable time, each with its zone."""
        self._read_usable_minutes([person])
        for key in self.days[person]:
            day = day_bounds(key.date, key.timezone, self._study.settings.day_starts_at, key.edges)
            parts, times = self._diary.parts(key), [day]
            if self._scope.hours:
                times = shared_times(times, dict(parts.windows).get(_HOURS, ()))
            if self._scope.sound:
                times = shared_times(times, self._sound.get(person, ()))
            minutes_s = np.arange(*day, 60)
            if person in self.coming:
                minutes_s = minutes_s[~parts.left_out(minutes_s)]
            else:
                minutes_s = minutes_s[np.isin(minutes_s, self._usable_minutes[person])]
            for slot in cut_into_slots(times, length_s, minutes_s):
                yield slot, key.timezone

    def _confine(self, recorded: set[Owner]) -> None:
        scope = self._scope
        if scope.consented:
            consenting = _consenting(self._study, scope.consented, self.everybody)
            self.days = {person: days for person, days in self.days.items() if person in consenting}
        if scope.sound:
            self._read_sound(scope.sound, self.everybody | recorded)
        if scope.sound or scope.hours:
            self._read_usable_minutes(self.days)
            self.days = {person: days for person, days in self.days.items() if any(self.slots(person, 60))}

    def _read_sound(self, file: str, people: set[Owner]) -> None:
        reading = read_sound_times(self._study.home, self._study.settings, file)
        rows_of, strangers = rows_by_person(self._study, reading.rows, people, file)
        self.findings += [*reading.findings, *strangers]
        for person, rows in rows_of.items():
            instant_of = calendar_of(self._study, *person).instant_of
            self._sound[person] = [(instant_of(row.start), instant_of(row.end or row.start)) for row in rows]

    def _read_usable_minutes(self, people: Collection[Owner]) -> None:
        """Keep the starts of the minutes in which these people have usable time."""
        wanted = set(people) - self.coming - self._usable_minutes.keys()
        if not wanted:
            return
        ids = pa.array([participant for _, participant in wanted], pa.string())
        chosen = pc.field("participant").isin(ids) & (pc.field("usable_s") > 0)
        rows = Snapshot(self._study.tables).dataset("minutes").to_table([*PERSON, "start_time"], chosen)
        starts_s = rows["start_time"].cast(pa.int64()).to_numpy() // 1_000_000
        places = rows.select(PERSON).to_pandas().groupby(PERSON).indices
        for person in wanted:
            self._usable_minutes[person] = starts_s[places.get(person, [])]

    def _add_windows(self, recorded: set[Owner], today: date) -> None:
        study, sites = self._study, list(self._study.settings.sites)
        withdrawn, begun = withdrawn_people(study), {site for site, _ in recorded}
        sites_of = defaultdict(list)
        for site, participant in recorded:
            sites_of[participant].append(site)
        for row in study.participants:
            own_sites = [row.site] if row.site else sites_of.get(row.id, sites if len(sites) == 1 else [])
            if not (own_sites and row.first_day and row.last_day):
                self.unplaced += not any((site, row.id) in recorded | withdrawn for site in own_sites)
                continue
            length = (row.last_day - row.first_day).days + 1
            dates = [row.first_day + timedelta(number) for number in range(length)]
            for site in own_sites:
                if (site, row.id) not in withdrawn and (row.last_day >= today or site not in begun):
                    self.days[site, row.id] = [day_key(study, site, row.id, day) for day in dates]
                    self.coming.add((site, row.id))


def _consenting(study: Study, consented: str, people: Collection[Owner]) -> set[Owner]:
    """Those whose cell says yes, or holds the value that follows the column's name."""
    written, _, value = consented.partition("=")
    column, known = column_key(written), list(study.participants.covariates)
    if column not in known:
        remedy = did_you_mean(column, known, "Add it, with yes for everybody who consented.")
        raise SettingsError(f"{PARTICIPANTS_FILE} has no column {written!r} for --consented. {remedy}")
    wanted = {value.strip().casefold()} if value else _YES
    if wanted & _YES and study.participants.covariates[column] is bool:
        wanted = _YES
    cells = {}
    for person in people:
        row = study.participants.find(*person)
        cells[person] = str(row.covariates.get(column) if row else None).casefold()
    if not value and (strange := set(cells.values()) - _YES - {"none", "false", "no", "n", "0", "unchecked"}):
        raise SettingsError(
            f"The column {written!r} of {PARTICIPANTS_FILE} holds {min(strange)[:40]!r}, which is neither "
            f"yes nor no. Say which value means yes, as in --consented {written}=VALUE."
        )
    return {person for person, cell in cells.items() if cell in wanted}
