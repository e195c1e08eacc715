"""Rows of times and values, as readers give them and each later step hands them on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Group = tuple[str, ...]  # the names of channels that share their rows

BLOCK_ROWS = 1 << 17  # a few megabytes


@dataclass(frozen=True)
class Block:
    """Rows as the file has them: in any order, repeated or not. NaN is an empty cell.

    Channels with different rates go in different blocks.
    """

    times: Floats  # seconds since 1970
    channels: dict[str, Floats]
    local: bool = False  # the times are readings of a wall clock, not UTC
    stated_zone: str | None = None  # that of the wall clock, if the file names it
    person: str | None = None  # the participant's id, if the file has a column of it

    @property
    def group(self) -> Group:
        """The names of its channels."""
        return tuple(self.channels)

    def select(self, rows: Mask | Indices | slice) -> "Block":
        """Only these rows."""
        channels = {name: values[rows] for name, values in self.channels.items()}
        return replace(self, times=self.times[rows], channels=channels)

    def later(self, seconds: float) -> "Block":
        """The same rows, so much later."""
        return replace(self, times=self.times + seconds) if seconds else self

    def with_channel(self, name: str, values: Floats) -> "Block":
        """The same rows, with other values in one channel."""
        return replace(self, channels=self.channels | {name: values})

    @staticmethod
    def joined(blocks: Sequence["Block"]) -> "Block":
        """The rows of blocks that have the same channels, one block after another."""
        channels = {}
        for name in blocks[0].channels:
            channels[name] = np.concatenate([block.channels[name] for block in blocks])
        times = np.concatenate([block.times for block in blocks])
        return replace(blocks[0], times=times, channels=channels)
