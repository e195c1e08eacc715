"""Partners in conversation, recorded on one clock. Nobody marked who speaks, but they take turns."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.augmentation import Wave, disturb
from breathtalk.tasks.belt.encoder.examples import Source, read_at, warped_times
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, network_inputs
from breathtalk.tasks.belt.encoder.network import Output, encode

SPEAKING_SHARE = 0.48  # of a conversation of two, for each: a prior, since no recording shows it
EXCERPT_STEPS = 128
_PARTNER_WEIGHT = 0.4
_ABDOMEN_SHARE = 0.4  # of the excerpts, and of the labels, where there is such a belt
_SHARPENING = 1.5
_MOST_ODDS = 4.0

Pair = tuple[Source, Source]


@dataclass(frozen=True)
class Dialogues:
    """The pairs of one corpus, and how much the network learns from them."""

    pairs: list[Pair]
    batch: int  # pairs at each step
    weight: float
    disturbance: float  # the `strength` of `disturb`


def draw_partners(dialogues: Dialogues, rng: np.random.Generator) -> NDArray[np.float32]:
    """The network's inputs for two partners over the same time, as (2, samples, 2)."""
    pair = dialogues.pairs[rng.integers(len(dialogues.pairs))]
    samples = EXCERPT_STEPS * STEP_SAMPLES
    times = warped_times(min(len(source.wave) for source in pair), samples, rng)
    inputs = []
    for source in pair:
        wave = disturb(read_at(_either_belt(source, rng), times), rng, dialogues.disturbance)
        inputs.append(network_inputs(wave, np.ones(samples, bool)))
    return np.array(inputs)


def _either_belt(source: Source, rng: np.random.Generator) -> Wave:
    if source.abdomen is not None and rng.random() < _ABDOMEN_SHARE:
        return source.abdomen
    return source.wave


def with_speech_labels(pairs: list[Pair], teachers: list[Arrays]) -> list[Source]:
    """One corpus's partners, model-labelled with the probability that each is speaking.

    The labels are better than any one belt allows, since the partner's speech counts against one's own.
    """
    sources: list[Source] = []
    odds = []
    for pair in pairs:
        length = min(len(source.wave) for source in pair)
        first, second = (_odds_by_both_belts(source, teachers)[:length] for source in pair)
        sources += pair
        odds += [first - _PARTNER_WEIGHT * second, second - _PARTNER_WEIGHT * first]
    everyone = _SHARPENING * np.concatenate(odds)[::STEP_SAMPLES]
    offset = optimize.brentq(lambda shift: special.expit(everyone + shift).mean() - SPEAKING_SHARE, -30, 30)
    labelled = []
    for source, own in zip(sources, odds, strict=True):
        speaking = np.full(len(source.wave), np.nan)
        speaking[: len(own)] = special.expit(_SHARPENING * own + offset)
        labelled.append(replace(source, speaking=speaking))
    return labelled


def _odds_by_both_belts(source: Source, teachers: list[Arrays]) -> NDArray[np.float64]:
    chest = _speech_odds(source.wave, teachers)
    if source.abdomen is None:
        return chest
    return (1 - _ABDOMEN_SHARE) * chest + _ABDOMEN_SHARE * _speech_odds(source.abdomen, teachers)


def _speech_odds(wave: NDArray[np.float64], teachers: list[Arrays]) -> NDArray[np.float64]:
    usable = np.ones(len(wave), bool)
    odds = np.mean([encode(wave, usable, teacher)[:, Output.SPEAKING] for teacher in teachers], axis=0)
    return np.repeat(odds.clip(-_MOST_ODDS, _MOST_ODDS).astype(float), STEP_SAMPLES)[: len(wave)]
