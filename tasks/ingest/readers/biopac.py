"""BIOPAC AcqKnowledge. From version 4.4, the marker at each segment's start holds its time in UTC."""

import logging
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, BinaryIO

import numpy as np

from breathtalk.schemas.findings.about_reading import PARTS_UNDATED
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.rates import checked_rates
from breathtalk.tasks.ingest.time.starts import start_s

_REVISIONS = range(30, 200)


def recognises(source: SourceFile) -> bool:
    """It has no signature, only a revision and the header's length, in either byte order."""
    head = source.head
    return len(head) > 1000 and any(
        int.from_bytes(head[2:6], order) in _REVISIONS and 100 < int.from_bytes(head[6:10], order) < 1 << 20
        for order in ("big", "little")
    )


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    import bioread

    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints what then fails the file anyway
    with source.unpacked(remarks) as path, source.parsing("BIOPAC"), path.open("rb") as file:
        recording = bioread.read_headers(file)
        names = [f"{channel.name} ({channel.units})" for channel in recording.channels]
        choice = choose_channels(names, source, remarks)
    return RawSignals(choice, _blocks(recording, choice.places, source, remarks))


def _blocks(recording: Any, places: dict[str, int], source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    with source.unpacked(remarks) as path, source.parsing("BIOPAC"), path.open("rb") as file:
        begins, zeros = _segments(recording, source, remarks)
        stated_hz = {role: recording.channels[place].samples_per_second for role, place in places.items()}
        for role, rate_hz in checked_rates(source, stated_hz, remarks).items():
            done = 0
            for part in _parts(file, recording, places[role]):
                elapsed = (done + np.arange(len(part))) / rate_hz
                segment = np.searchsorted(begins[1:], elapsed, side="right")
                yield Block(zeros[segment] + elapsed, {role: part})
                done += len(part)


def _segments(recording: Any, source: SourceFile, remarks: Remarks) -> tuple[Floats, Floats]:
    """Where each segment begins in the file, in seconds, and the instant that the file's zero is for it."""
    markers = [m for m in recording.event_markers or () if m.type_code == "apnd"]
    dated = [m for m in markers if m.date_created_utc and m.date_created_utc.year > 1970]
    if not dated:
        if len(markers) > 1:
            cause = f"Its {len(markers)} segments have no times, and were read as one."
            remarks.warn(PARTS_UNDATED.found(cause))
        return np.zeros(1), np.array([start_s(source, None, remarks)])
    # A marker from before the part that was saved has a negative place, stored without its sign.
    begins = np.array([m.sample_index for m in dated]).astype(np.int32) / recording.samples_per_second
    zeros = np.array([m.date_created_utc.timestamp() for m in dated]) - begins
    first = max(int(np.searchsorted(begins, 0, side="right")) - 1, 0)
    correction = start_s(source, datetime.fromtimestamp(zeros[first], UTC), remarks) - zeros[first]
    return begins, zeros + correction


def _parts(file: BinaryIO, recording: Any, place: int) -> Iterator[Floats]:
    import bioread

    parts: Iterable[Any]
    file.seek(0)
    if recording.is_compressed:  # each channel is packed whole
        channel = bioread.read(file, channel_indexes=[place]).channels[place]
        parts = np.split(channel.raw_data, range(BLOCK_ROWS, channel.point_count, BLOCK_ROWS))
    else:
        channel = recording.channels[place]
        parts = (chunk[place].buffer for chunk in bioread.reader_for_streaming(file).stream([place]))
    for part in parts:
        values = part.astype(np.float64)
        yield values if part.dtype.kind == "f" else values * channel.raw_scale_factor + channel.raw_offset


READER = Reader("biopac", recognises, read)
