"""A day's signals as a Zarr group, which `xarray.open_zarr(path, consolidated=False)` reads.

Storing rounds the values a little. The science therefore only ever gets signals from the store, so a result
can't depend on whether its day was ingested in the same run.
"""

import hashlib
import json
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.signals import ACCELEROMETER, CHANNEL_UNITS, RATE_HZ, Channel, DaySignals, SampleState
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

_GROUP_FILE = "zarr.json"
_LARGEST_VALUE = float(np.finfo(np.float32).max) / 2  # so that it still fits once an offset is taken off
_G_PER_STEP = 2.0**-12  # 0.24 mg, below the noise of wearable sensors; int16 then spans 8 g
_INT16 = np.iinfo(np.int16)
_CHUNK_SAMPLES = 12 * 3600 * RATE_HZ
_CODEC = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")  # two fifths larger than zstd, and faster
_CHUNK_NAMES: Any = {"name": "default", "separator": "."}  # c.0 rather than c/0: clusters ration inodes
STATE_ATTRIBUTES = {
    "flag_values": [state.value for state in SampleState],
    "flag_meanings": " ".join(state.name.lower() for state in SampleState),
}


@dataclass(frozen=True)
class _Variable:
    """One array of a Zarr group, as it is stored."""

    data: NDArray[Any]
    attributes: dict[str, Any]  # by the CF conventions, so that xarray decodes as we do


class PackedSignals:
    """Signals in their stored form. The digest names them, and a CRC of each file shows damage."""

    def __init__(self, signals: DaySignals) -> None:
        self._samples = signals.seconds * RATE_HZ
        self._header: dict[str, Any] = {
            "start_s": int(signals.start_s),
            "device_polarity": signals.device_polarity,
        }
        self._variables = {}
        for name, channel in signals.channels.items():
            self._variables[name] = _encode(name, channel)
            self._variables[f"{name}_state"] = _Variable(channel.state, STATE_ATTRIBUTES)
        self.digest = _digest(self._header, self._variables)

    def write(self, folder: Folder) -> None:
        """Store the signals as a Zarr group in this folder."""
        files: dict[str, Any] = {}
        stamp = {"format_version": FORMAT_VERSION, "rate_hz": RATE_HZ, "digest": self.digest}
        group = zarr.create_group(MemoryStore(files), attributes=self._header | stamp)
        for name, variable in (self._variables | {"time": self._time()}).items():
            group.create_array(
                name,
                data=variable.data,
                chunks=(min(self._samples, _CHUNK_SAMPLES),),
                compressors=_CODEC,
                chunk_key_encoding=_CHUNK_NAMES,
                fill_value=_missing_code(variable),
                dimension_names=["time"],
                attributes=variable.attributes,
                config={"write_empty_chunks": True},  # looking for them takes as long as compressing
            )
        contents = {name: file.to_bytes() for name, file in files.items()}
        group.attrs["crc32"] = _crcs(self._header, contents)
        del contents[_GROUP_FILE]
        for name, content in contents.items():
            folder.write(name, content)
        folder.write(_GROUP_FILE, files[_GROUP_FILE].to_bytes())  # last, so that nothing opens half a store

    def _time(self) -> _Variable:
        start = datetime.fromtimestamp(self._header["start_s"], UTC)
        units = f"milliseconds since {start:%Y-%m-%d %H:%M:%S}"
        steps = np.arange(self._samples, dtype=np.int32) * (1000 // RATE_HZ)
        return _Variable(steps, {"units": units, "calendar": "proleptic_gregorian", "long_name": "UTC"})


def fetch_signals(folder: Folder, channels: Collection[str] | None) -> dict[str, bytes]:
    """The content of each file of a Zarr group. Given `channels`, it may leave out the others' files."""
    own = folder.read(_GROUP_FILE)
    try:
        attributes = json.loads(own)["attributes"]
        require_readable(attributes["format_version"], folder)
        names = [name for name in attributes["crc32"] if name != _GROUP_FILE]
    except (ValueError, KeyError, TypeError):  # it is damaged, or from before groups listed their files
        return {name: folder.read(name) for name, _ in folder.files()}
    if channels is not None:
        names = [name for name in names if _channel_of(name) in channels]
    return {_GROUP_FILE: own} | {name: folder.read(name) for name in names}


def _channel_of(file: str) -> str:
    variable = file.partition("/")[0]
    return variable.removesuffix("_state")


def unpack_signals(contents: dict[str, bytes], folder: object) -> DaySignals:
    """Read signals from the content of each of a Zarr group's files. Raises an error if damaged."""
    files: dict[str, Any] = {name: cpu.Buffer.from_bytes(content) for name, content in contents.items()}
    group = zarr.open_group(MemoryStore(files), mode="r", use_consolidated=False)
    attributes: dict[str, Any] = dict(group.attrs)
    require_readable(attributes["format_version"], folder)
    header = {name: attributes[name] for name in ("start_s", "device_polarity")}
    has_checksums = "crc32" in attributes
    if has_checksums and not _crcs(header, contents).items() <= attributes["crc32"].items():
        raise ValueError("its files don't match their checksums")
    variables = {
        name: _Variable(np.asarray(array[:]), dict(array.attrs))
        for name, array in group.arrays()
        if name != "time"
    }
    # Without either check, a lost chunk would read as a gap in the recording.
    if not has_checksums and _digest(header, variables) != attributes["digest"]:
        raise ValueError("its contents don't match their digest")
    channels = {
        name: Channel(_decode(variables[name]), variables[f"{name}_state"].data)
        for name in sorted(variables)
        if f"{name}_state" in variables
    }
    return DaySignals(channels=channels, **header)


def _encode(name: str, channel: Channel) -> _Variable:
    """A channel's values in as few bytes as keep them."""
    missing = channel.state == SampleState.MISSING
    present = channel.values[~missing] if missing.any() else channel.values
    largest = float(np.maximum(present.max(initial=0), -present.min(initial=0)))
    if not largest < _LARGEST_VALUE:
        raise InputError(f"{name} holds the value {largest:g}, which no sensor gives. Check the export.")
    units = CHANNEL_UNITS.get(name, "")
    if name in ACCELEROMETER and largest <= _INT16.max * _G_PER_STEP:
        return _in_steps(channel.values, missing, units)
    # Some devices put breaths of a few counts on an offset of millions, beyond float32's seven digits.
    offset = float(np.median(present[::RATE_HZ])) if len(present) else 0.0
    centred = np.subtract(channel.values, offset, dtype=np.float64).astype(np.float32)
    centred[missing] = np.nan
    return _Variable(centred, {"units": units, "add_offset": offset})


def _in_steps(values_g: NDArray[np.floating], missing: NDArray[np.bool_], units: str) -> _Variable:
    steps = values_g * (1 / _G_PER_STEP)
    np.rint(steps, out=steps)
    steps[missing] = _INT16.min
    attributes = {"units": units, "scale_factor": _G_PER_STEP, "_FillValue": int(_INT16.min)}
    return _Variable(steps.astype(np.int16), attributes)


def _decode(variable: _Variable) -> NDArray[np.floating]:
    if "add_offset" in variable.attributes:
        return np.add(variable.data, variable.attributes["add_offset"], dtype=np.float64)
    values = variable.data * np.float32(variable.attributes["scale_factor"])
    values[variable.data == variable.attributes["_FillValue"]] = np.nan
    return values


def _missing_code(variable: _Variable) -> float:
    return np.nan if variable.data.dtype.kind == "f" else variable.attributes.get("_FillValue", 0)


def _crcs(header: dict[str, Any], contents: dict[str, bytes]) -> dict[str, int]:
    """The checksum of each file. The group's own file holds these, so the header stands in for it."""
    checked = contents | {_GROUP_FILE: json.dumps(header, sort_keys=True).encode()}
    return {name: zlib.crc32(content) for name, content in checked.items()}


def _digest(header: dict[str, Any], variables: dict[str, _Variable]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, variable in sorted(variables.items()):
        digest.update(json.dumps([name, variable.attributes], sort_keys=True).encode())
        digest.update(np.ascontiguousarray(variable.data).data)
    return digest.hexdigest()[:16]
