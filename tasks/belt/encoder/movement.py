"""Make a seated recording look like one made in housework, sport or dance.

Bending and twisting stretch the belt as much as breathing does, and change its tension.
The movement is taken from real recordings, at other speeds, and mixed with noise and with changes of posture.
"""

import numpy as np
from scipy import special

from breathtalk.tasks.belt.encoder.augmentation import (
    Wave,
    at_pace,
    blurred,
    breath_size,
    bursts,
    log_uniform,
    smooth_noise,
)

_IN_BOUTS_SHARE = 0.4
_SLACK_SHARE = 0.45  # of excerpts, in which posture also changes the belt's tension
_SIZES, _SLACK_SIZES = (0.2, 4.0), (0.1, 0.8)  # of the movement, in breaths
_HIDING_SIZE = 0.8  # movement of this size hides the shape of the breaths
_HIDING_SHARPNESS = 4.0


def in_motion(wave: Wave, movements: list[Wave], rng: np.random.Generator) -> tuple[Wave, Wave]:
    """The wave with movement added, and for each sample how surely that hides the breathing, from 0 to 1.

    Args:
        wave: Breaths of about unit size, at WAVE_RATE_HZ.
        movements: Real signals of a moving trunk, from belts or accelerometers, at the same rate.
        rng: The source of every random choice.
    """
    length = len(wave)
    active = np.ones(length)
    if rng.random() < _IN_BOUTS_SHARE:
        active = blurred(bursts(length, (20, 200), (10, 60), rng), 1)
    effort = np.exp(rng.uniform(0.1, 0.7) * smooth_noise(length, log_uniform(2, 15, rng), rng))
    is_slack = rng.random() < _SLACK_SHARE
    size = log_uniform(*(_SLACK_SIZES if is_slack else _SIZES), rng) * effort * active
    wave = wave + size * _movement(length, movements, rng)
    hiding = special.expit(_HIDING_SHARPNESS * np.log(blurred(size, 5) / _HIDING_SIZE + 1e-6))
    if is_slack:
        return _with_changing_tension(wave, active, rng), np.maximum(hiding, active)
    return wave, hiding


def exerted(wave: Wave, rng: np.random.Generator) -> Wave:
    """Quiet breathing as effort makes it: quicker, uneven, and held now and then."""
    length = len(wave)
    unevenness = rng.uniform(0.1, 0.45) * smooth_noise(length, rng.uniform(1, 5), rng)
    held = blurred(bursts(length, (1, 5), (6, 90), rng), 0.3)
    return at_pace(wave, rng.uniform(0.9, 1.8) * np.exp(unevenness) * (1 - 0.95 * held))


def _movement(length: int, movements: list[Wave], rng: np.random.Generator) -> Wave:
    """A mixture of real and made-up movement, of about a breath's size."""
    parts = [_real_movement(length, movements, rng) for _ in range(rng.integers(1, 4))]
    parts += [_postures(length, rng), _swaying(length, rng)]
    mixture = rng.dirichlet(np.full(len(parts), 0.6)) @ np.array(parts)
    return mixture / breath_size(mixture)


def _with_changing_tension(wave: Wave, active: Wave, rng: np.random.Generator) -> Wave:
    """Posture tightens and slackens the belt. Like breaths then differ in size, and lose their troughs."""
    length = len(wave)
    slow = smooth_noise(length, log_uniform(4, 20, rng), rng)
    quick = smooth_noise(length, log_uniform(1.5, 4, rng), rng)
    tension = active * (rng.uniform(0.2, 0.7) * slow + rng.uniform(0.2, 0.6) * quick)
    wave = wave - blurred(wave, 5)
    slackness = rng.uniform(0.1, 2)
    stretch = np.logaddexp(0, slackness * (wave + rng.uniform(0, 1) * tension)) * np.exp(tension)
    stretch = stretch - rng.uniform(0.5, 1) * blurred(stretch, log_uniform(3, 15, rng))
    return stretch / breath_size(stretch)


def _real_movement(length: int, movements: list[Wave], rng: np.random.Generator) -> Wave:
    """Either way up, and forwards or backwards, so that nothing of a breath's shape is left to rely on."""
    source = movements[rng.integers(len(movements))]
    pace = rng.choice([-1, 1]) * log_uniform(0.3, 1.6, rng)
    positions = rng.uniform(0, len(source)) + pace * np.arange(length)
    last = len(source) - 1
    mirrored = np.abs(positions % (2 * last) - last)
    part = blurred(np.interp(mirrored, np.arange(len(source)), source), log_uniform(0.05, 0.4, rng))
    part = part - np.median(part)
    jolt = 4  # breaths; larger swings are shrunk
    return rng.choice([-1, 1]) * jolt * np.arcsinh(part / breath_size(part) / jolt)


def _postures(length: int, rng: np.random.Generator) -> Wave:
    """Reaching and bending: a quick move to a new level, which is held for a moment."""
    mean_samples = log_uniform(12, 60, rng)
    posture = np.cumsum(rng.random(length) < 1 / mean_samples)
    return 1.5 * blurred(rng.laplace(size=posture[-1] + 1)[posture], log_uniform(0.15, 0.7, rng))


def _swaying(length: int, rng: np.random.Generator) -> Wave:
    slowness = rng.uniform(0, 1)
    noise = np.zeros(length)
    for scale_s in (0.25, 0.6, 1.5, 3.0):
        noise += scale_s**slowness * smooth_noise(length, scale_s, rng)
    return noise / breath_size(noise)
