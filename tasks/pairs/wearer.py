"""What the judging of a pair needs of one person, laid on a stretch of time that both share."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay
from breathtalk.schemas.signals import RATE_HZ

Flags = NDArray[np.bool_]

_MICROSECONDS = 1e6


@dataclass(frozen=True)
class Wearer:
    """One person's breathing, and what their own tables say of each second. Times are by their own clock."""

    start_s: int  # seconds since 1970 UTC
    wave: NDArray[np.float64]  # at RATE_HZ, inhaling up. Only its changes in usable time mean anything.
    usable: Flags
    in_conversation: Flags  # unusable time inside a conversation too
    speaking: Flags

    @property
    def seconds(self) -> int:
        return len(self.usable)


def wearer_of(day: BeltDay, episodes: pa.Table, breaths: pa.Table) -> Wearer:
    """Describe a person's day.

    Args:
        day: The measured day.
        episodes: Its rows of that table.
        breaths: Its rows of that table.
    """
    start_s, seconds = day.screening.start_s, len(day.screening.quality)
    spoken = breaths["speaking"]
    declined = _covered(breaths.filter(spoken.is_null()), start_s, seconds)
    return Wearer(
        start_s,
        day.wave,
        usable=day.screening.usable & ~declined,
        in_conversation=_covered(episodes, start_s, seconds),
        speaking=_covered(breaths.filter(spoken), start_s, seconds),
    )


def laid_out(days: Iterable[Wearer], start_s: int, seconds: int) -> Wearer:
    """Join a person's days, and cut or extend them to a stretch of time. Unrecorded time is unusable.

    Args:
        days: In order, and not overlapping.
        start_s: Where the stretch begins, in seconds since 1970 UTC.
        seconds: Its length.
    """
    wave = np.zeros(seconds * RATE_HZ)
    flags = {field.name: np.zeros(seconds, bool) for field in fields(Wearer) if field.type == Flags}
    for day in days:
        lead = day.start_s - start_s
        first, stop = max(lead, 0), min(lead + day.seconds, seconds)
        if first >= stop:
            continue
        for name, joined in flags.items():
            joined[first:stop] = getattr(day, name)[first - lead : stop - lead]
        own = day.wave[(first - lead) * RATE_HZ : (stop - lead) * RATE_HZ]
        # Each day has a level of its own, and a step between two would look like a deep breath.
        np.add(own, wave[first * RATE_HZ] - own[0], out=wave[first * RATE_HZ : stop * RATE_HZ])
        wave[stop * RATE_HZ :] = wave[stop * RATE_HZ - 1]
    return Wearer(start_s, wave, **flags)


def shared_seconds(first: Wearer, second: Wearer) -> int:
    """How long two people are both usable, if their clocks agree."""
    first_times, second_times = (each.start_s + np.flatnonzero(each.usable) for each in (first, second))
    return int(np.isin(first_times, second_times).sum())


def _covered(rows: pa.Table, start_s: int, seconds: int) -> Flags:
    """The seconds whose middle lies in one of the rows, which have `start_time` and `end_time`."""
    open_rows = np.zeros(seconds + 1, int)
    for column, change in (("start_time", 1), ("end_time", -1)):
        times_s = rows[column].cast(pa.int64()).to_numpy() / _MICROSECONDS - start_s
        np.add.at(open_rows, np.rint(times_s).astype(int).clip(0, seconds), change)
    return np.cumsum(open_rows[:-1]) > 0
