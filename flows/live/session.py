"""One source followed to its end: saved, judged, and its last minutes remembered for display."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from breathtalk.flows.live.recording import Recording
from breathtalk.flows.live.sources import Source
from breathtalk.schemas.signals import RATE_HZ, Channel
from breathtalk.tasks.live import advice
from breathtalk.tasks.live.detector import WARMING_UP, Detector, Second
from breathtalk.tasks.live.looking import Judge
from breathtalk.tasks.live.routine import Routine
from breathtalk.tasks.live.timeline import Floats, Timeline

REMEMBERED_S = 600


class Session:
    def __init__(
        self, source: Source, judge: Judge, recording: Recording | None = None, routine: Routine | None = None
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
        return {
            "Fit": advice.on_fit(list(self.latest), self.source.is_stalled and self.heard_s > 0),
            "Polarity": advice.on_polarity(self.detector.wearing, self.detector.judge.polarity),
            "Speech": advice.on_speech(self._speaking_s),
        }

    def _remembered(self, seconds: list[Second]) -> list[Second]:
        self.latest += seconds
        for second in seconds:
            self._speaking_s += second.state == "speaking"
            if second.reason == WARMING_UP:  # the belt has been put on anew
                self._speaking_s = 0
            if second.event:
                self.last_event = second
        return seconds
