"""Train the networks. See "The default method" in docs/methods.md.

A teacher learns speech from turn-taking alone, on recordings as they are: disturb them much, and it
learns nothing. Its labels then teach the two networks that ship, on heavily disturbed copies.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch.nn import functional

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.examples import Example, Material, Pool, draw_example, draw_plain_example
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES
from breathtalk.tasks.belt.encoder.network import Output
from breathtalk.tasks.belt.encoder.partners import EXCERPT_STEPS, SPEAKING_SHARE, Dialogues, draw_partners
from breathtalk.tasks.belt.encoder.trainable import Remembered, trained

Network = Callable[[torch.Tensor], torch.Tensor]

_CHANNELS = 48
_DILATIONS = (1, 2, 4, 1, 2, 4, 8, 16, 32)  # it sees about 45 s to either side
_BATCH = 18
_LOSS_WEIGHTS = (2.0, 1.0, 0.4, 0.7, 0.8)  # by Output

_SPEECH_CHANNELS = 32
_SPEECH_DILATIONS = (1, 2, 4, 1)  # about 6 s: with a wider view it learns who the talker is, not when
_SPEECH_BATCH = 10
_ANCHOR_BATCH = 4
_ANCHOR_WEIGHT = 0.3
_SMOOTHING_STEPS = 3
_CORPUS_MEAN_WEIGHT = 4.0


def train_network(material: Material, steps: int, seed: int) -> Arrays:
    """The weights of a network that has learnt from `steps` batches of the pools' examples."""
    rng = np.random.default_rng(seed)
    examples = Remembered(partial(draw_example, material, rng), rng)

    def next_loss(network: Network) -> torch.Tensor:
        inputs, targets = _stacked(examples.take(_BATCH))
        return _label_losses(network(inputs), targets) @ torch.tensor(_LOSS_WEIGHTS)

    return trained(_CHANNELS, _DILATIONS, next_loss, steps, seed)


def train_speech_network(
    corpora: list[Dialogues], anchors: list[Pool], taught: Material | None, steps: int, seed: int
) -> Arrays:
    """The weights of a small network whose speech alternates between partners.

    `anchors` are known speech and known silence, which tell it which of the two turns is which.
    `taught` carry a teacher's labels; a teacher itself has none.
    """
    rng = np.random.default_rng(seed)
    partners = [Remembered(partial(draw_partners, corpus, rng), rng) for corpus in corpora]
    lessons = [(Remembered(partial(draw_plain_example, anchors, rng), rng), _ANCHOR_BATCH, _ANCHOR_WEIGHT)]
    if taught:
        lessons.append((Remembered(partial(draw_example, taught, rng), rng), _SPEECH_BATCH, 1.0))

    def next_loss(network: Network) -> torch.Tensor:
        pairs = [supply.take(corpus.batch) for supply, corpus in zip(partners, corpora, strict=True)]
        labelled = [_stacked([_cropped(e, rng) for e in supply.take(count)]) for supply, count, _ in lessons]
        parts = [torch.from_numpy(np.concatenate(batch)) for batch in pairs]
        parts += [inputs for inputs, _ in labelled]
        # In one batch, or batch normalisation would give each corpus the same mean for nothing.
        outputs = network(torch.cat(parts)).split([len(part) for part in parts])
        loss = torch.zeros(())
        for corpus, logits in zip(corpora, outputs, strict=False):
            loss += corpus.weight * _turn_taking_loss(logits[..., Output.SPEAKING].sigmoid())
        for (_, _, weight), (_, targets), logits in zip(
            lessons, labelled, outputs[len(pairs) :], strict=True
        ):
            loss += weight * _label_losses(logits, targets)[Output.SPEAKING]
        return loss

    return trained(_SPEECH_CHANNELS, _SPEECH_DILATIONS, next_loss, steps, seed)


def _turn_taking_loss(speech: torch.Tensor) -> torch.Tensor:
    """Low if one partner speaks when the other doesn't, and each about half the time.

    `speech` is (2 * pairs, steps), with partners side by side. Each excerpt is centred on its own mean,
    so nothing is gained by telling one person, or one belt, from another.
    """
    means = speech.mean(dim=1)
    smooth = functional.avg_pool1d(speech[:, None], _SMOOTHING_STEPS, stride=1)[:, 0]
    centred = smooth - smooth.mean(dim=1, keepdim=True)
    correlation = (centred[::2] * centred[1::2]).mean() / (centred.square().mean() + 1e-4)
    pull = (means - SPEAKING_SHARE).square().mean()
    return correlation + pull + _CORPUS_MEAN_WEIGHT * (means.mean() - SPEAKING_SHARE).square()


def _label_losses(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """The mean loss of each Output. An unknown target costs nothing."""
    losses = functional.binary_cross_entropy_with_logits(logits, targets.nan_to_num(), reduction="none")
    return (losses * ~targets.isnan()).mean(dim=(0, 1))


def _stacked(examples: list[Example]) -> tuple[torch.Tensor, torch.Tensor]:
    inputs, targets = zip(*examples, strict=True)
    return torch.from_numpy(np.array(inputs)), torch.from_numpy(np.array(targets))


def _cropped(example: Example, rng: np.random.Generator) -> Example:
    inputs, targets = example
    start = rng.integers(len(targets) - EXCERPT_STEPS + 1)
    stop = start + EXCERPT_STEPS
    return inputs[start * STEP_SAMPLES : stop * STEP_SAMPLES], targets[start:stop]
