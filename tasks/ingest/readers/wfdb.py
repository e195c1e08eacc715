"""PhysioNet's WFDB: a `.hea` header, which stands for the record, and the signal files that it names.

The wfdb package is strict about names and dates, and finds files by itself. So it is given a plain copy of
the header in a temporary folder, beside copies of the signal files that are needed.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from breathtalk.schemas.suffixes import DOCUMENT_SUFFIXES, PICTURE_SUFFIXES
from breathtalk.schemas.text.dates import date_readings
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels, with_units
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile, neighbours, plain_name
from breathtalk.tasks.ingest.text.lines import text_head
from breathtalk.tasks.ingest.time.rates import checked_rates, counted
from breathtalk.tasks.ingest.time.starts import start_s

_RECORD_LINE = re.compile(r"[^\s/]+(/\d+)?[ \t]+\d+\b.*")
_SIGNAL_LINE = re.compile(r"\S+[ \t]+\d.*")
_CLOCK = re.compile(r"(?:(?:(\d\d?):)?(\d\d?):)?(\d\d?(?:\.\d*)?)")
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 3 / 2}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_MOST_SIGNALS = 512
_MOST_BLOCK_SAMPLES = 1 << 22  # of all the signals in a file, which are read together
# A signal file may have any name, but for these: annotations, and formats that are read by themselves.
_OTHER_SUFFIXES = {".atr", ".qrs", ".xws", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".parquet", ".xlsx"}
_OTHER_SUFFIXES |= {".zip", ".edf", ".bdf", ".acq", ".xdf", ".h5", *DOCUMENT_SUFFIXES, *PICTURE_SUFFIXES}


@dataclass(frozen=True)
class _HeaderText:
    """A header's lines, without its comments."""

    fields: list[str]  # of the first: the name, the numbers of signals, the rate, the length, the start
    signals: list[str]  # a line for each

    @property
    def file_names(self) -> list[str]:
        """The file of each signal."""
        return [line.split()[0] for line in self.signals]

    def plain(self, frames: int | None = None) -> str:
        """Without the start, and with the files named by number. `frames` replaces the length."""
        count, *rest = self.fields[1:4]
        if frames is not None:
            rest = [rest[0] if rest else "250", str(frames)]  # the format's default rate
        lines, names = [" ".join(["record", count, *rest])], self.file_names
        for name, line in zip(names, self.signals, strict=True):
            lines.append(f"{names.index(name)}.dat{line.removeprefix(name)}")
        return "\n".join(lines) + "\n"


def companions(path: str, candidates: Sequence[str]) -> list[str]:
    """A header's signal files are those of its name, and any without a header of their own."""
    name = plain_name(path)
    if name.suffix in _OTHER_SUFFIXES:
        return []
    nearby = neighbours(path, candidates)
    headers = {found.stem: other for other, found in nearby.items() if found.suffix == ".hea"}
    if name.suffix != ".hea":
        return [headers[name.stem]] if name.stem in headers else list(headers.values())
    return [
        other for other, found in nearby.items() if _may_hold_signals(found) and found.stem not in headers
    ]


def _may_hold_signals(name: PurePosixPath) -> bool:
    return name.suffix != ".hea" and name.suffix not in _OTHER_SUFFIXES and not name.name.startswith(".")


def recognises(source: SourceFile) -> bool:
    return bool(_header_text(source) if source.name.suffix == ".hea" else _header_that_names(source))


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    text = _header_text(source) if source.name.suffix == ".hea" else None
    if text is None:
        raise StrayFile(f"It is read with its header, {_header_that_names(source)}.")
    if "/" in text.fields[0]:
        raise source.error("it is a record of several segments. Join them with WFDB's `xform`.")
    if len(text.signals) > _MOST_SIGNALS or text.fields[1].lstrip("0") != str(len(text.signals)):
        raise source.error(
            f"it announces {text.fields[1][:20]} signals, and has {len(text.signals):,} lines for them. They "
            f"must agree, and be at most {_MOST_SIGNALS}. Correct the header, or export fewer signals."
        )
    with source.parsing("WFDB"):
        header = _parsed(text.plain())
        names = [name or f"channel {place + 1}" for place, name in enumerate(header.sig_name)]
        choice = choose_channels(with_units(names, header.units), source, remarks)
    return RawSignals(choice, _blocks(text, header, choice.places, source, remarks))


@lru_cache(maxsize=1)  # it is slow, and a record is opened again for each channel that may be its belt
def _parsed(header: str) -> Any:
    import wfdb

    with TemporaryDirectory() as folder:
        (Path(folder) / "record.hea").write_text(header, "ascii", "replace")
        return wfdb.rdheader(str(Path(folder) / "record"))


def _blocks(
    text: _HeaderText, header: Any, places: dict[str, int], source: SourceFile, remarks: Remarks
) -> Iterator[Block]:
    with source.parsing("WFDB"), TemporaryDirectory() as folder:
        rows = _frames_at_a_time(header, source)
        copies = {text.file_names[place]: Path(folder) / header.file_name[place] for place in places.values()}
        for name, copy in copies.items():
            with copy.open("wb") as file:
                file.writelines(_signal_file(name, source).chunks(remarks))
        record = Path(folder) / "record"
        frames = header.sig_len or _frames_in_file(next(iter(copies.values())), header)
        record.with_suffix(".hea").write_text(text.plain(frames), "ascii", "replace")

        first_s = start_s(source, _stated_start(text.fields[4:]), remarks)
        stated_hz = {role: header.fs * (header.samps_per_frame[place] or 1) for role, place in places.items()}
        for role, rate_hz in checked_rates(source, stated_hz, remarks).items():
            spans = ((first, min(first + rows, frames)) for first in range(0, frames, rows))
            parts = ({role: values} for values in _values(record, header, places[role], spans))
            yield from counted(parts, first_s, rate_hz)


def _frames_at_a_time(header: Any, source: SourceFile) -> int:
    """wfdb sets memory aside for all that the header promises, before it looks at the file."""
    samples = sum(count or 1 for count in header.samps_per_frame)
    skew = max(frames or 0 for frames in header.skew)
    if samples * (1 + skew) > _MOST_BLOCK_SAMPLES:
        raise source.error(
            f"its header gives a frame {samples:,} samples, and a signal a skew of {skew:,} frames. No "
            "recorder does that. Correct the header, or export it again."
        )
    return min(BLOCK_ROWS, _MOST_BLOCK_SAMPLES // samples)


def _values(record: Path, header: Any, place: int, spans: Iterable[tuple[int, int]]) -> Iterator[Floats]:
    import wfdb

    behind = 0.0
    for first, stop in spans:
        part = wfdb.rdrecord(str(record), first, stop, channels=[place], smooth_frames=False)
        values = part.e_p_signal[0] + behind
        if header.fmt[place] == "8":  # differences, which wfdb adds to the initial value in each part
            initial = ((header.init_value[place] or 0) - header.baseline[place]) / part.adc_gain[0]
            behind = values[-1] - initial
        yield values


def _frames_in_file(path: Path, header: Any) -> int:
    """The length of a record whose header doesn't say."""
    places = [place for place, name in enumerate(header.file_name) if name == path.name]
    per_frame = [header.samps_per_frame[place] or 1 for place in places]
    form = header.fmt[places[0]]
    if form not in _BYTES_PER_SAMPLE:  # FLAC
        import soundfile

        return soundfile.info(path).frames // per_frame[0]
    size = path.stat().st_size - (header.byte_offset[places[0]] or 0)
    return int(size / _BYTES_PER_SAMPLE[form] / sum(per_frame) + 1e-6)


def _stated_start(fields: list[str]) -> datetime | time | None:
    """The format has `13:05:00 25/04/1989`, but programs also write ISO dates, and put them first."""
    clock = day = None
    for written in " ".join(fields).replace("T", " ").split():
        if match := _CLOCK.fullmatch(written):
            hours, minutes, seconds = (float(part or 0) for part in match.groups())
            if hours < 24 and minutes < 60 and seconds < 60:
                clock = (datetime.min + timedelta(hours=hours, minutes=minutes, seconds=seconds)).time()
        else:
            readings = date_readings(written)
            day = readings.get("dmy") or readings.get("ymd")
    if day and clock is not None:
        return datetime.combine(day, clock)
    return None if clock == time(0) else clock  # 0:0:0 is also for unknown


def _header_text(source: SourceFile) -> _HeaderText | None:
    """None if the file is no header."""
    lines = [line.strip() for line in text_head(source).decode(errors="replace").splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if len(lines) < 2 or not _RECORD_LINE.fullmatch(lines[0]) or not _SIGNAL_LINE.fullmatch(lines[1]):
        return None
    return _HeaderText(lines[0].split(), lines[1:])


def _signal_file(name: str, source: SourceFile) -> SourceFile:
    for other in source.companions(companions):
        if other.name == plain_name(name):
            return other
    if not _may_hold_signals(plain_name(name)):
        raise source.error(
            f"its signal file, {name}, is named like a file of another kind. Give it a name that ends in "
            ".dat, in the header too. If it is a recording by itself, set ignore = true for the header."
        )
    raise source.error(f"its signal file, {name}, is missing. Put it in the same folder.")


def _header_that_names(source: SourceFile) -> str | None:
    if not _may_hold_signals(source.name):
        return None
    for other in source.companions(companions):
        text = _header_text(other)
        if text and source.name in map(plain_name, text.file_names):
            return other.path.name
    return None


READER = Reader("wfdb", recognises, read, companions=companions)
