from dataclasses import replace

import numpy as np
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import RATE_HZ, Activity, Channel, DaySignals, Quality
from breathtalk.tasks.belt.day import measure_belt
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals


def screened(signals):
    return measure_belt(
        signals, "inhale-up", QualitySettings(), bundled_model("encoder").arrays
    ).day.screening


def with_event(kind, **plan):
    plan = DayPlan(hours=1 / 3, events=(Event(kind, 400, 700),), **plan)
    return screened(simulated_signals(simulate_day(plan)))


def belt_only(values):
    return DaySignals(0, {"respiration": Channel(values, np.ones(len(values), np.uint8))})


@pytest.mark.parametrize(("gain", "offset"), [(300, 0), (0.002, 1), (5e4, -7e6)])
@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("gap", Quality.GAP),
        ("packet_loss", Quality.MISSING_SAMPLES),
        ("belt_off", Quality.BELT_OFF),
        ("loose", Quality.BELT_LOOSE),
        ("clipping", Quality.CLIPPED),
        ("spikes", Quality.ARTIFACT),
        ("running", Quality.VIGOROUS),
    ],
)
def test_each_fault_gets_its_reason_in_any_units(kind, reason, gain, offset):
    screening = with_event(kind, gain=gain, offset=offset)
    inside = screening.quality[420:680]
    assert np.bincount(inside).argmax() == reason
    assert (inside == Quality.OK).mean() < 0.1
    assert screening.usable[:370].all()
    assert screening.usable[730:].all()


def test_a_baseline_step_costs_only_its_own_seconds():
    [lost] = np.nonzero(~with_event("step", conversation_share=0).usable)
    assert 550 in lost
    assert len(lost) <= 5


def test_walking_is_flagged_and_still_judged():
    screening = with_event("walking")
    assert (screening.activity[410:690] == Activity.WALKING).all()
    assert (screening.activity[:390] == Activity.STILL).all()
    assert screening.usable.all()


def test_activity_is_unknown_without_an_accelerometer():
    assert (with_event("walking", accelerometer=False).activity == Activity.UNKNOWN).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda noise: noise,
        np.cumsum,
        lambda noise: np.round(0.3 * noise),
        lambda noise: np.full(len(noise), 512.0),
        lambda noise: np.arange(len(noise), dtype=float),
    ],
    ids=["white", "random walk", "last bit", "flat", "ramp"],
)
def test_a_day_without_breathing_has_no_usable_time(make):
    noise = np.random.default_rng(0).normal(size=1200 * RATE_HZ)
    assert screened(belt_only(make(noise))).usable.mean() < 0.02


def test_a_fragment_between_gaps_is_not_judged():
    plan = DayPlan(hours=0.1, events=(Event("gap", 100, 150), Event("gap", 154, 200)))
    quality = screened(simulated_signals(simulate_day(plan))).quality
    assert (quality[150:154] == Quality.MISSING_SAMPLES).all()


def test_a_change_of_gain_loses_little():
    signals = simulated_signals(simulate_day(DayPlan(hours=0.2, conversation_share=0)))
    belt = signals.channels["respiration"]
    values = belt.values * np.where(np.arange(len(belt.values)) < 9000, 1, 200)
    assert (
        screened(replace(signals, channels={"respiration": replace(belt, values=values)})).usable.mean()
        > 0.95
    )
