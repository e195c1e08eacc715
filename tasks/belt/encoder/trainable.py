"""The network as PyTorch trains it. Only training needs PyTorch: `pip install ".[encoder]"`."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np
import torch
from torch import nn

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.network import STRIDED_WIDTHS, Output

T = TypeVar("T")

_FIRST_CHANNELS = 16
_FRESH_SHARE = 0.3
_LEAST_REMEMBERED, _MOST_REMEMBERED = 200, 8000


class TrainableNetwork(nn.Module):
    """Takes (batch, samples, inputs) and gives (batch, steps, outputs), as `network.encode` does for one."""

    def __init__(
        self,
        channels: int,
        dilations: tuple[int, ...],
        inputs: int = 2,
        outputs: int = len(Output),
        halvings: int = len(STRIDED_WIDTHS),
    ) -> None:
        """Make an untrained network. With fewer `halvings` of the rate, its steps are shorter."""
        super().__init__()
        self.dilations = dilations
        sizes = (inputs, _FIRST_CHANNELS, channels, channels)
        self.strided = nn.Sequential(
            *(_layer(sizes[k], sizes[k + 1], STRIDED_WIDTHS[k], 2, 1) for k in range(halvings))
        )
        self.dilated = nn.ModuleList(_layer(channels, channels, 3, 1, dilation) for dilation in dilations)
        self.output = nn.Conv2d(channels, outputs, 1)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        # As pictures one row high with the channels last, which PyTorch convolves fastest.
        values = self.strided(inputs[:, None].permute(0, 3, 1, 2))
        for layer in self.dilated:
            values = values + layer(values)
        return self.output(values).permute(0, 2, 3, 1)[:, 0].float()

    def weights(self) -> Arrays:
        """What `network.encode` needs. Each batch normalisation is folded into its convolution."""
        self.eval()
        convolutions = {"output": self.output}
        for kind, layers in (("strided", self.strided), ("dilated", self.dilated)):
            for k, layer in enumerate(layers):
                plain, normalisation, _ = cast(Any, layer)
                convolutions[f"{kind}{k}"] = nn.utils.fuse_conv_bn_eval(plain, normalisation)
        weights = {"dilations": torch.tensor(self.dilations).numpy()}
        for name, convolution in convolutions.items():
            assert convolution.bias is not None
            kernel = convolution.weight.detach()[:, :, 0].permute(2, 1, 0)
            weights[f"{name}.kernel"] = kernel.contiguous().numpy()
            weights[f"{name}.bias"] = convolution.bias.detach().numpy()
        return weights


class Remembered(Generic[T]):
    """A supply of examples. Making one costs more than learning from it, so most are ones seen before."""

    def __init__(self, make: Callable[[], T], rng: np.random.Generator) -> None:
        self._make, self._rng = make, rng
        self._made: list[T] = []

    def take(self, count: int) -> list[T]:
        taken = []
        for _ in range(count):
            if len(self._made) < _LEAST_REMEMBERED or self._rng.random() < _FRESH_SHARE:
                self._made.append(self._make())
                taken.append(self._made[-1])
            else:
                taken.append(self._made[self._rng.integers(len(self._made))])
        del self._made[:-_MOST_REMEMBERED]
        return taken


def trained(
    channels: int,
    dilations: tuple[int, ...],
    next_loss: Callable[[Callable[[torch.Tensor], torch.Tensor]], torch.Tensor],
    steps: int,
    seed: int,
    **shape: int,
) -> Arrays:
    """Train a new network. At each step, `next_loss` is given it and returns its loss on a new batch.

    `shape` holds any further arguments of TrainableNetwork.
    """
    torch.set_num_threads(1)  # the network is too small to gain from more
    torch.manual_seed(seed)
    network = TrainableNetwork(channels, dilations, **shape)
    cast(Any, network).to(memory_format=torch.channels_last)  # PyTorch's type hints lack this form
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps)
    has_short_floats = bool(torch.cpu.get_capabilities().get("avx512_bf16"))

    def outputs(inputs: torch.Tensor) -> torch.Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=has_short_floats):
            return network(inputs)

    for _ in range(steps):
        loss = next_loss(outputs)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.weights()


def _layer(channels: int, wider: int, width: int, stride: int, dilation: int) -> nn.Sequential:
    padding = (dilation * (width - 1) + 1 - stride) // 2
    convolution = nn.Conv2d(channels, wider, (1, width), (1, stride), (0, padding), (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(wider), nn.ReLU())
