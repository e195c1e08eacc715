"""Hexoskin: a folder with a WAV file for each channel, or the CSV made of it, and their start in `info.json`.

Its EDF export is read by `edf`, with what this module knows of the device.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.readers import wav
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile, neighbours, plain_name
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.table import text_table

DEVICE = Device("Hexoskin", polarity="inhale-down", belt_hz=128, counts_per_g=256)
EDF_LABEL = re.compile(r"41(29|30):resp_|414[5-7]:accel_")  # the numbers are those of its data types

_BELTS = ("respiration_thoracic", "respiration_abdominal")
_AXES = ("acceleration_x", "acceleration_y", "acceleration_z")
_OTHER_CHANNELS = re.compile(
    r"(ecg|ppg|spo2|[nr]{2}_interval|activity|cadence|step|(breathing|heart)_rate|(in|ex)spiration|sleep"
    r"|tidal_volume|minute_ventilation|temperature|device_position|energy|systolic|statistics|ptt)"
)
_NOMINAL_HZ = dict.fromkeys(_BELTS, 128) | dict.fromkeys(_AXES, 64)
_TICKS_PER_SECOND = 256
_PADDING_COUNTS = 16  # or fewer, where the signal rings into the zeros


def companions(path: str, candidates: Sequence[str]) -> list[str]:
    name = plain_name(path)
    is_channel = name.stem.startswith(_BELTS + _AXES) or _OTHER_CHANNELS.match(name.stem)
    if name.suffix != ".wav" and not (name.suffix == ".csv" and is_channel):
        return []
    return [other for other, name in neighbours(path, candidates).items() if name.name == "info.json"]


def recognises(source: SourceFile) -> bool:
    if rate_hz := wav.wav_rate(source):
        # Without info.json, its names and rates still tell the device, and so its polarity and padding.
        return rate_hz == _NOMINAL_HZ.get(source.name.stem) or _stated_start(source) is not None
    if source.name.suffix != ".csv":
        return False
    if b"(/api/datatype/" in source.head[:200]:
        return True
    return bool(companions(source.name.name, ["info.json"])) and _stated_start(source) is not None


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    stem = source.name.stem
    if not stem.startswith(_BELTS + _AXES):
        raise StrayFile("A Hexoskin channel other than the belts and the accelerometer.")
    stated = _stated_start(source)
    if wav.wav_rate(source):
        return wav.read(source, remarks, DEVICE, stated, _belt_counts if stem.startswith(_BELTS) else None)
    table = text_table(source)
    if len(table.names) == 2:  # the file's name says what the second column holds
        table = replace(table, names=[table.names[0] if table.has_header else "time (s)", "value"])
    signals = read_timed(table, source, remarks, device=DEVICE, stated_start=stated)
    return replace(signals, blocks=map(_with_belt_counts, signals.blocks))


def _with_belt_counts(block: Block) -> Block:
    written = block.channels.get(RESPIRATION)
    if written is not None and not (written % 1 > 0).any():  # else they were converted to a unit
        return block.with_channel(RESPIRATION, _belt_counts(written))
    return block


def _belt_counts(written: Floats) -> Floats:
    """They are unsigned, though WAV has a sign. Zero is padding, and spoils its neighbours."""
    counts = np.where(written < 0, written + 2**16, written)
    padding = np.abs(written) < _PADDING_COUNTS
    spoilt = padding.copy()
    spoilt[1:] |= padding[:-1]
    spoilt[:-1] |= padding[1:]
    return np.where(spoilt, np.nan, counts)


def _stated_start(source: SourceFile) -> datetime | None:
    for sidecar in source.companions(companions):
        info = sidecar.json()
        with sidecar.parsing("JSON"):
            if "user" in info and isinstance(info.get("start"), int | float):
                return datetime.fromtimestamp(info["start"] / _TICKS_PER_SECOND, UTC)
            if "timestamp" in info and source.name.stem.startswith(_BELTS + _AXES):
                return datetime.fromtimestamp(info["timestamp"], UTC)
    return None


READER = Reader("hexoskin", recognises, read, companions=companions)
