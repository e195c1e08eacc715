"""What a simulated day should hold."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

EventKind = Literal[
    "walking", "running", "lying", "sleep",  # what the wearer does. They may talk while merely lying.
    "gap", "packet_loss", "belt_off", "loose", "clipping", "spikes", "step",
]  # fmt: skip


@dataclass(frozen=True)
class Event:
    """Something that the wearer does, or that befalls the belt, for part of a simulated day."""

    kind: EventKind
    start_s: float  # since the recording began
    end_s: float

    def __post_init__(self) -> None:
        if self.kind not in get_args(EventKind):
            raise ValueError(f"there is no event {self.kind!r}. Use {', '.join(get_args(EventKind))}.")
        if not 0 <= self.start_s < self.end_s:
            raise ValueError(f"{self} must start at 0 s or later, and end after it starts.")


@dataclass(frozen=True)
class DayPlan:
    """What a simulated recording should hold: who wears which sensors, when, and what happens."""

    site: str = "main"
    participant: str = "001"
    start: datetime = datetime(2025, 3, 4, 8, 0)  # local time, on a whole minute
    timezone: str = "UTC"
    hours: float = 12.0
    rate_hz: float = 25.0
    seed: int = 0
    gain: float = 300.0  # device units in a quiet breath
    offset: float = 0.0
    upside_down: bool = False
    coupling_s: float | None = 2.0  # time constant of an AC-coupled belt; None if it holds its level
    belt: bool = True
    accelerometer: bool = True
    conversation_share: float = 0.25
    packet_loss: float = 0.0  # share of packets lost all day
    events: tuple[Event, ...] = ()
    # Beside their own talk, they converse whenever this person does: with them, and with another, by turns.
    partner: "DayPlan | None" = None

    def __post_init__(self) -> None:
        rules = {
            "start must be a local time without a zone": self.start.tzinfo is None,
            "start must be on a whole minute": self.start.second == self.start.microsecond == 0,
            "hours must cover at least a minute": self.duration_s >= 60,
            "rate_hz must be at least 8": self.rate_hz >= 8,
            "it needs a belt or an accelerometer": self.belt or self.accelerometer,
            "gain must be positive": self.gain > 0,
            "conversation_share must be from 0 to 1": 0 <= self.conversation_share <= 1,
            "packet_loss must be from 0 to below 1": 0 <= self.packet_loss < 1,
            "events must end within the day": all(event.end_s <= self.duration_s for event in self.events),
            "a partner must start at the same moment": not self.partner
            or self.partner.start_s == self.start_s,
            "a partner can't have a partner": not (self.partner and self.partner.partner),
        }
        if broken := [rule for rule, holds in rules.items() if not holds]:
            raise ValueError(f"DayPlan: {'; '.join(broken)}.")

    @property
    def start_s(self) -> int:
        """Seconds since 1970 UTC."""
        return int(self.start.replace(tzinfo=ZoneInfo(self.timezone)).timestamp())

    @property
    def duration_s(self) -> int:
        return round(self.hours * 3600)

    def events_of(self, *kinds: EventKind) -> list[Event]:
        """The planned events of some kinds.

        Args:
            kinds: Such as "walking" or "belt_off".
        """
        return [event for event in self.events if event.kind in kinds]

    def during(self, seconds: NDArray[np.float64], *kinds: EventKind) -> NDArray[np.bool_]:
        """Which times fall in an event of some kinds.

        Args:
            seconds: Sorted times, since the start of the recording.
            kinds: As for `events_of`.
        """
        inside = np.zeros(len(seconds), bool)
        for event in self.events_of(*kinds):
            inside[slice(*np.searchsorted(seconds, (event.start_s, event.end_s)))] = True
        return inside
