"""Rows of a diary that were typed by a clock of twelve hours, without am or pm."""

import re
from dataclasses import replace
from datetime import timedelta

from breathtalk.catalog.study.diary_entries import DAWN, Entry
from breathtalk.catalog.study.sheet_rows import SheetRow
from breathtalk.schemas.findings import about_sleep
from breathtalk.schemas.spans import SLEEP

_ONE_O_CLOCK, _HALF_DAY = timedelta(hours=1), timedelta(hours=12)
_PADDED_HOUR = re.compile(r"(^|[ T])0\d([:.,h]?\d\d(:\d\d)?|h)?$")  # as a clock of 24 hours is written


def with_lost_pm(row: SheetRow, entry: Entry) -> Entry:
    """The entry with any pm that it seems to have lost. The row gets a finding for that, or for a doubt.

    Nothing is guessed for a main sleep: 9:00 to 5:00 may be a night's, or a shift worker's day.
    """
    if entry.name == SLEEP and not entry.is_nap:
        return entry
    written = f"{entry.name!r} from {row.cell('start')} to {row.cell('end')}"
    meant = _shortened(row, entry) if entry.length > _HALF_DAY else entry
    if _may_be_afternoon(row, meant):
        if entry.is_nap:
            meant = meant.moved(_HALF_DAY)
        else:
            row.warn(about_sleep.PM_DOUBTED, f"{written} is taken to begin at {meant.start:%H:%M}, at night.")
    if meant != entry:
        row.warn(about_sleep.PM_GUESSED, f"{written} is read as {meant.start:%H:%M} to {meant.end:%H:%M}.")
    return meant


def _shortened(row: SheetRow, entry: Entry) -> Entry:
    """An entry of over 12 hours, with a pm for whichever end lacks one: 9:00 to 5:00, or 1 to 3 pm."""
    begins_by_noon = row.typed_time("start").clock < _HALF_DAY + _ONE_O_CLOCK
    if _is_bare(row, "end") and (begins_by_noon or entry.is_nap or _says_pm(row, "start")):
        return replace(entry, end=entry.end - _HALF_DAY)
    if _is_bare(row, "start") and not _is_padded(row, "start") and (entry.is_nap or _says_pm(row, "end")):
        return replace(entry, start=entry.start + _HALF_DAY)
    return entry


def _may_be_afternoon(row: SheetRow, entry: Entry) -> bool:
    """Whether it begins in the small hours, and would read the same twelve hours later."""
    is_bare = _is_bare(row, "start") and _is_bare(row, "end") and not _is_padded(row, "start")
    return is_bare and entry.start.time() < DAWN and entry.end.hour < 12


def _is_bare(row: SheetRow, column: str) -> bool:
    """Whether a time is from 1:00 to 11:59, and has no am."""
    says_am = re.search(r"\d\s*a\.?\s?m?\b(?!\w)", row.cell(column).lower())
    return _ONE_O_CLOCK <= row.typed_time(column).clock < _HALF_DAY and not says_am


def _is_padded(row: SheetRow, column: str) -> bool:
    return bool(_PADDED_HOUR.search(row.cell(column)))


def _says_pm(row: SheetRow, column: str) -> bool:
    return bool(re.search(r"\d\s*p\.?\s?m?\b(?!\w)", row.cell(column).lower()))
