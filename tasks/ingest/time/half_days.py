"""Times from a 12-hour clock that lack their AM and PM, which would turn the afternoon into the night."""

import re

import numpy as np

from breathtalk.schemas.findings.about_reading import TWELVE_HOUR_CLOCK
from breathtalk.schemas.text.dates import parse_time_of_day
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.clock import MAX_PACKET_S
from breathtalk.tasks.ingest.time.starts import DAY_S, HOUR_S

_AM_OR_PM = re.compile(r"(?i)[ap]\.?m\.?")


class HalfDayWatch:
    """Sees wall-clock times in the file's order. A 12-hour clock shows the hours 1 to 12, and goes back."""

    def __init__(self) -> None:
        self._is_possible = True
        self._last = np.empty(0)
        self._wraps = self._goes_back = False

    def see(self, seconds: Floats) -> None:
        """Take the next times."""
        if not self._is_possible:
            return
        seconds = np.r_[self._last, seconds[~np.isnan(seconds)]]
        clock = seconds - np.floor(seconds / DAY_S) * DAY_S  # faster than %
        self._is_possible = bool(((clock >= HOUR_S) & (clock < 13 * HOUR_S)).all())
        steps = np.diff(seconds)
        back = steps[(steps < -6 * HOUR_S) & (steps >= -12 * HOUR_S)]
        self._wraps |= bool((back <= MAX_PACKET_S - 12 * HOUR_S).any())
        self._goes_back |= bool(len(back))
        self._last = seconds[-1:]

    def report(self, source: SourceFile, remarks: Remarks) -> None:
        """After the last time, refuse a file that surely has such a clock, and doubt one that may."""
        if self._is_possible and self._wraps:
            raise source.error(
                "its times go from 12:59 back to 01:00, as on a clock without AM or PM. Export it with a "
                "24-hour clock, or with AM and PM."
            )
        if self._is_possible and self._goes_back:
            cause = "Its times go back by hours and never pass 12:59, like a 12-hour clock's."
            remarks.warn(TWELVE_HOUR_CLOCK.found(cause))


def refuse_half_days_apart(rows: list[list[str]], place: int, source: SourceFile) -> None:
    """Refuse a table whose AM and PM stand in another column than its times, which are at `place`."""
    for row in rows:
        for half in filter(_AM_OR_PM.fullmatch, row):
            with_half = parse_time_of_day(f"{row[place]} {half}")
            if with_half is not None and with_half != parse_time_of_day(row[place]):
                raise source.error(
                    f"its time {row[place]} has {half} in a column of its own. Export it with a 24-hour "
                    "clock, or with AM and PM in the time's own cell. If the clock has 24 hours, remove "
                    "that column."
                )
