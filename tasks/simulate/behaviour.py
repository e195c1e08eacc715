"""What the wearer does: when they converse, who has the turn, and each breath they take."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from breathtalk.tasks.simulate.plan import DayPlan

MEAN_CONVERSATION_S = 230.0  # mConverse, Table 1
SHORTEST_CONVERSATION_S = 60.0
SHORTEST_SILENCE_S = 90.0  # well over the pause that ends an episode, so the true count is plain
MEDIAN_TURN_S, TURN_RANGE_S = 12.0, (3.0, 45.0)
SIGH_CHANCE = 0.005


class Manner(IntEnum):
    QUIET = 0
    LISTENING = 1
    SPEAKING = 2


@dataclass(frozen=True)
class Style:
    """Medians relative to the wearer's quiet breath, and the SD of their logarithms."""

    length: float
    length_spread: float
    depth: float
    depth_spread: float
    inhale_share: float  # of the median length
    end_level: float  # where exhalation stops, in quiet breaths above the resting level
    end_level_spread: float


STYLES = {
    Manner.QUIET: Style(1.0, 0.10, 1.0, 0.14, 0.38, 0.0, 0.06),
    Manner.LISTENING: Style(0.9, 0.25, 1.1, 0.30, 0.34, -0.05, 0.18),
    Manner.SPEAKING: Style(1.05, 0.42, 1.7, 0.42, 0.18, -0.5, 0.45),
}
EFFORT = {"walking": (0.72, 1.4), "running": (0.45, 2.4)}  # factors on length and depth


def simulate_breaths(plan: DayPlan, rng: np.random.Generator) -> pd.DataFrame:
    """Breaths, end to end, up to the first that reaches the end of the day."""
    manners = _manner_by_second(plan, rng)
    pace, effort = _pace_and_effort(plan, rng)
    rows, start_s, level = [], 0.0, 0.0
    while start_s < plan.duration_s:
        second = int(start_s)
        manner = manners[second]
        inhale_s, length_s, depth, end_level = _draw_breath(manner, pace[second], effort[second], rng)
        peak_level = max(level, end_level) + depth
        rows.append((start_s, start_s + inhale_s, start_s + length_s, manner, level, peak_level, end_level))
        start_s, level = start_s + length_s, end_level
    columns = ["start_s", "peak_s", "end_s", "manner", "start_level", "peak_level", "end_level"]
    return pd.DataFrame(rows, columns=columns)


def _draw_breath(
    manner: Manner, pace_s: float, effort: float, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    style = STYLES[manner]
    length, inhale, depth, level = rng.standard_normal(4).clip(-2.5, 2.5)
    # Longer breaths are deeper: people inhale for the sentence ahead.
    stretch = np.exp(style.length_spread * length)
    size = effort * style.depth * np.exp(style.depth_spread * (0.5 * length + 0.87 * depth))
    if manner == Manner.QUIET and rng.random() < SIGH_CHANCE:
        stretch, size = 1.7 * stretch, 2.2 * size
    length_s = max(1.2, pace_s * style.length * stretch)
    inhale_s = pace_s * style.length * style.inhale_share * np.exp(0.6 * style.length_spread * inhale)
    inhale_s = min(max(inhale_s * stretch**0.5, 0.3), 0.55 * length_s)
    return inhale_s, length_s, size, style.end_level + style.end_level_spread * level


def _pace_and_effort(
    plan: DayPlan, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each second, the length and depth of a quiet breath. Both wander over minutes."""
    seconds = np.arange(plan.duration_s, dtype=float)
    knots = np.arange(0, plan.duration_s + 180, 180)
    pace = rng.uniform(3.2, 4.4) * np.exp(np.interp(seconds, knots, rng.normal(0, 0.07, len(knots))))
    effort = np.exp(np.interp(seconds, knots, rng.normal(0, 0.12, len(knots))))
    running = plan.during(seconds, "running")
    for kind, where in (("walking", plan.during(seconds, "walking") & ~running), ("running", running)):
        pace[where] *= EFFORT[kind][0]
        effort[where] *= EFFORT[kind][1]
    return pace, effort


def _manner_by_second(plan: DayPlan, rng: np.random.Generator) -> NDArray[np.int8]:
    """Nobody converses while running: conversations are laid out on the rest of the day."""
    manners = np.full(plan.duration_s, Manner.QUIET, np.int8)
    free = np.flatnonzero(~plan.during(np.arange(plan.duration_s, dtype=float), "running"))
    for start, end in _conversation_spans(len(free), plan.conversation_share, rng):
        manners[free[start:end]] = _turns(end - start, rng)
    return manners


def _conversation_spans(total_s: int, share: float, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Conversations of skewed lengths that together fill exactly this share of the time."""
    talk_s, silent_s = total_s * share, total_s * (1 - share)
    if talk_s < 1:
        return []
    count = max(1, min(round(talk_s / MEAN_CONVERSATION_S), int(silent_s / SHORTEST_SILENCE_S) - 1))
    lengths = _split(talk_s, count, SHORTEST_CONVERSATION_S, rng)
    silences = _split(silent_s, count + 1, SHORTEST_SILENCE_S, rng)
    ends = np.cumsum(silences[:-1] + lengths)
    return [(round(end - length), round(end)) for end, length in zip(ends, lengths, strict=True)]


def _split(total: float, parts: int, shortest: float, rng: np.random.Generator) -> NDArray[np.float64]:
    shortest = min(shortest, total / parts)
    return shortest + (total - parts * shortest) * rng.dirichlet(np.ones(parts))


def _turns(seconds: int, rng: np.random.Generator) -> NDArray[np.int8]:
    count = int(seconds / TURN_RANGE_S[0]) + 1
    lengths = rng.lognormal(np.log(MEDIAN_TURN_S), 0.7, count).clip(*TURN_RANGE_S).astype(int)
    order = rng.permutation(np.array([Manner.SPEAKING, Manner.LISTENING], np.int8))
    return np.repeat(np.resize(order, count), lengths)[:seconds]
