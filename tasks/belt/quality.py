"""Quality screening: for each second of a belt's day, whether it can be judged, and if not, why.

Every threshold for a fault is a ratio within the signal itself, so gain and offset don't matter.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import (
    ACCELEROMETER,
    RATE_HZ,
    RESPIRATION,
    Activity,
    DaySignals,
    Quality,
    SampleState,
    Screening,
)
from breathtalk.tasks.belt.encoder.inputs import by_second
from breathtalk.tasks.belt.encoder.network import Output
from breathtalk.tasks.belt.likeness import breathing_windows
from breathtalk.tasks.belt.waveform import block_extremes, bridged, local_median, steps_by_second
from breathtalk.tasks.runs import long_runs, runs

Mask = NDArray[np.bool_]
Wave = NDArray[np.float64]

_SHORTEST_USABLE_S = 8  # less seldom holds one whole breath
_NOT_BREATHING_S = 61
_BREATHLESS_S = 20
_HIDDEN_SHARE = 0.8  # with movement mixed into the `train` split, less than this is still judged well
_SHORTEST_MOVEMENT_S = 20  # a gesture or a change of posture is shorter
_SUSTAINED_S = 9  # a cough or a change of posture is shorter
WINDOW_S = 31  # mConverse's 30 s, centred
_FLAT_S = 15  # longer than a breath is held
_IDLE_S = 90
_FAINT_SHARE = 0.02
_BLOCK = 5  # samples
_CLIPPED_SHARE = 0.3
_JUMP_BREATHS = 4.0
_SWING_BREATHS = 25.0


def screen(signals: DaySignals, settings: QualitySettings) -> Screening:
    """Apply the rules that need no model. Where several reasons hold, the first listed is given."""
    belt = signals.channels[RESPIRATION]
    activity = activity_by_second(signals, settings)
    recorded = _samples_by_second(belt.state, SampleState.MISSING) < RATE_HZ / 2
    wave = bridged(belt.values, recorded)
    still = flat(wave, recorded)
    live = recorded & ~still
    reasons = {
        Quality.GAP: ~recorded,
        Quality.BELT_OFF: still,
        Quality.MISSING_SAMPLES: too_few_samples(belt.state, recorded, settings.min_observed_share),
        Quality.VIGOROUS: activity == Activity.VIGOROUS,
        Quality.ARTIFACT: ndimage.binary_dilation(spikes_and_steps(wave, live)),
        Quality.CLIPPED: clipped(wave, live),
    }
    quality = np.select(list(reasons.values()), list(reasons), Quality.OK).astype(np.uint8)
    quality[(quality == Quality.OK) & idle(wave, live)] = Quality.BELT_OFF
    return Screening(signals.start_s, without_fragments(quality), activity)


def without_noise(screening: Screening, signals: DaySignals, network: NDArray[np.float32]) -> Screening:
    """Exclude what the waveform network doesn't take for breathing.

    Drift can have the spectrum of slow breathing, so no simple rule tells them apart. Noise far
    fainter than the day's breathing is a belt taken off; louder noise is a loose one.
    """
    noise = np.zeros(signals.seconds, bool)
    odds = by_second(network[:, Output.NOT_BREATHING], signals.seconds)[screening.usable]
    doubted = ndimage.median_filter(odds, _NOT_BREATHING_S) > 0
    if not doubted.any():
        return screening
    noise[screening.usable] = ~long_runs(~doubted, _NOT_BREATHING_S)
    wave = bridged(signals.channels[RESPIRATION].values, screening.usable)
    weak = screening.usable & faint(wave, screening.usable & ~noise)
    quality = screening.quality.copy()
    quality[noise] = Quality.BELT_LOOSE
    # Next to breathing, the network sees faint noise as a held breath: follow it to its ends.
    quality[ndimage.binary_propagation(noise & weak, mask=weak)] = Quality.BELT_OFF
    return replace(screening, quality=without_fragments(quality))


def without_movement(screening: Screening, network: NDArray[np.float32]) -> Screening:
    """Exclude the time in which, by the waveform network, bending and twisting hide the breathing."""
    if network.shape[1] <= Output.MOVING:
        return screening
    odds = by_second(network[:, Output.MOVING], len(screening.quality))
    hidden = _window_mean(special.expit(odds), screening.usable) > _HIDDEN_SHARE
    moving = long_runs(hidden, _SHORTEST_MOVEMENT_S)
    if not moving.any():
        return screening
    quality = np.where(moving, np.uint8(Quality.MOVING), screening.quality)
    return replace(screening, quality=without_fragments(quality))


def without_breathless_time(screening: Screening, breaths: NDArray[np.int32]) -> Screening:
    """Exclude long stretches in which no breath was found, which would otherwise count as silence."""
    edges = np.zeros(len(screening.quality) + 1, np.intp)
    np.add.at(edges, breaths[:, 0] // RATE_HZ, 1)
    np.add.at(edges, breaths[:, 2] // RATE_HZ + 1, -1)
    breathless = long_runs(screening.usable & (np.cumsum(edges[:-1]) == 0), _BREATHLESS_S)
    return replace(screening, quality=np.where(breathless, np.uint8(Quality.BELT_LOOSE), screening.quality))


def without_fragments(quality: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Exclude usable stretches too short for a breath. Each takes the reason of the time before it."""
    usable = quality == Quality.OK
    for start, stop in runs(usable & ~long_runs(usable, _SHORTEST_USABLE_S)):
        before = quality[start - 1] if start else Quality.GAP
        quality[start:stop] = Quality.MISSING_SAMPLES if before == Quality.GAP else before
    return quality


def activity_by_second(signals: DaySignals, settings: QualitySettings) -> NDArray[np.uint8]:
    """Each second's Activity, from how much the accelerometer varies. UNKNOWN without one."""
    activity = np.full(signals.seconds, Activity.UNKNOWN, np.uint8)
    axes = [signals.channels[name].values for name in ACCELEROMETER if name in signals.channels]
    if not axes:
        return activity
    movement = np.sqrt(np.sum([_variance_by_second(axis) for axis in axes], axis=0))
    known = np.isfinite(movement)
    sustained = ndimage.median_filter(movement[known], _SUSTAINED_S)
    activity[known] = np.select(
        [sustained >= settings.vigorous_g, sustained >= settings.walking_g],
        [Activity.VIGOROUS, Activity.WALKING],
        Activity.STILL,
    )
    return activity


def _variance_by_second(axis: NDArray[np.floating]) -> NDArray[np.floating]:
    seconds = axis.reshape(-1, RATE_HZ)
    centred = seconds - (seconds @ np.full(RATE_HZ, 1 / RATE_HZ, seconds.dtype))[:, None]
    return np.einsum("ij,ij->i", centred, centred) / RATE_HZ


def too_few_samples(state: NDArray[np.uint8], recorded: Mask, min_share: float) -> Mask:
    """The seconds around which too few samples arrived. Real gaps don't count against their neighbours."""
    observed = _samples_by_second(state, SampleState.OBSERVED) / RATE_HZ
    return _window_mean(observed, recorded) < min_share


def flat(wave: Wave, recorded: Mask) -> Mask:
    """The seconds in which the signal stands still for longer than a breath is held."""
    change, _ = steps_by_second(wave)
    return long_runs(recorded & (change <= 1e-7 * change.mean()), _FLAT_S)


def idle(wave: Wave, live: Mask) -> Mask:
    """The long stretches that nowhere look like breathing: an input that only drifts or hisses."""
    found = np.zeros_like(live)
    for start, stop in runs(long_runs(live, _IDLE_S)):
        stretch = wave[start * RATE_HZ : stop * RATE_HZ]
        parts = np.array_split(stretch, (stop - start) // _IDLE_S)  # the first usually settles it
        found[start:stop] = not any(breathing_windows(part).any() for part in parts)
    return found


def faint(wave: Wave, breathing: Mask) -> Mask:
    """The seconds whose signal is far smaller than the day's breathing."""
    if not breathing.any():
        return np.zeros_like(breathing)
    depth = _depth(wave)
    return depth < _FAINT_SHARE * np.median(depth[breathing])


def clipped(wave: Wave, live: Mask) -> Mask:
    """The seconds around which much of the signal sits motionless at its highest or lowest value."""
    low, high = block_extremes(wave, _BLOCK)
    per_second = RATE_HZ // _BLOCK
    floor = ndimage.minimum_filter1d(low, WINDOW_S * per_second)
    ceiling = ndimage.maximum_filter1d(high, WINDOW_S * per_second)
    span = ceiling - floor
    pinned = (high - low <= 1e-4 * span) & (np.minimum(low - floor, ceiling - high) <= 0.05 * span)
    return _window_mean(pinned.reshape(-1, per_second).mean(axis=1), live) > _CLIPPED_SHARE


def spikes_and_steps(wave: Wave, live: Mask) -> Mask:
    """A jump between two samples, or a swing within a second, that dwarfs the breaths nearby."""
    # The larger of before and after, or a change of gain would count against the louder side.
    breath = ndimage.maximum_filter1d(np.nan_to_num(local_median(_depth(wave), live, WINDOW_S)), WINDOW_S)
    _, jump = steps_by_second(wave)
    low, high = block_extremes(wave, RATE_HZ)
    return live & ((jump > _JUMP_BREATHS * breath) | (high - low > _SWING_BREATHS * breath))


def _depth(wave: Wave) -> NDArray[np.float64]:
    """The range of the five seconds around each, after a median of three that spikes don't survive."""
    first, second, third = (wave[k::_BLOCK] for k in (0, 2, 4))
    level = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
    low, high = block_extremes(level, RATE_HZ // _BLOCK)
    return ndimage.maximum_filter1d(high, 5) - ndimage.minimum_filter1d(low, 5)


def _samples_by_second(states: NDArray[np.uint8], state: SampleState) -> NDArray[np.uint8]:
    """How many of each second's samples have a state. A matrix product counts them faster than `sum` does."""
    return (states == np.uint8(state)).view(np.uint8).reshape(-1, RATE_HZ) @ np.ones(RATE_HZ, np.uint8)


def _window_mean(values: NDArray[np.floating], known: Mask) -> NDArray[np.float64]:
    total = ndimage.uniform_filter1d(values * known, WINDOW_S, mode="constant")
    weight = ndimage.uniform_filter1d(known.astype(float), WINDOW_S, mode="constant")
    return np.where(known, total / np.maximum(weight, 1e-9), np.nan)
