"""Which of a file's channels are read, by their names and the settings."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings.about_reading import ACCELEROMETER_NOT_ON_CHEST, AXIS_UNCLEAR
from breathtalk.schemas.settings.sources import Place
from breathtalk.schemas.signals import ACCELEROMETER, RESPIRATION
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE, Device
from breathtalk.tasks.ingest.names import (
    ChannelKind,
    axis_of,
    bare_axis_of,
    is_bare_pressure,
    is_plain,
    is_worn_elsewhere,
    kind_of,
    kind_of_file,
    names_accelerometer,
    names_other_vector,
)
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.units import AxisScale, may_be_acceleration, scale_of

NamesByPlace = dict[int, str]  # a place is a channel's number in its file, from 0

_MOST_LISTED = 300  # characters


@dataclass(frozen=True)
class ChannelChoice:
    """The channels that are read from a file. A role is our name for one: `respiration` or an axis."""

    offered: NamesByPlace  # all of the file's, but for its times
    places: dict[str, int] = field(default_factory=dict)  # by role
    names: dict[str, str] = field(default_factory=dict)  # by role, as the file has them
    scales: dict[str, AxisScale] = field(default_factory=dict)  # of the axes
    possible_belts: NamesByPlace = field(default_factory=dict)  # if no belt is read, those that may be one
    other_belts: NamesByPlace = field(default_factory=dict)  # those passed over for a better name

    def columns_of(self, rows: NDArray) -> dict[str, Floats]:
        """The chosen channels by role, from an array that has a column for each of the file's."""
        return {role: rows[:, place].astype(np.float64) for role, place in self.places.items()}


class UnclearBelt(InputError):
    """Names don't say which channel is the belt. The signals of the choice's `possible_belts` may."""

    def __init__(self, cause: str, choice: ChannelChoice) -> None:
        super().__init__(cause)
        self.choice = choice


def choose_channels(
    names: Sequence[str],
    source: SourceFile,
    remarks: Remarks = UNHEARD,
    *,
    device: Device = UNKNOWN_DEVICE,
    taken: Collection[int] = (),
    waveform: bool = True,
) -> ChannelChoice:
    """Choose the belt and the accelerometer's axes.

    Args:
        names: Those of all the file's channels. A name may end in its unit, in brackets.
        source: The file, whose name and settings count too.
        remarks: Told of the choice.
        device: What made the file, if that is known.
        taken: The places of times, and of other columns that are no channels.
        waveform: False for a table that is too short or too slow to hide a belt.

    Raises:
        StrayFile: If there is nothing to read.
        UnclearBelt: If a channel may be a belt, but no name says so plainly.
    """
    offered = {place: name for place, name in enumerate(names) if place not in taken}
    places = _axes(names, offered, source, device, remarks)
    rest = _without(offered, places.values())
    kinds = {place: kind_of(name) for place, name in rest.items()}
    kinds |= dict.fromkeys(_of_device(RESPIRATION, rest, device), ChannelKind.CHEST)
    has_belt = any(kind.is_belt for kind in kinds.values())

    other_belts: NamesByPlace = {}
    given = source.settings.channel
    if given and (waveform or has_belt or given in names):
        places = {RESPIRATION: find_place(given, names, "channel", source)} | places
    elif has_belt:
        belt = _best_belt(kinds, offered, remarks)
        places = {RESPIRATION: belt} | places
        if not device.channels:  # else it is known what the rest are
            other_belts = _chest_belts(kinds, _without(rest, [belt]))
    elif not places and len(offered) == 1 and is_plain(*offered.values()):
        places = _by_file_name(next(iter(offered)), source, remarks)

    possible_belts = {} if RESPIRATION in places else _possible_belts(offered, places, source, waveform)
    if not places:
        raise _nothing_to_read(rest, source, waveform)
    chosen = {role: names[place] for role, place in places.items()}
    scales = {}
    for axis in chosen.keys() & ACCELEROMETER:
        scales[axis] = scale_of(chosen[axis], source.settings, device, remarks)
    return ChannelChoice(offered, places, chosen, scales, possible_belts, other_belts)


def with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """Channels' names as `choose_channels` takes them, for formats that state the units apart."""
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]


def find_place(given: Place, names: Sequence[str], setting: str, source: SourceFile) -> int:
    """The column or channel that a setting means.

    Args:
        given: The setting's value: a name, or a number from 1.
        names: Those of the file's columns.
        setting: The setting's name, for the error.
        source: The file, for the error.
    """
    if isinstance(given, int):
        found = [given - 1] if given <= len(names) else []
    elif given in names:
        found = [place for place, name in enumerate(names) if name == given]
    else:
        found = [place for place, name in enumerate(names) if column_key(name) == column_key(given)]
    if len(found) != 1:
        raise source.error(
            f"{setting} = {given!r} in study.toml fits {len(found) or 'none'} of its channels "
            f"({listed(names)}). Give a name or a number from these, or narrow the pattern."
        )
    return found[0]


def listed(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(names)[:_MOST_LISTED]


def _without(channels: NamesByPlace, places: Collection[int]) -> NamesByPlace:
    return {place: name for place, name in channels.items() if place not in places}


def _axes(
    names: Sequence[str], offered: NamesByPlace, source: SourceFile, device: Device, remarks: Remarks
) -> dict[str, int]:
    places, bare = {}, _bare_axes(offered, source)
    for axis in ACCELEROMETER:
        named = _of_device(axis, offered, device) or _named_as(axis, offered) or bare.get(axis, [])
        if given := getattr(source.settings.columns, axis):
            places[axis] = find_place(given, names, f"columns.{axis}", source)
        elif named and is_worn_elsewhere(source.name.stem):
            cause = "The accelerometer was left out: by the file's name it isn't on the chest."
            remarks.warn(ACCELEROMETER_NOT_ON_CHEST.found(cause))
        elif len(named) > 1:
            cause = f"{len(named)} channels may be {axis}, so none was read."
            remarks.warn(AXIS_UNCLEAR.found(cause, f"Set columns.{axis}."))
        elif named:
            places[axis] = named[0]
    return places


def _bare_axes(offered: NamesByPlace, source: SourceFile) -> dict[str, list[int]]:
    """Channels named just x, y and z, unless anything says that they are something else.

    Their values must then show gravity, as any accelerometer's must.
    """
    is_settled = any(getattr(source.settings.columns, axis) for axis in ACCELEROMETER)
    if is_settled or names_other_vector(source.name.stem) or any(map(axis_of, offered.values())):
        return {}
    places: dict[str, list[int]] = {}
    for place, name in offered.items():
        axis = bare_axis_of(name)
        if axis and may_be_acceleration(name) and source.settings.channel not in (name, place + 1):
            places.setdefault(axis, []).append(place)
    return places if len(places) == len(ACCELEROMETER) else {}


def _nothing_to_read(rest: NamesByPlace, source: SourceFile, waveform: bool) -> StrayFile:
    """A file whose name or channels speak of an accelerometer isn't passed over in silence."""
    reason = f"It holds no belt or accelerometer ({listed(rest.values()) or 'only times'})."
    unknown = [name for name in rest.values() if kind_of(name) == ChannelKind.UNKNOWN or axis_of(name)]
    axes = unknown if names_accelerometer(source.name.stem) else []
    named = [name for name in rest.values() if names_accelerometer(name)]
    if not axes and len(named) >= len(ACCELEROMETER) and not is_worn_elsewhere(source.name.stem):
        axes = named
    if not (axes and waveform):
        return StrayFile(reason)
    cause = f"It seems to hold an accelerometer, but nothing says which are the axes ({listed(axes)})."
    remedy = "If it is on the chest, name its axes in `columns`; if not, set ignore = true."
    return StrayFile(reason, [AXIS_UNCLEAR.found(cause, remedy)])


def _named_as(axis: str, offered: NamesByPlace) -> list[int]:
    return [place for place, name in offered.items() if axis_of(name) == axis]


def _of_device(role: str, channels: NamesByPlace, device: Device) -> list[int]:
    """The places of the channels that have the device's best name for a role."""
    for pattern in device.channels.get(role, ()):
        places = [place for place, name in channels.items() if re.fullmatch(pattern, column_key(name))]
        if places:
            return places
    return []


def _best_belt(kinds: dict[int, ChannelKind], offered: NamesByPlace, remarks: Remarks) -> int:
    best = min(kinds.values())
    rivals = {place: offered[place] for place, kind in kinds.items() if kind == best}
    if len(rivals) > 1:  # they may be two people's
        cause = f"{len(rivals)} columns or channels are belts ({listed(rivals.values())})"
        raise UnclearBelt(cause, ChannelChoice(offered, possible_belts=rivals))
    [(place, name)] = rivals.items()
    if best == ChannelKind.ABDOMEN:
        remarks.note(f"It has no chest belt, so the abdomen's, {name!r}, was read.")
    elif best != ChannelKind.RESPIRATION:
        remarks.note(f"The belt is {name!r}.")
    return place


def _chest_belts(kinds: dict[int, ChannelKind], channels: NamesByPlace) -> NamesByPlace:
    """The channels that may be a belt on somebody's chest."""
    found = {}
    for place, name in channels.items():
        if kinds[place].hints_at_belt and kinds[place] != ChannelKind.ABDOMEN:
            found[place] = name
    return found


def _by_file_name(place: int, source: SourceFile, remarks: Remarks) -> dict[str, int]:
    """The role of a file's only channel."""
    kind = kind_of_file(source.name.stem)
    role = RESPIRATION if kind.is_belt else axis_of(source.name.stem)
    if role is None:
        return {}
    site = " from the abdomen" if kind == ChannelKind.ABDOMEN else ""
    remarks.note(f"Read as {role}{site}, by the file's name.")
    return {role: place}


def _possible_belts(
    offered: NamesByPlace, axes: dict[str, int], source: SourceFile, waveform: bool
) -> NamesByPlace:
    """In a file without a named belt, the channels that may yet be one, the likeliest first.

    Raises UnclearBelt where passing over them would be a guess.
    """
    file_kind = kind_of_file(source.name.stem)
    rest = _without(offered, axes.values())
    likeliest_first = sorted(rest.items(), key=lambda channel: kind_of(channel[1]))
    possible = {place: name for place, name in likeliest_first if kind_of(name) != ChannelKind.OTHER}
    if not possible and not axes and waveform:
        is_belts_file = file_kind in (ChannelKind.RESPIRATION, ChannelKind.BELT)
        possible = {place: name for place, name in rest.items() if is_belts_file or is_bare_pressure(name)}
    if not possible or not (waveform or file_kind.is_belt):
        return {}
    is_hinted_at = any(kind_of(name).hints_at_belt for name in possible.values())
    would_be_ignored = not axes and file_kind != ChannelKind.OTHER
    if is_hinted_at or would_be_ignored:
        cause = f"nothing says which channel, if any, is a belt ({listed(rest.values())})"
        raise UnclearBelt(cause, ChannelChoice(offered, possible_belts=possible))
    return possible
