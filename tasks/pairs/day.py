"""A pair's day: the stretches in which both are in conversation, and whether it is with each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.model import Model
from breathtalk.tasks.pairs.clocks import Belief, weigh
from breathtalk.tasks.pairs.interlocking import CODE_STEP_S, OFFSETS_S, Codes, Floats, Scale, codes_of, match
from breathtalk.tasks.pairs.wearer import Flags, Wearer, laid_out
from breathtalk.tasks.runs import runs

_LONGEST_PIECE_S = 360  # people come and go, so a longer stretch is judged in pieces
_REACH_S = math.ceil(OFFSETS_S[-1])
_MARGIN_S = 80  # more than the reach, and a whole number of the network's steps


@dataclass(frozen=True)
class PairDay:
    """What two people did in each second of the first one's day, by that person's clock."""

    start_s: int  # seconds since 1970 UTC
    both_usable: Flags
    both_in_conversation: Flags  # unusable time inside conversations too
    together: Floats  # where both are in conversation, the probability that it is with each other
    offset_s: Floats  # how far the partner's clock is ahead, where both are in conversation and it was found
    speaking: Flags
    partner_speaking: Flags


def judge_pair(day: Wearer, partners_days: Sequence[Wearer], model: Model) -> PairDay:
    """Find when two people talked with each other.

    It judges all the time in which the two converse within a minute of each other, at every offset.
    The offset that this finds then says when both converse at once.

    Args:
        day: One person's day.
        partners_days: The partner's days that overlap it, in order.
        model: The pair model.
    """
    start_s, seconds = day.start_s - _MARGIN_S, day.seconds + 2 * _MARGIN_S
    own, partner = laid_out([day], start_s, seconds), laid_out(partners_days, start_s, seconds)
    near_partners_talk, near_own_talk = (_within_reach(each.in_conversation) for each in (partner, own))
    codes = codes_of(own, near_partners_talk, model.arrays), codes_of(partner, near_own_talk, model.arrays)
    scale = Scale(**model.parameters["scale"])

    pieces = _pieces(own.in_conversation & near_partners_talk)
    belief = _belief(pieces, *codes, scale)
    together, offset_s = np.zeros(seconds), np.full(seconds, np.nan)
    for piece, (start, stop) in enumerate(pieces):
        together[start:stop] = belief.together[piece]
        offset_s[start:stop] = belief.offset_s[piece]

    partners_second = _same_moment(pieces, belief, seconds)
    both_in_conversation = own.in_conversation & partner.in_conversation[partners_second]
    both_usable = own.usable & partner.usable[partners_second]
    partner_speaking = partner.speaking[partners_second]
    return PairDay(
        start_s, both_usable, both_in_conversation, together, offset_s, own.speaking, partner_speaking
    )


def _within_reach(flags: Flags) -> Flags:
    return ndimage.maximum_filter1d(flags, 2 * _REACH_S + 1)


def _pieces(flags: Flags) -> NDArray[np.intp]:
    """The start and stop second of each run, or of the equal parts of a long one."""
    pieces: list[tuple[int, int]] = []
    for start, stop in runs(flags):
        count = math.ceil((stop - start) / _LONGEST_PIECE_S)
        pieces += pairwise(np.linspace(start, stop, count + 1).astype(int))
    return np.array(pieces, np.intp).reshape(-1, 2)


def _belief(pieces: NDArray[np.intp], own: Codes, partners: Codes, scale: Scale) -> Belief:
    log_ratios = np.zeros((len(pieces), len(OFFSETS_S)))
    for piece, (start, stop) in enumerate(np.rint(pieces / CODE_STEP_S).astype(int)):
        found = match(own, partners, start, stop)
        log_ratios[piece] = scale.log_ratio(found.score, found.energy, found.chance_variance())
    return weigh(log_ratios, pieces.mean(axis=1))


def _same_moment(pieces: NDArray[np.intp], belief: Belief, seconds: int) -> NDArray[np.intp]:
    """For each second, the partner's second of the same moment. With no offset found, clocks are trusted."""
    own = np.arange(seconds)
    found = ~np.isnan(belief.offset_s)
    if not found.any():
        return own
    ahead_s = np.interp(own, pieces[found].mean(axis=1), belief.offset_s[found])
    return (own + np.rint(ahead_s).astype(np.intp)).clip(0, seconds - 1)
