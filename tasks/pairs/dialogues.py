"""Recorded conversations of two people on one clock, from which the pair model learns."""

from dataclasses import dataclass

from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.pairs.interlocking import Floats


@dataclass(frozen=True)
class Dialogue:
    """Two people who talk with each other throughout."""

    pair: str  # names the two, who are never split across folds
    kind: str  # such as "face-to-face"
    weight: float  # of each of its seconds, in training
    # Each partner's waveforms, at RATE_HZ and of one length: the chest's, then that of any other belt.
    belts: tuple[list[Floats], list[Floats]]

    @property
    def seconds(self) -> int:
        return len(self.belts[0][0]) // RATE_HZ
