"""Make quiet breathing look like a troubled night's, of which there are no recordings to learn from.

A pause and then a gasp looks much like a long sentence and then a quick breath.
Every function takes and gives a wave at WAVE_RATE_HZ whose breaths are of about unit size.
"""

import numpy as np
from scipy import ndimage

from breathtalk.tasks.belt.encoder.augmentation import (
    Wave,
    at_pace,
    blurred,
    bursts,
    log_uniform,
    ripple,
    smooth_noise,
)
from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ

_CYCLE_S = (22, 90)  # from one pause to the next
_SHORTEST_PAUSE_S = 8
_RESTING_LEVEL_S = 7  # long enough to hold the end of one exhalation


def asleep(wave: Wave, rng: np.random.Generator) -> Wave:
    """Quiet breathing with the pauses, waxing and waning, snoring and turning over of sleep."""
    patterns = (_pauses, _waxing_and_waning, _dreaming)
    depth = patterns[rng.choice(len(patterns), p=(0.65, 0.15, 0.2))](len(wave), rng)
    # Recovery breaths are quicker as well as deeper.
    pace = rng.uniform(0.7, 1.1) * np.abs(depth).clip(1, 3) ** rng.uniform(-0.1, 0.4)
    wave = at_pace(wave, pace)
    if rng.random() < 0.4:
        wave = _snoring(wave, rng)
    resting = blurred(ndimage.minimum_filter1d(wave, round(_RESTING_LEVEL_S * WAVE_RATE_HZ)), 2)
    breaths = wave - resting
    # A sleep study's amplifier centres the signal, so that a pause lies midway up the breaths.
    breaths = breaths - rng.uniform(0, 1) * blurred(breaths, 4)
    wave = breaths * depth + _arousals(depth, rng)
    if rng.random() < 0.4:  # the heartbeat shows in the pauses
        wave = wave + 0.25 * ripple(np.zeros(len(wave)), rng)
    if rng.random() < 0.35:
        wave = _turning_over(wave, rng)
    return wave


def _pauses(length: int, rng: np.random.Generator) -> Wave:
    """The depth of breathing through apnoeas and hypopnoeas, each ended by a few large breaths."""
    typical_s = log_uniform(*_CYCLE_S, rng)
    # What is left of the breaths. Against a closed airway, the chest can move the wrong way.
    typical_left = rng.choice([0.02, 0.12, 0.3, 0.5, -0.25])
    times_s, depths = [-rng.uniform(0, typical_s)], [1.0]
    while times_s[-1] < length / WAVE_RATE_HZ:
        cycle_s = typical_s * log_uniform(0.7, 1.4, rng)
        pause_s = max(_SHORTEST_PAUSE_S, cycle_s * rng.uniform(0.3, 0.65))
        left = typical_left * log_uniform(0.5, 1.6, rng)
        recovery = log_uniform(1.2, 3.5, rng)
        breathing_s = max(6, cycle_s - pause_s)
        steps_s = [rng.uniform(1, 6), pause_s, rng.uniform(0.5, 4), 0.4 * breathing_s, 0.6 * breathing_s]
        times_s += list(times_s[-1] + np.cumsum(steps_s))
        depths += [left, left * rng.uniform(1, 1.8), recovery, rng.uniform(1, recovery), 1.0]
    return blurred(np.interp(np.arange(length) / WAVE_RATE_HZ, times_s, depths), 0.3)


def _waxing_and_waning(length: int, rng: np.random.Generator) -> Wave:
    """The depth of Cheyne-Stokes breathing, and of its milder forms."""
    rate_hz = np.exp(0.15 * smooth_noise(length, 30, rng)) / rng.uniform(25, 90)
    phase = 2 * np.pi * (rng.random() + np.cumsum(rate_hz) / WAVE_RATE_HZ)
    return (1 + rng.uniform(0.5, 1.8) * np.sin(phase)).clip(min=0.02)


def _dreaming(length: int, rng: np.random.Generator) -> Wave:
    """The depth of breathing in REM sleep: uneven, with runs of shallow breaths."""
    shallow = blurred(bursts(length, (4, 15), (10, 60), rng), 0.8)
    uneven = np.exp(rng.uniform(0.15, 0.45) * smooth_noise(length, rng.uniform(3, 8), rng))
    return uneven * (1 - rng.uniform(0.4, 0.95) * shallow)


def _snoring(wave: Wave, rng: np.random.Generator) -> Wave:
    """A narrow airway draws out each inhalation, and makes it shake."""
    inhaling = blurred((np.gradient(blurred(wave, 0.3)) > 0).astype(float), 0.15)
    shaking = log_uniform(0.02, 0.2, rng) * inhaling * rng.normal(size=len(wave))
    slowness = 1 + rng.uniform(0, 0.8) * inhaling
    times = np.cumsum(slowness) / slowness.mean()
    return np.interp(np.arange(len(wave)), times, wave) + shaking


def _arousals(depth: Wave, rng: np.random.Generator) -> Wave:
    """The jerks and shifts of level that come with recovery breaths."""
    roused = blurred((depth - 1).clip(0, 1.5), 0.5)
    jerks = log_uniform(0.05, 0.8, rng) * smooth_noise(len(depth), rng.uniform(0.3, 1.2), rng)
    return roused * (jerks + rng.normal(0, 0.5))


def _turning_over(wave: Wave, rng: np.random.Generator) -> Wave:
    """Large swings for some seconds, after which the belt has another level and gain."""
    turning = bursts(len(wave), (4, 20), (100, 400), rng)
    swings = log_uniform(1.5, 8, rng) * smooth_noise(len(wave), rng.uniform(0.6, 2.5), rng)
    turns = np.cumsum(np.diff(turning, prepend=0) > 0)
    gains = np.exp(rng.normal(0, 0.5, turns[-1] + 1))
    levels = rng.normal(0, 2, turns[-1] + 1)
    return wave * blurred(gains[turns], 2) + blurred(levels[turns], 2) + blurred(turning, 0.7) * swings
