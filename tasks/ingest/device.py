"""What is known of a device, beyond what its files say."""

from dataclasses import dataclass, field

from breathtalk.schemas.signals import KnownPolarity
from breathtalk.schemas.text.dates import DateOrder


@dataclass(frozen=True)
class Device:
    """A make of recorder, as its reader describes it."""

    name: str = ""
    polarity: KnownPolarity | None = None  # None: judged from the signal
    belt_hz: float | None = None  # nominal; a file's times outrank it
    counts_per_g: float | None = None
    counts_at_zero_g: float = 0.0
    date_order: DateOrder | None = None
    # By our names, patterns of its own names for those channels, the best first.
    channels: dict[str, tuple[str, ...]] = field(default_factory=dict)


UNKNOWN_DEVICE = Device()
