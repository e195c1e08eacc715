"""Where the pieces that different files hold of one day don't fit together."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from breathtalk.schemas.findings.about_reading import (
    ACCELEROMETER_WITHOUT_GRAVITY,
    ACCELEROMETERS_OVERLAP,
    BELT_LOGGED_TWICE,
    BELTS_OVERLAP,
)
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, Channel, DaySignals, SampleState
from breathtalk.tasks.ingest.signal.gravity import GravityWatch
from breathtalk.tasks.ingest.signal.stretches import MINUTE, ChannelPart, correlation_of_changes, overlap

Axes = dict[str, ChannelPart]  # those that one piece has, by name

_LEAST_CLASH_S = 10  # the clocks of back-to-back files may overlap by less
_LEAST_DIFFERENCE_G = 0.02  # two exports of a sensor at rest differ by their rounding, which is less
_LEAST_SAME_BELT = 0.9  # a correlation
_FAR_FULLER = 1.25


@dataclass(frozen=True)
class Clash:
    """Two pieces of a day that can't both be used. They are given by their places."""

    used: int
    other: int
    seconds: float
    one_belt: bool = False  # logged twice: raw, and with its baseline removed
    # "axes": they are among the files that each hold part of an accelerometer, and neither is used.
    about: Literal["belts", "accelerometers", "axes"] = "belts"

    def finding(self, used: str, other: str) -> Finding:
        """The clash as a finding without a subject, given the names of the two files."""
        if self.about == "axes":
            return ACCELEROMETER_WITHOUT_GRAVITY.found(
                f"The accelerometer was left out: the axes in {used}, {other} and the day's other files "
                "don't show gravity as 1 g."
            )
        if self.one_belt:
            return BELT_LOGGED_TWICE.found(
                f"{used} and {other} hold one belt twice, raw and with its baseline removed. Only the kind "
                "of the first is used on that day."
            )
        kind, held = BELTS_OVERLAP, "belt signals"
        if self.about == "accelerometers":
            kind, held = ACCELEROMETERS_OVERLAP, "accelerometers"
        return kind.found(
            f"{used} and {other} hold different {held} for the same {self.seconds / 60:,.1f} min, and "
            "the first, being fuller, was used."
        )


def find_clashes(pieces: Sequence[DaySignals]) -> list[Clash]:
    """Where merging these pieces of a day has to leave something out, which users must hear of."""
    if len(pieces) == 1:
        return []
    axes = axes_by_piece(pieces)
    without_gravity = _axes_without_gravity(axes)
    spoilt = {place for clash in without_gravity for place in (clash.used, clash.other)}
    sound = {place: own for place, own in axes.items() if place not in spoilt}
    return [*_belt_clashes(pieces), *without_gravity, *_accelerometer_clashes(sound)]


def stretches_of(piece: DaySignals, names: Sequence[str], *, upright: bool = False) -> dict[str, ChannelPart]:
    """Some of a piece's channels without their missing ends. `upright` turns an inhale-down belt."""
    found = {}
    for name in names:
        channel = piece.channels.get(name)
        if channel is None:
            continue
        if upright and name == RESPIRATION and piece.device_polarity == "inhale-down":
            channel = Channel(-channel.values, channel.state)
        whole = ChannelPart(name, piece.start_s * RATE_HZ, channel)
        if trimmed := whole.within(whole.first, whole.stop):
            found[name] = trimmed
    return found


def axes_by_piece(pieces: Sequence[DaySignals]) -> dict[int, Axes]:
    """The axes of each piece that has any, by its place."""
    found = {place: stretches_of(piece, ACCELEROMETER) for place, piece in enumerate(pieces)}
    return {place: axes for place, axes in found.items() if axes}


def precedence(*stretches: ChannelPart) -> tuple[int, int, int]:
    """A key that sorts the fullest first. Content settles ties, so that the files' names and order can't."""
    observed = sum(int(np.count_nonzero(one.channel.state == SampleState.OBSERVED)) for one in stretches)
    content = np.ascontiguousarray(stretches[0].channel.values).data
    return -observed, stretches[0].first, zlib.crc32(content)


def differ(one: ChannelPart, other: ChannelPart, least: float = 0.0) -> bool:
    """Whether two stretches are different signals where they overlap. A difference up to `least` is none."""
    ones, others = overlap(one, other)
    if not len(ones):
        return False
    first, stop = max(one.first, other.first), min(one.stop, other.stop)
    # Two exports of one recording differ by rounding only; a short overlap shows too little of its spread.
    nearby = one.channel.values[max(first - one.first - MINUTE, 0) : stop - one.first + MINUTE]
    low, high = np.nanquantile(nearby, [0.1, 0.9])
    return bool(np.median(np.abs(ones - others)) > max(0.1 * (high - low), least))


def unused_stream(pieces: Sequence[DaySignals], clashes: list[Clash]) -> set[int]:
    """Of a belt that was logged twice, a day keeps to the raw stream, unless the other is far fuller."""
    if not any(clash.one_belt for clash in clashes):
        return set()
    belts = _belts(pieces)
    centred = {place for place, belt in belts.items() if _is_centred(belt)}
    raw = belts.keys() - centred

    def samples_in(places: set[int]) -> int:
        return sum(int(np.count_nonzero(belts[place].channel.state)) for place in places)

    return raw if samples_in(centred) > _FAR_FULLER * samples_in(raw) else centred


def _belts(pieces: Sequence[DaySignals]) -> dict[int, ChannelPart]:
    belts = {}
    for place, piece in enumerate(pieces):
        if found := stretches_of(piece, [RESPIRATION], upright=True):
            belts[place] = found[RESPIRATION]
    return belts


def _belt_clashes(pieces: Sequence[DaySignals]) -> list[Clash]:
    belts = _belts(pieces)
    order = sorted(belts, key=lambda place: precedence(belts[place]))
    clashes = []
    for used, other in combinations(order, 2):
        ones, others = overlap(belts[used], belts[other])
        if len(ones) >= _LEAST_CLASH_S * RATE_HZ and differ(belts[used], belts[other]):
            one_is_centred = _is_centred(belts[used]) != _is_centred(belts[other])
            one_belt = one_is_centred and correlation_of_changes(ones, others) > _LEAST_SAME_BELT
            clashes.append(Clash(used, other, len(ones) / RATE_HZ, one_belt))
    unused = unused_stream(pieces, clashes)
    for place, clash in enumerate(clashes):
        if clash.used in unused:
            clashes[place] = replace(clash, used=clash.other, other=clash.used)
    return clashes


def _is_centred(belt: ChannelPart) -> bool:
    low, high = np.nanquantile(belt.channel.values, [0.05, 0.95])
    return bool(low < 0 < high)


def _accelerometer_clashes(axes: dict[int, Axes]) -> list[Clash]:
    """Pieces are ranked whole, so that a day never has one sensor's x beside another's y."""
    if len(axes) < 2:
        return []
    order = sorted(axes, key=lambda place: precedence(*axes[place].values()))
    clashes = []
    for used, other in combinations(order, 2):
        for name in sorted(axes[used].keys() & axes[other].keys()):
            one, another = axes[used][name], axes[other][name]
            seconds = len(overlap(one, another)[0]) / RATE_HZ
            if seconds >= _LEAST_CLASH_S and differ(one, another, _LEAST_DIFFERENCE_G):
                clashes.append(Clash(used, other, seconds, about="accelerometers"))
                break
    return clashes


def _axes_without_gravity(axes: dict[int, Axes]) -> list[Clash]:
    """A file with all three axes was judged as it was read. Files of one axis each are judged here."""
    parts = [place for place, own in axes.items() if len(own) < len(ACCELEROMETER)]
    watch = GravityWatch()
    for place in parts:
        for stretch in axes[place].values():
            watch.see_stretch(stretch)
    if watch.wrong_gravity_g() is None:
        return []
    first, *others = sorted(parts, key=lambda place: precedence(*axes[place].values()))
    return [Clash(first, other, 0.0, about="axes") for other in others]
