"""The pieces that many files hold of one day, merged."""

from collections.abc import Sequence

import numpy as np

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals, KnownPolarity, SampleState
from breathtalk.tasks.ingest.signal.clashes import (
    Clash,
    axes_by_piece,
    differ,
    find_clashes,
    precedence,
    stretches_of,
    unused_stream,
)
from breathtalk.tasks.ingest.signal.resampling import fill_holes
from breathtalk.tasks.ingest.signal.stretches import MINUTE, ChannelPart, lay_out


def merge_pieces(pieces: Sequence[DaySignals], settings: IngestSettings | None = None) -> DaySignals:
    """Merge the pieces of one day. Two different belts or accelerometers are never blended.

    Where pieces overlap, observed beats interpolated, and then the fuller piece wins. A short gap
    between two files is bridged like one within a file.

    Args:
        pieces: One or more. Their order doesn't matter.
        settings: These say how long a gap is bridged. The default is a study's default.
    """
    if len(pieces) == 1:
        return pieces[0]
    longest = int((settings or IngestSettings()).max_interpolated_gap_s * RATE_HZ)
    seam = max(longest + 1, RATE_HZ)  # a gap that won't be bridged
    clashes = find_clashes(pieces)
    polarities = {piece.device_polarity for piece in pieces if RESPIRATION in piece.channels}
    opposed = polarities >= {"inhale-up", "inhale-down"}

    belts: list[ChannelPart] = []
    unused = unused_stream(pieces, clashes)
    for place, piece in enumerate(pieces):
        if place not in unused:
            belts += stretches_of(piece, [RESPIRATION], upright=opposed).values()
    stretches = _one_belt_at_a_time(sorted(belts, key=precedence), seam)
    stretches += sorted(_one_accelerometer_at_a_time(pieces, clashes, seam), key=precedence)
    if not stretches:
        return _all_missing(pieces)

    polarity: KnownPolarity | None = "inhale-up" if opposed else next(iter(polarities), None)
    day = lay_out(stretches, None if None in polarities else polarity)
    origin = day.start_s * RATE_HZ
    for stretch in sorted(stretches, key=lambda stretch: stretch.stop):
        _bridge(day.channels[stretch.name], stretch.stop - origin, longest)
    return day


def _all_missing(pieces: Sequence[DaySignals]) -> DaySignals:
    """A day of which nothing is left: a minute of missing samples."""
    missing = Channel(np.full(MINUTE, np.nan), np.zeros(MINUTE, np.uint8))
    names = sorted({name for piece in pieces for name in piece.channels})
    return DaySignals(min(piece.start_s for piece in pieces), dict.fromkeys(names, missing))


def _one_belt_at_a_time(belts: list[ChannelPart], seam: int) -> list[ChannelPart]:
    """A belt that disagrees with a fuller one only fills its long absences, and a gap parts the two."""
    kept: list[ChannelPart] = []
    for belt in belts:
        rivals = [other for other in kept if differ(other, belt)]
        if rest := _clear_of(belt, rivals, seam):
            kept.append(rest)
    return kept


def _one_accelerometer_at_a_time(
    pieces: Sequence[DaySignals], clashes: list[Clash], seam: int
) -> list[ChannelPart]:
    """Likewise, with all the axes of a piece going together."""
    axes = axes_by_piece(pieces)
    rivals: dict[int, list[ChannelPart]] = {place: [] for place in axes}
    for clash in clashes:
        if clash.about == "accelerometers":
            rivals[clash.other] += axes[clash.used].values()
        elif clash.about == "axes":
            axes[clash.used] = axes[clash.other] = {}
    kept = []
    for place, own in axes.items():
        for stretch in own.values():
            if rest := _clear_of(stretch, rivals[place], seam):
                kept.append(rest)
    return kept


def _clear_of(stretch: ChannelPart, rivals: list[ChannelPart], seam: int) -> ChannelPart | None:
    """What is left of a stretch outside its rivals' time. None if nothing is."""
    if not rivals:
        return stretch
    values, state = stretch.channel.values.copy(), stretch.channel.state.copy()
    for rival in rivals:
        present = rival.first - stretch.first + np.flatnonzero(rival.channel.state)
        for part in np.split(present, np.flatnonzero(np.diff(present) > MINUTE) + 1):
            taken = slice(max(part[0] - seam, 0), max(part[-1] + 1 + seam, 0))
            values[taken], state[taken] = np.nan, SampleState.MISSING
    return ChannelPart(stretch.name, stretch.first, Channel(values, state)).within(
        stretch.first, stretch.stop
    )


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
