"""One raw file, from its bytes to its days."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Literal

import numpy as np

from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, DaySignals
from breathtalk.schemas.sound import SOUND, Clips
from breathtalk.tasks.ingest.channels import UnclearBelt, listed
from breathtalk.tasks.ingest.context import IngestContext
from breathtalk.tasks.ingest.formats import find_reader
from breathtalk.tasks.ingest.reader import RawSignals, RawSound, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.checks import BeltWatch, date_doubt, empty_axis_doubt, rate_doubt
from breathtalk.tasks.ingest.signal.clashes import find_clashes
from breathtalk.tasks.ingest.signal.gravity import GravityWatch
from breathtalk.tasks.ingest.signal.gridding import Gridder
from breathtalk.tasks.ingest.signal.merging import merge_pieces
from breathtalk.tasks.ingest.signal.spool import Spool
from breathtalk.tasks.ingest.signal.stretches import by_day, lay_out
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.suggestions import ask_for_belt, doubt_choice
from breathtalk.tasks.ingest.text.ids import require_one
from breathtalk.tasks.ingest.time.starts import start_in_settings
from breathtalk.tasks.ingest.time.utc import in_utc
from breathtalk.tasks.ingest.units import in_g

VERSION = 8  # raise it when the same file would give other signals, so that stored ones are redone

Pieces = Iterator[tuple[date, DaySignals]]

_MOST_MESSAGE = 2000  # characters; an archive's members may each have something to say


@dataclass
class Contents:
    """What a file was found to hold, under its own names."""

    offered: list[str] = field(default_factory=list)  # all of its channels
    chosen: dict[str, str] = field(default_factory=dict)  # those that were read, by our name
    time_columns: str = ""
    rates_hz: dict[str, list[float]] = field(default_factory=dict)  # by our name, as measured slot by slot
    people: set[str] = field(default_factory=set)  # the participants' ids in its rows

    def rate_hz(self, channel: str) -> float | None:
        """A channel's usual rate in the file. None if it wasn't read."""
        rates = self.rates_hz.get(channel)
        return float(np.median(rates)) if rates else None

    def include(self, member: "Contents") -> None:
        """Add what an archive's member holds."""
        self.offered += [name for name in member.offered if name not in self.offered]
        self.chosen |= member.chosen
        self.time_columns = member.time_columns or self.time_columns
        self.people |= member.people
        for channel, rates in member.rates_hz.items():
            self.rates_hz.setdefault(channel, []).extend(rates)


class Ingestion:
    """A file being read. Nothing happens until `pieces` is iterated; the rest is set by its end."""

    def __init__(self, source: SourceFile) -> None:
        self._source = source
        self._days_read: set[date] = set()
        self.format: str | None = None
        self.start_s: float | None = None  # the span covered by samples, in seconds since 1970 UTC
        self.end_s: float | None = None
        self.status: Literal["ok", "ignored"] = "ok"
        self.message = ""  # all the remarks, or why it is ignored
        self.findings: list[Finding] = []  # without a subject
        self.remarks = Remarks()
        self.contents = Contents()
        self.sound: list[tuple[date, Clips]] = []  # about 10 MB a day; an archive may repeat a day
        self.pieces: Pieces = self._read()

    @property
    def warning(self) -> str:
        """The part of the message about lost or doubtful data."""
        return " ".join(finding.text for finding in self.findings)[:_MOST_MESSAGE]

    def _read(self) -> Pieces:
        source = self._source
        try:
            yield from self._read_by(find_reader(source))
        except StrayFile as stray:
            self.status, self.message = "ignored", str(stray)
            self.findings = stray.findings
            return
        except OSError as error:
            raise source.error(
                f"reading it failed ({error.strerror or error}). Check its permissions, and that the "
                "temporary folder has room."
            ) from error
        self.message = str(self.remarks)[:_MOST_MESSAGE]
        self.findings = self.remarks.findings
        if self.start_s is None:
            raise source.error(f"it holds no usable samples. {self.warning or 'Export it again.'}")

    def _read_by(self, reader: Reader) -> Pieces:
        source, remarks = self._source, self.remarks
        self.format = reader.format
        if reader.read:
            try:
                signals = reader.read(source, remarks)
            except UnclearBelt as unclear:
                self.contents.offered = list(unclear.choice.offered.values())
                raise ask_for_belt(unclear, source, reader) from None
            with TemporaryFile() as scratch:
                yield from self._signal_days(signals, Spool(scratch, source))
            doubt_choice(signals.choice, source, reader, remarks)
        elif reader.listen:
            self._keep_sound(reader.listen(source, remarks))
        elif reader.unpack:
            with TemporaryDirectory() as folder, TemporaryFile() as waiting:
                yield from self._archive_days(reader.unpack(source, Path(folder), remarks), waiting)
        if self._days_read:
            self._warn(date_doubt(self._days_read, start_is_given=bool(start_in_settings(source))))

    def _signal_days(self, signals: RawSignals, spool: Spool) -> Pieces:
        source, remarks, choice = self._source, self.remarks, signals.choice
        gridder = Gridder(source.context.settings, remarks)
        self.contents = Contents(
            list(choice.offered.values()), dict(choice.names), signals.time_columns, gridder.rates_hz
        )
        belt, gravity = BeltWatch(), GravityWatch()
        for block in in_utc(in_g(signals.blocks, choice.scales), source, remarks):
            spool.add(block)
            belt.see_rows(block)
            gravity.see_rows(block)
            if block.person:
                self.contents.people.add(block.person)

        left_out: tuple[str, ...] = ()
        if doubt := gravity.doubt(signals.device):
            remarks.warn(*doubt)
            left_out = ACCELEROMETER
            if RESPIRATION not in choice.places:
                raise StrayFile(str(remarks), remarks.findings)
        else:
            self._warn(gravity.other_unit_doubt())

        windows = map(gravity.without_other_unit, spool.windows(left_out, remarks))
        stretches = map(belt.see_stretch, gridder.stretches(windows))
        for day, parts in by_day(stretches, source.context.calendar):
            first, stop = min(part.first for part in parts), max(part.stop for part in parts)
            self._cover(first / RATE_HZ, stop / RATE_HZ)
            self._days_read.add(day)
            yield day, lay_out(parts, source.settings.polarity or signals.device.polarity)

        self._warn(empty_axis_doubt(choice.names, read=gridder.rates_hz.keys()))
        if RESPIRATION in choice.names:
            declared_hz = source.settings.rate_hz or signals.device.belt_hz
            self._warn(*belt.doubts(choice.names[RESPIRATION]))
            self._warn(rate_doubt(self.contents.rate_hz(RESPIRATION), declared_hz))

    def _keep_sound(self, sound: RawSound) -> None:
        self.sound = sound.days
        self.contents = Contents(chosen={SOUND: sound.channel}, rates_hz={SOUND: [sound.rate_hz]})
        for day, clips in sound.days:
            self._cover(float(clips.start_s[0]), float(clips.end_s[-1]))
            self._days_read.add(day)

    def _archive_days(self, members: list[SourceFile], waiting: IO[bytes]) -> Pieces:
        """Members are read like files in a folder. Their pieces wait on disk, and one failure fails all."""
        source = self._source
        names_by_offset: dict[date, dict[int, str]] = defaultdict(dict)  # of each day's pieces in `waiting`
        ignored = []
        for member in members:
            name = member.context.relative_path.removeprefix(f"{source.context.relative_path}/")
            ingestion = Ingestion(member)
            try:
                for day, piece in ingestion.pieces:
                    names_by_offset[day][waiting.tell()] = name
                    pickle.dump(piece, waiting)
            finally:
                self._include(ingestion)
            if ingestion.status == "ignored":
                ignored.append(member.path.name)
        require_one(sorted(self.contents.people), "participant", source)
        if not names_by_offset and not self.sound:
            reason = f"It holds no recording ({listed(ignored) or 'it is empty'})."
            raise StrayFile(reason, self.remarks.findings)
        if ignored:
            self.remarks.note(f"Ignored within it: {listed(ignored)}.")
        for day, names in sorted(names_by_offset.items()):
            yield day, self._merged(names, waiting)

    def _include(self, member: "Ingestion") -> None:
        if member.status == "ok":
            self.remarks.include(member.remarks)
            self.contents.include(member.contents)
        elif member.findings:
            self._warn(*member.findings)
            self.remarks.wanted += member.remarks.wanted
        self.sound += member.sound
        self._days_read |= {day for day, _ in member.sound}
        if member.start_s and member.end_s:
            self._cover(member.start_s, member.end_s)

    def _merged(self, names_by_offset: dict[int, str], waiting: IO[bytes]) -> DaySignals:
        pieces, names = [], list(names_by_offset.values())
        for offset in names_by_offset:
            waiting.seek(offset)
            pieces.append(pickle.load(waiting))
        for clash in find_clashes(pieces):
            self._warn(clash.finding(names[clash.used], names[clash.other]))
        return merge_pieces(pieces, self._source.context.settings)

    def _warn(self, *findings: Finding | None) -> None:
        for finding in filter(None, findings):
            self.remarks.warn(finding)

    def _cover(self, start_s: float, end_s: float) -> None:
        self.start_s = min(self.start_s or start_s, start_s)
        self.end_s = max(self.end_s or end_s, end_s)


def ingest_file(path: Path, context: IngestContext) -> Ingestion:
    """Read a raw file once, giving at most one piece for each local day, in order.

    Iterating `pieces` raises InputError for a bad file, and does so before the first piece.

    Args:
        path: Where the file is on this machine. Its companions must lie beside it, as they do in raw/.
        context: Its name in its study, and the settings that hold there.
    """
    return Ingestion(SourceFile(path, context))
