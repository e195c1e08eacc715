"""A 12-hour clock that was written without AM and PM."""

import numpy as np

from breathtalk.tasks.ingest.clock import MAX_PACKET_S
from breathtalk.tasks.ingest.source import Floats, Source

_HOUR_S = 3600
_REMEDY = "Export it with a 24-hour clock, or with AM and PM."


class HalfDays:
    """Sees wall-clock times in the file's order. Such a clock shows only the hours 1 to 12, and goes back."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._possible = True
        self._last = np.empty(0)
        self._wraps = self._goes_back = False

    def see(self, seconds: Floats) -> None:
        if not self._possible:
            return
        seconds = np.r_[self._last, seconds[~np.isnan(seconds)]]
        clock = seconds - np.floor(seconds / (24 * _HOUR_S)) * (24 * _HOUR_S)
        self._possible = bool(((clock >= _HOUR_S) & (clock < 13 * _HOUR_S)).all())
        steps = np.diff(seconds)
        back = steps[(steps < -6 * _HOUR_S) & (steps >= -12 * _HOUR_S)]
        self._wraps |= bool((back <= MAX_PACKET_S - 12 * _HOUR_S).any())
        self._goes_back |= bool(len(back))
        self._last = seconds[-1:]

    def report(self) -> None:
        if self._possible and self._wraps:
            raise self._source.error(
                f"its times go from 12:59 back to 01:00, as on a clock without AM or PM. {_REMEDY}"
            )
        if self._possible and self._goes_back:
            self._source.notes.warn(
                f"Its times go back by hours and never pass 12:59, like a 12-hour clock's. If so: {_REMEDY}"
            )
