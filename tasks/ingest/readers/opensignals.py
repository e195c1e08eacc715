"""OpenSignals (biosignalsplux, BITalino): text below a line of JSON, or HDF5 with a group for each device."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from breathtalk.schemas.text.dates import parse_datetime
from breathtalk.tasks.ingest.channels import Chosen, choose_channels
from breathtalk.tasks.ingest.source import BLOCK_ROWS, HEAD_BYTES, Block, Floats, Reader, Source
from breathtalk.tasks.ingest.stamps import checked_rate, start_s
from breathtalk.tasks.ingest.tables import read_values
from breathtalk.tasks.ingest.text import text_table, utf8_chunks

_COUNTER = "sample counter"
_HDF5 = b"\x89HDF\r\n"
_MODULO = "a BITalino's counter shows losses only modulo 16."


def recognises(source: Source) -> bool:
    if not source.head.startswith(_HDF5):
        return b"# OpenSignals Text File Format" in source.head[:200].replace(b"\0", b"")
    with _opened(source) as devices:
        return bool(devices)


def read(source: Source) -> Iterator[Block]:
    return _read_hdf5(source) if source.head.startswith(_HDF5) else _read_text(source)


def _read_text(source: Source) -> Iterator[Block]:
    with source.parsing("OpenSignals"):
        lines = next(utf8_chunks(source, HEAD_BYTES)).splitlines()
        header = json.loads(next(line for line in lines if line.startswith(b"# {"))[1:])
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        names = [name for device in devices for name in _names(device)]
        chosen = choose_channels(names, source, taken=[p for p, name in enumerate(names) if not name])
        parts = read_values(text_table(source, names), {_COUNTER: Chosen(0)} | chosen, source)
        yield from _by_counter(parts, devices[0], source)


def _names(device: dict[str, Any]) -> list[str]:
    """The sensors are the last columns; those before them are the counter and digital lines."""
    return [""] * (len(device["column"]) - len(device["sensor"])) + device["sensor"]


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[list[Any]]:
    """The devices' groups in an HDF5 file. It has none if it is another program's."""
    import h5py

    with source.unpacked() as path, source.parsing("HDF5"), h5py.File(path, locking=False) as file:
        yield [group for group in file.values() if "sampling rate" in group.attrs and "raw" in group]


def _read_hdf5(source: Source) -> Iterator[Block]:
    with _opened(source) as devices:
        columns = [(device, device["raw"][key]) for device in devices for key in _channel_keys(device)]
        names = [_text(column.attrs.get("sensor", "")) for _, column in columns]
        chosen = choose_channels([name or f"channel {n + 1}" for n, name in enumerate(names)], source)
        for role, channel in chosen.items():
            device, column = columns[channel.place]
            counter = device["raw"]["nSeq"]
            blocks = (slice(first, first + BLOCK_ROWS) for first in range(0, len(column), BLOCK_ROWS))
            parts = (
                {_COUNTER: _floats(counter[rows]), role: channel.convert(_floats(column[rows]))}
                for rows in blocks
            )
            yield from _by_counter(parts, device.attrs, source)


def _channel_keys(device: Any) -> list[str]:
    keys = [key for key in device["raw"] if key.startswith("channel_")]
    return sorted(keys, key=lambda key: int(key.removeprefix("channel_")))


def _floats(column: Any) -> Floats:
    return column.ravel().astype(np.float64)


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _by_counter(
    parts: Iterator[dict[str, Floats]], device: Mapping[str, Any], source: Source
) -> Iterator[Block]:
    """The sample counter shows lost samples. It wraps, at 16 on a BITalino."""
    stated = parse_datetime(f"{_text(device['date'])} {_text(device['time'])}", "ymd")
    first_s, rate_hz = start_s(source, stated), checked_rate(source, float(device["sampling rate"]))
    is_bitalino = "bitalino" in _text(device.get("device", "")).lower()
    wrap = 16 if is_bitalino else 1 << 16
    tick, count, lost = -1.0, None, False
    for channels in parts:
        counts = channels.pop(_COUNTER)
        if len(rows := np.flatnonzero(~np.isnan(counts))):
            steps = np.diff(counts[rows], prepend=counts[rows[0]] - 1 if count is None else count)
            steps = np.where(steps > 0, steps, steps % wrap)
            ticks = tick + np.cumsum(np.maximum(steps, 1))
            tick, count, lost = ticks[-1], counts[rows[-1]], lost or bool((steps != 1).any())
            yield Block(first_s + ticks / rate_hz, {role: values[rows] for role, values in channels.items()})
    if is_bitalino and lost:
        source.notes.warn(
            f"Samples were lost, and {_MODULO} More may be missing, which would make later times too early. "
            "Compare its end with when the recording stopped, and keep the device nearer its receiver."
        )
    elif is_bitalino:
        source.notes.say(f"No loss was seen, but {_MODULO}")


READER = Reader("opensignals", recognises, read)
