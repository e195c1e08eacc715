"""What every live source offers, what devices have in common, and the plainest device: lines of text."""

import codecs
import math
import os
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.signals import Polarity
from breathtalk.tasks.live.detector import require_rate
from breathtalk.tasks.live.timeline import STALL_S, Arrivals, Floats, Heard

POLL_S = 0.1
_BACKLOG_S = 0.5  # for samples that were held up to come in
_RATE_WINDOW_S = 30
_RATE_TOLERANCE = 0.1

_READ_BYTES = 1 << 16
_LONGEST_LINE = 100  # bytes


class LiveSource(ABC):
    """Iterating gives what it hears, several times a second even if that is nothing, until it ends."""

    def __init__(self, name: str, rate_hz: float) -> None:
        require_rate(rate_hz)
        self.name = name
        self.rate_hz = rate_hz
        self.start_s = math.nan  # of the first sample, in seconds since 1970 UTC
        self.polarity: Polarity = "auto"
        self.is_simulated = False
        self.is_stalled = False
        self.bad_lines = 0
        self.warnings: dict[str, str] = {}  # those that hold now, by kind

    @abstractmethod
    def __iter__(self) -> Iterator[Heard]: ...


class LiveDevice(LiveSource):
    """A source that sends samples in its own time, and may stall."""

    @abstractmethod
    def _receive(self) -> Floats | None:
        """All that has arrived, as a row of stamps and a row of values. None once it has ended."""

    def __iter__(self) -> Iterator[Heard]:
        arrivals = Arrivals(self.rate_hz)
        waited_s = 0.0  # only while listening: a slow reader of our output is no stall
        rate = _RateCheck(self.rate_hz, self.warnings)
        while True:
            began = time.time()
            time.sleep(POLL_S)
            if (batch := self._receive()) is None:
                return
            waited_s += time.time() - began
            self.is_stalled = waited_s > STALL_S
            if not batch.size:
                yield arrivals.silence(time.time()) if self.is_stalled else Heard()
                continue
            if self.is_stalled:
                time.sleep(_BACKLOG_S)
                batch = batch if (backlog := self._receive()) is None else np.hstack([batch, backlog])
            heard = arrivals.timed(batch[0], batch[1], time.time(), self.is_stalled)
            if self.is_stalled or math.isnan(self.start_s):
                rate.restart()
            else:
                rate.count(len(heard.values), waited_s)
            self.start_s, self.is_stalled, waited_s = arrivals.start_s or math.nan, False, 0.0
            yield heard


class _RateCheck:
    """Warns if samples arrive at another rate than was given, which would distort every breath."""

    def __init__(self, rate_hz: float, warnings: dict[str, str]) -> None:
        self._rate_hz = rate_hz
        self._warnings = warnings
        self.restart()

    def restart(self) -> None:
        self._began = self._counted_at = time.monotonic()
        self._samples = 0
        self._waited_s = 0.0

    def count(self, samples: int, waited_s: float) -> None:
        self._samples += samples
        self._waited_s += waited_s
        now = time.monotonic()
        may_have_backlog = now - self._counted_at - waited_s > _BACKLOG_S  # we were busy meanwhile
        self._counted_at = now
        if (elapsed_s := now - self._began) < _RATE_WINDOW_S or may_have_backlog:
            return
        seen_hz = self._samples / elapsed_s
        is_paced = self._waited_s > elapsed_s / 2  # a piped file comes as fast as we take it
        self._warnings.pop("rate", None)
        if is_paced and abs(seen_hz / self._rate_hz - 1) > _RATE_TOLERANCE:
            self._warnings["rate"] = (
                f"{seen_hz:.1f} samples arrive each second, not {self._rate_hz:g}. Unless samples are "
                "being lost, the verdicts are wrong: start again with the right --rate."
            )
        self.restart()


class Lines(LiveDevice):
    """A sample on each line of a pipe or file. `nan` is a missing sample; any other text is a bad line."""

    def __init__(self, descriptor: int, rate_hz: float) -> None:
        super().__init__("standard input", rate_hz)
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(maxsize=2)
        self._unfinished = b""
        self._has_ended = False
        self._samples = 0
        # Only a thread can wait for a pipe on every system.
        threading.Thread(target=self._read, args=(descriptor,), daemon=True).start()

    def __iter__(self) -> Iterator[Heard]:
        yield from super().__iter__()
        if not self._samples:
            cause = self.warnings.get("line", "Check the program that should send them.")
            raise InputError(f"Standard input ended without a sample. {cause}")

    def _read(self, descriptor: int) -> None:
        try:
            while chunk := os.read(descriptor, _READ_BYTES):
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)

    def _receive(self) -> Floats | None:
        if self._has_ended:
            return None
        text = self._unfinished
        for _ in range(self._chunks.qsize()):
            chunk = self._chunks.get()
            if isinstance(chunk, OSError):  # such as a serial port that was unplugged
                self.warnings["end"] = f"Standard input can't be read any more ({chunk.strerror})."
                chunk = b""
            self._has_ended = not chunk
            text += chunk or b"\n"
        *lines, unfinished = text.replace(b"\r", b"\n").split(b"\n")
        self._unfinished = unfinished[: _LONGEST_LINE + 1]
        values = [value for line in lines if line.strip() and (value := self._parse(line)) is not None]
        self._samples += len(values)
        return np.array([np.full(len(values), np.nan), values])

    def _parse(self, line: bytes) -> float | None:
        try:
            if len(line) <= _LONGEST_LINE and b"_" not in line:  # Python alone reads 1_0 as ten
                return float(line.removeprefix(codecs.BOM_UTF8))
        except ValueError:
            pass
        self.bad_lines += 1
        if self.bad_lines == 1:
            self.warnings["line"] = (
                f"The line {line[:40].decode(errors='replace')!r} is not a sample, and such lines are "
                "skipped. Send one number on each line, with a decimal point, or nan for a lost sample."
            )
        return None
