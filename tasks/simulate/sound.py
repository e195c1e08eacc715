"""A throat microphone's sound, in caricature: enough to drive the pipeline, and no test of accuracy."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.sound import CLIP_S

Floats = NDArray[np.float64]


class _Throat:
    """One wearer's throat, which makes a clip at a time."""

    def __init__(self, rate_hz: int, seed: int) -> None:
        self.rng, self.rate_hz = np.random.default_rng(seed), rate_hz
        self.seconds = np.arange(CLIP_S * rate_hz) / rate_hz
        self.pitch_hz, self.gain = self.rng.uniform(110, 190), self.rng.uniform(0.8, 1.2)

    def voice(self, raised: float) -> Floats:
        melody = 1 + 0.1 * np.sin(self.rng.uniform(2, 6) * self.seconds)
        phase = 2 * np.pi * np.cumsum(raised * self.pitch_hz * melody) / self.rate_hz
        return np.sum([np.sin(harmonic * phase) / harmonic for harmonic in range(1, 6)], axis=0)

    def noise(self, centre_hz: float) -> Floats:
        hz = np.fft.rfftfreq(len(self.seconds), 1 / self.rate_hz)
        band = np.exp(-np.square(hz / (centre_hz * self.rng.uniform(0.85, 1.15)) - 1))
        white = self.rng.standard_normal(len(self.seconds))
        noise = np.fft.irfft(np.fft.rfft(white) * band, len(white))
        return noise / noise.std()

    def bursts(self, per_s: float, length_s: float) -> Floats:
        offset_s = self.rng.uniform(0, CLIP_S)
        period_s = self.rng.uniform(0.85, 1.15) / per_s
        since = (self.seconds + offset_s) % period_s
        return since / length_s * np.exp(1 - since / length_s)

    def clip(self, activity: str) -> Floats:
        sound = _SOUNDS[activity](self) * self.rng.uniform(0.7, 1.3) + 0.002 * self.noise(300)
        return self.gain * sound


_SOUNDS: dict[str, Callable[[_Throat], Floats]] = {
    "quiet": lambda throat: 0.003 * throat.noise(50) * throat.bursts(1.1, 0.04),
    "speaking": lambda throat: 0.12 * throat.voice(1) * throat.bursts(3.5, 0.1),
    "laughing": lambda throat: (0.2 * throat.voice(1.8) + 0.04 * throat.noise(900)) * throat.bursts(5, 0.03),
    "coughing": lambda throat: 0.15 * throat.noise(800) * throat.bursts(0.5, 0.06),
    "eating": lambda throat: 0.03 * throat.noise(1400) * throat.bursts(1.4, 0.03),
    "drinking": lambda throat: 0.06 * throat.noise(250) * throat.bursts(0.5, 0.05),
}
ACTIVITIES = tuple(_SOUNDS)


def simulate_sound(activities: Sequence[str], rate_hz: int = 8000, seed: int = 0) -> NDArray[np.float32]:
    """Simulate a throat microphone's samples, with a full scale of 1.

    Args:
        activities: Some of ACTIVITIES. Each lasts CLIP_S seconds, in turn.
        rate_hz: Of the samples.
        seed: Gives the wearer their voice.
    """
    throat = _Throat(rate_hz, seed)
    return np.concatenate([throat.clip(activity).astype(np.float32) for activity in activities])
