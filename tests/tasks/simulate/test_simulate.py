from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from breathtalk.schemas.settings.processing import AdaptationSettings, DailySettings
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, SampleState
from breathtalk.tasks.simulate import SPOILING, DayPlan, Event, demo_plan, simulate_day, simulated_signals

PLAN = DayPlan(hours=0.25, conversation_share=0, gain=1)


def during(kind):
    """Samples of the event's two minutes."""
    samples = simulate_day(replace(PLAN, events=(Event(kind, 300, 420),))).samples
    return samples[(samples.time - PLAN.start_s).between(300, 420, inclusive="left")]


def test_a_seed_fixes_the_day():
    first = simulate_day(PLAN).samples
    assert first.equals(simulate_day(PLAN).samples)
    assert not first.equals(simulate_day(replace(PLAN, seed=1)).samples)


def test_the_device_does_not_change_the_wearer():
    plan = replace(PLAN, conversation_share=0.4)
    other = replace(plan, rate_hz=64 / 3, accelerometer=False, events=(Event("belt_off", 10, 200),))
    assert simulate_day(plan).breaths.equals(simulate_day(other).breaths)
    assert list(simulate_day(other).samples) == ["time", RESPIRATION]


def test_gain_offset_and_polarity_only_rescale():
    plain = simulate_day(PLAN).samples.respiration
    other = simulate_day(replace(PLAN, gain=2e-4, offset=5, upside_down=True)).samples.respiration
    np.testing.assert_allclose((5 - other) / 2e-4, plain, atol=2e-3)


def test_the_start_is_local_time():
    day = simulate_day(replace(PLAN, start=datetime(2025, 7, 1, 8), timezone="America/Chicago"))
    assert day.samples.time[0] == pd.Timestamp("2025-07-01T13:00Z").timestamp()


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_conversations_fill_the_planned_share(share):
    day = simulate_day(replace(PLAN, hours=1, conversation_share=share))
    conversations = day.conversations
    assert (conversations.end_s - conversations.start_s).sum() / 3600 == approx(share, abs=0.01)
    assert (
        conversations.start_s[1:].to_numpy() - conversations.end_s[:-1] > DailySettings().max_pause_s
    ).all()
    assert day.breaths.in_conversation[day.breaths.speaking].all()


def test_true_usable_time_leaves_out_faults_but_not_walking():
    events = (Event("gap", 100, 160), Event("loose", 150, 200), Event("walking", 300, 400))
    conversation = simulate_day(replace(PLAN, conversation_share=1, events=events)).conversations.iloc[0]
    assert conversation.usable_s == approx(conversation.end_s - 100)


def test_true_peaks_lie_on_the_waveform():
    day = simulate_day(replace(PLAN, coupling_s=None))
    wave, errors = day.samples.respiration.to_numpy(), []
    for start, peak, end in (day.breaths[["start_s", "peak_s", "end_s"]].to_numpy() * 25).astype(int):
        errors.append(abs(start + wave[start:end].argmax() - peak) / 25)
    assert np.median(errors) < 0.2
    assert np.quantile(errors, 0.95) < 0.5


def test_speech_inhales_quickly_and_is_irregular():
    speech = simulate_day(replace(PLAN, conversation_share=1)).breaths.query("speaking")
    quiet = simulate_day(PLAN).breaths
    assert speech.eval("peak_s - start_s").median() < 0.6 * quiet.eval("peak_s - start_s").median()
    assert speech.eval("end_s - start_s").std() > 2 * quiet.eval("end_s - start_s").std()


def test_each_fault_leaves_its_mark():
    usual = simulate_day(PLAN).samples.respiration
    assert during("gap").empty
    assert len(during("packet_loss")) / (120 * 25) == approx(0.45, abs=0.1)
    assert during("belt_off").respiration.std() < usual.std() / 100
    assert during("loose").respiration.diff(50).std() < usual.diff(50).std() / 5
    clipped = during("clipping").respiration
    assert (clipped == clipped.max()).mean() == approx(0.5, abs=0.05)
    assert (during("spikes").respiration.abs() > 10).sum() == 40
    assert during("step").respiration.diff().abs().max() > 5


@pytest.mark.parametrize(
    ("kind", "lowest", "highest"), [("loose", 0, 0.01), ("walking", 0.2, 0.4), ("running", 0.6, 1.0)]
)
def test_the_accelerometer_feels_the_gait(kind, lowest, highest):
    assert lowest < np.linalg.norm(during(kind)[list(ACCELEROMETER)], axis=1).std() < highest


@pytest.mark.parametrize("rate_hz", [25, 64 / 3, 100])
def test_signals_keep_long_gaps_and_fill_short_ones(rate_hz):
    plan = replace(PLAN, rate_hz=rate_hz, events=(Event("gap", 60, 90), Event("gap", 200, 200.4)))
    signals = simulated_signals(simulate_day(plan))
    channel = signals.channels[RESPIRATION]
    assert (signals.start_s, signals.seconds) == (plan.start_s, 900)
    assert (channel.state == SampleState.MISSING).sum() / RATE_HZ == approx(30, abs=0.1)
    assert (channel.state == SampleState.INTERPOLATED).sum() / RATE_HZ == approx(0.4, abs=0.1)
    assert np.array_equal(np.isnan(channel.values), channel.state == SampleState.MISSING)


def test_impossible_plans_are_refused():
    with pytest.raises(ValueError, match="events must end within the day"):
        replace(PLAN, events=(Event("gap", 800, 1000),))
    with pytest.raises(ValueError, match="no event 'walk'"):
        Event("walk", 0, 10)


def test_the_demo_has_a_site_to_calibrate_a_short_day_and_an_upside_down_belt():
    days = pd.DataFrame(
        vars(plan) | {"usable_h": (~plan.during(np.arange(plan.duration_s), *SPOILING)).sum() / 3600}
        for plan in demo_plan()
    )
    memphis, needs = days[days.site == "memphis"], AdaptationSettings(min_participants=3)
    assert days.site.nunique() == days.timezone.nunique() == 4
    assert not days.duplicated(["participant", "start"]).any()
    assert memphis.participant.nunique() >= needs.min_participants
    assert memphis.usable_h.sum() > 1.5 * needs.min_usable_hours
    assert (days.usable_h < DailySettings().min_usable_hours).sum() == days.upside_down.sum() == 1
