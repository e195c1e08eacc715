"""XDF, in which Lab Streaming Layer's recorder saves many devices' streams on one clock.

pyxdf trusts every length in a file, and only logs the damage that it meets. So the file's chunks are checked
here first, and pyxdf is given a copy that holds only the sound chunks of the streams that are wanted.
"""

import contextlib
import logging
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from tempfile import TemporaryFile
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF, LINES_DAMAGED
from breathtalk.schemas.signals import ACCELEROMETER
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.limits import MAX_COLUMNS
from breathtalk.tasks.ingest.names import ChannelKind, axis_of, is_plain, is_worn_elsewhere, kind_of
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.starts import is_possible, start_in_settings, start_s

_MAGIC = b"XDF:"
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_MOST_CHUNK_BYTES = 1 << 26
_MOST_HEADER_BYTES = 1 << 22
_ACCELEROMETER = re.compile(r"acc(el\w*)?")


@dataclass(frozen=True)
class _Chunk:
    """One of the records that make up a file."""

    tag: int
    content: bytes  # after the tag

    @property
    def stream_id(self) -> int | None:
        """That of the stream that it belongs to, if it belongs to one."""
        return None if self.tag in (_FILE_HEADER, _BOUNDARY) else int.from_bytes(self.content[:4], "little")

    def written(self) -> bytes:
        """As it stands in a file."""
        return struct.pack("<BQH", 8, len(self.content) + 2, self.tag) + self.content


@dataclass
class _Stream:
    """A device's stream of numbers."""

    names: list[str]  # of its channels
    sample_bytes: int
    is_regular: bool  # it has a steady rate
    samples: int = 0
    first_stamp: float | None = None  # on the sender's clock
    first_offset: float | None = None  # from that to the recorder's


@dataclass(frozen=True)
class _Survey:
    """What one pass through a file shows."""

    start: datetime | None
    streams: dict[int, _Stream]  # by id


def recognises(source: SourceFile) -> bool:
    return source.head.startswith(_MAGIC)


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    with source.unpacked(remarks) as path, source.parsing("XDF"), path.open("rb") as file:
        survey = _survey(_chunks(file, remarks))
    if not survey.streams:
        raise source.error("it holds no stream of numbers, or is damaged. Copy it again, or ignore it.")
    names, channels = [], []
    for stream_id, stream in survey.streams.items():
        names += stream.names
        channels += [(stream_id, column) for column in range(len(stream.names))]
    choice = choose_channels(names, source, remarks)
    wanted: dict[int, dict[str, int]] = {}  # for each stream, its columns by role
    for role, place in choice.places.items():
        stream_id, column = channels[place]
        wanted.setdefault(stream_id, {})[role] = column
    return RawSignals(choice, _blocks(survey, wanted, source, remarks))


def _blocks(
    survey: _Survey, wanted: dict[int, dict[str, int]], source: SourceFile, remarks: Remarks
) -> Iterator[Block]:
    zero_s = _clock_zero_s(survey, source, remarks)
    for stream_id, columns in wanted.items():
        stamps, values = _load(stream_id, list(columns.values()), source)
        lost = survey.streams[stream_id].samples - len(stamps)
        remarks.count_lost(LINES_DAMAGED, "Samples left out for being in damaged chunks", lost)
        for first in range(0, len(stamps), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            channels = {role: _finite(values[rows, place]) for place, role in enumerate(columns)}
            yield Block(zero_s + stamps[rows], channels)


def _finite(values: np.ndarray) -> Floats:
    return np.where(np.isfinite(values), values, np.nan).astype(np.float64)


def _clock_zero_s(survey: _Survey, source: SourceFile, remarks: Remarks) -> float:
    """The recorder's clock counts its computer's uptime. The start dates the first sample of any stream."""
    firsts = []
    for stream in survey.streams.values():
        if stream.is_regular and stream.first_stamp is not None:
            firsts.append(stream.first_stamp + (stream.first_offset or 0.0))
    if not firsts:
        firsts = [stream.first_stamp for stream in survey.streams.values() if stream.first_stamp is not None]
    first = min(firsts, default=0.0)
    if is_possible(np.array([first])).all() and not start_in_settings(source):
        return 0.0  # some programs stamp in seconds since 1970
    return start_s(source, survey.start, remarks) - first


def _load(stream_id: int, columns: list[int], source: SourceFile) -> tuple[Floats, np.ndarray]:
    """A stream's stamps on the recorder's clock, and some of its columns."""
    import pyxdf

    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # what it skips is counted, and told as a finding

    def keep_columns(values: np.ndarray, stamps: Floats, header: Any, _id: int) -> tuple[Any, ...]:
        return values[:, columns], stamps, header

    with source.unpacked(UNHEARD) as path, source.parsing("XDF"), TemporaryFile() as copy:
        copy.write(_MAGIC)
        with path.open("rb") as file:
            for chunk in _chunks(file, UNHEARD):
                if chunk.stream_id == stream_id and chunk.tag != _STREAM_FOOTER:
                    copy.write(chunk.written())
        copy.seek(0)
        # On Windows a temporary file is a wrapper, which pyxdf would take for a path.
        opened = getattr(copy, "file", copy)
        with np.errstate(all="ignore"):
            [stream], _ = pyxdf.load_xdf(opened, on_chunk=keep_columns, dejitter_timestamps=False)
    return stream["time_stamps"], stream["time_series"]


def _chunks(file: IO[bytes], remarks: Remarks) -> Iterator[_Chunk]:
    """The chunks up to the first that is cut off or makes no sense."""
    file.seek(len(_MAGIC))
    while length_bytes := file.read(1):
        length = int.from_bytes(file.read(length_bytes[0]), "little") if length_bytes in b"\1\4\x08" else 0
        content = file.read(length) if length <= _MOST_CHUNK_BYTES else b""
        if length < 2 or len(content) < length:
            remarks.warn(FILE_CUT_OFF.found("The file is cut off or damaged; the part before that was read."))
            return
        tag = int.from_bytes(content[:2], "little")
        if _FILE_HEADER <= tag <= _STREAM_FOOTER:  # the format allows others, which are to be skipped
            yield _Chunk(tag, content[2:])


def _survey(chunks: Iterator[_Chunk]) -> _Survey:
    start, streams = None, dict[int, _Stream]()
    for chunk in chunks:
        if chunk.stream_id is None:
            start = _start(chunk.content) if chunk.tag == _FILE_HEADER else start
        elif chunk.tag == _STREAM_HEADER:
            if chunk.stream_id in streams:
                raise ValueError("a stream has two headers")
            if described := _described(_xml(chunk.content[4:])):
                streams[chunk.stream_id] = described
            if sum(len(stream.names) for stream in streams.values()) > MAX_COLUMNS:
                raise ValueError(f"over {MAX_COLUMNS:,} channels")
        elif stream := streams.get(chunk.stream_id):
            if chunk.tag == _SAMPLES:
                _count_samples(chunk.content[4:], stream)
            elif chunk.tag == _CLOCK_OFFSET:
                _, offset = struct.unpack("<dd", chunk.content[4:])
                stream.first_offset = offset if stream.first_offset is None else stream.first_offset
    return _Survey(start, streams)


def _count_samples(content: bytes, stream: _Stream) -> None:
    """A sample is a byte that says whether it has a stamp, then that stamp, and then its values."""
    count, samples = int.from_bytes(content[1 : 1 + content[0]], "little"), content[1 + content[0] :]
    found = at = 0
    while at < len(samples):
        at += 1 + (8 if samples[at] else 0) + stream.sample_bytes
        found += 1
    if (found, at) != (count, len(samples)):  # pyxdf would lose its place, and take values for lengths
        raise ValueError(f"a chunk of {len(samples):,} bytes is said to hold {count:,} samples")
    if count and stream.first_stamp is None and samples[0]:
        [stream.first_stamp] = struct.unpack("<d", samples[1:9])
    stream.samples += count


def _xml(content: bytes) -> ElementTree.Element:
    if len(content) > _MOST_HEADER_BYTES or b"<!ENTITY" in content:
        raise ValueError("a header is too large")
    return ElementTree.fromstring(content.decode(errors="replace"))


def _start(file_header: bytes) -> datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(_xml(file_header).findtext("datetime", "").strip())
    return None


def _described(header: ElementTree.Element) -> _Stream | None:
    """None for a stream of text, such as markers."""
    value_bytes = _VALUE_BYTES.get(header.findtext("channel_format", "").strip())
    count = int(header.findtext("channel_count", "0"))
    if not value_bytes or count < 1:
        return None
    channels = header.findall("desc/channels/channel")
    names = []
    for place in range(min(count, MAX_COLUMNS + 1)):
        channel = channels[place] if place < len(channels) else ElementTree.Element("channel")
        names.append(_channel_name(header, channel, place, count))
    return _Stream(names, count * value_bytes, float(header.findtext("nominal_srate", "0")) > 0)


def _channel_name(stream: ElementTree.Element, channel: ElementTree.Element, place: int, count: int) -> str:
    """A label such as `X` or `Ch1` says nothing without its stream's type or name."""
    label, unit = channel.findtext("label", "").strip(), channel.findtext("unit", "").strip()
    stream_name, stream_type = stream.findtext("name", "").strip(), stream.findtext("type", "").strip()
    kinds = [channel.findtext("type", "").strip(), stream_type, stream_name]
    if kind_of(label).is_belt:
        return label
    belt = next((kind for kind in kinds if kind_of(kind).is_belt), None)
    if belt and kind_of(label) != ChannelKind.OTHER and (count == 1 or is_plain(label) or belt == kinds[0]):
        return f"{belt} ({stream_name} {label or place + 1})"
    if is_worn_elsewhere(stream_name):
        name = f"{stream_name} {label or place + 1}"
    elif axis_of(label):
        name = label
    elif count == len(ACCELEROMETER) and is_plain(label) and _ACCELEROMETER.fullmatch(stream_type.lower()):
        name = ACCELEROMETER[place]
    else:
        name = f"{stream_type or stream_name} {label or place + 1}"
    return f"{name} ({unit})" if unit else name


READER = Reader("xdf", recognises, read)
