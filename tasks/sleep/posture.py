"""Upright or lying, for a sensor that may be mounted any way round, and differently each time it is put on.

People walk upright, so walking shows which way is up. That holds until the sensor may have been mounted
again: wherever gravity has turned across a gap, or between two walks that disagree.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import Posture
from breathtalk.tasks.sleep.body_minutes import STILL_G, BodyMinutes

Floats = NDArray[np.floating]

# Degrees from the direction of walking. Sitting and standing lie within 40, and lying beyond 55.
_LYING_DEGREES = (50, 140)  # nobody lies further over than that: the sensor has been turned
_USUAL_DEGREES = {"upright": (0, 15), "lying": (85, 12)}  # their centre and spread
_SAME_MOUNTING_DEGREES = 30
_TURNED_DEGREES = 20  # across a gap

_WALKING_S_IN_A_MINUTE = 10
_LEAST_WALKING_S = 20
_LEAST_ACTIVE_MINUTES = 30  # to stand in for walking
_ACTIVE_AGREEMENT = 0.8  # the share of those that must point one way
_LEAST_PAUSES = 6  # minutes just before or after a walk, to hold the walks against
_MOST_LYING_PAUSES = 0.9  # as a share. People may well recline after a walk, but not after every one.
_BRIEF_MINUTES = 180  # a direction that comes and goes within this is cycling or press-ups


@dataclass(frozen=True)
class _Mounting:
    """A run of minutes whose walking agrees on which way is up."""

    first: int
    last: int
    total: Floats  # gravity, summed over its seconds

    @property
    def up(self) -> Floats:
        return self.total / np.linalg.norm(self.total)

    def agrees_with(self, other: "_Mounting") -> bool:
        return bool(_degrees(self.up, other.up) < _SAME_MOUNTING_DEGREES)

    def joined(self, later: "_Mounting") -> "_Mounting":
        return _Mounting(self.first, later.last, self.total + later.total)


def postures(body: BodyMinutes, seams_s: Collection[int] = ()) -> NDArray[np.uint8]:
    """Each minute's Posture. It is unknown wherever nothing shows which way is up.

    Args:
        body: The longer the better, since a night has no walking of its own.
        seams_s: Instants at which one recording may end and another begin, with no gap between them.
    """
    degrees = _degrees(body.gravity, _up_by_minute(body, seams_s))
    posture = np.full(len(body), Posture.UNKNOWN, np.uint8)
    posture[degrees < _LYING_DEGREES[1]] = Posture.LYING
    posture[degrees < _LYING_DEGREES[0]] = Posture.UPRIGHT
    return posture


def _up_by_minute(body: BodyMinutes, seams_s: Collection[int]) -> Floats:
    up = np.full(body.gravity.shape, np.nan)
    stretches = list(_stretches_of_wear(body, seams_s))
    mountings = [_mountings(body, stretch) for stretch in stretches]
    for number, (stretch, own) in enumerate(zip(stretches, mountings, strict=True)):
        if own:
            up[stretch] = own[0].up
            for earlier, later in pairwise(own):
                up[_moment_of_change(body, earlier, later) : stretch.stop] = later.up
            continue
        # Such as a night between two dropouts. If both its sides agree, nothing was mounted anew.
        before = [found[-1] for found in mountings[:number] if found]
        after = [found[0] for found in mountings[number:] if found]
        if before and after and before[-1].agrees_with(after[0]):
            up[stretch] = before[-1].joined(after[0]).up
    return up


def _stretches_of_wear(body: BodyMinutes, seams_s: Collection[int]) -> Iterator[slice]:
    """The minutes, divided wherever the sensor may have been taken off and came back turned."""
    directed = np.flatnonzero(body.has_gravity)
    earlier, later = directed[:-1], directed[1:]
    is_seam = np.isin(later, [body.place_of(seam) for seam in seams_s])
    unworn_so_far = np.cumsum(~body.is_worn)
    is_interrupted = is_seam | (unworn_so_far[later] > unworn_so_far[earlier])
    has_turned = _degrees(body.gravity[earlier], body.gravity[later]) > _TURNED_DEGREES
    for first, stop in pairwise([0, *later[is_interrupted & has_turned], len(body)]):
        yield slice(first, stop)


def _mountings(body: BodyMinutes, stretch: slice) -> list[_Mounting]:
    walks = []
    for minute in stretch.start + np.flatnonzero(body.walking_s[stretch] >= _WALKING_S_IN_A_MINUTE):
        walks.append(_Mounting(minute, minute, body.walking_gravity[minute]))
    walks = [walk for walk in _merged(walks) if np.linalg.norm(walk.total) >= _LEAST_WALKING_S]
    if not walks:
        return _from_activity(body, stretch)
    mountings = _merged(walks)
    return [] if any(_is_askew(body, mounting) for mounting in mountings) else mountings


def _is_askew(body: BodyMinutes, mounting: _Mounting) -> bool:
    """Whether its wearer would seem to lie just before and after nearly every walk, which nobody does."""
    own = slice(max(mounting.first - 1, 0), mounting.last + 2)
    is_walk = body.walking_s[own] >= _WALKING_S_IN_A_MINUTE
    is_pause = ndimage.binary_dilation(is_walk) & ~is_walk & body.has_gravity[own]
    degrees = _degrees(body.gravity[own][is_pause], mounting.up)
    is_lying = (degrees >= _LYING_DEGREES[0]) & (degrees < _LYING_DEGREES[1])
    return len(is_lying) >= _LEAST_PAUSES and bool(is_lying.mean() > _MOST_LYING_PAUSES)


def _merged(walks: list[_Mounting]) -> list[_Mounting]:
    """Join those that agree, passing over whatever briefly lies between them."""
    merged: list[_Mounting] = []
    for walk in walks:
        for place in reversed(range(len(merged))):
            between = merged[place + 1 :]
            is_brief = not between or between[-1].last - between[0].first < _BRIEF_MINUTES
            if is_brief and merged[place].agrees_with(walk):
                merged[place:] = [merged[place].joined(walk)]
                break
        else:
            merged.append(walk)
    return merged


def _from_activity(body: BodyMinutes, stretch: slice) -> list[_Mounting]:
    """For somebody who shuffles or wheels about: lesser movement, if there is enough and it all agrees."""
    is_active = body.has_gravity[stretch] & (body.movement_g[stretch] >= STILL_G)
    active = stretch.start + np.flatnonzero(is_active)
    if len(active) < _LEAST_ACTIVE_MINUTES:
        return []
    mounting = _Mounting(active[0], active[-1], body.gravity[active].sum(axis=0))
    agreeing = _degrees(body.gravity[active], mounting.up) < _SAME_MOUNTING_DEGREES
    return [mounting] if agreeing.mean() >= _ACTIVE_AGREEMENT else []


def _moment_of_change(body: BodyMinutes, earlier: _Mounting, later: _Mounting) -> int:
    """The first minute of the later mounting: that which gives the likeliest postures on both its sides."""
    between = body.gravity[earlier.last + 1 : later.first]
    gain = _oddness(between, earlier.up) - _oddness(between, later.up)
    return earlier.last + 1 + int(np.append(0, np.cumsum(gain)).argmin())


def _oddness(gravity: Floats, up: Floats) -> Floats:
    """How far each minute is from the nearest usual posture, in squared spreads."""
    degrees = _degrees(gravity, up)
    distances = [(degrees - centre) / spread for centre, spread in _USUAL_DEGREES.values()]
    return np.nan_to_num(np.abs(distances).min(axis=0) ** 2)


def _degrees(first: Floats, second: Floats) -> Floats:
    """The angle between vectors of length one, along the last axis."""
    return np.degrees(np.arccos((first * second).sum(axis=-1).clip(-1, 1)))
