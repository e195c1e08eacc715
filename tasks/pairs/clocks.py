"""Weigh a day's evidence when neither the offset of the two clocks nor the pair's habits are known.

Every offset is kept, with its probability, so a peak that was found only by searching counts for little.
The offset is a Markov chain over the day's pieces of talk: it drifts, and now and then a clock is set.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from breathtalk.tasks.pairs.interlocking import CODE_STEP_S, OFFSETS_S, Floats

# No recordings show these, so they are assumptions.
_CLOCK_KINDS = {0.5: 0.3, 10.0: 0.5, np.inf: 0.2}  # chances, by the offset's SD in seconds
_DRIFT = 50e-6  # the SD of the difference in two clocks' rates
_WOBBLE_S = 0.15  # of the offset, from one piece to the next
_RESET_CHANCE = 0.01  # between two pieces
# Chances, by the share of a pair's simultaneous talk that is with each other. They average a half.
# A few pieces hardly move that, but a whole day can show that two people never, or always, talk together.
_HABITS = {0.01: 0.03, 0.2: 0.05, 0.5: 0.84, 0.8: 0.05, 0.99: 0.03}

_MOST_LOG_RATIO = 15.0  # no one piece is beyond all doubt
_FOUND_WITHIN_S, _FOUND_CHANCE = 2.0, 0.95


@dataclass(frozen=True)
class Belief:
    """What a day's evidence says of each of its pieces of talk."""

    together: Floats  # the probability that the two talk with each other
    offset_s: Floats  # how far the partner's clock is ahead; NaN where that can't be found


def weigh(log_ratios: Floats, times_s: Floats) -> Belief:
    """Judge each piece in the light of the whole day.

    Args:
        log_ratios: A row for each piece, by offset: its evidence that the two talk together.
        times_s: The middle of each piece, in order.
    """
    shares, habit_chances = (np.array(list(values))[:, None] for values in (_HABITS, _HABITS.values()))
    # These three are by piece, habit and offset.
    if_together = shares * np.exp(log_ratios.clip(max=_MOST_LOG_RATIO))[:, None]
    likelihood = if_together + 1 - shares
    joint = np.empty_like(likelihood)

    prior, elapsed_s = _offset_prior(), np.diff(times_s)
    before = habit_chances * prior
    for piece in range(len(times_s)):
        if piece:
            earlier = joint[piece - 1]
            reset = earlier.sum(axis=1, keepdims=True) * prior
            before = _moved(earlier, reset, elapsed_s[piece - 1])
        joint[piece] = _normalised(before * likelihood[piece])

    after = np.ones_like(before)
    for piece in reversed(range(len(times_s) - 1)):
        later = after * likelihood[piece + 1]
        after = _normalised(_moved(later, (later @ prior)[:, None], elapsed_s[piece]))
        joint[piece] = _normalised(joint[piece] * after)

    together = (joint * if_together / likelihood).sum(axis=(1, 2))
    offsets_s = [_found_offset(chances) for chances in joint.sum(axis=1)]
    return Belief(together.clip(0, 1), np.array(offsets_s))


def _offset_prior() -> Floats:
    prior = np.zeros(len(OFFSETS_S))
    for sd_s, chance in _CLOCK_KINDS.items():
        prior += chance * _normalised(np.exp(-0.5 * (OFFSETS_S / sd_s) ** 2))
    return prior


def _moved(values: Floats, if_reset: Floats, elapsed_s: float) -> Floats:
    """One step of the chain, forwards or backwards."""
    sd_s = np.hypot(_WOBBLE_S, _DRIFT * elapsed_s)
    drifted = ndimage.gaussian_filter1d(values, sd_s / CODE_STEP_S, axis=1)
    return (1 - _RESET_CHANCE) * drifted + _RESET_CHANCE * if_reset


def _found_offset(chances: Floats) -> float:
    near = np.abs(OFFSETS_S - OFFSETS_S[chances.argmax()]) <= _FOUND_WITHIN_S
    if chances[near].sum() < _FOUND_CHANCE:
        return np.nan
    return float(np.average(OFFSETS_S[near], weights=chances[near]))


def _normalised(values: Floats) -> Floats:
    return values / values.sum()
