"""EDF, EDF+ (discontinuous too) and BDF.

edfio loads a BDF file whole, and doesn't tell when each record began. So it is given a few records at
a time behind the file's header, and the records' onsets are read here.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from typing import Any

import numpy as np

from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF, ZONE_ASSUMED
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels, with_units
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.readers import hexoskin
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import CHUNK_BYTES, SourceFile, StrayFile
from breathtalk.tasks.ingest.time.rates import within_limit
from breathtalk.tasks.ingest.time.starts import start_in_settings, start_s, zone_at
from breathtalk.tasks.ingest.wanted import WantedSetting

_BDF = b"\xffBIOSEMI"
_FIELD_BYTES = 256  # of the header's fixed part, and of each signal's
_ANONYMOUS_YEAR = 1985
_MAX_RECORD_BYTES = 1 << 26


@dataclass(frozen=True)
class _Header:
    """A file's header, and how its records are laid out."""

    content: bytes
    record_bytes: int
    record_s: float
    onset_at: int | None  # in a record of EDF+D

    def with_records(self, records: bytes) -> Any:
        """What edfio makes of the header with just these records."""
        import edfio

        count = f"{len(records) // self.record_bytes:<8}".encode()
        parse = edfio.read_bdf if self.content.startswith(_BDF) else edfio.read_edf
        return parse(self.content[:236] + count + self.content[244:] + records, header_encoding="latin-1")


def recognises(source: SourceFile) -> bool:
    return source.head[:8] in (b"0       ", _BDF) and source.head[184:192].strip().isdigit()


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    with source.parsing("EDF"):
        header = _read_header(source)
        records = next(_whole_records(source, header, UNHEARD), b"")
        if not records:
            raise source.error("it has a header, but no usable samples below it. Copy it again.")
        edf = header.with_records(records)
        is_hexoskin = any(map(hexoskin.EDF_LABEL.match, edf.labels))
        device = hexoskin.DEVICE if is_hexoskin else UNKNOWN_DEVICE
        names = with_units(edf.labels, [signal.physical_dimension for signal in edf.signals])
        choice = choose_channels(names, source, remarks, device=device)
        for place in choice.places.values():
            within_limit(source, edf.signals[place].sampling_frequency)
        stated = _stated_start(edf)
        if is_hexoskin:
            stated = _in_hexoskins_zone(stated, source, remarks)
        zero_s = start_s(source, stated, remarks) - _onsets(records, header, 0)[0]
    return RawSignals(choice, _blocks(header, choice.places, zero_s, source, remarks), device)


def _blocks(
    header: _Header, places: dict[str, int], zero_s: float, source: SourceFile, remarks: Remarks
) -> Iterator[Block]:
    done = 0
    with source.parsing("EDF"):
        for records in _whole_records(source, header, remarks):
            signals, onsets = header.with_records(records).signals, _onsets(records, header, done)
            done += len(onsets)
            for role, place in places.items():
                count = signals[place].samples_per_data_record
                within_record = np.arange(count) * (header.record_s / count)
                yield Block(zero_s + (onsets[:, None] + within_record).ravel(), {role: signals[place].data})


def _read_header(source: SourceFile) -> _Header:
    count = int(source.head[252:256])
    if count < 1:
        raise ValueError(f"{count} signals")
    content = next(source.chunks(UNHEARD, _FIELD_BYTES * (1 + count)))
    labels = [content[_FIELD_BYTES + 16 * n :][:16].strip() for n in range(count)]
    annotations = [place for place, label in enumerate(labels) if label[1:] == b"DF Annotations"]
    if len(annotations) == count:
        raise StrayFile("It holds only annotations.")
    record_s = float(content[244:252])
    if not 0 < record_s < np.inf:
        raise source.error(
            f"its header says that each record lasts {record_s:g} s, so its signals have no rate. "
            "Export it again."
        )
    sample_bytes = 3 if content.startswith(_BDF) else 2
    sizes = [sample_bytes * int(content[_FIELD_BYTES + 216 * count + 8 * n :][:8]) for n in range(count)]
    if min(sizes) < 0 or not 0 < sum(sizes) < _MAX_RECORD_BYTES:
        raise ValueError(f"records of {sum(sizes):,} bytes")
    is_discontinuous = content[195:197] == b"+D"
    onset_at = sum(sizes[: annotations[0]]) if is_discontinuous else None
    return _Header(content, sum(sizes), record_s, onset_at)


def _whole_records(source: SourceFile, header: _Header, remarks: Remarks) -> Iterator[bytes]:
    size, total = header.record_bytes, 0
    for chunk in source.chunks(remarks, max(CHUNK_BYTES // size, 1) * size, skip=len(header.content)):
        total += len(chunk)
        if len(chunk) >= size:
            yield chunk[: len(chunk) // size * size]
    if total % size or total // size < int(header.content[236:244]):
        remarks.warn(FILE_CUT_OFF.found("The file is cut off; its whole records were read."))


def _onsets(records: bytes, header: _Header, done: int) -> Floats:
    starts = range(0, len(records), header.record_bytes)
    if header.onset_at is None:
        return (done + np.arange(len(starts), dtype=np.float64)) * header.record_s
    stamps = (records[start + header.onset_at : start + header.onset_at + 40] for start in starts)
    return np.array([float(re.split(b"[\x14\x15]", stamp)[0]) for stamp in stamps])


def _stated_start(edf: Any) -> datetime | time | None:
    """An anonymised file may keep its time of day. If that is midnight, it was most likely wiped too."""
    with warnings.catch_warnings(action="ignore"):  # EDF+ has two dates, and edfio takes the better
        try:
            clock = edf.starttime
        except ValueError:
            return None
        with contextlib.suppress(ValueError):  # `Startdate X`, or garbled
            if edf.startdate.year != _ANONYMOUS_YEAR:
                return datetime.combine(edf.startdate, clock)
    return None if clock == time(0) else clock


def _in_hexoskins_zone(
    stated: datetime | time | None, source: SourceFile, remarks: Remarks
) -> datetime | time | None:
    """EDF means local time, but Hexoskin's other files are in UTC, and this one is reported to be."""
    given = start_in_settings(source)
    if not isinstance(stated, datetime) or source.settings.timezone or isinstance(given, datetime):
        return stated
    zone = zone_at(source, stated)
    if zone.utcoffset(stated):
        wanted = WantedSetting(
            "timezone", "UTC", f'to confirm that; or "{zone}", if it began at that local time'
        )
        doubt = (
            f"Its start, {stated:%Y-%m-%d %H:%M:%S}, was read as UTC, but a Hexoskin EDF file doesn't say."
        )
        remarks.warn(ZONE_ASSUMED.found(doubt, source.advice(wanted)), wanted)
    return stated.replace(tzinfo=UTC)


READER = Reader("edf", recognises, read)
