"""One raw file, from its bytes to its days."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Literal

from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, DaySignals
from breathtalk.schemas.sound import Clips
from breathtalk.tasks.ingest.channels import UnclearBelt
from breathtalk.tasks.ingest.checks import Checks, doubt_dates
from breathtalk.tasks.ingest.gridding import Spool, stretches
from breathtalk.tasks.ingest.pieces import by_day, find_clashes, lay_out, merge_pieces
from breathtalk.tasks.ingest.readers import find_reader
from breathtalk.tasks.ingest.source import Block, IngestContext, Reader, Source, StrayFile
from breathtalk.tasks.ingest.stamps import in_utc
from breathtalk.tasks.ingest.suggestions import breathing_channels, doubt_other_belts, suggestion
from breathtalk.tasks.ingest.tables import require_one

Pieces = Iterator[tuple[date, DaySignals]]

_MOST_MESSAGE = 2000  # characters; an archive's members may each have something to say


class Ingestion:
    """A file being read. Nothing happens until `pieces` is iterated; the rest is set by its end."""

    def __init__(self, source: Source) -> None:
        self.format: str | None = None
        self.start_s: float | None = None  # the span covered by samples, in seconds since 1970 UTC
        self.end_s: float | None = None
        self.status: Literal["ok", "ignored"] = "ok"
        self.message = ""
        self.warning = ""  # the part of the message about lost or doubtful data
        self.learnt = source.findings
        self.findings: list[Finding] = []  # without a subject
        self.sound: list[tuple[date, Clips]] = []  # about 10 MB a day; an archive may repeat a day
        self._days_read: set[date] = set()
        self.pieces: Pieces = self._read(source)

    def _read(self, source: Source) -> Pieces:
        try:
            reader = find_reader(source)
            self.format, source.device = reader.format, reader.device
            if reader.read:
                yield from self._signals(reader, source)
            elif reader.listen:
                self.sound = list(reader.listen(source))
                for _, clips in self.sound:
                    self._cover(float(clips.start_s[0]), float(clips.end_s[-1]))
            elif reader.unpack:
                with TemporaryDirectory() as folder, TemporaryFile() as waiting:
                    yield from self._merged(reader.unpack(source, Path(folder)), source, waiting)
            doubt_dates(self._days_read | {day for day, _ in self.sound}, source)
        except StrayFile as reason:
            self.status, self.message = "ignored", str(reason)
            if source.findings.needs:  # it would be of use, given a setting
                self._take_warnings(source)
            return
        except OSError as error:
            raise source.error(
                f"reading it failed ({error.strerror or error}). Check its permissions, and that the "
                "temporary folder has room."
            ) from error
        self.message = str(source.notes)[:_MOST_MESSAGE]
        self._take_warnings(source)
        if self.start_s is None:
            raise source.error(f"it holds no usable samples. {self.warning or 'Export it again.'}")

    def _take_warnings(self, source: Source) -> None:
        texts = source.notes.warnings
        self.findings = [Finding("file-in-doubt", Severity.WARNING, text, "") for text in texts]
        self.warning = " ".join(texts)[:_MOST_MESSAGE]

    def _signals(self, reader: Reader, source: Source) -> Pieces:
        """A channel that may be a belt is never passed over in silence."""
        assert reader.read
        try:
            yield from self._days(reader.read(source), source)
        except UnclearBelt as cause:
            seen, need = suggestion(breathing_channels(source, reader), source)
            raise source.lacks(f"{cause}. {seen}", need) from None
        if source.findings.maybe_belts and (breathing := breathing_channels(source, reader)):
            seen, need = suggestion(breathing, source)
            source.notes.warn(f"No belt was read, but {seen}. {source.advise(need)}")
        doubt_other_belts(source, reader)

    def _days(self, blocks: Iterator[Block], source: Source) -> Pieces:
        checks = Checks(source)
        with TemporaryFile() as scratch:
            spool = Spool(scratch, source)
            for block in in_utc(blocks, source):
                spool.add(block)
                checks.see(block)
            left_out = checks.channels_to_leave_out()
            if left_out and RESPIRATION not in source.findings.chosen:
                raise StrayFile(str(source.notes))
            for day, parts in by_day(
                checks.watch(stretches(spool, source, left_out)), source.context.calendar
            ):
                self._cover(min(p.first for p in parts) / RATE_HZ, max(p.stop for p in parts) / RATE_HZ)
                self._days_read.add(day)
                yield day, lay_out(parts, source.settings.polarity or source.device.polarity)
        checks.warn()

    def _merged(self, members: list[Source], source: Source, waiting: IO[bytes]) -> Pieces:
        """Members are read like files in a folder. Their pieces wait on disk, and one failure fails all."""
        days: dict[date, dict[int, str]] = defaultdict(dict)  # members, by where their piece is in `waiting`
        ignored = []
        for member in members:
            ingestion = Ingestion(member)
            try:
                for day, piece in ingestion.pieces:
                    days[day][waiting.tell()] = member.context.relative_path[
                        len(source.context.relative_path) + 1 :
                    ]
                    pickle.dump(piece, waiting)
            finally:
                if ingestion.status == "ok" or member.findings.needs:
                    source.findings.include(member.findings)
            self.sound += ingestion.sound
            if ingestion.start_s and ingestion.end_s:
                self._cover(ingestion.start_s, ingestion.end_s)
            else:
                ignored.append(member.path.name)
        require_one(source.findings.people, "participant", source)
        if not days and not self.sound:
            raise StrayFile(f"It holds no recording ({', '.join(ignored)[:300] or 'it is empty'}).")
        if ignored:
            source.notes.say(f"Ignored within it: {', '.join(ignored)[:300]}.")
        for day, places in sorted(days.items()):
            pieces = []
            for place in places:
                waiting.seek(place)
                pieces.append(pickle.load(waiting))
            names = list(places.values())
            for clash in find_clashes(pieces):
                source.notes.warn(clash.warning(names[clash.used], names[clash.other]))
            yield day, merge_pieces(pieces, source.context.settings)

    def _cover(self, start_s: float, end_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s or start_s, start_s), max(self.end_s or end_s, end_s)


def ingest_file(path: Path, context: IngestContext) -> Ingestion:
    """Read a raw file once, giving at most one piece for each local day, in order.

    Iterating `pieces` raises InputError for a bad file, and does so before the first piece.
    """
    return Ingestion(Source(path, context))
