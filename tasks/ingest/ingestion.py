"""One raw file, from its bytes to its days."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal

import numpy as np

from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, DaySignals
from breathtalk.tasks.ingest.gridding import stretches
from breathtalk.tasks.ingest.pieces import by_day, lay_out
from breathtalk.tasks.ingest.readers import find_reader
from breathtalk.tasks.ingest.source import Block, IngestContext, Reader, Source, StrayFile
from breathtalk.tasks.ingest.spool import Spool
from breathtalk.tasks.ingest.stamps import in_utc

_MAX_USUAL_G = 4.0  # no chest is beyond this most of the time


class Ingestion:
    """A file being read. Nothing happens until `pieces` is iterated; the rest is set by its end."""

    def __init__(self, source: Source) -> None:
        self.format: str | None = None
        self.start_s: float | None = None  # the span covered by samples, in seconds since 1970 UTC
        self.end_s: float | None = None
        self.status: Literal["ok", "ignored"] = "ok"
        self.message = ""
        self.pieces: Iterator[tuple[date, DaySignals]] = self._read(source)

    def _read(self, source: Source) -> Iterator[tuple[date, DaySignals]]:
        try:
            reader = find_reader(source)
            self.format = reader.format
            yield from self._days(reader, source)
        except StrayFile as reason:
            self.status, self.message = "ignored", str(reason)
            return
        except OSError as error:
            raise source.error(
                f"reading it failed ({error.strerror or error}). Check its permissions, and that the "
                "temporary folder has room."
            ) from error
        self.message = str(source.notes)
        if self.start_s is None:
            raise source.error(f"it holds no usable samples. {self.message} ".rstrip() + " Export it again.")

    def _days(self, reader: Reader, source: Source) -> Iterator[tuple[date, DaySignals]]:
        with TemporaryFile() as scratch:
            spool = Spool(scratch, source)
            left_out = _fill(spool, in_utc(reader.read(source), source), source)
            for day, parts in by_day(stretches(spool, source, left_out), source.context):
                self.start_s = self.start_s or min(part.first for part in parts) / RATE_HZ
                self.end_s = max(part.stop for part in parts) / RATE_HZ
                yield day, lay_out(parts, reader.polarity)


def ingest_file(path: Path, context: IngestContext) -> Ingestion:
    """Read a raw file once, giving at most one piece for each local day, in order.

    Iterating `pieces` raises InputError for a bad file, and does so before the first piece.
    """
    return Ingestion(Source(path, context))


def _fill(spool: Spool, blocks: Iterable[Block], source: Source) -> set[str]:
    """Spool the blocks, and name the channels that aren't in the unit they should be in."""
    balance: Counter[str] = Counter()  # of samples beyond the limit over those within it
    for block in blocks:
        spool.add(block)
        for axis in block.channels.keys() & ACCELEROMETER:
            size = np.abs(block.channels[axis][::7])
            balance[axis] += int((size > _MAX_USUAL_G).sum() - (size <= _MAX_USUAL_G).sum())
    if not +balance:
        return set()
    source.notes.say(
        f"The accelerometer was left out: {min(+balance)} is mostly beyond {_MAX_USUAL_G:g}, so its unit "
        "isn't g. Convert it to g."
    )
    return set(ACCELEROMETER)
