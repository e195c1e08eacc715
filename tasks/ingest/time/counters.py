"""Counts of time that overflow and start again."""

import numpy as np

from breathtalk.schemas.findings.about_reading import TIMES_START_AGAIN
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.remarks import Remarks

# Where counters start again: at a power of two, maybe written in a larger unit, or at midnight.
_MODULI = [size / per for size in 2.0 ** np.arange(8, 49) for per in (1, 1e3, 1e6)] + [864e2, 864e5, 864e8]
# Or at a round number, as do trials of one length that were joined.
_ROUND_MODULI = [*10.0 ** np.arange(13), *(size * per for size in (60, 3600) for per in (1, 1e3, 1e6))]


class Unwrapper:
    """Sees a counter's ticks in the file's order, and makes them run on past each overflow.

    Args:
        remarks: Told of an overflow that it finds.
        modulus: The count at which it starts again, if that is known.
    """

    def __init__(self, remarks: Remarks, modulus: float | None = None) -> None:
        self._remarks = remarks
        self._modulus = modulus
        self.first = np.nan  # the file's first tick
        self._last = np.nan
        self._added = 0.0

    def unwrapped(self, ticks: Floats) -> Floats:
        """The next ticks, with all earlier overflows added."""
        known = ~np.isnan(ticks)
        if not known.any():
            return ticks
        if np.isnan(self.first):
            self.first = self._last = ticks[known][0]
        steps = np.diff(ticks[known], prepend=self._last)
        self._last = ticks[known][-1]
        self._modulus = self._modulus or self._find_modulus(steps, float(np.ptp(ticks[known])))
        if not self._modulus:
            return ticks
        # A step forward is a pause, unless it is a late row from just before the overflow.
        turns = np.select([steps < -self._modulus / 2, steps > 0.99 * self._modulus], [1, -1])
        added = np.zeros(len(ticks))
        added[known] = self._added + np.cumsum(turns) * self._modulus
        self._added = added[known][-1]
        return ticks + added

    def _find_modulus(self, steps: Floats, span: float) -> float | None:
        """A recording that merely begins again at zero is unlikely to do so from just below a modulus."""
        falls, rises = -steps[steps < 0], steps[steps > 0]
        if not 0 < len(falls) < len(rises):
            return None
        step = float(np.median(rises))
        fitting = []
        for modulus in _MODULI + _ROUND_MODULI if len(falls) > 1 else _MODULI:
            holds_the_ticks = modulus > max(span, 4 * step)
            if holds_the_ticks and 0 < modulus - falls.max() <= 5 * step:
                fitting.append(modulus)
        if not fitting:
            return None
        modulus = min(fitting, key=lambda modulus: abs(modulus - np.median(falls) - step))
        found = f"Its times start again after {modulus:,.10g}, and were unwrapped."
        if modulus in _MODULI:
            self._remarks.note(f"{found} A pause longer than that can't be seen.")
        else:
            self._remarks.warn(TIMES_START_AGAIN.found(found))
        return modulus
