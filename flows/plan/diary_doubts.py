"""Doubts about one person's rows of the diary, by themselves and held against the recordings."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import get_args

import numpy as np

from breathtalk.catalog.study.diary import DIARY_FILE
from breathtalk.catalog.study.diary_entries import Entry
from breathtalk.schemas.findings import about_sleep
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.settings.processing import NightDating
from breathtalk.schemas.spans import EXCLUDE, SHORTEST_NIGHT_S, SLEEP, Bounds
from breathtalk.tasks.days import ONE_DAY, Calendar

_LONG_SLEEP = timedelta(hours=16)
_LONG_SLEEP_BY_DAY, _ONE_PM = timedelta(hours=12), time(13)  # as 11:00 to 1:00 gives, without its pm
_HINTS = {  # in an activity that is none of the known words
    SLEEP: re.compile(r"sleep|slept|(?<![a-z])nap(?![a-z])|doz(e|ing)|snooze"),
    EXCLUDE: re.compile(
        r"exclu|remov|n(on?|ot)[ _-]?w(ear|orn)|unworn|charging|invalid|^off$"
        r"|(belt|strap|device|sensor|monitor|watch|took|taken).*off\b"
    ),
}
_DEAD_OF_NIGHT = (time(2), time(5))
_WORDS_FOR_WORK = ("work", "shift", "duty")
_UNWORN_DAYS = 7  # time to exclude may lie this far from a recording, since the belt may have been off


@dataclass(frozen=True)
class Recordings:
    """When one person was recorded, and when they were seen to sleep."""

    calendar: Calendar
    dates: Collection[date]  # of their participant-days
    files: Sequence[Bounds]
    detected_sleeps: Sequence[Bounds]


def about_entry(kind: Kind, entry: Entry, message: str, remedy: str | None = None) -> Finding:
    """Make a finding about the row of the diary that an entry comes from."""
    return kind.found(
        message, remedy, site=entry.site, participant=entry.participant, path=DIARY_FILE, line=entry.line
    )


def slips(entries: Sequence[Entry], own_words: Collection[str]) -> Iterator[Finding]:
    """Rows that are unlikely to mean what they say.

    Args:
        entries: One person's.
        own_words: The activities that the study has declared, which need no question.
    """
    sleeps = [entry for entry in entries if entry.name == SLEEP]
    for sleep in sleeps:
        if sleep.length > (_LONG_SLEEP_BY_DAY if sleep.start.time() < _ONE_PM else _LONG_SLEEP):
            message = f"The {_named(sleep)} lasts {sleep.length / timedelta(hours=1):.3g} hours."
            yield about_entry(about_sleep.LONG_SLEEP, sleep, message)
    asked = set(own_words)
    for entry in entries:
        if entry.left_out_as or entry.name in asked:
            continue
        if word := _resembled_word(entry.name):
            message = f"{entry.name!r} is a window, so its time counts."
            yield about_entry(about_sleep.ACTIVITY_MISSPELT, entry, message, f"Did you mean {word}?")
        elif _may_be_sleep(entry, sleeps):
            asked.add(entry.name)
            message = f"{entry.name!r} fills a night, and counts as time awake. Is it sleep?"
            yield about_entry(about_sleep.NIGHTLY_ACTIVITY, entry, message)


def naps_at_night(entries: Sequence[Entry], calendar: Calendar) -> Iterator[Finding]:
    """Naps that lie within a night's sleep, as one that has lost its pm does."""
    naps = [entry for entry in entries if entry.is_nap]
    nights = [_bounds(entry, calendar) for entry in entries if naps and entry.is_night]
    for nap in naps:
        start_s, end_s = _bounds(nap, calendar)
        if any(first_s <= start_s and end_s <= last_s for first_s, last_s in nights):
            message = f"The nap from {nap.start:%Y-%m-%d %H:%M} lies within a night's sleep."
            yield about_entry(about_sleep.SLEEPS_OVERLAP, nap, message)


def rows_on_journeys(entries: Sequence[Entry], calendar: Calendar) -> Iterator[Finding]:
    """Rows without a zone that touch days of two zones. Each day reads such a row in its own."""
    for entry in entries if calendar.trips else ():
        zones = {calendar.zone_at(entry.start), calendar.zone_at(entry.end)}
        zones.update(calendar.zone_on(calendar.day_of(end_s)) for end_s in _bounds(entry, calendar))
        if entry.start.tzinfo is None and len(zones) > 1:
            message = f"The {_named(entry)} may be by the clock of {' or '.join(sorted(zones))}."
            yield about_entry(about_sleep.ROW_ON_A_JOURNEY, entry, message)


def unrecorded_rows(entries: Sequence[Entry], recordings: Recordings) -> Iterator[Finding]:
    """Rows that touch none of the person's days, as with a wrong month or year."""
    calendar = recordings.calendar
    for entry in entries:
        if entry.start.date() in recordings.dates:  # nearly all rows are, and this is quick
            continue
        start_s, end_s = _bounds(entry, calendar)
        margin = _UNWORN_DAYS * ONE_DAY if entry.name == EXCLUDE else timedelta()
        first, last = calendar.day_of(start_s) - margin, calendar.day_of(end_s) + margin
        if not any(first <= day <= last for day in recordings.dates):
            message = f"The {_named(entry)} is on none of their recorded days."
            yield about_entry(about_sleep.ROW_MEETS_NO_RECORDING, entry, message)


def misdated_nights(entries: Sequence[Entry], dating: NightDating, recordings: Recordings) -> list[Finding]:
    """A finding if the nights make more sense when their dates are read in another way.

    Args:
        entries: One person's, as they were read.
        dating: The way in which they were.
        recordings: Theirs.
    """
    nights = [entry for entry in entries if entry.night_of]
    if not nights:
        return []
    readings = {other: [night.dated_by(other) for night in nights] for other in get_args(NightDating)}
    readings[dating] = nights
    fit_s = {name: _fit_s(reading, recordings) for name, reading in readings.items()}
    possible = [name for name, reading in readings.items() if not _first_clash(reading, recordings.calendar)]
    best = max(possible, key=fit_s.__getitem__, default=None)
    remedy = f'If so, set daily.nights_dated_by = "{best}". Or give the times their own dates.'

    if clash := _first_clash(nights, recordings.calendar):
        earlier, later = clash
        message = f"The nights dated {earlier.night_of} and {later.night_of} overlap."
        if best is None:
            return [about_entry(about_sleep.SLEEPS_OVERLAP, later, message)]
        message += f" They may be dated by their {best}."
        return [about_entry(about_sleep.NIGHTS_MISDATED, later, message, remedy)]
    if best and fit_s[best] >= fit_s[dating] + SHORTEST_NIGHT_S:
        message = f"Their nights fit the recordings better if they are dated by their {best}."
        return [about_entry(about_sleep.NIGHTS_MISDATED, nights[0], message, remedy)]
    return []


def _named(entry: Entry) -> str:
    name = SLEEP if entry.name == SLEEP else f"row of {entry.name!r}"
    return f"{name} from {entry.start:%Y-%m-%d %H:%M}"


def _resembled_word(name: str) -> str | None:
    for word, hint in _HINTS.items():
        if hint.search(name) or difflib.get_close_matches(name, [word], cutoff=0.8):
            return word
    return None


def _may_be_sleep(entry: Entry, sleeps: Sequence[Entry]) -> bool:
    """Whether a window holds the dead of a night that has no sleep, and is neither work nor a whole day."""
    morning = entry.end.date()
    first, last = (datetime.combine(morning, clock, entry.end.tzinfo) for clock in _DEAD_OF_NIGHT)
    fills_night = entry.start <= first and entry.end >= last and entry.length <= _LONG_SLEEP
    if not fills_night or any(word in entry.name for word in _WORDS_FOR_WORK):
        return False
    return not any(sleep.is_night and sleep.end.date() == morning for sleep in sleeps)


def _bounds(entry: Entry, calendar: Calendar) -> Bounds:
    return calendar.instant_of(entry.start), calendar.instant_of(entry.end)


def _first_clash(nights: Sequence[Entry], calendar: Calendar) -> tuple[Entry, Entry] | None:
    """Two nights that overlap though their dates differ. Rows of one date may describe one night twice."""
    in_order = sorted(nights, key=lambda night: calendar.instant_of(night.start))
    for earlier, later in pairwise(in_order):
        overlaps = calendar.instant_of(later.start) < calendar.instant_of(earlier.end)
        if overlaps and earlier.night_of != later.night_of:
            return earlier, later
    return None


def _fit_s(nights: Sequence[Entry], recordings: Recordings) -> int:
    """How much of the nights was seen to be sleep, or failing any such, was recorded.

    A night that meets only the edge of a day's recording counts for nothing.
    """
    seen = np.reshape(recordings.detected_sleeps or recordings.files, (-1, 2))
    total_s = 0
    for night in nights:
        start_s, end_s = _bounds(night, recordings.calendar)
        shared_s = min(int(np.diff(seen.clip(start_s, end_s)).sum()), end_s - start_s)
        if shared_s >= SHORTEST_NIGHT_S:
            total_s += shared_s
    return total_s
