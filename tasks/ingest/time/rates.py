"""Samples that have no times of their own: their rate, and counting them from the start."""

from collections.abc import Iterable, Iterator

import numpy as np

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.wanted import WantedSetting

_WANTED_RATE = WantedSetting(
    "rate_hz", "RATE", "samples a second; or name the column in columns.time", stand_in=25
)


def checked_rate(source: SourceFile, stated_hz: float | None, remarks: Remarks) -> float:
    """The rate of samples that have no times. The settings outrank `stated_hz`, the file's own."""
    rate_hz = source.settings.rate_hz or stated_hz
    if not rate_hz:
        raise source.lacks("it has no column of times, and no rate", _WANTED_RATE)
    if stated_hz and rate_hz != stated_hz:
        remarks.note(f"The settings replace its own rate, {stated_hz:.5g} Hz, by {rate_hz:.5g}.")
    return within_limit(source, rate_hz)


def checked_rates(source: SourceFile, stated_hz: dict[str, float], remarks: Remarks) -> dict[str, float]:
    """For channels with rates of their own. The settings give the belt's, and the others keep in step."""
    leading_hz = stated_hz.get(RESPIRATION) or max(stated_hz.values())
    rate_hz = checked_rate(source, leading_hz, remarks)
    rates = {}
    for role, own_hz in stated_hz.items():
        in_step_hz = rate_hz if own_hz == leading_hz else own_hz * (rate_hz / leading_hz)
        rates[role] = within_limit(source, in_step_hz)
    return rates


def within_limit(source: SourceFile, rate_hz: float) -> float:
    """The rate, unless it is one for which the file is refused."""
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise source.error(
            f"its rate is {rate_hz:,g} Hz, and the limit {MAX_RATE_HZ:,}. Export it at a lower one."
        )
    return rate_hz


def counted(parts: Iterable[dict[str, Floats]], first_s: float, rate_hz: float) -> Iterator[Block]:
    """Blocks for consecutive samples at a steady rate, the first of which was taken at `first_s`."""
    done = 0
    for channels in parts:
        count = len(next(iter(channels.values())))
        yield Block(first_s + np.arange(done, done + count) / rate_hz, channels)
        done += count
