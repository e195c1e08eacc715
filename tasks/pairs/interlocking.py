"""How well two people's breathing interlocks, at each offset that their clocks may have.

A small network turns each belt's waveform into a few numbers for every step of time, its codes. Partners
agree in half of the codes, as when both laugh, and are opposite in the rest, as when they take turns.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.network import run_network
from breathtalk.tasks.belt.waveform import halved_rate
from breathtalk.tasks.pairs.inputs import pair_inputs
from breathtalk.tasks.pairs.wearer import Flags, Wearer
from breathtalk.tasks.runs import runs

Floats = NDArray[np.float64]
Codes = NDArray[np.float32]  # a row for each step

HALVINGS = 2  # of the waveform's rate, in the network: partners' timing is finer than the belt model's steps
CODE_SAMPLES = 2**HALVINGS  # in a step, at WAVE_RATE_HZ
CODE_STEP_S = CODE_SAMPLES / WAVE_RATE_HZ
REACH_STEPS = 200  # a little over a minute, so that an offset of a whole minute is not at the edge
# How far the partner's clock may be ahead. Arrays "by offset" follow this.
OFFSETS_S = np.arange(-REACH_STEPS, REACH_STEPS + 1) * CODE_STEP_S

_CENTRING_STEPS = 1024  # codes are taken against their mean over this long, so only timing counts
_CONTEXT_STEPS = 32  # to either side of a conversation, for the network's inputs to settle
_EDGE_STEPS = 6  # beside unusable time. Two belts may drop out together, and that is no sign of talk.
_PEAK_OFFSETS = 13  # about 4 s: the width of a true partner's peak
_STRENGTH_QUANTILES = special.ndtri((np.arange(7) + 0.5) / 7)
_LEAST_ENERGY = 1e-3  # below this, there is only the rounding of the Fourier transform


@dataclass(frozen=True)
class Match:
    """How well two people's codes fit over one piece of time. Each array is by offset."""

    score: Floats  # the sum of the codes' products, with the sign that partners have
    energy: Floats  # the sum of the products of their squared sizes: how much there was to compare

    def chance_variance(self) -> Floats:
        """The score's variance for each unit of energy, judged at each offset by all the distant ones."""
        return _sum_of_distant(self.score**2) / np.maximum(_sum_of_distant(self.energy), _LEAST_ENERGY)


@dataclass(frozen=True)
class Scale:
    """What turns a match into odds. It is fitted on pairs whom the network never saw."""

    least_variance: float  # for each unit of energy. A short piece can't show that its own is lower.
    strength: float  # the median of partners' standard score, for each root of energy
    spread: float  # the SD of its logarithm: some conversations interlock far more than others

    def log_ratio(self, score: Floats, energy: Floats, chance_variance: Floats) -> Floats:
        """The log of how much likelier each score is if the two talk together than if they don't."""
        variance = energy * np.maximum(chance_variance, self.least_variance)
        standard = score / np.sqrt(np.maximum(variance, _LEAST_ENERGY))
        strengths = self.strength * np.exp(self.spread * _STRENGTH_QUANTILES)
        expected = np.multiply.outer(strengths, np.sqrt(energy))
        by_strength = expected * standard - expected**2 / 2
        largest = by_strength.max(axis=0)
        return largest + np.log(np.exp(by_strength - largest).mean(axis=0))


def partner_signs(count: int) -> NDArray[np.float32]:
    """For each of `count` codes, 1 if partners agree in it, and -1 if they are opposite."""
    return np.resize(np.array([1, -1], np.float32), count)


def codes_of(wearer: Wearer, wanted: Flags, weights: Arrays) -> Codes:
    """A person's codes. They are zero outside the usable time of their conversations.

    Args:
        wearer: The person.
        wanted: The seconds that matter. The network is run on little else.
        weights: The network's.
    """
    steps = int(wearer.seconds * WAVE_RATE_HZ) // CODE_SAMPLES
    second = ((np.arange(steps) + 0.5) * CODE_STEP_S).astype(int)
    usable = wearer.usable[second]
    settled = ndimage.minimum_filter1d(usable, 2 * _EDGE_STEPS + 1, mode="constant")
    counted = (wanted & wearer.in_conversation)[second] & settled
    seen = ndimage.maximum_filter1d(counted, 2 * _CONTEXT_STEPS + 1)

    codes = np.zeros((steps, len(weights["output.bias"])), np.float32)
    if not seen.any():
        return codes
    inputs, done = _inputs(wearer.wave, seen, usable), 0
    for start, stop in runs(seen):
        excerpt = inputs[done : done + stop - start].reshape(-1, inputs.shape[2])
        codes[start:stop] = _centred(run_network(excerpt, weights), counted[start:stop])
        done += stop - start
    return codes


def match(own: Codes, partners: Codes, start: int, stop: int) -> Match:
    """Compare a piece of one person's time with the partner's, at every offset.

    Args:
        own: The first person's codes.
        partners: The partner's, which go on for REACH_STEPS to either side of the piece.
        start: The piece's first step.
        stop: The step after its last.
    """
    piece, around = own[start:stop], partners[start - REACH_STEPS : stop + REACH_STEPS]
    score = _products_by_offset(piece * partner_signs(own.shape[1]), around)
    energy = _products_by_offset(_squared_size(piece), _squared_size(around))
    has_overlap = energy > _LEAST_ENERGY
    return Match(score * has_overlap, energy * has_overlap)


def _inputs(wave: Floats, seen: Flags, usable: Flags) -> Codes:
    """The network's inputs for the steps that are `seen`, by step, sample and column."""
    by_step = wave[: len(seen) * 2 * CODE_SAMPLES].reshape(len(seen), -1)
    excerpts, level = [], 0.0
    for start, stop in runs(seen):  # each carries on from the last, so that no filter sees a jump
        excerpts.append(by_step[start:stop].ravel() + (level - by_step[start, 0]))
        level = excerpts[-1][-1]
    joined = halved_rate(np.concatenate(excerpts))
    padding = (0, -len(joined) % STEP_SAMPLES)
    is_usable = np.pad(np.repeat(usable[seen], CODE_SAMPLES), padding)
    inputs = pair_inputs(np.pad(joined, padding, "edge"), is_usable)
    return inputs[: len(joined)].reshape(-1, CODE_SAMPLES, inputs.shape[1])


def _centred(outputs: Codes, counted: Flags) -> Codes:
    weight = counted.astype(np.float32)[:, None]
    total = ndimage.uniform_filter1d(outputs * weight, _CENTRING_STEPS, axis=0, mode="constant")
    share = ndimage.uniform_filter1d(weight, _CENTRING_STEPS, axis=0, mode="constant")
    return (outputs - total / np.maximum(share, 1 / _CENTRING_STEPS)) * weight


def _squared_size(codes: Codes) -> Floats:
    """In double precision, so that offsets without any overlap stand out from the rounding."""
    return np.einsum("ij,ij->i", codes, codes).astype(float)[:, None] / codes.shape[1]


def _products_by_offset(piece: NDArray[np.floating], around: NDArray[np.floating]) -> Floats:
    """The cross-correlation, summed over columns."""
    length = fft.next_fast_len(len(around), real=True)
    first, second = (fft.rfft(values.T, length) for values in (piece, around))
    spectrum = (first.conj() * second).sum(axis=0)
    return fft.irfft(spectrum, length)[: len(OFFSETS_S)].astype(float)


def _sum_of_distant(values: Floats) -> Floats:
    return values.sum() - np.convolve(values, np.ones(_PEAK_OFFSETS), "same")
