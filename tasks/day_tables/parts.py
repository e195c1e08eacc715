"""Parts of a day: the time that a diary leaves out, and the tables `hours` and `windows`.

Both tables are sums of the day's `minutes`, so they can't disagree with it or with `daily`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from breathtalk.schemas.signals import Quality, Screening
from breathtalk.schemas.spans import Bounds, Span, Times
from breathtalk.schemas.tables.day import HOURS, WINDOWS
from breathtalk.tasks.day_tables.clock import local_times
from breathtalk.tasks.sleep.posture_runs import NO_POSTURES, PostureRuns

_JUDGED_AMOUNTS = ("conversation", "speaking", "conversation_speaking", "listening")
_AMOUNTS = ("recorded", "usable", *_JUDGED_AMOUNTS)


@dataclass(frozen=True)
class DayParts:
    """The spans that touch one participant-day, and its postures.

    Spans are whole here, and cut to the day when asked for.
    """

    spans: tuple[Span, ...] = ()
    day: Bounds = (0, 0)
    postures: PostureRuns = NO_POSTURES

    @property
    def sleeps(self) -> list[Span]:
        """Each sleep that touches the day, whole."""
        return [span for span in self.spans if span.left_out_as == Quality.SLEEP]

    def left_out_as(self, reason: Quality) -> Times:
        """The day's time that counts in no rate for this reason."""
        return self._cut(span for span in self.spans if span.left_out_as == reason)

    @property
    def reasons(self) -> list[Quality]:
        """Why time is left out of this day. Where two reasons overlap, the later one wins."""
        return sorted({span.left_out_as for span in self.spans if span.left_out_as})

    @property
    def sleep(self) -> Times:
        return self.left_out_as(Quality.SLEEP)

    @property
    def excluded(self) -> Times:
        """All time that is left out for another reason than sleep."""
        return self._cut(span for span in self.spans if span.left_out_as not in (None, Quality.SLEEP))

    @property
    def staged(self) -> tuple[Span, ...]:
        """The silence and the chat of a belt's fitting."""
        return tuple(span for span in self.spans if span.left_out_as == Quality.STAGED)

    @property
    def windows(self) -> tuple[tuple[str, Times], ...]:
        """Each window's name and time, sorted by name."""
        by_name = defaultdict(list)
        for span in self.spans:
            if span.left_out_as is None:
                by_name[span.name].append(span)
        return tuple((name, self._cut(by_name[name])) for name in sorted(by_name))

    def left_out(self, instants: NDArray[Any]) -> NDArray[np.bool_]:
        """Which instants count in no rate."""
        return within(self.sleep + self.excluded, instants)

    def applied_to(self, screening: Screening) -> Screening:
        """Recorded time that is left out counts under that reason, whatever its signal was like."""
        instants = screening.start_s + np.arange(len(screening.quality))
        quality, recorded = screening.quality.copy(), screening.quality != Quality.GAP
        for reason in self.reasons:
            quality[recorded & within(self.left_out_as(reason), instants)] = reason
        return replace(screening, quality=quality)

    def _cut(self, spans: Iterable[Span]) -> Times:
        first_s, last_s = self.day
        return tuple(sorted({(max(span.start_s, first_s), min(span.end_s, last_s)) for span in spans}))


NO_PARTS = DayParts()


def within(spans: Times, instants: NDArray[Any]) -> NDArray[np.bool_]:
    """Which instants lie in any of the spans."""
    inside = np.zeros(len(instants), bool)
    for start, end in spans:
        inside |= (instants >= start) & (instants < end)
    return inside


def minutes_within(spans: Times, starts_s: NDArray[Any]) -> NDArray[np.bool_]:
    """Which clock minutes belong to a window: those whose middle it holds."""
    return within(spans, starts_s + 30)


def with_hours_and_windows(tables: dict[str, pa.Table], parts: DayParts) -> dict[str, pa.Table]:
    """A day's tables, with `hours` and `windows` made from the others.

    Args:
        tables: With `daily`, `minutes` and `episodes`.
        parts: The day's windows.
    """
    [day] = tables["daily"].select(["site", "participant", "date", "sensor", "timezone"]).to_pylist()
    timezone = day.pop("timezone")
    starts_s = _seconds(tables["minutes"]["start_time"])
    by_minute = {name: tables["minutes"][f"{name}_s"].to_numpy() for name in _AMOUNTS}
    if day["sensor"] == "belt":
        first_minutes = np.searchsorted(starts_s, _seconds(tables["episodes"]["start_time"]), "right") - 1
        by_minute["begun"] = np.bincount(first_minutes, minlength=len(starts_s))
    else:
        by_minute["begun"] = np.full(len(starts_s), np.nan)

    hour_of_minute = local_times(starts_s, timezone).hour.to_numpy()
    hours = list(dict.fromkeys(hour_of_minute[by_minute["recorded"] > 0].tolist()))
    by_hour = _sums(by_minute, [hour_of_minute == hour for hour in hours])
    windows = dict(parts.windows)
    by_window = _sums(by_minute, [minutes_within(times, starts_s) for times in windows.values()])
    return tables | {
        HOURS.name: HOURS.conform(day | {"hour": hours} | by_hour),
        WINDOWS.name: WINDOWS.conform(day | {"window": list(windows)} | by_window),
    }


def _sums(by_minute: dict[str, NDArray[Any]], parts: list[NDArray[np.bool_]]) -> dict[str, NDArray[Any]]:
    """The amounts in each part, which is some of the minutes. Without usable time, they are null."""

    def total(name: str, counted: NDArray[np.bool_] | bool = True) -> NDArray[np.float64]:
        return np.array([by_minute[name][part & counted].sum() for part in parts], float)

    usable_s = total("usable")

    def judged_total(name: str) -> NDArray[np.float64]:
        return np.where(usable_s > 0, total(name, by_minute["usable"] > 0), np.nan)

    return {
        "recorded_minutes": total("recorded") / 60,
        "usable_minutes": usable_s / 60,
        "conversation_count": judged_total("begun"),
        "conversation_percent": (100 * judged_total("conversation") / usable_s).clip(max=100),
        **{f"{name}_minutes": judged_total(name) / 60 for name in _JUDGED_AMOUNTS},
    }


def _seconds(instants: pa.ChunkedArray) -> NDArray[np.int64]:
    return instants.cast(pa.int64()).to_numpy() // 1_000_000
