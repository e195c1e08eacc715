"""The spans of each participant-day: from the diary and other sheets, the waking hours and the windows."""

import difflib
from collections.abc import Collection, Iterator
from datetime import datetime, time, timedelta

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.diary import DIARY_FILE, EXCLUDED_DAYS_FILE, Entry, read_diary
from breathtalk.catalog.study.fitting import FITTING, read_fittings
from breathtalk.catalog.study.sheets import RowsByPerson, with_sites
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.schemas.findings import about_sleep
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import EXCLUDE, SETTINGS, SLEEP, WAKING_HOURS, Bounds, Span
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text.clock import ClockSpan, parse_clock_span
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.days import day_bounds, day_of, instant_of

_DAY = timedelta(days=1)
_LONG_SLEEP = timedelta(hours=16)


class Diary:
    """All that a study's sheets and settings say about parts of its people's days."""

    def __init__(self, study: Study) -> None:
        self._study, self._settings = study, study.settings
        self._diary = read_diary(study.home, study.settings)
        self._exclusions = study.exclusions()
        self._fittings = read_fittings(study.home, study.settings)
        # To add a source of spans, add its entries here.
        self._entries = RowsByPerson([*self._diary.rows, *self._exclusions.stretches, *self._fittings.rows])
        self._windows = {name: parse_clock_span(text) for name, text in self._settings.windows.items()}

    def parts(self, key: DayKey) -> DayParts:
        """The spans that touch a day: its sleep, its other time that is left out, and its windows."""
        spans = list(self._typed_spans(key))
        typed_sleep = [span for span in spans if span.left_out_as == Quality.SLEEP]
        for night in self._fixed_nights(key):
            if not any(sleep.overlap_s(night.bounds) for sleep in typed_sleep):
                spans.append(night)
        for name, window in self._windows.items():
            spans += [Span(*bounds, name, SETTINGS) for bounds in self._occurrences(window, key)]
        if not spans:
            return NO_PARTS
        day = day_bounds(key.date, key.timezone, self._settings.day_starts_at, key.edges)
        return DayParts(tuple(sorted({span for span in spans if span.overlap_s(day)})), day)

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
        for entry in self._diary.rows:
            found += _slips(entry)
        return [each for each in with_sites(found, known) if (each.site, each.participant) not in withdrawn]

    def _typed_spans(self, key: DayKey) -> Iterator[Span]:
        """Those around the day. Their local times are read in the day's zone."""
        first, last = key.date - 2 * _DAY, key.date + 3 * _DAY
        for entry in self._entries.of(key.site, key.participant):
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


def windows_input(parts: DayParts) -> dict[str, str]:
    """For the inputs of a unit that depends on the windows. It is blank without any."""
    windows = parts.windows
    return {"windows": fingerprint(windows) if windows else ""}


def _bounds(start: datetime, end: datetime, key: DayKey) -> Bounds:
    return instant_of(start, key.timezone), instant_of(end, key.timezone)


def _slips(entry: Entry) -> Iterator[Finding]:
    def about_entry(kind: Kind, message: str, remedy: str | None = None) -> Finding:
        return kind.found(
            message, remedy, site=entry.site, participant=entry.participant, path=DIARY_FILE, line=entry.line
        )

    if entry.name == SLEEP and entry.end - entry.start > _LONG_SLEEP:
        message = f"The sleep from {entry.start:%Y-%m-%d %H:%M} lasts over 16 hours."
        yield about_entry(about_sleep.LONG_SLEEP, message)
    for word in (SLEEP, EXCLUDE):
        is_alike = word in entry.name or difflib.get_close_matches(entry.name, [word], cutoff=0.8)
        if is_alike and entry.name != word:
            message = f"{entry.name!r} is a window, so its time counts."
            yield about_entry(about_sleep.ACTIVITY_MISSPELT, message, f"Did you mean {word}?")
