"""The unit of an accelerometer's values, and their conversion to g."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from breathtalk.schemas.settings.sources import FileSettings
from breathtalk.schemas.text.tables import column_key, column_unit
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.remarks import Remarks

_MOST_G = 16  # the widest range of a wearable sensor
_PER_G = {"g": 1.0, "mg": 1000.0, "m/s2": 9.80665, "ms2": 9.80665, "m/s/s": 9.80665, "millig": 1000.0}


@dataclass(frozen=True)
class AxisScale:
    """How an axis's values relate to g."""

    per_g: float = 1.0
    zero: float = 0.0
    is_presumed: bool = False  # only because its device counts; an export may be in g without saying so


_IN_G = AxisScale()


def scale_of(name: str, settings: FileSettings, device: Device, remarks: Remarks) -> AxisScale:
    """The scale of an axis: by the settings, else by the unit in its name, else by its device, else g."""
    if settings.counts_per_g:
        zero = device.counts_at_zero_g if settings.counts_at_zero_g is None else settings.counts_at_zero_g
        return AxisScale(settings.counts_per_g, zero)
    unit = settings.accelerometer_unit or _unit_in_name(name)
    if unit in _PER_G:
        return AxisScale(_PER_G[unit])
    if device.counts_per_g:
        remarks.note(f"Any counts were converted at {device.name}'s nominal {device.counts_per_g:g} to 1 g.")
        return AxisScale(device.counts_per_g, device.counts_at_zero_g, is_presumed=True)
    return _IN_G


def may_be_acceleration(name: str) -> bool:
    """Whether a channel's name has no unit in brackets, or one of acceleration."""
    return not column_unit(name) or _unit_in_name(name) in (*_PER_G, "counts", "raw", "lsb")


def _unit_in_name(name: str) -> str:
    """What stands in brackets, or else the last word, spelt as in `_PER_G`."""
    written = column_unit(name) or re.sub(r"_m_s_?2$", "_ms2", column_key(name)).rpartition("_")[2]
    return re.sub(r"[\s^(\-]|'s$", "", written.replace("²", "2").replace("sec", "s"))


def in_g(blocks: Iterable[Block], scales: dict[str, AxisScale]) -> Iterator[Block]:
    """The blocks with their axes converted. An axis's first values settle a scale that is only presumed."""
    scales = dict(scales)
    for block in blocks:
        for axis in block.channels.keys() & scales:
            values = block.channels[axis]
            scale = scales[axis] = _settled(scales[axis], values)
            if scale != _IN_G:
                block = block.with_channel(axis, (values - scale.zero) / scale.per_g)
        yield block


def _settled(scale: AxisScale, values: Floats) -> AxisScale:
    if not scale.is_presumed:
        return scale
    known = values[~np.isnan(values)]
    if not len(known):
        return scale
    has_fractions = np.abs(known - np.rint(known)).max() > 0.01
    if has_fractions and np.abs(known).max() <= _MOST_G:
        return _IN_G
    return AxisScale(scale.per_g, scale.zero)
