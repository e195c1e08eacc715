"""The pieces that many files hold of one day, merged."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from breathtalk.schemas.findings.about_reading import BELT_LOGGED_TWICE, BELTS_OVERLAP
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals, KnownPolarity, SampleState
from breathtalk.tasks.ingest.signal.resampling import fill_holes
from breathtalk.tasks.ingest.signal.stretches import (
    MINUTE,
    ChannelPart,
    correlation_of_changes,
    lay_out,
    overlap,
)

_LEAST_CLASH_S = 10  # the clocks of back-to-back files may overlap by less


@dataclass(frozen=True)
class Clash:
    """Two pieces that hold different belt signals for the same time. They are given by their places."""

    used: int
    other: int
    seconds: float
    one_belt: bool  # logged twice: raw, and with its baseline removed

    def finding(self, used: str, other: str) -> Finding:
        """The clash as a finding without a subject, given the names of the two files."""
        if self.one_belt:
            return BELT_LOGGED_TWICE.found(
                f"{used} and {other} hold one belt twice, raw and with its baseline removed. Only the kind "
                "of the first is used on that day."
            )
        return BELTS_OVERLAP.found(
            f"{used} and {other} hold different belt signals for the same {self.seconds / 60:,.1f} min, and "
            "the first, being fuller, was used."
        )

    def warning(self, used: str, other: str) -> str:
        """The finding's text."""
        return self.finding(used, other).text


def merge_pieces(pieces: Sequence[DaySignals], settings: IngestSettings | None = None) -> DaySignals:
    """Merge one or more pieces; their order doesn't matter.

    Where they overlap, observed beats interpolated, and then the fuller piece wins. A short gap
    between two files is bridged like one within a file. Two different belts are never blended.
    """
    if len(pieces) == 1:
        return pieces[0]
    polarities = {piece.device_polarity for piece in pieces if RESPIRATION in piece.channels}
    opposed = polarities >= {"inhale-up", "inhale-down"}
    unused = _other_stream(pieces, find_clashes(pieces))
    stretches = [
        stretch
        for place, piece in enumerate(pieces)
        for stretch in _stretches(piece, turn_upright=opposed)
        if stretch.name != RESPIRATION or place not in unused
    ]
    polarity: KnownPolarity | None = "inhale-up" if opposed else next(iter(polarities), None)
    longest = int((settings or IngestSettings()).max_interpolated_gap_s * RATE_HZ)
    stretches = _one_belt_at_a_time(sorted(stretches, key=_precedence), seam=max(longest + 1, RATE_HZ))
    day = lay_out(stretches, None if None in polarities else polarity)
    origin = day.start_s * RATE_HZ
    for stretch in sorted(stretches, key=lambda stretch: stretch.stop):
        _bridge(day.channels[stretch.name], stretch.stop - origin, longest)
    return day


def find_clashes(pieces: Sequence[DaySignals]) -> list[Clash]:
    """Where merging these pieces of a day has to choose between belts, which users must hear of."""
    if len(pieces) == 1:
        return []
    belts = _belts(pieces)
    order = sorted(belts, key=lambda place: _precedence(belts[place]))
    clashes = []
    for used, other in combinations(order, 2):
        a, b = overlap(belts[used], belts[other])
        if len(a) >= _LEAST_CLASH_S * RATE_HZ and _differ(belts[used], belts[other]):
            one_is_centred = _is_centred(belts[used]) != _is_centred(belts[other])
            one_belt = one_is_centred and correlation_of_changes(a, b) > 0.9
            clashes.append(Clash(used, other, len(a) / RATE_HZ, one_belt))
    unused = _other_stream(pieces, clashes)
    return [replace(c, used=c.other, other=c.used) if c.used in unused else c for c in clashes]


def _belts(pieces: Sequence[DaySignals]) -> dict[int, ChannelPart]:
    found = ((place, _stretches(piece, turn_upright=True)) for place, piece in enumerate(pieces))
    return {place: one for place, stretches in found for one in stretches if one.name == RESPIRATION}


def _other_stream(pieces: Sequence[DaySignals], clashes: list[Clash]) -> set[int]:
    """Of a belt that was logged twice, a day keeps to the raw stream, unless the other is far fuller."""
    if not any(clash.one_belt for clash in clashes):
        return set()
    belts = _belts(pieces)
    centred = {place for place, belt in belts.items() if _is_centred(belt)}
    raw = belts.keys() - centred
    of_centred, of_raw = (
        sum(np.count_nonzero(belts[p].channel.state) for p in kind) for kind in (centred, raw)
    )
    return raw if of_centred > 1.25 * of_raw else centred


def _is_centred(belt: ChannelPart) -> bool:
    low, high = np.nanquantile(belt.channel.values, [0.05, 0.95])
    return bool(low < 0 < high)


def _stretches(piece: DaySignals, *, turn_upright: bool) -> list[ChannelPart]:
    found = []
    for name, channel in piece.channels.items():
        if turn_upright and name == RESPIRATION and piece.device_polarity == "inhale-down":
            channel = Channel(-channel.values, channel.state)
        whole = ChannelPart(name, piece.start_s * RATE_HZ, channel)
        if trimmed := whole.within(whole.first, whole.stop):
            found.append(trimmed)
    return found


def _one_belt_at_a_time(stretches: list[ChannelPart], seam: int) -> list[ChannelPart]:
    """A belt that disagrees with a fuller one only fills its long absences, and a gap parts the two."""
    kept: list[ChannelPart] = []
    for stretch in stretches:
        belts = [other for other in kept if other.name == stretch.name == RESPIRATION]
        if rivals := [other for other in belts if _differ(other, stretch)]:
            stretch = _clear_of(stretch, rivals, seam)
        if trimmed := stretch.within(stretch.first, stretch.stop):
            kept.append(trimmed)
    return kept


def _differ(one: ChannelPart, other: ChannelPart) -> bool:
    a, b = overlap(one, other)
    if not len(a):
        return False
    first, stop = max(one.first, other.first), min(one.stop, other.stop)
    # Two exports of one recording differ by rounding only; a short overlap shows too little of its spread.
    around = one.channel.values[max(first - one.first - MINUTE, 0) : stop - one.first + MINUTE]
    low, high = np.nanquantile(around, [0.1, 0.9])
    return bool(np.median(np.abs(a - b)) > 0.1 * (high - low))


def _clear_of(stretch: ChannelPart, rivals: list[ChannelPart], seam: int) -> ChannelPart:
    values, state = stretch.channel.values.copy(), stretch.channel.state.copy()
    for rival in rivals:
        present = rival.first - stretch.first + np.flatnonzero(rival.channel.state)
        for part in np.split(present, np.flatnonzero(np.diff(present) > MINUTE) + 1):
            taken = slice(max(part[0] - seam, 0), max(part[-1] + 1 + seam, 0))
            values[taken], state[taken] = np.nan, SampleState.MISSING
    return ChannelPart(stretch.name, stretch.first, Channel(values, state))


def _precedence(stretch: ChannelPart) -> tuple[int, int, int]:
    """Fullest first; content settles ties, so that the files' names and order can't."""
    observed = int(np.count_nonzero(stretch.channel.state == SampleState.OBSERVED))
    return -observed, stretch.first, zlib.crc32(np.ascontiguousarray(stretch.channel.values).data)


def _bridge(channel: Channel, first: int, longest: int) -> None:
    """Fill the hole that begins at `first`, if there is one and it is short."""
    present = np.flatnonzero(channel.state[first : first + longest + 1])
    if not len(present) or present[0] == 0:
        return
    stop, before = first + int(present[0]), max(first - 2, 0)
    known = before + np.flatnonzero(channel.state[before : stop + 2])
    filled = fill_holes(known - known[0], channel.values[known].astype(np.float64))
    channel.values[first:stop] = filled[first - known[0] : stop - known[0]]
    channel.state[first:stop] = SampleState.INTERPOLATED
