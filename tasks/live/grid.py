"""The last few minutes of a stream, cleaned and put on the common grid as a study's files are."""

import copy

import numpy as np

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.remarks import UNHEARD
from breathtalk.tasks.ingest.signal.gridding import Gridder
from breathtalk.tasks.ingest.signal.windows import MARGIN_S, even_window, samples_before

_UNSETTLED_S = 10  # more than the longest bridged gap and the resampling filter's reach together


class RollingGrid:
    """Takes evenly spaced samples, with NaN for a missing one, and keeps `history_s` seconds of them.

    The whole history is cleaned anew each time: later samples can show that earlier ones were no signal.
    """

    def __init__(self, rate_hz: float, history_s: int, settings: IngestSettings) -> None:
        self.rate_hz = rate_hz
        self.count = 0  # of all samples so far
        self.end_s = 0  # where the history was last moved to
        self._history_s = history_s
        self._gridder = Gridder(settings, UNHEARD)
        self._recent: list[Floats] = [np.empty(0)]  # the samples that are still needed
        self._kept = _missing(history_s)

    def samples_before(self, second: int) -> int:
        """How many of the stream's samples come before a second."""
        return samples_before(second, self.rate_hz)

    def add(self, samples: Floats) -> None:
        """Take the next samples."""
        self._recent.append(samples)
        self.count += len(samples)

    def advance(self, end_s: int) -> Channel:
        """Move on to `end_s`, and return the history that ends there."""
        self.end_s = end_s
        needed = self.count - self.samples_before(end_s - self._history_s - MARGIN_S)
        self._recent = [np.concatenate(self._recent)[-needed:]]
        self._gridder.rates_hz.clear()  # a stream may run for weeks
        self._kept = self._gridded(end_s - self._history_s, end_s, self._gridder)
        return self._kept

    def until(self, end_s: int) -> Channel:
        """The history that ends at `end_s`, for display. Only its end is made anew. Nothing is changed."""
        fresh = self._gridded(self.end_s - _UNSETTLED_S, end_s, copy.deepcopy(self._gridder))
        settled = slice((end_s - self.end_s) * RATE_HZ, -_UNSETTLED_S * RATE_HZ)
        return Channel(
            np.concatenate([self._kept.values[settled], fresh.values]),
            np.concatenate([self._kept.state[settled], fresh.state]),
        )

    def _gridded(self, start_s: int, end_s: int, gridder: Gridder) -> Channel:
        samples = np.concatenate(self._recent)
        window = even_window(samples, self.count - len(samples), self.rate_hz, start_s, end_s - start_s)
        return gridder.grid(window).get(RESPIRATION) or _missing(end_s - start_s)


def _missing(seconds: int) -> Channel:
    return Channel(np.full(seconds * RATE_HZ, np.nan), np.zeros(seconds * RATE_HZ, np.uint8))
