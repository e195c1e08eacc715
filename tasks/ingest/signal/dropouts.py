"""Dropouts, in which a logger repeats the last value that it got while the body moves on."""

import math

import numpy as np

from breathtalk.tasks.ingest.blocks import Indices, Mask
from breathtalk.tasks.ingest.signal.levels import FLAT_S, Levels, around

_LEAST_S, _LEAST_SAMPLES = 0.4, 4  # of a standstill
_LEAST_DROPOUTS = 3  # that make a habit
_LONE_DROPOUT_S = 2.0  # a breath may be held for less
_RAIL_SHARE = 0.08  # of the nearby range, at either end
_TEN_NEAREST = np.r_[-5:0, 1:6]


def dropouts(levels: Levels) -> Mask:
    """The runs that stand still amid a lively signal, other than at a rail or on a converter's step."""
    found = np.zeros(len(levels), bool)
    standstills = _standstills(levels)
    if not len(standstills):
        return found
    values, lengths = levels.values[standstills], levels.lengths[standstills]
    is_extreme = (values == levels.values.min()) | (values == levels.values.max())
    is_suspect = _is_amid_movement(levels, standstills) & ~is_extreme
    if not is_suspect.any():
        return found

    # A smaller step may be the converter's own, or noise.
    least_step = max(3.5 * levels.steps.min(), 0.01 * levels.spread)
    catches_up = _ends_in_a_jump(levels, standstills, least_step)
    is_cut_short = _was_moving_briskly(levels, standstills, least_step) & ~_is_at_rail(levels, standstills)
    is_dropout = is_suspect & (catches_up | is_cut_short)

    if is_dropout.sum() >= _LEAST_DROPOUTS:  # then the doubtful ones that are as long are dropouts too
        is_dropout |= is_suspect & (lengths >= 0.8 * np.median(lengths[is_dropout]))
    elif lengths[is_dropout].sum() * levels.period < _LONE_DROPOUT_S:
        is_dropout &= catches_up
    found[standstills] = is_dropout
    return found


def shortest_dropout(period: float) -> int:
    """The fewest equal samples, `period` seconds apart, that can be a dropout."""
    return max(_LEAST_SAMPLES, math.ceil(_LEAST_S / period))


def _standstills(levels: Levels) -> Indices:
    """The runs that are as long as a dropout, and have a neighbour on both sides."""
    places = np.flatnonzero(levels.lengths >= shortest_dropout(levels.period))
    is_inside = (places > 0) & (places < len(levels) - 1)
    return places[is_inside & (levels.lengths[places] < FLAT_S / levels.period)]


def _is_amid_movement(levels: Levels, places: Indices) -> Mask:
    """Whether eight of the ten nearest runs are far shorter. A coarse converter stands still all the time."""
    nearest = around(levels.lengths, places, _TEN_NEAREST)
    third_longest = np.sort(nearest)[:, -3]
    return third_longest <= levels.lengths[places] / 6


def _ends_in_a_jump(levels: Levels, places: Indices, least_step: float) -> Mask:
    """Whether the signal then jumps to where the body has got to meanwhile."""
    next_steps = around(levels.steps, places, np.arange(1, 4))
    return levels.steps[places] > np.maximum(least_step, 4 * next_steps.max(axis=1))


def _was_moving_briskly(levels: Levels, places: Indices, least_step: float) -> Mask:
    """Whether the signal stopped and went on at speed, where a breath would have slowed down."""
    pace_before = np.median(around(levels.steps, places, np.arange(-4, -1)), axis=1)
    return (1.5 * pace_before > least_step) & (levels.steps[places] > least_step)


def _is_at_rail(levels: Levels, places: Indices) -> Mask:
    """Whether a run is near the top or bottom of the signal around it, where a sensor may clip."""
    reach = FLAT_S / levels.period / levels.lengths.mean()  # in runs
    nearby = around(levels.values, places, np.linspace(-1, 1, 301) * reach)
    low, high, value = nearby.min(axis=1), nearby.max(axis=1), levels.values[places]
    return np.minimum(value - low, high - value) < _RAIL_SHARE * (high - low)
