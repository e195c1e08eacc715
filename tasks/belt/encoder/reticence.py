"""Make the conversation of someone who says little, from recordings of people who say a lot."""

import numpy as np
from scipy import signal

from breathtalk.tasks.belt.encoder.augmentation import (
    Wave,
    at_pace,
    blurred,
    bursts,
    log_uniform,
    smooth_noise,
)
from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ

_SHORTEST_BREATH_S = 2
_LISTENING_BLUR_S = 3


def mostly_listening(talk: Wave, speaking: Wave, kept_share: float) -> Wave:
    """A real conversation, less the whole breaths around which speech is likeliest.

    Args:
        talk: The wave, at WAVE_RATE_HZ.
        speaking: The probability of speech at each sample.
        kept_share: About how much of the conversation to keep.
    """
    valleys, _ = signal.find_peaks(-blurred(talk, 0.3), distance=_SHORTEST_BREATH_S * WAVE_RATE_HZ)
    breath = np.searchsorted(valleys, np.arange(len(talk)), "right")
    nearby = blurred(np.nan_to_num(speaking, nan=1), _LISTENING_BLUR_S)
    speech = (np.bincount(breath, nearby) / np.bincount(breath).clip(min=1))[breath]
    kept = speech <= np.quantile(speech, kept_share)
    joined = np.cumsum(np.diff(talk, prepend=talk[0])[kept])
    return joined - blurred(joined, 8)  # a listener's breaths don't end where they began, so the joins drift


def with_remarks(quiet: Wave, talk: Wave, rng: np.random.Generator) -> Wave:
    """Quiet breathing with a few words every few breaths.

    Args:
        quiet: Breaths of about unit size, at WAVE_RATE_HZ.
        talk: Conversation of the same size and length, which lends the remarks their detail.
        rng: The source of every random choice.
    """
    length = len(quiet)
    typical_pause_s = log_uniform(4, 14, rng)
    remarks = bursts(length, (1.5, 6), (0.4 * typical_pause_s, 2.5 * typical_pause_s), rng)
    wave = _with_spoken_rhythm(quiet, blurred(remarks, 0.3), rng)
    gate = blurred(remarks, 0.4)
    detail = talk - blurred(talk, rng.uniform(0.7, 3))
    detail = 2 * np.arcsinh(detail / 2)  # without the largest gestures
    return wave * (1 - rng.uniform(0, 0.6) * gate) + rng.uniform(0.3, 1.1) * gate * detail


def _with_spoken_rhythm(quiet: Wave, remarks: Wave, rng: np.random.Generator) -> Wave:
    """Where `remarks` is 1, inhale faster, and exhale slowly and in steps."""
    length = len(quiet)
    exhaling = blurred((np.gradient(blurred(quiet, 0.25)) < 0).astype(float), 0.1)
    syllables = 0.6 * smooth_noise(length, 0.35, rng)
    drawn_out = exhaling * (rng.uniform(0.2, 0.8) + syllables) - (1 - exhaling) * rng.uniform(0, 0.5)
    times = np.cumsum(np.exp(remarks * drawn_out))
    positions = np.interp(np.arange(length), times, np.arange(length))
    return at_pace(quiet, np.diff(positions, prepend=0).clip(min=0.05))
