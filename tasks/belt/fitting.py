"""A personal reference, from the minutes of silence and of chat that were staged when a belt was fitted.

Within one person, talk and quiet separate well. What differs between people is where the threshold lies.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import FEATURES, PersonalReference
from breathtalk.schemas.findings.about_fitting import FITTING_INDISTINCT, FITTING_TOO_SHORT
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import RATE_HZ, Channel, DaySignals, Polarity
from breathtalk.schemas.spans import STAGED_QUIET, STAGED_TALK, Span
from breathtalk.tasks.belt.day import measure_belt
from breathtalk.tasks.day_tables.parts import within

LEAST_S = 45  # of whole breaths, in silence and in chat
_AROUND_S = 600  # is measured too, since a few minutes may not show which way up the belt is
_LEAST_GAP = 0.3  # between chat and silence, in the log-odds of speech
_CYCLE, _SPEAKING = FEATURES.index("cycle_s"), FEATURES.index("network_speaking")

Rows = NDArray[np.float32]  # a row for each breath, a column for each of FEATURES


@dataclass(frozen=True)
class StagedBreaths:
    """The features of the breaths in a fitting's silence, and in its chat."""

    quiet: Rows
    talk: Rows


def staged_breaths(
    signals: DaySignals, spans: Sequence[Span], polarity: Polarity, settings: QualitySettings, encoder: Arrays
) -> StagedBreaths:
    """Measure the staged minutes of a day, which the day's own measuring leaves out.

    Args:
        signals: The day, with a belt.
        spans: At least one, each named STAGED_QUIET or STAGED_TALK. Time that is in both counts as neither.
        polarity: The site's setting.
        settings: The limits for screening.
        encoder: The waveform network's weights.
    """
    start_s, end_s = min(span.start_s for span in spans), max(span.end_s for span in spans)
    excerpt = _excerpt(signals, start_s - _AROUND_S, end_s + _AROUND_S)
    if not excerpt.seconds:
        return _pooled([])
    day = measure_belt(excerpt, polarity, settings, encoder).day
    middles_s = excerpt.start_s + day.times_s[:, [0, 2]].mean(axis=1)
    quiet = within(tuple(span.bounds for span in spans if span.name == STAGED_QUIET), middles_s)
    talk = within(tuple(span.bounds for span in spans if span.name == STAGED_TALK), middles_s)
    return StagedBreaths(day.features[quiet & ~talk], day.features[talk & ~quiet])


def personal_reference(fittings: Iterable[StagedBreaths]) -> PersonalReference | Finding:
    """The reference that all of a person's fittings give together, or the reason why they give none."""
    breaths = _pooled(list(fittings))
    quiet_s, talk_s = breaths.quiet[:, _CYCLE].sum(), breaths.talk[:, _CYCLE].sum()
    if min(quiet_s, talk_s) < LEAST_S:
        return FITTING_TOO_SHORT.found(
            f"The fitting has {quiet_s:.0f} s of usable breathing in silence and {talk_s:.0f} s in chat. "
            f"A reference needs {LEAST_S} s of each."
        )
    quiet, talk = _mean_over_time(breaths.quiet), _mean_over_time(breaths.talk)
    gap = talk[_SPEAKING] - quiet[_SPEAKING]
    if gap <= -_LEAST_GAP:
        cause = "The fitting's silence looks more like speech than its chat does, so it gives no reference."
        return FITTING_INDISTINCT.found(cause, "Check whether the labels are swapped, and the belt's clock.")
    if gap < _LEAST_GAP:
        return FITTING_INDISTINCT.found()
    return PersonalReference(quiet, talk)


def _pooled(fittings: list[StagedBreaths]) -> StagedBreaths:
    none = np.empty((0, len(FEATURES)), np.float32)
    quiet = np.vstack([none, *(fitting.quiet for fitting in fittings)])
    talk = np.vstack([none, *(fitting.talk for fitting in fittings)])
    return StagedBreaths(quiet, talk)


def _mean_over_time(rows: Rows) -> tuple[float, ...]:
    """Rounded, so that another processor's last digits don't have a person's days classified again."""
    means = np.average(rows.astype(float), axis=0, weights=rows[:, _CYCLE])
    return tuple(means.round(3).tolist())


def _excerpt(signals: DaySignals, start_s: int, end_s: int) -> DaySignals:
    """The whole minutes between two instants; none if nothing was recorded then."""
    first_minute = max(0, (start_s - signals.start_s) // 60)
    stop_minute = max(0, (end_s - signals.start_s) // 60)
    part = slice(first_minute * 60 * RATE_HZ, stop_minute * 60 * RATE_HZ)
    channels = {name: Channel(each.values[part], each.state[part]) for name, each in signals.channels.items()}
    return DaySignals(signals.start_s + 60 * first_minute, channels, signals.device_polarity)
