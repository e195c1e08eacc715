"""XDF, in which Lab Streaming Layer's recorder saves many devices' streams on one clock.

pyxdf trusts every length in a file, and only logs the damage that it meets. So the file's chunks are checked
here first, and pyxdf is given a copy that holds only the sound chunks of the streams that are wanted.
"""

import contextlib
import logging
import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from tempfile import TemporaryFile
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF, LINES_DAMAGED, STREAM_ON_OWN_CLOCK
from breathtalk.schemas.signals import ACCELEROMETER
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.limits import MAX_COLUMNS
from breathtalk.tasks.ingest.names import (
    ChannelKind,
    axis_of,
    bare_axis_of,
    is_plain,
    is_worn_elsewhere,
    kind_of,
)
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
_MOST_EARLY_OR_LATE_S = 60  # the recorder notes offsets every few seconds, and a sender may hold samples back
_MOST_JITTER_S = 1.0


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

    sender: str  # its name
    names: list[str]  # of its channels
    sample_bytes: int
    period_s: float  # 0 if it has no steady rate
    samples: int = 0
    first_stamp: float | None = None  # on the sender's clock
    last_stamp: float = -np.inf
    offsets: list[float] = field(default_factory=list)  # from that to the recorder's: the first and the last

    @property
    def first_s(self) -> float | None:
        """When its samples begin, on the recorder's clock."""
        return None if self.first_stamp is None else self.first_stamp + sum(self.offsets[:1])

    def goes_on_from(self, earlier: "_Stream") -> bool:
        """Whether it is that stream again, after its sender was restarted."""
        if (self.sender, self.names) != (earlier.sender, earlier.names):
            return False
        return self.first_s is None or self.first_s > earlier.last_stamp + sum(earlier.offsets[-1:])


@dataclass(frozen=True)
class _Survey:
    """What one pass through a file shows."""

    start: datetime | None
    streams: dict[int, _Stream]  # by id
    running_s: tuple[float, float] | None  # the recorder's own clock, at the first offset and the last


def recognises(source: SourceFile) -> bool:
    return source.head.startswith(_MAGIC)


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    with source.unpacked(remarks) as path, source.parsing("XDF"), path.open("rb") as file:
        survey = _survey(_chunks(file, remarks))
    if not survey.streams:
        raise source.error("it holds no stream of numbers, or is damaged. Copy it again, or ignore it.")
    names, channels = [], []
    for stream_ids in _by_sender(survey.streams):
        own = survey.streams[stream_ids[0]].names
        names += own
        channels += [(stream_ids, column) for column in range(len(own))]
    choice = choose_channels(names, source, remarks)
    wanted: dict[int, dict[str, int]] = {}  # for each stream, its columns by role
    for role, place in choice.places.items():
        stream_ids, column = channels[place]
        for stream_id in stream_ids:
            wanted.setdefault(stream_id, {})[role] = column
    return RawSignals(choice, _blocks(survey, wanted, source, remarks))


def _by_sender(streams: dict[int, _Stream]) -> list[list[int]]:
    """The streams' ids, with those together that follow one another from one sender."""
    groups: list[list[int]] = []
    for stream_id, stream in streams.items():
        for group in groups:
            if all(stream.goes_on_from(streams[earlier]) for earlier in group):
                group.append(stream_id)
                break
        else:
            groups.append([stream_id])
    return groups


def _blocks(
    survey: _Survey, wanted: dict[int, dict[str, int]], source: SourceFile, remarks: Remarks
) -> Iterator[Block]:
    began_s = _began_s(survey, wanted)
    for stream_id, columns in wanted.items():
        stream = survey.streams[stream_id]
        if not stream.samples:
            continue
        zero_s = _clock_zero_s(stream, began_s, survey, source, remarks)
        stamps, values = _load(stream_id, list(columns.values()), source)
        lost = stream.samples - len(stamps)
        remarks.count_lost(LINES_DAMAGED, "Samples left out for being in damaged chunks", lost)
        if stream.period_s:
            stamps = _without_overlaps(stamps)
        for first in range(0, len(stamps), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            channels = {role: _finite(values[rows, place]) for place, role in enumerate(columns)}
            yield Block(zero_s + stamps[rows], channels)


def _without_overlaps(stamps: Floats) -> Floats:
    """A packet that came late overlaps the next in time. Its samples are in order, so only stamps move."""
    clock_set_back = np.flatnonzero(np.diff(stamps) < -_MOST_JITTER_S) + 1
    return np.concatenate([np.sort(part) for part in np.split(stamps, clock_set_back)])


def _finite(values: np.ndarray) -> Floats:
    return np.where(np.isfinite(values), values, np.nan).astype(np.float64)


def _began_s(survey: _Survey, wanted: Collection[int]) -> float:
    """When the recording began on the recorder's clock, which counts its computer's uptime."""
    moments = [survey.running_s[0]] if survey.running_s else []
    for stream_id, stream in survey.streams.items():
        is_telling = stream.period_s > 0 or stream_id in wanted  # an old marker may be sent again
        if is_telling and stream.first_s is not None and _keeps_recorders_time(stream, survey):
            moments.append(stream.first_s)
    return min(moments, default=0.0)


def _keeps_recorders_time(stream: _Stream, survey: _Survey) -> bool:
    """A sender may stamp by a clock of its own, to which the offsets don't apply."""
    if stream.first_s is None or not survey.running_s:
        return True
    earliest, latest = survey.running_s
    return earliest - _MOST_EARLY_OR_LATE_S <= stream.first_s <= latest + _MOST_EARLY_OR_LATE_S


def _clock_zero_s(
    stream: _Stream, began_s: float, survey: _Survey, source: SourceFile, remarks: Remarks
) -> float:
    """What to add to a stream's stamps, as pyxdf gives them, for seconds since 1970."""
    keeps_time, first_s = _keeps_recorders_time(stream, survey), stream.first_s or 0.0
    stamp = first_s if keeps_time else stream.first_stamp or 0.0
    if is_possible(np.array([stamp])).all() and not start_in_settings(source):
        return stamp - first_s  # some programs stamp in seconds since 1970
    if not keeps_time:
        cause = (
            f"The stream {stream.sender!r} is stamped by another clock than the recorder's, so its first "
            "sample was put at the recording's start."
        )
        remarks.warn(STREAM_ON_OWN_CLOCK.found(cause))
    return start_s(source, survey.start, remarks) - (began_s if keeps_time else first_s)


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
    noted: dict[int, list[float]] = {}  # by stream: when its first and last offsets were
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
                noted_s, offset = struct.unpack("<dd", chunk.content[4:])
                stream.offsets[1:] = [offset]
                noted.setdefault(chunk.stream_id, [])[1:] = [noted_s + offset]
    firsts, lasts = [times[0] for times in noted.values()], [max(times) for times in noted.values()]
    return _Survey(start, streams, (min(firsts), max(lasts)) if noted else None)


def _count_samples(content: bytes, stream: _Stream) -> None:
    """A sample is a byte that says whether it has a stamp, then that stamp, and then its values."""
    count, samples = int.from_bytes(content[1 : 1 + content[0]], "little"), content[1 + content[0] :]
    found = at = 0
    last_stamped, since_stamp = None, 0
    while at < len(samples):
        last_stamped, since_stamp = (at, 0) if samples[at] else (last_stamped, since_stamp + 1)
        at += 1 + (8 if samples[at] else 0) + stream.sample_bytes
        found += 1
    if (found, at) != (count, len(samples)):  # pyxdf would lose its place, and take values for lengths
        raise ValueError(f"a chunk of {len(samples):,} bytes is said to hold {count:,} samples")
    if count and stream.first_stamp is None and samples[0]:
        [stream.first_stamp] = struct.unpack("<d", samples[1:9])
    if last_stamped is not None:
        [stream.last_stamp] = struct.unpack_from("<d", samples, last_stamped + 1)
    stream.last_stamp += since_stamp * stream.period_s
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
    rate_hz = float(header.findtext("nominal_srate", "0"))
    period_s = 1 / rate_hz if rate_hz > 0 else 0.0
    return _Stream(header.findtext("name", "").strip(), names, count * value_bytes, period_s)


def _channel_name(stream: ElementTree.Element, channel: ElementTree.Element, place: int, count: int) -> str:
    """A label such as `X` or `Ch1` says nothing without its stream's type or name."""
    label = channel.findtext("label", "").strip() or channel.findtext("name", "").strip()
    unit = channel.findtext("unit", "").strip()
    stream_name, stream_type = stream.findtext("name", "").strip(), stream.findtext("type", "").strip()
    kinds = [channel.findtext("type", "").strip(), stream_type, stream_name]
    if kind_of(label).is_belt:
        return label
    belt = next((kind for kind in kinds if kind_of(kind).is_belt), None)
    if belt and kind_of(label) != ChannelKind.OTHER and (count == 1 or is_plain(label) or belt == kinds[0]):
        return f"{belt} ({stream_name} {label or place + 1})"
    is_accelerometer = any(_ACCELEROMETER.fullmatch(kind.lower()) for kind in kinds)
    if is_worn_elsewhere(stream_name):
        name = f"{stream_name} {label or place + 1}"
    elif axis_of(label):
        name = label
    elif is_accelerometer and (axis := bare_axis_of(label)):
        name = axis
    elif is_accelerometer and count == len(ACCELEROMETER) and is_plain(label):
        name = ACCELEROMETER[place]
    else:
        name = f"{stream_type or stream_name} {label or place + 1}"
    return f"{name} ({unit})" if unit else name


READER = Reader("xdf", recognises, read)
