"""Make one belt's recording look like other belts', worn by a person who moves.

In seated laboratory data people move mostly while they talk, so a model learns that
movement is talk. Adding the same disturbances to every class takes that shortcut away.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ

Wave = NDArray[np.float64]

_FILTER_MARGIN = 160  # samples in which a filter settles


def disturb(wave: Wave, rng: np.random.Generator, strength: float = 1.0) -> Wave:
    """Apply a random choice of the disturbances, in the order in which they arise.

    `strength` scales the chance of each.
    """
    wave = (wave - np.median(wave)) / breath_size(wave)
    for chance, disturbance in (
        (0.3, _levelled),
        (0.7, _other_coupling),
        (0.5, _changing_depth),
        (0.35, fidgeting),
        (0.35, _drift),
        (0.3, _nonlinear_belt),
        (0.3, ripple),
        (0.65, _other_front_end),
        (0.4, _sensor_noise),
        (0.15, _clipping),
        (0.2, _slow_device),
        (0.1, _lost_packets),
    ):
        if rng.random() < chance * strength:
            wave = disturbance(wave, rng)
    return wave


def breath_size(wave: Wave) -> float:
    """About half the depth of a typical breath."""
    swing = np.abs(wave - ndimage.uniform_filter1d(wave, round(6 * WAVE_RATE_HZ)))
    return float(max(1.5 * np.median(swing[::3]), 0.1 * swing.mean(), 1e-12))


def smooth_noise(length: int, scale_s: float, rng: np.random.Generator) -> Wave:
    """Noise of about unit size that changes over `scale_s` seconds."""
    knots = np.arange(length) / (scale_s * WAVE_RATE_HZ)
    noise = np.interp(knots, np.arange(knots[-1] + 2), rng.normal(size=int(np.ceil(knots[-1] + 2))))
    return 1.3 * ndimage.uniform_filter1d(noise, max(1, round(0.7 * scale_s * WAVE_RATE_HZ)))


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    """A random number between the two, as likely to be doubled as halved."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def bursts(
    length: int, last_s: tuple[float, float], pause_s: tuple[float, float], rng: np.random.Generator
) -> Wave:
    """1 in bursts and 0 in the pauses between them. The lengths of each are drawn from its range."""
    gate = np.zeros(length)
    start = round(rng.uniform(0, pause_s[0]) * WAVE_RATE_HZ)
    while start < length:
        stop = start + round(log_uniform(*last_s, rng) * WAVE_RATE_HZ)
        gate[start:stop] = 1
        start = stop + round(log_uniform(*pause_s, rng) * WAVE_RATE_HZ)
    return gate


def blurred(wave: Wave, sd_s: float) -> Wave:
    """The wave smoothed by a Gaussian of this SD."""
    return ndimage.gaussian_filter1d(wave, sd_s * WAVE_RATE_HZ, truncate=3)


def at_pace(wave: Wave, pace: Wave) -> Wave:
    """The wave played at this many times its speed, sample by sample. It starts again if it runs out."""
    looped = wave - np.linspace(0, wave[-1] - wave[0], len(wave))
    return np.interp(np.cumsum(pace) % (len(wave) - 1), np.arange(len(wave)), looped)


def _pole(time_constant_s: float) -> float:
    return float(np.exp(-1 / (time_constant_s * WAVE_RATE_HZ)))


def _levelled(wave: Wave, rng: np.random.Generator) -> Wave:
    """Shrink the large swings of gestures and laughter, as if the wearer had sat still."""
    size = ndimage.gaussian_filter1d(np.abs(wave), rng.uniform(1, 2.5) * WAVE_RATE_HZ)
    wave = wave / (size + 0.1) ** rng.uniform(0.5, 1)
    return wave / breath_size(wave)


def _other_coupling(wave: Wave, rng: np.random.Generator) -> Wave:
    """Swap one first-order high-pass for another; most often this undoes a strain belt's."""
    wave = signal.lfilter([1, -_pole(log_uniform(2, 12, rng))], [1, -_pole(log_uniform(3, 40, rng))], wave)
    return wave / breath_size(wave)


def _other_front_end(wave: Wave, rng: np.random.Generator) -> Wave:
    """A device's filters: a high-pass, a low-pass or both, of any order, with their delay or without."""
    padded = np.pad(wave, _FILTER_MARGIN, "reflect", reflect_type="odd")
    length = fft.next_fast_len(len(padded), real=True)
    frequency = fft.rfftfreq(length, 1 / WAVE_RATE_HZ).clip(min=1e-6)
    response = np.ones(len(frequency), complex)
    if rng.random() < 0.65:
        response *= _butterworth(-1j * rng.uniform(0.04, 0.22) / frequency, rng.integers(1, 5), rng)
    if rng.random() < 0.6:
        response *= _butterworth(1j * frequency / log_uniform(0.45, 2.5, rng), rng.integers(1, 6), rng)
    if rng.random() < 0.3:  # no named filter: gain and phase that wander from octave to octave
        octaves = np.log2(frequency / 0.05)
        gain, phase = (np.interp(octaves, range(8), rng.normal(0, 0.3, 8)) for _ in range(2))
        response *= np.exp(gain + 1j * phase)
    # The spectrum takes the wave for a loop, so its ends must meet.
    padded = padded - np.linspace(padded[0], padded[-1], len(padded))
    wave = fft.irfft(fft.rfft(padded, length) * response, length)[_FILTER_MARGIN:][: len(wave)]
    return wave / breath_size(wave)


def _butterworth(s: NDArray[np.complexfloating], order: np.int64, rng: np.random.Generator) -> NDArray[Any]:
    """The analogue prototype's response at `s`. Some software runs it both ways, which undoes its delay."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response = 1 / np.prod(s - poles[:, None], axis=0)
    return np.abs(response) ** 2 if rng.random() < 0.25 else response


def _slow_device(wave: Wave, rng: np.random.Generator) -> Wave:
    """Sampled at 5 to 11 Hz, and joined with straight lines."""
    times = np.arange(len(wave))
    sampled = np.arange(0, len(wave), WAVE_RATE_HZ / rng.uniform(5, 11))
    return np.interp(times, sampled, np.interp(sampled, times, wave))


def _changing_depth(wave: Wave, rng: np.random.Generator) -> Wave:
    return wave * np.exp(rng.uniform(0.1, 0.5) * smooth_noise(len(wave), log_uniform(3, 30, rng), rng))


def fidgeting(wave: Wave, rng: np.random.Generator) -> Wave:
    """Brief movements, a few times a minute."""
    movement = np.zeros(len(wave))
    typical = log_uniform(0.5, 5, rng)
    for _ in range(rng.poisson(len(wave) / WAVE_RATE_HZ / log_uniform(8, 60, rng))):
        length = round(log_uniform(0.6, 8, rng) * WAVE_RATE_HZ)
        start = rng.integers(len(wave) - length)
        size = typical * log_uniform(0.4, 2.5, rng)
        shake = smooth_noise(length, log_uniform(0.3, 2, rng), rng) + rng.normal()
        movement[start : start + length] += size * shake * np.hanning(length)
        if rng.random() < 0.5:  # the wearer settles in a new posture
            shift = size * rng.normal() * np.exp(-np.arange(len(wave) - start) / log_uniform(30, 2000, rng))
            shift[:length] *= np.hanning(2 * length)[:length]
            movement[start:] += shift
    return wave + movement


def _drift(wave: Wave, rng: np.random.Generator) -> Wave:
    scale_s = log_uniform(1.5, 20, rng)
    return wave + log_uniform(0.03, 0.25, rng) * scale_s * smooth_noise(len(wave), scale_s, rng)


def _nonlinear_belt(wave: Wave, rng: np.random.Generator) -> Wave:
    bend = rng.uniform(-0.4, 0.6)
    wave = wave + bend * np.sqrt(1 + (wave - np.median(wave)) ** 2)
    return wave / breath_size(wave)


def ripple(wave: Wave, rng: np.random.Generator) -> Wave:
    """A heartbeat or footsteps."""
    rate_hz = log_uniform(0.85, 2.1, rng) * (1 + 0.05 * smooth_noise(len(wave), 3, rng))
    phase = 2 * np.pi * np.cumsum(rate_hz) / WAVE_RATE_HZ
    beat = sum(rng.uniform(0.2, 1) / k * np.sin(k * phase + rng.uniform(0, 7)) for k in (1, 2, 3))
    return wave + log_uniform(0.06, 1.4, rng) * beat * (1 + 0.25 * smooth_noise(len(wave), 2, rng))


def _sensor_noise(wave: Wave, rng: np.random.Generator) -> Wave:
    noise = ndimage.gaussian_filter1d(rng.normal(size=len(wave)), log_uniform(0.3, 3, rng))
    return wave + log_uniform(0.005, 0.2, rng) * noise / noise.std()


def _clipping(wave: Wave, rng: np.random.Generator) -> Wave:
    return wave.clip(*np.quantile(wave, [0.25 * rng.random() ** 2, 1 - 0.25 * rng.random() ** 2]))


def _lost_packets(wave: Wave, rng: np.random.Generator) -> Wave:
    packet = rng.integers(2, 9)
    arrived = np.repeat(rng.random(len(wave) // packet + 1) > rng.uniform(0.03, 0.25), packet)[: len(wave)]
    return np.interp(np.arange(len(wave)), np.flatnonzero(arrived), wave[arrived])
