"""From sound to the features of its clips.

BodyScope keeps each measure's mean and SD. A cough fills a tenth of a clip, so those mostly describe
the silence around it: the same weighted by loudness, and the course of the loudness, are kept too.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from breathtalk.schemas.sound import (
    FEATURE_NAMES,
    FRAME_MEASURES,
    LOUDNESS_PERCENTILES,
    RHYTHM_EDGES_HZ,
    SHORTEST_CLIP_S,
    Clips,
)
from breathtalk.tasks.throat.frames import HOP, RATE_HZ, Singles, at_common_rate, frame_measures

_FULL_SCALE = 0.98  # the most that 8-bit and companded samples reach
_POWER = FRAME_MEASURES.index("power")
_RHYTHM_POINTS = 512
_RHYTHM_STARTS = np.searchsorted(fft.rfftfreq(_RHYTHM_POINTS, HOP / RATE_HZ), RHYTHM_EDGES_HZ[:-1])


def describe_clip(samples: Singles, rate_hz: float, start_s: float = 0.0) -> Clips:
    """One clip, from up to CLIP_S seconds of samples with a full scale of 1."""
    level_db, features = np.nan, np.full(len(FEATURE_NAMES), np.nan)
    size = np.abs(samples)
    if len(samples) >= SHORTEST_CLIP_S * rate_hz and size.max() < 1e10:  # false for NaN too
        centred = samples - np.float32(samples.mean(dtype=np.float64))
        level_db = 10 * np.log10(max(float(np.square(centred).mean()), 1e-20))
        features = _summarise(frame_measures(at_common_rate(centred, rate_hz)))
    return Clips(
        start_s=np.array([start_s], np.float64),
        duration_s=np.array([len(samples) / rate_hz]),
        level_db=np.array([level_db], np.float32),
        clipped_share=np.array([(size >= _FULL_SCALE).mean()], np.float32),
        features=features[None].astype(np.float32),
    )


def _summarise(frames: Singles) -> NDArray[np.float64]:
    measures = frames.astype(np.float64)
    below_peak_db = measures[:, _POWER] - measures[:, _POWER].max()
    loudness = 10 ** (below_peak_db / 20)
    weights = loudness / loudness.sum()
    loud_mean = weights @ measures
    steps = loudness[2:] - loudness[:-2]
    return np.concatenate(
        [
            measures.mean(axis=0),
            measures.std(axis=0),
            loud_mean,
            np.sqrt(weights @ (measures - loud_mean) ** 2),
            weights[1:-1] @ np.abs(measures[2:] - measures[:-2]),
            np.percentile(below_peak_db, LOUDNESS_PERCENTILES),
            _rhythm(loudness),
            [steps.max(), -steps.min()],
        ]
    )


def _rhythm(loudness: NDArray[np.float64]) -> NDArray[np.float64]:
    """The logarithm of each band's share of the loudness's variation: chewing is slow, laughter quick."""
    power = np.abs(fft.rfft(loudness - loudness.mean(), _RHYTHM_POINTS)) ** 2
    bands = np.add.reduceat(power, _RHYTHM_STARTS) + 1e-9
    return np.log(bands / bands.sum())
