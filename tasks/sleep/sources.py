"""Which source of sleep holds for a night: the diary, then detection, then fixed waking hours."""

from collections.abc import Iterator, Sequence

import numpy as np

from breathtalk.schemas.signals import Posture, Quality
from breathtalk.schemas.spans import DETECTED, SHORTEST_NIGHT_S, SLEEP, WAKING_HOURS, Bounds, Span
from breathtalk.tasks.runs import long_runs, runs
from breathtalk.tasks.sleep.posture_runs import PostureRuns

_SAME_NIGHT_S = 2 * 3600  # sleep found this near a diary's night belongs to that night
_BLIND_MINUTES = 30  # of unknown posture, from which fixed hours stand in for detection


def sleeps_that_hold(stated: Sequence[Span], detected: Sequence[Bounds], postures: PostureRuns) -> list[Span]:
    """Put what the accelerometer found together with what the study states.

    Args:
        stated: The diary's sleeps, and the fixed nights that the diary leaves open.
        detected: The sleeps that were found.
        postures: Of the same time. Where they are known, detection would have seen any sleep.
    """
    typed = [span for span in stated if span.source != WAKING_HOURS]
    found = []
    for bounds in detected:
        if not any(_covers(span, bounds) for span in typed):
            found.append(Span(*bounds, SLEEP, DETECTED, Quality.SLEEP))
    fixed: list[Span] = []
    for night in stated:
        if night.source == WAKING_HOURS:
            fixed += _left_to_fixed_hours(night, found, postures)
    return sorted(typed + found + fixed)


def _covers(typed: Span, detected: Bounds) -> bool:
    """A diary's night speaks for the hours around it too. A nap speaks only for a sleep that it mostly is."""
    start_s, end_s = detected
    if typed.length_s >= SHORTEST_NIGHT_S:
        return typed.overlap_s((start_s - _SAME_NIGHT_S, end_s + _SAME_NIGHT_S)) > 0
    return typed.overlap_s(detected) >= (end_s - start_s) / 3


def _left_to_fixed_hours(night: Span, found: Sequence[Span], postures: PostureRuns) -> Iterator[Span]:
    """All of a night that detection made nothing of, or else the parts that it couldn't see."""
    minutes_s = np.arange(night.start_s, night.end_s, 60)
    posture = postures.at(minutes_s)
    is_blind = posture == Posture.UNKNOWN
    was_up = (posture == Posture.UPRIGHT).sum() > (posture == Posture.LYING).sum()
    if not (was_up or any(sleep.overlap_s(night.bounds) for sleep in found)):
        yield night
        return
    for sleep in found:
        is_blind &= (minutes_s < sleep.start_s) | (minutes_s >= sleep.end_s)
    for first, stop in runs(long_runs(is_blind, _BLIND_MINUTES)):
        start_s, end_s = night.start_s + 60 * int(first), night.start_s + 60 * int(stop)
        yield Span(start_s, end_s, SLEEP, WAKING_HOURS, Quality.SLEEP)
