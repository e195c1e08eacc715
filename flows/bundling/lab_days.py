"""Labelled days made from the public recordings.

A BinD or VRWi recording is all conversation or all quiet. As rConverse did with its laboratory
sessions, each person's are cut up and joined in random order, so that conversations begin and end.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal

from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.belt import UNKNOWN, LabelledDay
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals, SampleState
from breathtalk.tasks.belt.day import measure_belt
from breathtalk.tasks.belt.encoder.augmentation import Wave, breath_size, disturb
from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.movement import in_motion
from breathtalk.tasks.belt.waveform import bridged, halved_rate

SPLICED_CORPORA = ("bind", "vrwi")
ACTIVE_CORPORA = ("driving", "walking")
_ACTIVE_CONTEXTS = ("walking", "running")
_MEDIAN_BLOCK_S, _BLOCK_RANGE_S = 200, (45, 600)
_TALK_PER_QUIET = 1.2  # blocks, at most
_TURN_RANGE_S, _PAUSE_RANGE_S = (25, 70), (8, 40)
_SCENE_S = 180
_SENTENCE_S = 4  # sentences are marked by a point near their end

Block = tuple[NDArray[np.float64], str]


def lab_recordings(recordings: list[Recording], seed: int = 0, listening: bool = False) -> list[Recording]:
    """One spliced recording for each person of the spliced corpora, and the others as they are.

    With `listening`, conversations also get pauses of under a minute in which the wearer is silent.
    """
    rng = np.random.default_rng(seed)
    people = by_person([recording for recording in recordings if recording.corpus in SPLICED_CORPORA])
    spliced = [_spliced(own, listening, rng) for own in people]
    return spliced + [recording for recording in recordings if recording.corpus not in SPLICED_CORPORA]


def by_person(recordings: list[Recording]) -> list[list[Recording]]:
    """Each person's recordings."""
    people: dict[str, list[Recording]] = {}
    for recording in recordings:
        people.setdefault(recording.person, []).append(recording)
    return list(people.values())


def disturbed(recording: Recording, rng: np.random.Generator) -> Recording:
    """The recording as another belt, on a more restless wearer, might have made it."""
    return _with_wave(recording, disturb(halved_rate(whole_wave(recording.signals)), rng))


def moving(recording: Recording, movements: list[Wave], rng: np.random.Generator) -> Recording:
    """The recording with another kind of movement mixed in every few minutes, in talk and quiet alike."""
    wave = halved_rate(whole_wave(recording.signals))
    scenes = np.array_split(wave / breath_size(wave), math.ceil(len(wave) / WAVE_RATE_HZ / _SCENE_S))
    moved = [in_motion(scene, movements, rng)[0] for scene in scenes]
    return _with_wave(recording, np.concatenate(moved))


def _with_wave(recording: Recording, wave: Wave) -> Recording:
    """The recording with this signal, which is at WAVE_RATE_HZ."""
    return replace(recording, signals=belt_signals(signal.resample_poly(wave, 2, 1, padtype="edge")))


def whole_wave(signals: DaySignals) -> NDArray[np.float64]:
    """The belt's signal, level through its gaps."""
    return bridged(signals.channels[RESPIRATION].values, np.ones(signals.seconds, bool))


def labelled_day(recording: Recording, encoder: Arrays) -> LabelledDay:
    """A recording as the methods take it, measured with these weights of the waveform network."""
    day = measure_belt(recording.signals, "inhale-up", QualitySettings(), encoder).day
    conversation, speaking = second_labels(recording)
    active = recording.corpus in ACTIVE_CORPORA or recording.context in _ACTIVE_CONTEXTS
    return LabelledDay(recording.person, recording.group, day, conversation, speaking, active)


def second_labels(recording: Recording) -> NDArray[np.int8]:
    """Conversation and speaking by second.

    Driving and walking are unlabelled and hold a little talk; they serve as noisy negatives for conversation.
    Coughs, gasps and deep breaths are not speech, and a laugh may come with or without it.
    """
    labels = np.full((2, recording.signals.seconds), UNKNOWN, np.int8)
    for row in recording.intervals.itertuples():
        start, end = round(row.start_s), round(row.end_s)
        if row.context == "point":
            start, end = (end - _SENTENCE_S, end) if row.label == "speech" else (max(start - 1, 0), end + 1)
        if row.label in ("conversation", "unlabelled"):
            labels[0, start:end] = row.label == "conversation"
        elif row.label != "laughing":
            labels[:, start:end] = row.label == "speech"
    return labels


def _spliced(own: list[Recording], listening: bool, rng: np.random.Generator) -> Recording:
    blocks = [block for recording in own for block in _blocks(recording, rng)]
    blocks = [blocks[k] for k in rng.permutation(len(blocks))]
    quiet = [block for block in blocks if block[1] == "quiet"]
    talk = [block for block in blocks if block[1] != "quiet"]
    talk = talk[: round(_TALK_PER_QUIET * len(quiet))]
    if listening:
        talk = [(_with_listening(wave, quiet, rng), label) for wave, label in talk]
    blocks = quiet + talk
    return joined(own[0], [blocks[k] for k in rng.permutation(len(blocks))])


def joined(source: Recording, blocks: list[Block]) -> Recording:
    """A recording of the same person as `source`, made of these labelled blocks."""
    waves, labels = zip(*blocks, strict=True)
    ends = np.cumsum([len(wave) for wave in waves]) / RATE_HZ
    intervals = pd.DataFrame(
        {"start_s": np.append(0, ends[:-1]), "end_s": ends, "label": labels, "context": "spliced"}
    )
    return replace(
        source, name=source.person, signals=belt_signals(np.concatenate(waves)), intervals=intervals
    )


def _blocks(recording: Recording, rng: np.random.Generator) -> Iterator[Block]:
    wave = whole_wave(recording.signals)
    start_s, end_s, label = recording.intervals.iloc[0][["start_s", "end_s", "label"]]
    lengths = rng.lognormal(np.log(_MEDIAN_BLOCK_S), 0.6, 100).clip(*_BLOCK_RANGE_S)
    edges = start_s + np.append(0, np.cumsum(lengths))
    for first, last in pairwise(np.append(edges[edges < end_s - _BLOCK_RANGE_S[0]], end_s).astype(int)):
        yield faded(wave[first * RATE_HZ : last * RATE_HZ]), label


def faded(block: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fade in and out at the block's own median, so that joins are smooth."""
    return (block - np.median(block)) * signal.windows.tukey(len(block), RATE_HZ / len(block))


def _with_listening(
    talk: NDArray[np.float64], quiet: list[Block], rng: np.random.Generator
) -> NDArray[np.float64]:
    parts = []
    for turn in np.array_split(talk, max(1, round(len(talk) / RATE_HZ / rng.uniform(*_TURN_RANGE_S)))):
        silence, _ = quiet[rng.integers(len(quiet))]
        length = rng.integers(*_PAUSE_RANGE_S) * RATE_HZ
        start = rng.integers(len(silence) - length)
        parts += [faded(turn), faded(silence[start : start + length])]
    return np.concatenate(parts[:-1])


def belt_signals(wave: NDArray[np.float64]) -> DaySignals:
    """A wave at RATE_HZ, as a day's signals."""
    values = np.pad(wave, (0, -len(wave) % (60 * RATE_HZ)), constant_values=np.nan)
    state = np.where(np.isnan(values), SampleState.MISSING, SampleState.OBSERVED).astype(np.uint8)
    return DaySignals(0, {RESPIRATION: Channel(values, state)})
