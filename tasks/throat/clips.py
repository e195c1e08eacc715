"""From sound to the features of its clips.

BodyScope keeps each measure's mean and SD. A cough fills a tenth of a clip, so those mostly describe
the silence around it: the same weighted by loudness, and the course of the loudness, are kept too.

Departures in each short frame: the rate is 16 kHz rather than 22.05, and frames are 32 ms and overlap by
half rather than 186 ms, which is longer than a cough's burst. Flatness and voicing are added. Flux compares
spectra that are scaled to one size, since the paper's grows with the microphone's gain.

Clips are screened without a model, and several files' clips are joined so that no time counts twice.
"""

import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from breathtalk.schemas import sound
from breathtalk.schemas.settings.processing import ThroatSettings

_FULL_SCALE = 0.98  # the most that 8-bit and companded samples reach
_POWER = sound.FRAME_MEASURES.index("power")
_RHYTHM_POINTS = 512

Singles = NDArray[np.float32]

RATE_HZ = 16_000
FRAME, HOP = 512, 256
MEL_FILTERS = 20
ROLLOFF_SHARE = 0.93
POWER_FLOOR = 1e-7  # a few times the rounding noise of 16 bits, so that bit depth hardly matters

_HZ = fft.rfftfreq(FRAME, 1 / RATE_HZ).astype(np.float32)
_WINDOW = np.hamming(FRAME + 1)[:-1].astype(np.float32)
_BAND_STARTS = [0, *(FRAME // 2 // part for part in (16, 8, 4, 2))]
_RHYTHM_STARTS = np.searchsorted(fft.rfftfreq(_RHYTHM_POINTS, HOP / RATE_HZ), sound.RHYTHM_EDGES_HZ[:-1])
_VOICE_LAGS = slice(RATE_HZ // 500, RATE_HZ // 80)

_TOUCHING_S = 1e-3


def describe_clip(samples: Singles, rate_hz: float, start_s: float = 0.0) -> sound.Clips:
    """Work out the level and the features of one clip.

    Args:
        samples: Up to CLIP_S seconds of them, with a full scale of 1.
        rate_hz: Their rate.
        start_s: When the clip begins.
    """
    level_db, features = np.nan, np.full(len(sound.FEATURE_NAMES), np.nan)
    size = np.abs(samples)
    if len(samples) >= sound.SHORTEST_CLIP_S * rate_hz and size.max() < 1e10:  # false for NaN too
        centred = samples - np.float32(samples.mean(dtype=np.float64))
        level_db = 10 * np.log10(max(float(np.square(centred).mean()), 1e-20))
        features = _summarise(frame_measures(at_common_rate(centred, rate_hz)))
    return sound.Clips(
        start_s=np.array([start_s], np.float64),
        duration_s=np.array([len(samples) / rate_hz]),
        level_db=np.array([level_db], np.float32),
        clipped_share=np.array([(size >= _FULL_SCALE).mean()], np.float32),
        features=features[None].astype(np.float32),
    )


def _summarise(frames: Singles) -> NDArray[np.float64]:
    """A clip's features, in the order of FEATURE_NAMES, from the measures of its frames."""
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
            np.percentile(below_peak_db, sound.LOUDNESS_PERCENTILES),
            _rhythm(loudness),
            [steps.max(), -steps.min()],
        ]
    )


def _rhythm(loudness: NDArray[np.float64]) -> NDArray[np.float64]:
    """The logarithm of each band's share of the loudness's variation: chewing is slow, laughter quick."""
    power = np.abs(fft.rfft(loudness - loudness.mean(), _RHYTHM_POINTS)) ** 2
    bands = np.add.reduceat(power, _RHYTHM_STARTS) + 1e-9
    return np.log(bands / bands.sum())


def at_common_rate(samples: Singles, rate_hz: float) -> Singles:
    """Resample to RATE_HZ by Fourier transform, which costs the same for an odd rate as for a round one."""
    if rate_hz == RATE_HZ:
        return samples
    from scipy.signal import resample

    return resample(samples, round(len(samples) * RATE_HZ / rate_hz))


def frame_measures(samples: Singles) -> Singles:
    """A row for each frame of sound at RATE_HZ, and a column for each of FRAME_MEASURES."""
    frames = sliding_window_view(samples, FRAME)[::HOP]
    amplitude = np.abs(fft.rfft(frames * _WINDOW))
    power = amplitude**2
    floored = np.maximum(power, POWER_FLOOR)
    running = np.cumsum(amplitude, axis=1)
    shape = amplitude / np.maximum(np.sqrt(power.sum(axis=1, keepdims=True)), 1e-12)
    flux = np.linalg.norm(np.diff(shape, axis=0), axis=1)
    autocorrelation = fft.irfft(floored)
    measures = {
        "zero crossings": np.diff(frames < 0, axis=1).sum(axis=1) / FRAME,
        "power": _decibels(power.sum(axis=1)),
        "bands": _decibels(np.add.reduceat(floored, _BAND_STARTS, axis=1)),
        "brightness": amplitude @ _HZ / np.maximum(running[:, -1], 1e-12),
        "roll-off": _HZ[(running >= ROLLOFF_SHARE * running[:, -1:]).argmax(axis=1)],
        "flux": np.append(flux[0], flux),
        "MFCCs": fft.dct(_decibels(power @ _mel_filters()), norm="ortho")[:, 1:13],
        "flatness": _decibels(floored).mean(axis=1) - _decibels(floored.mean(axis=1)),
        "voicing": autocorrelation[:, _VOICE_LAGS].max(axis=1) / autocorrelation[:, 0],
    }
    return np.column_stack(list(measures.values())).astype(np.float32)


def _decibels(power: Singles) -> Singles:
    return 10 * np.log10(np.maximum(power, POWER_FLOOR))


@cache
def _mel_filters() -> Singles:
    """Triangles of height one, evenly spaced on HTK's mel scale."""
    corners = 700 * (np.geomspace(1, 1 + _HZ[-1] / 700, MEL_FILTERS + 2) - 1)
    triangles = [np.interp(_HZ, corners[k : k + 3], [0, 1, 0]) for k in range(MEL_FILTERS)]
    return np.column_stack(triangles).astype(np.float32)


def screen_clips(clips: sound.Clips, settings: ThroatSettings) -> NDArray[np.uint8]:
    """Each clip's ClipQuality, by the rules that need no model."""
    faults = {
        sound.ClipQuality.INCOMPLETE: np.isnan(clips.level_db),
        sound.ClipQuality.NO_SIGNAL: clips.level_db < settings.no_signal_db,
        sound.ClipQuality.CLIPPED: clips.clipped_share > settings.max_clipped_share,
    }
    return np.select(list(faults.values()), list(faults), sound.ClipQuality.OK).astype(np.uint8)


def merge_clips(pieces: Sequence[sound.Clips]) -> sound.Clips:
    """Join several files' clips of a day, so that no time counts twice, whatever their order.

    The longest piece is kept whole. A clip of another keeps its first stretch that is still free.
    """
    first, *others = sorted(pieces, key=_precedence)
    for piece in others:
        both = sound.Clips.joined([first, _clear_of(piece, first)])
        first = both[np.argsort(both.start_s)]
    return first


def _precedence(piece: sound.Clips) -> tuple[float, float, int]:
    return -piece.duration_s.sum(), piece.start_s[0], zlib.crc32(piece.features.tobytes())


def _clear_of(piece: sound.Clips, kept: sound.Clips) -> sound.Clips:
    """The piece's clips, each cut to its first stretch that the kept clips leave free."""
    begins_run = np.diff(run_numbers(kept), prepend=-1) > 0
    ends_run = np.roll(begins_run, -1)
    free_from = np.append(-np.inf, kept.end_s[ends_run])
    free_until = np.append(kept.start_s[begins_run], np.inf)
    gap = np.searchsorted(free_until, piece.start_s, "right")
    start_s = np.maximum(piece.start_s, free_from[gap])
    end_s = np.minimum(piece.end_s, free_until[gap])
    untouched = (start_s == piece.start_s) & (end_s == piece.end_s)
    duration_s = np.where(untouched, piece.duration_s, end_s - start_s)
    level_db = np.where(duration_s < sound.SHORTEST_CLIP_S, np.nan, piece.level_db)
    cut = sound.Clips(start_s, duration_s, level_db, piece.clipped_share, piece.features)
    return cut[duration_s > _TOUCHING_S]


def covered_share(clips: sound.Clips, spans: ArrayLike) -> NDArray[np.float64]:
    """How much of each clip lies in any of these (start, end) pairs, which may overlap."""
    pairs = np.reshape(spans, (-1, 2)).astype(np.float64)
    if not len(pairs):
        return np.zeros(len(clips))
    starts, ends = pairs[np.argsort(pairs[:, 0])].T
    # Trim the overlaps, so that no time counts twice.
    ends = np.maximum.accumulate(ends)
    starts = np.maximum(starts, np.append(-np.inf, ends[:-1]))
    # The time covered so far rises from each start to its end, and is level between them.
    by_end = np.cumsum(ends - starts)
    by_start = by_end - (ends - starts)
    times = np.column_stack([starts, ends]).ravel()
    amounts = np.column_stack([by_start, by_end]).ravel()
    covered_s = np.interp(clips.end_s, times, amounts) - np.interp(clips.start_s, times, amounts)
    return covered_s / clips.duration_s


def run_numbers(clips: sound.Clips, *values: NDArray) -> NDArray[np.intp]:
    """Number the runs of clips that touch and have equal values, from 0."""
    begins = clips.start_s[1:] > clips.end_s[:-1] + _TOUCHING_S
    for column in values:
        begins |= column[1:] != column[:-1]
    return np.append(0, np.cumsum(begins))[: len(clips)]
