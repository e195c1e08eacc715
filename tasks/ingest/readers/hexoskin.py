"""Hexoskin: a folder with a WAV file for each channel, and their start in `info.json`."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from breathtalk.schemas.text import decode_text
from breathtalk.tasks.ingest.devices import HEXOSKIN
from breathtalk.tasks.ingest.readers import wav
from breathtalk.tasks.ingest.source import (
    Block,
    Floats,
    Reader,
    Source,
    StrayFile,
    in_same_folder,
    plain_name,
)

_BELTS = ("respiration_thoracic", "respiration_abdominal")
_AXES = ("acceleration_x", "acceleration_y", "acceleration_z")
_TICKS_PER_SECOND = 256


def companions(path: str, candidates: Sequence[str]) -> list[str]:
    if plain_name(path).suffix != ".wav":
        return []
    return [other for other in in_same_folder(path, candidates) if plain_name(other).name == "info.json"]


def recognises(source: Source) -> bool:
    if not (rate_hz := wav.wav_rate(source)):
        return False
    # Without info.json, its names and rates still tell the device, and so its polarity and padding.
    nominal = dict.fromkeys(_BELTS, HEXOSKIN.belt_hz) | dict.fromkeys(_AXES, HEXOSKIN.accelerometer_hz)
    return rate_hz == nominal.get(source.name.stem) or _stated_start(source) is not None


def read(source: Source) -> Iterator[Block]:
    stem = source.name.stem
    if not stem.startswith(_BELTS + _AXES):
        raise StrayFile("A Hexoskin channel other than the belts and the accelerometer.")
    return wav.read(source, _stated_start(source), _without_padding if stem.startswith(_BELTS) else None)


def _without_padding(counts: Floats) -> Floats:
    """A belt never reads zero. The sample next to the padding is part of the way there."""
    padding = counts == 0
    spoilt = padding.copy()
    spoilt[1:] |= padding[:-1]
    spoilt[:-1] |= padding[1:]
    return np.where(spoilt, np.nan, counts)


def _stated_start(source: Source) -> datetime | None:
    for sidecar in source.companions(companions):
        with sidecar.parsing("JSON"):
            info = json.loads(decode_text(b"".join(sidecar.chunks()), sidecar.context.relative_path))
            if "user" in info and isinstance(info.get("start"), int):
                return datetime.fromtimestamp(info["start"] / _TICKS_PER_SECOND, UTC)
            if "timestamp" in info and source.name.stem.startswith(_BELTS + _AXES):
                return datetime.fromtimestamp(info["timestamp"], UTC)
    return None


READER = Reader("hexoskin", recognises, read, device=HEXOSKIN, companions=companions)
