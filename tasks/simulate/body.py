"""What the wearer does, how their chest moves, and what a belt and an accelerometer make of it.

Movement is in units of a quiet breath.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, signal

from breathtalk.tasks.runs import runs
from breathtalk.tasks.simulate.plan import DayPlan, EventKind

MEAN_CONVERSATION_S = 230.0  # mConverse, Table 1
SHORTEST_CONVERSATION_S = 60.0
SHORTEST_SILENCE_S = 90.0  # well over the pause that ends an episode, so the true count is plain
MEDIAN_TURN_S, TURN_RANGE_S = 12.0, (3.0, 45.0)
SIGH_CHANCE = 0.005

Floats = NDArray[np.float64]

# By manner: quiet, listening, speaking.
BUMPS = np.array([0.025, 0.07, 0.13])  # syllables, murmurs and laughs on the way down
SWAY = np.array([0.03, 0.14, 0.22])  # gestures and shifts of posture
LARGEST_LURCH = 4.0

# Steps per second, bounce in g, and the ripple that it leaves on the belt.
GAITS: dict[EventKind, tuple[float, float, float]] = {
    "walking": (1.8, 0.33, 0.12),
    "running": (2.7, 1.4, 0.7),
}
UPRIGHT = np.array([-0.12, -0.92, -0.37])  # gravity on a worn sensor
LYING = np.array(
    [[0.0, -0.37, 0.93], [0.99, -0.12, -0.03], [-0.99, 0.12, 0.03]]
)  # on the back, and each side
TURN_S = 50 * 60  # from one side to the next
TREMOR_G = (0.005, 0.005, 0.008)  # of the chest wall during speech
LYING_FLAT = np.array([0.0, 0.0, 1.0])

# All in units of a quiet breath.
NOISE = 0.012
DRIFT = 0.25
RAIL = 12.0  # the sensor's limit, either way
SLACK_LEVEL = -3.0
STEP = 7.0
SPIKE = 25.0

SPIKE_INTERVAL_S = 3.0
PACKET_S = 0.25
HEAVY_PACKET_LOSS = 0.55  # well past the third that screening tolerates


class Manner(IntEnum):
    """How a breath is taken."""

    QUIET = 0
    LISTENING = 1
    SPEAKING = 2


@dataclass(frozen=True)
class Style:
    """The shape of breaths in one manner.

    It gives medians relative to the wearer's quiet breath, and the SD of their logarithms.
    """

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


def random_streams(plan: DayPlan) -> list[np.random.Generator]:
    """One each for the wearer's behaviour, the torso, the belt, the accelerometer and the radio.

    So adding a fault or a sensor leaves the wearer's behaviour as it was.
    """
    return np.random.default_rng(plan.seed).spawn(5)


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
    """One breath's inhalation and length in seconds, its depth, and the level at which it ends."""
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
    """Nobody converses while running or asleep: conversations are laid out on the rest of the day."""
    manners = np.full(plan.duration_s, Manner.QUIET, np.int8)
    free = np.flatnonzero(~plan.during(np.arange(plan.duration_s, dtype=float), "running", "sleep"))
    for start, end in _conversation_spans(len(free), plan.conversation_share, rng):
        manners[free[start:end]] = _turns(end - start, rng)
    if plan.partner:
        _join_partner(manners, plan, rng)
    return manners


def _join_partner(manners: NDArray[np.int8], plan: DayPlan, rng: np.random.Generator) -> None:
    """Change `manners`, to converse whenever the partner does."""
    theirs, together = _partners_manners(plan), with_partner(plan)
    conversing = theirs != Manner.QUIET
    manners[ndimage.maximum_filter1d(conversing, 2 * int(SHORTEST_SILENCE_S) + 1)] = Manner.QUIET
    for start, stop in runs(conversing):
        manners[start:stop] = _turns(stop - start, rng)
    manners[together] = np.where(theirs[together] == Manner.SPEAKING, Manner.LISTENING, Manner.SPEAKING)


def with_partner(plan: DayPlan) -> NDArray[np.bool_]:
    """The seconds in which the wearer talks with the plan's partner: every second conversation of theirs."""
    together = np.zeros(plan.duration_s, bool)
    for start, stop in runs(_partners_manners(plan) != Manner.QUIET)[::2]:
        together[start:stop] = True
    return together


def _partners_manners(plan: DayPlan) -> NDArray[np.int8]:
    """What the partner's own simulation has them do, in each second of this plan."""
    manners = np.full(plan.duration_s, Manner.QUIET, np.int8)
    if plan.partner:
        behaviour, *_ = random_streams(plan.partner)
        theirs = _manner_by_second(plan.partner, behaviour)[: plan.duration_s]
        manners[: len(theirs)] = theirs
    manners[plan.during(np.arange(plan.duration_s, dtype=float), "running", "sleep")] = Manner.QUIET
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
    """Random lengths that add up to the total."""
    shortest = min(shortest, total / parts)
    return shortest + (total - parts * shortest) * rng.dirichlet(np.ones(parts))


def _turns(seconds: int, rng: np.random.Generator) -> NDArray[np.int8]:
    """The manner in each second of a conversation: speaking and listening by turns."""
    count = int(seconds / TURN_RANGE_S[0]) + 1
    lengths = rng.lognormal(np.log(MEDIAN_TURN_S), 0.7, count).clip(*TURN_RANGE_S).astype(int)
    order = rng.permutation(np.array([Manner.SPEAKING, Manner.LISTENING], np.int8))
    return np.repeat(np.resize(order, count), lengths)[:seconds]


def band_noise(seconds: Floats, highest_hz: float, rng: np.random.Generator) -> Floats:
    """Noise of about unit SD below `highest_hz`. Drawn at its own rate, as that is far cheaper."""
    knots = rng.standard_normal(int(seconds[-1] * 2 * highest_hz) + 8)
    smooth = signal.resample_poly(knots, 4, 1)
    return np.interp(seconds, np.arange(len(smooth)) / (8 * highest_hz), smooth)


def chest_movement(plan: DayPlan, breaths: pd.DataFrame, seconds: Floats, rng: np.random.Generator) -> Floats:
    """The chest's size at these times: breaths, with syllables, sway, heartbeat and footfall on them.

    Args:
        plan: The day's.
        breaths: As `simulate_breaths` gives them.
        seconds: The times of the samples, since the recording began.
        rng: Draws all that is added to the breaths.
    """
    index = np.searchsorted(breaths.start_s, seconds, "right") - 1
    manner = breaths.manner.to_numpy()[index]
    volume, exhaled = _lung_volume(breaths, index, seconds)
    # Both fade to nothing where breaths or manners meet, so the waveform has no jumps.
    bumps = BUMPS[manner] * np.sqrt(4 * exhaled * (1 - exhaled)) * band_noise(seconds, 2.0, rng)
    restlessness = np.interp(seconds, breaths.peak_s, SWAY[breaths.manner])
    bursts = np.exp(1.1 * band_noise(seconds, 0.4, rng))  # mostly still, with an occasional lurch
    sway = LARGEST_LURCH * np.tanh(restlessness * bursts * band_noise(seconds, 0.35, rng) / LARGEST_LURCH)
    beats = rng.uniform(1.0, 1.4) * seconds + 0.5 * band_noise(seconds, 0.05, rng)
    return volume + bumps + sway + 0.02 * np.sin(2 * np.pi * beats) + _footfall_ripple(plan, seconds, rng)


def _lung_volume(breaths: pd.DataFrame, index: NDArray[np.intp], seconds: Floats) -> tuple[Floats, Floats]:
    """The volume at each time, and how far through its exhalation the breath is, from 0 to 1."""
    start, peak, end, first, top, last = (
        breaths[name].to_numpy()[index]
        for name in ("start_s", "peak_s", "end_s", "start_level", "peak_level", "end_level")
    )
    inhaled = ((seconds - start) / (peak - start)).clip(0, 1)
    exhaled = ((seconds - peak) / (end - peak)).clip(0, 1)
    passive = _ease(1 - (1 - exhaled) ** 1.2)  # the chest recoils, then rests
    metered = 0.8 * exhaled + 0.2 * _ease(exhaled)  # speech spends air at a steady rate
    fall = np.where(breaths.manner.to_numpy()[index] == Manner.SPEAKING, metered, passive)
    return first + (top - first) * _ease(inhaled) + (last - top) * fall, exhaled


def _ease(progress: Floats) -> Floats:
    return progress * progress * (3 - 2 * progress)


def _footfall_ripple(plan: DayPlan, seconds: Floats, rng: np.random.Generator) -> Floats:
    ripple = np.zeros(len(seconds))
    for kind, (cadence_hz, _, size) in GAITS.items():
        if (where := plan.during(seconds, kind)).any():
            jolts = 0.5 * band_noise(seconds[where], 2.0, rng) + band_noise(seconds[where], 0.3, rng)
            ripple[where] = size * (np.sin(_step_phase(seconds[where], cadence_hz)) + jolts)
    return ripple


def _step_phase(seconds: Floats, cadence_hz: float) -> Floats:
    """Without chance in it, so that the belt and the accelerometer feel the same steps."""
    return 2 * np.pi * (cadence_hz * seconds + 0.4 * np.sin(seconds / 7))


def acceleration(
    plan: DayPlan, breaths: pd.DataFrame, chest: Floats, seconds: Floats, rng: np.random.Generator
) -> Floats:
    """What an accelerometer on the chest records: three rows, in g.

    Args:
        plan: The day's.
        breaths: As `simulate_breaths` gives them.
        chest: The chest's size at each sample.
        seconds: The times of the samples, since the recording began.
        rng: Draws the tremor and the noise.
    """
    speaking = np.interp(seconds, breaths.peak_s, breaths.manner == Manner.SPEAKING)
    tremor = [speaking * size * band_noise(seconds, 7.0, rng) for size in TREMOR_G]
    axes = _gravity(plan, seconds) + np.outer([0.002, -0.003, 0.008], chest) + tremor
    for kind, (cadence_hz, bounce, _) in GAITS.items():
        where = plan.during(seconds, kind)
        phase = _step_phase(seconds[where], cadence_hz)
        vertical = np.sin(phase) + 0.35 * np.sin(2 * phase + 1)
        motion = np.outer(UPRIGHT, vertical) + np.outer([0.5, 0, 0], np.sin(phase / 2))
        axes[:, where] = UPRIGHT[:, None] + bounce * (motion + rng.normal(0, 0.15, motion.shape))
    axes[:, plan.during(seconds, "belt_off")] = LYING_FLAT[:, None]
    return axes + rng.normal(0, 0.004, axes.shape)


def _gravity(plan: DayPlan, seconds: Floats) -> Floats:
    side = (seconds // TURN_S).astype(int) % len(LYING)
    return np.where(plan.during(seconds, "lying", "sleep"), LYING[side].T, UPRIGHT[:, None])


def belt_reading(plan: DayPlan, chest: Floats, seconds: Floats, rng: np.random.Generator) -> Floats:
    """What the belt records, in device units, rounded to a thousandth of a breath or finer.

    Args:
        plan: The day's, with the belt's gain, offset and faults.
        chest: The chest's size at each sample.
        seconds: The times of the samples, since the recording began.
        rng: Draws the drift, the noise and the faults.
    """
    breathing = _couple(chest, plan)
    loose = plan.during(seconds, "loose")
    breathing[loose] = 0.01 * breathing[loose] + rng.normal(0, 0.05, loose.sum())
    wave = breathing + DRIFT * band_noise(seconds, 0.002, rng) + rng.normal(0, NOISE, len(seconds))
    _add_faults(plan, wave, seconds, rng)
    sign = -1 if plan.upside_down else 1
    decimals = 3 - int(np.floor(np.log10(plan.gain)))
    return np.round(plan.offset + sign * plan.gain * wave, decimals)


def _couple(chest: Floats, plan: DayPlan) -> Floats:
    if plan.coupling_s is None:
        return chest - chest.mean()
    high_pass = signal.butter(1, 1 / (2 * np.pi * plan.coupling_s), "highpass", fs=plan.rate_hz)
    return signal.lfilter(*high_pass, chest)


def _add_faults(plan: DayPlan, wave: Floats, seconds: Floats, rng: np.random.Generator) -> None:
    for number, step in enumerate(plan.events_of("step")):
        wave[seconds >= (step.start_s + step.end_s) / 2] += STEP * (-1) ** (number + 1)  # stay off the rails
    if (tight := plan.during(seconds, "clipping")).any():
        wave[tight] += RAIL - np.median(wave[tight])
    off = plan.during(seconds, "belt_off")
    wave[off] = SLACK_LEVEL + rng.normal(0, NOISE / 10, off.sum())
    wave.clip(-RAIL, RAIL, out=wave)
    for event in plan.events_of("spikes"):  # corrupt values, which no rail bounds
        times = np.arange(event.start_s, event.end_s, SPIKE_INTERVAL_S)
        where = np.searchsorted(seconds, times).clip(max=len(seconds) - 1)
        wave[where] += SPIKE * rng.choice([-1, 1], len(where)) * rng.uniform(0.6, 1.4, len(where))


def received(plan: DayPlan, seconds: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Which samples arrive. A radio loses whole packets."""
    packet = (seconds / PACKET_S).astype(int)
    chance = np.where(plan.during(seconds, "packet_loss"), HEAVY_PACKET_LOSS, plan.packet_loss)
    luck = rng.random(packet[-1] + 1)[packet]
    return (luck >= chance) & ~plan.during(seconds, "gap")
