"""The pieces that many files hold of one day, as one."""

import zlib
from collections.abc import Sequence

import numpy as np

from breathtalk.schemas.settings.ingest import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals, SampleState
from breathtalk.tasks.ingest.pieces import Stretch, lay_out
from breathtalk.tasks.ingest.resampling import fill_holes

_MINUTE = 60 * RATE_HZ


def merge_pieces(pieces: Sequence[DaySignals], settings: IngestSettings | None = None) -> DaySignals:
    """Merge one or more pieces; their order doesn't matter.

    Where they overlap, observed beats interpolated, and then the fuller piece wins. A short gap
    between two files is bridged like one within a file. Two different belts are never blended.
    """
    if len(pieces) == 1:
        return pieces[0]
    polarities = {piece.device_polarity for piece in pieces if RESPIRATION in piece.channels}
    opposed = polarities >= {"inhale-up", "inhale-down"}
    stretches = [stretch for piece in pieces for stretch in _stretches(piece, turn_upright=opposed)]
    polarity = None if None in polarities else "inhale-up" if opposed else next(iter(polarities), None)
    longest = int((settings or IngestSettings()).max_interpolated_gap_s * RATE_HZ)
    stretches = _one_belt_at_a_time(sorted(stretches, key=_precedence), seam=max(longest + 1, RATE_HZ))
    day = lay_out(stretches, polarity)
    origin = day.start_s * RATE_HZ
    for stretch in sorted(stretches, key=lambda stretch: stretch.stop):
        _bridge(day.channels[stretch.name], stretch.stop - origin, longest)
    return day


def _stretches(piece: DaySignals, *, turn_upright: bool) -> list[Stretch]:
    found = []
    for name, channel in piece.channels.items():
        if turn_upright and name == RESPIRATION and piece.device_polarity == "inhale-down":
            channel = Channel(-channel.values, channel.state)
        whole = Stretch(name, piece.start_s * RATE_HZ, channel)
        if trimmed := whole.within(whole.first, whole.stop):
            found.append(trimmed)
    return found


def _one_belt_at_a_time(stretches: list[Stretch], seam: int) -> list[Stretch]:
    """A belt that disagrees with a fuller one only fills its long absences, and a gap parts the two."""
    kept: list[Stretch] = []
    for stretch in stretches:
        rivals = [
            other for other in kept if other.name == stretch.name == RESPIRATION and _differ(other, stretch)
        ]
        if rivals:
            stretch = _clear_of(stretch, rivals, seam)
        if trimmed := stretch.within(stretch.first, stretch.stop):
            kept.append(trimmed)
    return kept


def _differ(one: Stretch, other: Stretch) -> bool:
    first, stop = max(one.first, other.first), min(one.stop, other.stop)
    if first >= stop:
        return False
    a, b = (s.channel.values[first - s.first : stop - s.first].astype(np.float64) for s in (one, other))
    both = ~np.isnan(a + b)
    if not both.any():
        return False
    # Two exports of one recording differ by rounding only; a short overlap shows too little of its spread.
    around = one.channel.values[max(first - one.first - _MINUTE, 0) : stop - one.first + _MINUTE]
    low, high = np.nanquantile(around, [0.1, 0.9])
    return bool(np.median(np.abs(a - b)[both]) > 0.1 * (high - low))


def _clear_of(stretch: Stretch, rivals: list[Stretch], seam: int) -> Stretch:
    values, state = stretch.channel.values.copy(), stretch.channel.state.copy()
    for rival in rivals:
        present = rival.first - stretch.first + np.flatnonzero(rival.channel.state)
        for part in np.split(present, np.flatnonzero(np.diff(present) > _MINUTE) + 1):
            taken = slice(max(part[0] - seam, 0), max(part[-1] + 1 + seam, 0))
            values[taken], state[taken] = np.nan, SampleState.MISSING
    return Stretch(stretch.name, stretch.first, Channel(values, state))


def _precedence(stretch: Stretch) -> tuple[int, int, int]:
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
