"""Train the pair network to pick a partner's true timing from all the shifted ones. It needs PyTorch.

Both sides of a wrong pair are the same two people in the same minutes, so only timing can be learnt.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.augmentation import disturb
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES
from breathtalk.tasks.belt.encoder.trainable import trained
from breathtalk.tasks.belt.waveform import halved_rate
from breathtalk.tasks.pairs.dialogues import Dialogue
from breathtalk.tasks.pairs.inputs import COLUMNS, pair_inputs
from breathtalk.tasks.pairs.interlocking import (
    CODE_SAMPLES,
    HALVINGS,
    Floats,
    partner_signs,
)

Copies = NDArray[np.float16]  # a dialogue's inputs at one speed, by partner, copy, sample and column

_CHANNELS, _CODES = 32, 16
_DILATIONS = (1, 2, 4, 8)  # it sees about 5 s to either side
_BATCH = 12
_EXCERPT_STEPS = 256
# Each speed is even. If it wandered alike for both partners, the network would learn the wandering.
_SPEEDS = (0.82, 0.9, 1.0, 1.1, 1.22)
_DISTURBANCES = (0.0, 0.4, 0.4, 0.4, 1.0, 1.0)  # the strength of each copy's
_JITTER_SAMPLES = 1  # for each partner: a true offset can lie between two steps
_CROPPED_STEPS = 20  # at each end, where the padding would give the position away
_WINDOW_STEPS = 64  # each such part of an excerpt must find its partner alone
_NEAR_STEPS = 2  # a shift this small is neither right nor wrong
_SCORE_SCALE = 2 / (_WINDOW_STEPS * _CODES**0.5)


def train_network(dialogues: list[Dialogue], steps: int, seed: int) -> Arrays:
    """The weights of a network that has learnt from `steps` batches of excerpts of the dialogues."""
    rng = np.random.default_rng(seed)
    copies = [[_copies(dialogue, speed, rng) for speed in _SPEEDS] for dialogue in dialogues]
    weights = np.array([dialogue.weight * dialogue.seconds for dialogue in dialogues])

    def next_loss(network: Callable[[torch.Tensor], torch.Tensor]) -> torch.Tensor:
        excerpts = []
        for chosen in rng.choice(len(dialogues), _BATCH, p=weights / weights.sum()):
            excerpts += _excerpts(copies[chosen][rng.integers(len(_SPEEDS))], rng)
        codes = network(torch.from_numpy(np.array(excerpts, np.float32)))
        return _timing_loss(codes[:, _CROPPED_STEPS:-_CROPPED_STEPS])

    shape = {"inputs": COLUMNS, "outputs": _CODES, "halvings": HALVINGS}
    return trained(_CHANNELS, _DILATIONS, next_loss, steps, seed, **shape)


def _copies(dialogue: Dialogue, speed: float, rng: np.random.Generator) -> Copies:
    """Each partner is disturbed apart, and a partner's belts take turns."""
    partners = []
    for belts in dialogue.belts:
        waves = [_at_speed(halved_rate(wave), speed) for wave in belts]
        inputs = []
        for copy, strength in enumerate(_DISTURBANCES):
            wave = disturb(waves[copy % len(waves)], rng, strength)
            inputs.append(pair_inputs(wave, np.ones(len(wave), bool)))
        partners.append(inputs)
    return np.array(partners, np.float16)


def _at_speed(wave: Floats, speed: float) -> Floats:
    samples = int((len(wave) - 1) / speed) // STEP_SAMPLES * STEP_SAMPLES
    return ndimage.map_coordinates(wave, [speed * np.arange(samples)], mode="nearest")


def _excerpts(copies: Copies, rng: np.random.Generator) -> list[NDArray[np.float16]]:
    """The same moments of each partner, in one of their copies."""
    length = (_EXCERPT_STEPS + 2 * _CROPPED_STEPS) * CODE_SAMPLES
    start = rng.integers(_JITTER_SAMPLES, copies.shape[2] - length - _JITTER_SAMPLES)
    excerpts = []
    for partner in copies:
        own_start = start + rng.integers(-_JITTER_SAMPLES, _JITTER_SAMPLES + 1)
        excerpts.append(partner[rng.integers(len(partner)), own_start : own_start + length])
    return excerpts


def _timing_loss(codes: torch.Tensor) -> torch.Tensor:
    """The cross-entropy of choosing no shift, among all circular shifts. Partners are side by side."""
    steps = codes.shape[1]
    centred = codes - codes.mean(dim=1, keepdim=True)
    signed = centred[::2] * torch.from_numpy(partner_signs(_CODES))
    products = signed @ centred[1::2].transpose(1, 2)  # by pair, own step and partner's step

    shifts = torch.arange(steps)
    partners_step = (shifts[:, None] + shifts) % steps
    by_shift = products.gather(2, partners_step.expand_as(products))
    scores = _SCORE_SCALE * by_shift.unflatten(1, (-1, _WINDOW_STEPS)).sum(dim=2)
    is_near = (shifts > 0) & (torch.minimum(shifts, steps - shifts) <= _NEAR_STEPS)
    return -scores.masked_fill(is_near, -torch.inf).log_softmax(dim=-1)[..., 0].mean()
