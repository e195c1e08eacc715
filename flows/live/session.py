"""One source followed to its end: saved, judged, and its last minutes remembered for display."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from breathtalk.flows.live.recording import SavedStream
from breathtalk.flows.live.sources import LiveSource
from breathtalk.schemas.signals import RATE_HZ, Channel, SampleState
from breathtalk.tasks.live import advice
from breathtalk.tasks.live.detector import WARMING_UP, Detector, Second
from breathtalk.tasks.live.looking import Judge
from breathtalk.tasks.live.routine import Routine
from breathtalk.tasks.live.timeline import Floats, Timeline

REMEMBERED_S = 600
_ARRIVING_S = 2
_UNSETTLED_SAMPLES = RATE_HZ // 2  # the grid's newest points wait for the samples after them


class Session:
    """What `live` does with a source, and all that its page shows."""

    def __init__(
        self,
        source: LiveSource,
        judge: Judge,
        recording: SavedStream | None = None,
        routine: Routine | None = None,
    ) -> None:
        if judge.polarity == "auto":
            judge = replace(judge, polarity=source.polarity)
        self.source = source
        self.recording = recording
        self.routine = routine  # of a fitting, whose end also ends the session
        self.detector = Detector(source.rate_hz, judge)
        self.latest: deque[Second] = deque(maxlen=REMEMBERED_S)
        self.last_event: Second | None = None
        self.has_ended = False
        self._is_stopping = False
        self._speaking_s = 0

    def follow(self) -> Iterator[list[Second]]:
        """The newly decided seconds, several times a second even if there are none. The end flushes all."""
        timeline = Timeline(self.source.rate_hz)
        try:
            for heard in self.source:
                if self.recording:
                    self.recording.add(heard, self.source.start_s)
                for samples in timeline.evenly_spaced(heard):
                    yield self.push(samples)
                    if self._is_stopping:
                        break
                if self._is_stopping:
                    break
                yield []
        finally:
            if self.recording:
                self.recording.close()
        self.has_ended = True
        yield self._remembered(self.detector.finish())

    def push(self, samples: Floats) -> list[Second]:
        seconds = self._remembered(self.detector.push(samples))
        if self.routine:
            self.routine.advance(self.latest, self.heard_s)
            if self.routine.is_finished:
                self.stop()
        return seconds

    def stop(self) -> None:
        """End as if the source had. A signal handler may call this."""
        self._is_stopping = True

    @property
    def heard_s(self) -> float:
        return self.detector.grid.count / self.source.rate_hz

    def waveform(self, seconds: int) -> Channel:
        """The signal as it came, on the common grid, for so long up to `heard_s`."""
        end_s = max(math.ceil(self.heard_s), self.detector.grid.end_s)
        history = self.detector.grid.until(end_s)
        stop = len(history.values) - round((end_s - self.heard_s) * RATE_HZ)
        shown = slice(stop - seconds * RATE_HZ, stop)
        return Channel(history.values[shown], history.state[shown])

    def advice(self) -> dict[str, advice.Advice]:
        """The checks for somebody who is fitting the belt, by their names."""
        is_stalled = self.source.is_stalled and self.heard_s > 0
        fit = advice.SIGNAL_IS_BACK if self.is_recovering else advice.on_fit(list(self.latest), is_stalled)
        polarity = advice.on_polarity(self.detector.wearing, self.detector.judge.polarity)
        speech = advice.on_speech(self._speaking_s)
        return {
            "Fit": fit,
            "Polarity": advice.given_fit(fit, polarity),
            "Speech": advice.given_fit(fit, speech),
        }

    @property
    def is_recovering(self) -> bool:
        """Whether samples are all arriving again, while the verdicts, which lag, still speak of lost ones."""
        if self.source.is_stalled or not self.latest or not self._awaits_verdicts():
            return False
        newest = self.waveform(_ARRIVING_S).state[:-_UNSETTLED_SAMPLES]
        return bool(len(newest)) and bool((newest == SampleState.OBSERVED).all())

    def _awaits_verdicts(self) -> bool:
        latest = list(self.latest)
        return advice.blames_lost_samples(latest) and advice.on_fit(latest, False).outcome != "good"

    def _remembered(self, seconds: list[Second]) -> list[Second]:
        self.latest += seconds
        for second in seconds:
            self._speaking_s += second.state == "speaking"
            if second.reason == WARMING_UP:  # the belt has been put on anew
                self._speaking_s = 0
            if second.event:
                self.last_event = second
        return seconds
