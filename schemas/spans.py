"""Spans: named stretches of one person's time, such as a night's sleep or a window, with their sources."""

from dataclasses import dataclass, field

from breathtalk.schemas.signals import Quality

Bounds = tuple[int, int]  # a start and an end, in seconds since 1970 UTC
Times = tuple[Bounds, ...]  # they may overlap

SLEEP, EXCLUDE = "sleep", "exclude"  # names of spans that count in no rate
STAGED_QUIET, STAGED_TALK = "quiet", "conversation"  # and those of a belt's fitting

# Sources of spans. Tables show them as they are spelt here.
DIARY, EXCLUDED_DAYS, WAKING_HOURS, SETTINGS = "diary", "excluded_days", "waking_hours", "settings"
FITTING = "fitting"
DETECTED = "detected"  # by the accelerometer
SLEEP_SOURCES = (DIARY, DETECTED, WAKING_HOURS)  # for any one night, the first wins

SHORTEST_NIGHT_S = 3 * 3600  # a shorter sleep is a nap, and says nothing of the rest of a night


@dataclass(frozen=True, order=True)
class Span:
    """A named stretch of one person's time. Its ends are in seconds since 1970 UTC."""

    start_s: int
    end_s: int
    name: str  # SLEEP, EXCLUDE or a window's name
    source: str  # who says so
    left_out_as: Quality | None = field(default=None, compare=False)  # None if its time counts in the rates

    @property
    def bounds(self) -> Bounds:
        return self.start_s, self.end_s

    @property
    def length_s(self) -> int:
        return self.end_s - self.start_s

    def overlap_s(self, other: Bounds) -> int:
        """The seconds that it shares with another stretch.

        >>> Span(0, 60, "work", DIARY).overlap_s((45, 90))
        15
        """
        return max(0, min(self.end_s, other[1]) - max(self.start_s, other[0]))
