"""The spans of each participant-day: from the sheets, detected sleep, the waking hours and the windows."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Ledger, Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.diary import DIARY_FILE, EXCLUDED_DAYS_FILE, read_diary
from breathtalk.catalog.study.diary_entries import FIRST_EVENING, Entry
from breathtalk.catalog.study.fitting import FITTING, read_fittings
from breathtalk.catalog.study.sheets import RowsByPerson, with_sites
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.plan.days import Owner, calendar_of, date_of, day_name, owner
from breathtalk.flows.plan.diary_doubts import (
    Recordings,
    misdated_nights,
    naps_at_night,
    rows_on_journeys,
    slips,
    unrecorded_rows,
)
from breathtalk.flows.plan.records import READINGS, SLEEP_FOUND, SleepFound
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import DIARY, SETTINGS, SLEEP, WAKING_HOURS, Bounds, Span
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text.clock import ClockSpan, parse_clock_span, window_name
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.days import day_bounds, day_of, instant_of

_DAY = timedelta(days=1)
_AROUND_S = 12 * 3600  # stated sleep this near a day may settle what is detected in it
_LATEST_FIRST_NIGHT = timedelta(hours=4)  # a recording that begins by then begins in a night


class Diary:
    """All that is known about parts of a study's people's days: from sheets, settings and detection.

    Args:
        study: The study.
        ledger: Its ledger, if the caller has it open. Otherwise it is read when it is needed.
    """

    def __init__(self, study: Study, ledger: Ledger | None = None) -> None:
        self._given_ledger = ledger
        self._study, self._settings = study, study.settings
        self._diary = read_diary(study.home, study.settings)
        self._exclusions = study.exclusions()
        self._fittings = read_fittings(study.home, study.settings)
        # To add a source of spans, add its entries here.
        self._entries = RowsByPerson([*self._diary.rows, *self._exclusions.stretches, *self._fittings.rows])
        self._windows = {name: parse_clock_span(text) for name, text in self._settings.windows.items()}

    def parts(self, key: DayKey) -> DayParts:
        """The spans that touch a day: its sleep, its other time that is left out, and its windows."""
        typed = list(self._typed_spans(key))
        stated = self._stated_sleep(key, typed)
        if not (typed or stated or self._windows or self._settings.daily.detect_sleep):
            return NO_PARTS
        sleep = self._settled_sleep(key, stated)
        spans = [span for span in typed if span.left_out_as != Quality.SLEEP] + sleep.sleeps
        for name, window in self._windows.items():
            spans += [Span(*bounds, name, SETTINGS) for bounds in self._occurrences(window, key)]
        if not (spans or sleep.postures.runs):
            return NO_PARTS
        day = self._day_bounds(key)
        return DayParts(tuple(sorted({span for span in spans if span.overlap_s(day)})), day, sleep.postures)

    def stated_sleep(self, key: DayKey) -> list[Span]:
        """The diary's sleep in and around a day, and the fixed nights that it leaves open."""
        return self._stated_sleep(key, list(self._typed_spans(key)))

    def sleep_entry(self, person: Owner, bounds: Bounds) -> Entry | None:
        """The row of the diary that gave a sleep. None if it has been changed since."""
        if person[0] not in self._settings.sites:
            return None
        calendar = calendar_of(self._study, *person)
        for entry in self._entries_of(person):
            # A traveller's row is read in the zone of each day that it touches.
            for zone in {calendar.zone_at(entry.start), calendar.zone_at(entry.end)}:
                if (
                    entry.name == SLEEP
                    and (instant_of(entry.start, zone), instant_of(entry.end, zone)) == bounds
                ):
                    return replace(entry, site=person[0])
        return None

    def look_at_recordings(self) -> None:
        """Read the ledger's files again when they are next needed, since a run may have added some."""
        vars(self).pop("_files_of", None)

    @property
    def has_fittings(self) -> bool:
        return bool(self._fittings.rows)

    def fitted_among(self, people: Collection[tuple[str, str]]) -> list[tuple[str, str]]:
        """The site and participant of those of these people who have rows in fitting.csv."""
        rows = RowsByPerson(self._fittings.rows)
        return sorted(person for person in people if rows.of(*person))

    def findings(self, people: Collection[tuple[str, str]]) -> list[Finding]:
        """The rows of the diary, the excluded days and the fittings that can't be read, or may be slips.

        Args:
            people: The site and participant of everybody who has recordings.
        """
        withdrawn = withdrawn_people(self._study)
        known = {*people, *withdrawn}
        excluded_days_file = self._settings.summary.excluded_days or EXCLUDED_DAYS_FILE
        found = [*self._diary.findings, *self._exclusions.findings]
        found += RowsByPerson(self._diary.rows).strangers(known, DIARY_FILE)
        found += RowsByPerson(self._exclusions.stretches).strangers(known, excluded_days_file)
        found += self._fittings.findings
        found += RowsByPerson(self._fittings.rows).strangers(known, FITTING.file)
        for person in sorted(people) if self._diary.rows else ():
            found += self._doubts_about(person)
        return [each for each in with_sites(found, known) if (each.site, each.participant) not in withdrawn]

    def _doubts_about(self, person: Owner) -> Iterator[Finding]:
        entries = [
            replace(entry, site=person[0]) for entry in self._entries_of(person) if entry.source == DIARY
        ]
        sheet = self._settings.sheets.get("diary")
        yield from slips(entries, [window_name(word) for word in sheet.words] if sheet else [])
        if entries and self._files_of.get(person):
            recordings = self._recordings(person)
            yield from naps_at_night(entries, recordings.calendar)
            yield from rows_on_journeys(entries, recordings.calendar)
            yield from unrecorded_rows(entries, recordings)
            yield from misdated_nights(entries, self._settings.daily.nights_dated_by, recordings)

    @cached_property
    def _ledger(self) -> Ledger:
        return self._given_ledger or Ledger(self._study.store)

    @cached_property
    def _files_of(self) -> dict[Owner, list[Record]]:
        """The ledger's records of each person's files that gave any day."""
        files = defaultdict(list)
        for path, record in READINGS.records(self._ledger).items():
            if record.outputs:
                files[owner(path)].append(record)
        return files

    def _recordings(self, person: Owner) -> Recordings:
        dates: set[date] = set()
        for file in self._files_of[person]:
            dates.update(map(date_of, file.outputs))
        found, detected = SLEEP_FOUND.records(self._ledger), []
        for day in dates:
            record = found.get(day_name(*person, day))
            if record and not record.error:
                detected += SLEEP_FOUND.result(record).detected
        return Recordings(calendar_of(self._study, *person), dates, self._recorded_times(person), detected)

    def _recorded_times(self, person: Owner) -> list[Bounds]:
        times = []
        for reading in map(READINGS.result, self._files_of.get(person, [])):
            if reading.start_s is not None and reading.end_s is not None:
                times.append((int(reading.start_s), int(reading.end_s)))
        return times

    def _entries_of(self, person: Owner) -> list[Entry]:
        """With the nights of a log that has no dates laid from the first recorded night on."""
        entries = self._entries.of(*person)
        dated = [entry for entry in entries if not entry.is_undated]
        if len(dated) == len(entries) or not (recorded := self._recorded_times(person)):
            return dated
        first_s, calendar = min(recorded)[0], calendar_of(self._study, *person)
        began = datetime.fromtimestamp(first_s, ZoneInfo(calendar.zone_on(calendar.day_of(first_s))))
        shift = (began - _LATEST_FIRST_NIGHT).date() - FIRST_EVENING
        return dated + [entry.moved(shift) for entry in entries if entry.is_undated]

    def _stated_sleep(self, key: DayKey, typed: Sequence[Span]) -> list[Span]:
        typed_sleep = [span for span in typed if span.left_out_as == Quality.SLEEP]
        sleeps = set(typed_sleep)
        for night in self._fixed_nights(key):
            if not any(sleep.overlap_s(night.bounds) for sleep in typed_sleep):
                sleeps.add(night)
        if not sleeps:
            return []
        start_s, end_s = self._day_bounds(key)
        return sorted(span for span in sleeps if span.overlap_s((start_s - _AROUND_S, end_s + _AROUND_S)))

    def _settled_sleep(self, key: DayKey, stated: list[Span]) -> SleepFound:
        """What a run made of the day. Until one has seen these rows and settings, just what they say."""
        if self._settings.daily.detect_sleep:
            record = SLEEP_FOUND.records(self._ledger).get(day_name(key.site, key.participant, key.date))
            inputs = stated_sleep_input(self._study, stated)
            if record and not record.error and inputs.items() <= record.inputs.items():
                return SLEEP_FOUND.result(record)
        return SleepFound(sleeps=stated)

    def _day_bounds(self, key: DayKey) -> Bounds:
        return day_bounds(key.date, key.timezone, self._settings.day_starts_at, key.edges)

    def _typed_spans(self, key: DayKey) -> Iterator[Span]:
        """Those around the day. Their local times are read in the day's zone."""
        first, last = key.date - 2 * _DAY, key.date + 3 * _DAY
        for entry in self._entries_of((key.site, key.participant)):
            if entry.start.date() <= last and entry.end.date() >= first:
                yield Span(*_bounds(entry.start, entry.end, key), entry.name, entry.source, entry.left_out_as)

    def _fixed_nights(self, key: DayKey) -> Iterator[Span]:
        """The time around the day that is outside the person's waking hours, or else the study's."""
        listed = self._study.participants.find(key.site, key.participant)
        if waking_hours := (listed and listed.waking_hours) or self._settings.daily.waking_hours:
            awake = parse_clock_span(waking_hours)
            for bounds in self._occurrences(ClockSpan(awake.end - _DAY, awake.start), key):
                yield Span(*bounds, SLEEP, WAKING_HOURS, Quality.SLEEP)

    def _occurrences(self, hours: ClockSpan, key: DayKey) -> Iterator[Bounds]:
        """Those around the day. One belongs to the participant-day on which it begins."""
        for offset in range(-1, 3):
            midnight = datetime.combine(key.date + offset * _DAY, time())
            start_s, end_s = _bounds(midnight + hours.start, midnight + hours.end, key)
            if hours.weekend is None or hours.weekend == self._is_weekend(start_s, key):
                yield start_s, end_s

    def _is_weekend(self, instant_s: int, key: DayKey) -> bool:
        day = day_of(instant_s, key.timezone, self._settings.day_starts_at)
        return day.weekday() in self._settings.summary.weekend_numbers


def left_out_input(parts: DayParts) -> dict[str, str]:
    """For the inputs of a unit that depends on the time left out. It is blank if none is."""
    if not parts.reasons:
        return {"diary": ""}
    # Stored days have the fingerprint of the first two reasons, so others join it only where they occur.
    others = [(reason, parts.left_out_as(reason)) for reason in parts.reasons if reason > Quality.EXCLUDED]
    return {"diary": fingerprint(parts.sleep, parts.left_out_as(Quality.EXCLUDED), *others)}


def stated_sleep_input(study: Study, stated: Sequence[Span]) -> dict[str, str]:
    """For the inputs of a unit that settles a day's sleep."""
    return {
        "diary": fingerprint([(*span.bounds, span.source) for span in stated]),
        "detect_sleep": str(study.settings.daily.detect_sleep),
    }


def sleeps_input(parts: DayParts) -> dict[str, str]:
    """For the inputs of a unit that reports the postures, and each sleep whole. It is blank without any."""
    sleeps = [(*span.bounds, span.source) for span in parts.sleeps]
    postures = parts.postures
    return {"sleep": fingerprint(sleeps, postures.start_s, postures.runs) if sleeps or postures.runs else ""}


def windows_input(parts: DayParts) -> dict[str, str]:
    """For the inputs of a unit that depends on the windows. It is blank without any."""
    windows = parts.windows
    return {"windows": fingerprint(windows) if windows else ""}


def _bounds(start: datetime, end: datetime, key: DayKey) -> Bounds:
    return instant_of(start, key.timezone), instant_of(end, key.timezone)
