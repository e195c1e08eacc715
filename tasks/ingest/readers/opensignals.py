"""OpenSignals (biosignalsplux, BITalino): text below a line of JSON, or HDF5 with a group for each device."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from breathtalk.schemas.findings.about_reading import SAMPLES_LOST_UNCOUNTED
from breathtalk.schemas.text.dates import parse_datetime
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Block, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.tables import read_values
from breathtalk.tasks.ingest.text.lines import text_head
from breathtalk.tasks.ingest.text.table import text_table
from breathtalk.tasks.ingest.time.rates import checked_rate
from breathtalk.tasks.ingest.time.starts import start_s

_COUNTER = "sample counter"
_HDF5 = b"\x89HDF\r\n"
_MODULO = "a BITalino's counter shows losses only modulo 16."


@dataclass(frozen=True)
class _Timing:
    """When one device's samples were taken."""

    first_s: float
    rate_hz: float
    is_bitalino: bool


def recognises(source: SourceFile) -> bool:
    if not source.head.startswith(_HDF5):
        return b"# OpenSignals Text File Format" in source.head[:200].replace(b"\0", b"")
    with _opened(source) as devices:
        return bool(devices)


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    return _read_hdf5(source, remarks) if source.head.startswith(_HDF5) else _read_text(source, remarks)


def _read_text(source: SourceFile, remarks: Remarks) -> RawSignals:
    with source.parsing("OpenSignals"):
        lines = text_head(source).splitlines()
        header = json.loads(next(line for line in lines if line.startswith(b"# {"))[1:])
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        names = [name for device in devices for name in _names(device)]
        unnamed = [place for place, name in enumerate(names) if not name]
        choice = choose_channels(names, source, remarks, taken=unnamed)
        timing = _timing(devices[0], source, remarks)
    parts = read_values(text_table(source, names), {_COUNTER: 0} | choice.places, source, remarks)
    return RawSignals(choice, _by_counter(parts, timing, remarks))


def _names(device: dict[str, Any]) -> list[str]:
    """The sensors are the last columns; those before them are the counter and digital lines."""
    return [""] * (len(device["column"]) - len(device["sensor"])) + device["sensor"]


@contextlib.contextmanager
def _opened(source: SourceFile) -> Iterator[list[Any]]:
    """The devices' groups in an HDF5 file. It has none if it is another program's."""
    import h5py

    with source.unpacked(UNHEARD) as path, source.parsing("HDF5"), h5py.File(path, locking=False) as file:
        yield [group for group in file.values() if "sampling rate" in group.attrs and "raw" in group]


def _read_hdf5(source: SourceFile, remarks: Remarks) -> RawSignals:
    with _opened(source) as devices:
        sensors = [_text(column.attrs.get("sensor", "")) for _, column in _columns(devices)]
    names = [sensor or f"channel {place + 1}" for place, sensor in enumerate(sensors)]
    choice = choose_channels(names, source, remarks)
    return RawSignals(choice, _hdf5_blocks(choice.places, source, remarks))


def _hdf5_blocks(places: dict[str, int], source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    with _opened(source) as devices:
        for role, place in places.items():
            device, column = _columns(devices)[place]
            source.check_unpacked_size(column.nbytes)  # HDF5 makes up the values that were never written
            parts = _hdf5_parts(device["raw"]["nSeq"], column, role)
            yield from _by_counter(parts, _timing(device.attrs, source, remarks), remarks)


def _hdf5_parts(counter: Any, column: Any, role: str) -> Iterator[dict[str, Floats]]:
    if counter.size != len(column) or column.size != len(column):
        raise ValueError(f"a channel of the shape {column.shape} has a counter of {counter.shape}")
    for first in range(0, len(column), BLOCK_ROWS):
        rows = slice(first, first + BLOCK_ROWS)
        yield {_COUNTER: _floats(counter[rows]), role: _floats(column[rows])}


def _columns(devices: list[Any]) -> list[tuple[Any, Any]]:
    """Every channel's values, each with its device."""
    return [(device, device["raw"][key]) for device in devices for key in _channel_keys(device)]


def _channel_keys(device: Any) -> list[str]:
    keys = [key for key in device["raw"] if key.startswith("channel_")]
    return sorted(keys, key=lambda key: int(key.removeprefix("channel_")))


def _floats(column: Any) -> Floats:
    return column.ravel().astype(np.float64)


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _timing(device: Mapping[str, Any], source: SourceFile, remarks: Remarks) -> _Timing:
    stated = parse_datetime(f"{_text(device['date'])} {_text(device['time'])}", "ymd")
    return _Timing(
        first_s=start_s(source, stated, remarks),
        rate_hz=checked_rate(source, float(device["sampling rate"]), remarks),
        is_bitalino="bitalino" in _text(device.get("device", "")).lower(),
    )


def _by_counter(parts: Iterator[dict[str, Floats]], timing: _Timing, remarks: Remarks) -> Iterator[Block]:
    """The sample counter shows lost samples. It wraps, at 16 on a BITalino."""
    wrap = 16 if timing.is_bitalino else 1 << 16
    last_tick, last_count, any_lost = -1.0, None, False
    for channels in parts:
        counts = channels.pop(_COUNTER)
        rows = np.flatnonzero(~np.isnan(counts))
        if not len(rows):
            continue
        steps = np.diff(counts[rows], prepend=counts[rows[0]] - 1 if last_count is None else last_count)
        steps = np.where(steps > 0, steps, steps % wrap)
        ticks = last_tick + np.cumsum(np.maximum(steps, 1))
        last_tick, last_count = ticks[-1], counts[rows[-1]]
        any_lost |= bool((steps != 1).any())
        values = {role: column[rows] for role, column in channels.items()}
        yield Block(timing.first_s + ticks / timing.rate_hz, values)
    if timing.is_bitalino and any_lost:
        cause = (
            f"Samples were lost, and {_MODULO} More may be missing, which would make later times too early."
        )
        remarks.warn(SAMPLES_LOST_UNCOUNTED.found(cause))
    elif timing.is_bitalino:
        remarks.note(f"No loss was seen, but {_MODULO}")


READER = Reader("opensignals", recognises, read)
