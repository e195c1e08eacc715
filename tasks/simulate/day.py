"""A simulated participant-day: its samples, and the truth about it."""

import math
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, Channel, DaySignals, SampleState
from breathtalk.tasks.runs import runs
from breathtalk.tasks.simulate import body
from breathtalk.tasks.simulate.plan import DayPlan, EventKind

SPOILING: tuple[EventKind, ...] = (
    "running", "gap", "packet_loss", "belt_off", "loose", "clipping", "spikes", "step",
)  # fmt: skip


@dataclass(frozen=True)
class SimulatedDay:
    """A simulated recording, and the truth about it.

    The truth is in seconds since `plan.start_s`, and holds what the belt missed too.
    """

    plan: DayPlan
    samples: pd.DataFrame  # time in seconds since 1970 UTC, then respiration, or acc_x, acc_y, acc_z, or both
    breaths: pd.DataFrame  # start_s, peak_s, end_s, speaking, in_conversation
    conversations: pd.DataFrame  # start_s, end_s, and usable_s: its time outside spoiling events
    events: pd.DataFrame  # kind, start_s, end_s


def simulate_day(plan: DayPlan) -> SimulatedDay:
    """Simulate a recording and its truth.

    Args:
        plan: What to simulate. The same plan always gives the same day.
    """
    behaviour, torso, belt, accelerometer, radio = body.random_streams(plan)
    seconds = np.arange(round(plan.duration_s * plan.rate_hz)) / plan.rate_hz
    breaths = body.simulate_breaths(plan, behaviour)
    chest = body.chest_movement(plan, breaths, seconds, torso)
    columns = {"time": plan.start_s + seconds}
    if plan.belt:
        columns[RESPIRATION] = body.belt_reading(plan, chest, seconds, belt)
    if plan.accelerometer:
        axes = body.acceleration(plan, breaths, chest, seconds, accelerometer).round(3)
        columns |= zip(ACCELEROMETER, axes, strict=True)
    arrived = body.received(plan, seconds, radio)
    truth = _true_breaths(plan, breaths)
    return SimulatedDay(
        plan=plan,
        samples=pd.DataFrame({name: values[arrived] for name, values in columns.items()}),
        breaths=truth,
        conversations=_true_conversations(plan, truth),
        events=pd.DataFrame(map(asdict, plan.events), columns=["kind", "start_s", "end_s"]),
    )


def _true_breaths(plan: DayPlan, breaths: pd.DataFrame) -> pd.DataFrame:
    whole = breaths[breaths.end_s <= plan.duration_s]
    return whole[["start_s", "peak_s", "end_s"]].assign(
        speaking=whole.manner == body.Manner.SPEAKING, in_conversation=whole.manner != body.Manner.QUIET
    )


def _true_conversations(plan: DayPlan, breaths: pd.DataFrame) -> pd.DataFrame:
    first, stop = runs(breaths.in_conversation.to_numpy()).T
    start_s, end_s = breaths.start_s.to_numpy()[first], breaths.end_s.to_numpy()[stop - 1]
    seconds = np.arange(plan.duration_s + 1, dtype=float)
    usable_so_far = np.append(0, np.cumsum(~plan.during(seconds[:-1], *SPOILING)))
    usable_s = np.interp(end_s, seconds, usable_so_far) - np.interp(start_s, seconds, usable_so_far)
    return pd.DataFrame({"start_s": start_s, "end_s": end_s, "usable_s": usable_s})


def simulated_signals(day: SimulatedDay) -> DaySignals:
    """The day on the common grid from `plan.start_s`: a short cut past files and ingest, for tests.

    Args:
        day: What `simulate_day` gave.
    """
    minutes = math.ceil(day.plan.duration_s / 60)
    grid = np.arange(minutes * 60 * RATE_HZ) / RATE_HZ
    # Times since 1970 carry a rounding error, which would move samples off the grid.
    seconds = (day.samples.time.to_numpy() - day.plan.start_s).round(6)
    before = np.append(-np.inf, seconds)[np.searchsorted(seconds, grid, "right")]
    after = np.append(seconds, np.inf)[np.searchsorted(seconds, grid, "left")]
    gap_s = after - before
    state = np.select(
        [gap_s <= 1.5 / day.plan.rate_hz, gap_s <= IngestSettings().max_interpolated_gap_s],
        [SampleState.OBSERVED, SampleState.INTERPOLATED],
        SampleState.MISSING,
    ).astype(np.uint8)
    missing = state == SampleState.MISSING
    channels = {}
    for name in day.samples.columns.drop("time"):
        values = np.interp(grid, seconds, day.samples[name])
        channels[name] = Channel(np.where(missing, np.nan, values), state.copy())
    return DaySignals(day.plan.start_s, channels)
