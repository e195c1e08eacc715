"""People whom the model finds hard to read, made from BinD's, each with a fitting and three days.

The constants of personal references, and of the flag for unreadable people, are chosen on these.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from breathtalk.flows.bundling.lab_days import Block, faded, joined, whole_wave
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.augmentation import Wave, blurred, breath_size, bursts, disturb, fidgeting
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.network import Output, encode
from breathtalk.tasks.belt.encoder.reticence import mostly_listening
from breathtalk.tasks.belt.waveform import halved_rate

KINDS = ("as recorded", "reticent", "soft-spoken", "restless", "another belt")
_FITTING_S = 120  # of silence, and of chat
_BLOCK_S = 200
_MOST_BLOCKS = 4  # of silence, and of talk
_KEPT_SHARES = (0.25, 0.6)  # of a reticent person's conversation
_TURN_S, _SILENCE_S = (4, 15), (6, 40)
_SOFT_SHARES = (0.25, 0.55)  # of talk, in a mixture with quiet breathing
_SPEECH_DETAIL = (0.4, 1.2)  # that a restless person's silence is given


@dataclass(frozen=True)
class HardPerson:
    """One person of one of the KINDS. The days hold none of the fitting's minutes."""

    kind: str
    fitting: Recording  # silence, and then chat
    days: dict[str, Recording]  # mixed, silent and talking


def hard_people(own: list[Recording], encoder: Arrays, rng: np.random.Generator) -> Iterator[HardPerson]:
    """One of each kind.

    Args:
        own: One person's recordings, of the film and of conversation.
        encoder: The waveform network's weights, which say where the person speaks least.
        rng: The source of every random choice.
    """
    quiet, talk = labelled_wave(own, "quiet"), labelled_wave(own, "conversation")
    odds = encode(talk, np.ones(len(talk), bool), encoder)[:, Output.SPEAKING]
    speaking = np.repeat(special.expit(odds), STEP_SAMPLES)[: len(talk)]
    detail = np.resize(talk - blurred(talk, 0.5), len(quiet))[::-1]  # backwards, so that it isn't speech
    waves = (
        (quiet, talk),
        (quiet, _reticent(talk, speaking, quiet, rng)),
        (quiet, _soft_spoken(talk, quiet, rng)),
        (fidgeting(quiet, rng) + rng.uniform(*_SPEECH_DETAIL) * detail, fidgeting(talk, rng)),
        np.split(disturb(np.concatenate([quiet, talk]), rng), [len(quiet)]),
    )
    for kind, (own_quiet, own_talk) in zip(KINDS, waves, strict=True):
        if person := fitted_person(kind, own[0], own_quiet, own_talk, rng):
            yield person


def fitted_person(
    kind: str, source: Recording, quiet: Wave, talk: Wave, rng: np.random.Generator
) -> HardPerson | None:
    """Set the first minutes of each wave aside as a fitting, and make days of the rest. None if too short.

    Args:
        kind: One of KINDS.
        source: Any recording of the person's.
        quiet: Their silence, at WAVE_RATE_HZ.
        talk: Their conversation.
        rng: Orders the mixed day.
    """
    quiet_blocks, talk_blocks = _blocks(quiet, "quiet"), _blocks(talk, "conversation")
    silent, talking = quiet_blocks[1:], talk_blocks[1:]
    if not (silent and talking):
        return None
    mixed = silent + talking[: rng.integers(1, _MOST_BLOCKS + 1)]
    days = {"mixed": [mixed[k] for k in rng.permutation(len(mixed))], "silent": silent, "talking": talking}
    fitting = joined(source, [quiet_blocks[0], talk_blocks[0]])
    return HardPerson(kind, fitting, {name: joined(source, blocks) for name, blocks in days.items()})


def _reticent(talk: Wave, speaking: Wave, quiet: Wave, rng: np.random.Generator) -> Wave:
    """Short turns, from where the person spoke least, between which they breathe as if alone."""
    little = mostly_listening(talk, speaking, rng.uniform(*_KEPT_SHARES))
    turns = blurred(bursts(len(little), _TURN_S, _SILENCE_S, rng), 0.5)
    return turns * little + (1 - turns) * _from_anywhere(quiet, len(little), rng)


def _soft_spoken(talk: Wave, quiet: Wave, rng: np.random.Generator) -> Wave:
    """Talk that hardly disturbs the rhythm of quiet breathing."""
    share = rng.uniform(*_SOFT_SHARES)
    return share * talk + (1 - share) * _from_anywhere(quiet, len(talk), rng)


def _from_anywhere(wave: Wave, length: int, rng: np.random.Generator) -> Wave:
    return np.resize(np.roll(wave, rng.integers(len(wave))), length)


def labelled_wave(own: list[Recording], label: str) -> Wave:
    """All the time with this label, at WAVE_RATE_HZ. Talk face to face comes before talk in a booth."""
    parts = []
    for recording in sorted(own, key=lambda recording: recording.context == "booth"):
        start_s, end_s, its_label = recording.intervals.iloc[0][["start_s", "end_s", "label"]]
        if its_label == label:
            wave = halved_rate(whole_wave(recording.signals))
            part = wave[round(start_s * WAVE_RATE_HZ) : round(end_s * WAVE_RATE_HZ)]
            parts.append((part - np.median(part)) / breath_size(part))
    return np.concatenate(parts)


def _blocks(wave: Wave, label: str) -> list[Block]:
    """The fitting's block, and then those of the days, at RATE_HZ."""
    edges_s = _FITTING_S + _BLOCK_S * np.arange(_MOST_BLOCKS + 1)
    edges = (edges_s * WAVE_RATE_HZ).astype(int)
    whole_blocks = np.split(wave, edges[edges <= len(wave)])[:-1]
    return [(faded(signal.resample_poly(block, 2, 1, padtype="edge")), label) for block in whole_blocks]
