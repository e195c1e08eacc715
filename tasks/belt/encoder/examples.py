"""Random, disturbed excerpts of labelled recordings for the network to learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from breathtalk.tasks.belt.encoder.augmentation import Wave, breath_size, disturb, smooth_noise
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, WAVE_RATE_HZ, network_inputs
from breathtalk.tasks.belt.encoder.movement import exerted, in_motion
from breathtalk.tasks.belt.encoder.network import Output
from breathtalk.tasks.belt.encoder.reticence import with_remarks
from breathtalk.tasks.belt.encoder.sleep import asleep

EXCERPT_SAMPLES = 224 * STEP_SAMPLES
_DISTURBED_SHARE = 0.85
_SPLICED_SHARE = 0.45
_SAME_PERSON_SHARE = 0.7  # of splices
_ASLEEP_SHARE = 0.18  # of silent excerpts
_MOVING_SHARE_OF_SILENCE, _MOVING_SHARE_OF_TALK = 0.36, 0.1
_EXERTED_SHARE = 0.6  # of silent movement
_RETICENT_SHARE = 0.15
_LISTENING_SHARE = 0.35
_REMARK_SHARE = 0.12
_BORROWED_TEXTURE_SHARE = 0.25
_INTERRUPTED_SHARE = 0.15
_UPSIDE_DOWN_SHARE = 0.12
_NOISE_SHARE = 0.035
_SMOOTHED_NOISE_SHARE = 0.3
_FADE_SAMPLES = 12

Targets = NDArray[np.float32]  # (steps, len(Output)), with NaN for unknown
Excerpt = tuple[Wave, Targets]
Example = tuple[NDArray[np.float32], Targets]  # the network's inputs, and its targets


@dataclass(frozen=True)
class Source:
    """A stretch of one recording at WAVE_RATE_HZ, inhaling up, with a probability or NaN for each sample."""

    wave: Wave
    conversation: NDArray[np.float64]
    speaking: NDArray[np.float64]
    person: str = ""
    abdomen: Wave | None = None  # a second belt's view of the same breaths


@dataclass(frozen=True)
class Pool:
    """Recordings of one kind, and the share of examples that they give."""

    sources: list[Source]
    share: float

    @cached_property
    def silent(self) -> bool:
        return not any((source.conversation == 1).any() for source in self.sources)

    @cached_property
    def talking(self) -> bool:
        return not any((source.conversation == 0).any() for source in self.sources)


@dataclass(frozen=True)
class Material:
    """All that examples are made from."""

    pools: list[Pool]
    movements: list[Wave]  # real signals of a moving trunk


def draw_example(material: Material, rng: np.random.Generator) -> Example:
    """An excerpt from one of the pools, perhaps joined to others, as some belt might have recorded it."""
    if rng.random() < _NOISE_SHARE:
        return _not_breathing(rng)
    pools = material.pools
    source = _pick(pools, rng)
    excerpt = _scene(source, material, rng)
    if rng.random() < _SPLICED_SHARE:  # labelled recordings hold few beginnings and ends
        at = rng.uniform(0.1, 0.9)
        start, stop = (at, np.inf) if rng.random() < 0.6 else _around(at, rng.uniform(45, 100))
        same = source.person if rng.random() < _SAME_PERSON_SHARE else ""
        other = _excerpt(_pick(pools, rng, same), rng)
        excerpt = _spliced(excerpt, other, start, stop, np.exp(rng.normal(0, 0.5)))
    wave, targets = excerpt
    if rng.random() < _BORROWED_TEXTURE_SHARE:
        wave = wave + _texture(pools, rng)
    return _example(wave, targets, rng)


def draw_plain_example(pools: list[Pool], rng: np.random.Generator) -> Example:
    """An excerpt from one of the pools, as its own belt recorded it."""
    wave, targets = _excerpt(_pick(pools, rng), rng)
    return network_inputs(wave, np.ones(len(wave), bool)), targets


def _scene(source: Source, material: Material, rng: np.random.Generator) -> Excerpt:
    """An excerpt of the source, perhaps made into what no recording holds: sleep, movement or reticence."""
    wave, targets = _excerpt(source, rng)
    conversation = targets[:, Output.CONVERSATION]
    silent = bool((conversation == 0).all())
    talking = [pool for pool in material.pools if pool.talking]
    if silent and rng.random() < _ASLEEP_SHARE:
        return asleep(wave, rng), targets
    if rng.random() < (_MOVING_SHARE_OF_SILENCE if silent else _MOVING_SHARE_OF_TALK):
        if silent and rng.random() < _EXERTED_SHARE:
            wave = exerted(wave, rng)
        wave, hiding = in_motion(wave, material.movements, rng)
        targets[:, Output.MOVING] = hiding[STEP_SAMPLES // 2 :: STEP_SAMPLES]
        return wave, targets
    if silent and talking and rng.random() < _RETICENT_SHARE:
        talk, _ = _excerpt(_pick(talking, rng, source.person), rng)
        targets[:, Output.CONVERSATION], targets[:, Output.SPEAKING] = 1, np.nan
        return with_remarks(wave, talk, rng), targets
    return _with_interlude((wave, targets), source, material.pools, rng)


def _with_interlude(excerpt: Excerpt, source: Source, pools: list[Pool], rng: np.random.Generator) -> Excerpt:
    """Perhaps add a listener who breathes as if alone, or a lone remark in silence."""
    conversation = excerpt[1][:, Output.CONVERSATION]
    talking = [pool for pool in pools if pool.talking]
    if (conversation == 1).all() and rng.random() < _LISTENING_SHARE:
        others, length_s = [pool for pool in pools if pool.silent], rng.uniform(8, 45)
    elif (conversation == 0).all() and talking and rng.random() < _REMARK_SHARE:
        others, length_s = talking, rng.uniform(3, 9)
    else:
        return excerpt
    wave, targets = _excerpt(_pick(others, rng, source.person), rng)
    targets[:, Output.CONVERSATION] = conversation
    start, stop = _around(rng.uniform(0.2, 0.8), length_s)
    return _spliced(excerpt, (wave, targets), start, stop, np.exp(rng.normal(0, 0.3)))


def _around(middle: float, length_s: float) -> tuple[float, float]:
    half = length_s * WAVE_RATE_HZ / EXCERPT_SAMPLES / 2
    return middle - half, middle + half


def _spliced(excerpt: Excerpt, other: Excerpt, start: float, stop: float, gain: float) -> Excerpt:
    """Fade to the other excerpt and back. `start` and `stop` are shares of their length."""
    samples = np.arange(EXCERPT_SAMPLES)
    inside = np.minimum(samples - start * EXCERPT_SAMPLES, stop * EXCERPT_SAMPLES - samples)
    fade = (inside / _FADE_SAMPLES + 0.5).clip(0, 1)
    wave = excerpt[0] * (1 - fade) + other[0] * fade * gain
    return wave, np.where(fade[STEP_SAMPLES // 2 :: STEP_SAMPLES, None] > 0.5, other[1], excerpt[1])


def _texture(pools: list[Pool], rng: np.random.Generator) -> Wave:
    """Another belt's fine detail. Those belts' wearers never talk, so alone it would signal silence."""
    silent = [Pool(pool.sources, 1.0) for pool in pools if pool.silent]
    wave, _ = _excerpt(_pick(silent, rng), rng)
    smooth = ndimage.gaussian_filter1d(wave, 0.25 * WAVE_RATE_HZ)
    detail = wave - 2 * smooth + ndimage.gaussian_filter1d(smooth, 0.25 * WAVE_RATE_HZ)
    return detail * rng.uniform(0.5, 1.5)


def _pick(pools: list[Pool], rng: np.random.Generator, person: str = "") -> Source:
    """A source of this person's if the pools have any, else anyone's."""
    own = [Pool([s for s in pool.sources if s.person == person], pool.share) for pool in pools if person]
    pools = [pool for pool in own if pool.sources] or pools
    shares = np.cumsum([pool.share for pool in pools])
    sources = pools[np.searchsorted(shares, rng.random() * shares[-1])].sources
    return sources[rng.integers(len(sources))]


def _excerpt(source: Source, rng: np.random.Generator) -> Excerpt:
    times = warped_times(len(source.wave), EXCERPT_SAMPLES, rng)
    return read_at(source.wave, times), _targets(source, times)


def warped_times(length: int, count: int, rng: np.random.Generator) -> Wave:
    """`count` positions in a wave of this length that run faster or slower than life, and unevenly."""
    unevenness = rng.uniform(0, 0.25) * smooth_noise(count, rng.uniform(2, 10), rng)
    times = np.cumsum(np.exp(rng.uniform(-0.3, 0.25) + unevenness))
    times *= min(1, (length - 2) / times[-1])
    return times + rng.uniform(0, max(0, length - 2 - times[-1]))


def read_at(wave: Wave, times: Wave) -> Wave:
    """The wave at positions between its samples, centred, with breaths of about unit size."""
    first = int(times[0])
    part = ndimage.map_coordinates(wave[first : int(times[-1]) + 2], [times - first], mode="nearest")
    return (part - part.mean()) / breath_size(part)


def _targets(source: Source, times: Wave) -> Targets:
    at = times[STEP_SAMPLES // 2 :: STEP_SAMPLES].astype(int)
    targets = np.zeros((len(at), len(Output)), np.float32)
    targets[:, Output.CONVERSATION] = source.conversation[at]
    targets[:, Output.SPEAKING] = source.speaking[at]
    return targets


def _example(wave: Wave, targets: Targets, rng: np.random.Generator) -> Example:
    if rng.random() < _DISTURBED_SHARE:
        wave = disturb(wave, rng)
    if rng.random() < _UPSIDE_DOWN_SHARE:
        wave = -wave
        targets[:, Output.UPSIDE_DOWN] = 1
    usable = np.ones(EXCERPT_SAMPLES, bool)
    for start in rng.integers(EXCERPT_SAMPLES, size=3 * (rng.random() < _INTERRUPTED_SHARE)):
        usable[start : start + round(np.exp(rng.uniform(0, 3.5)) * WAVE_RATE_HZ)] = False
    targets[~usable[::STEP_SAMPLES]] = np.nan
    return network_inputs(wave, usable), targets


def _not_breathing(rng: np.random.Generator) -> Example:
    """What an unworn belt gives: noise from white to a random walk, perhaps rounded or smoothed."""
    spectrum = np.fft.rfft(rng.normal(size=2 * EXCERPT_SAMPLES))
    wave = np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** -rng.uniform(0, 1.3))[:EXCERPT_SAMPLES]
    wave = wave / wave.std() + rng.uniform(0, 1) ** 3 * rng.normal(size=EXCERPT_SAMPLES)
    if rng.random() < 0.2:
        wave = np.round(wave * rng.uniform(0.5, 5))
    if rng.random() < _SMOOTHED_NOISE_SHARE:  # by the device's own low-pass
        pole = rng.uniform(0.6, 0.95)
        wave = signal.lfilter([1], np.poly([pole] * rng.integers(1, 3)), wave - wave[0])
    wave = ndimage.gaussian_filter1d(wave, rng.uniform(0.2, 1))
    targets = np.zeros((EXCERPT_SAMPLES // STEP_SAMPLES, len(Output)), np.float32)
    targets[:, [Output.UPSIDE_DOWN, Output.MOVING]] = np.nan
    targets[:, Output.NOT_BREATHING] = 1
    return network_inputs(wave, np.ones(EXCERPT_SAMPLES, bool)), targets
