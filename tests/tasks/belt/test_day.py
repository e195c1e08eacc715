"""The chain on simulated days. This shows that it is wired and stable, not that it is accurate."""

from dataclasses import replace
from datetime import date, time
from functools import cache

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import AdaptationSettings, IngestSettings
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.belt.day import belt_day, classify_day, measure_day
from breathtalk.tasks.belt.methods import network
from breathtalk.tasks.ingest import IngestContext, ingest_file
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals

SETTINGS = StudySettings(name="test", sites={"main": {"timezone": "UTC"}})
NETWORK = bundled_model("encoder").arrays
KEY = DayKey("main", "001", date(2025, 3, 4), "UTC")


def tables(signals, polarity="auto", model=None, calibration=None):
    measured = measure_day(signals, polarity, SETTINGS.quality, NETWORK)
    model = model or bundled_model("belt")
    result = classify_day(KEY, signals, measured, model, calibration, SETTINGS)
    return {name: table.to_pandas() for name, table in result.items()}


def simulated(**plan):
    return simulated_signals(simulate_day(DayPlan(**{"hours": 1, "accelerometer": False} | plan)))


def with_belt(signals, values):
    return replace(signals, channels={"respiration": replace(signals.channels["respiration"], values=values)})


@cache
def fine_samples():
    return simulate_day(DayPlan(hours=1, rate_hz=128, conversation_share=0.4, accelerometer=False)).samples


def from_file(samples, folder):
    samples.to_parquet(folder / "chest.parquet")
    context = IngestContext("chest.parquet", "UTC", time(0), IngestSettings())
    [(_, signals)] = ingest_file(folder / "chest.parquet", context).pieces
    return tables(signals)


def without_packets(samples):
    return samples[np.random.default_rng(0).random(len(samples))[np.arange(len(samples)) // 30] > 0.1]


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.assign(respiration=s.respiration * 1e-5),
        lambda s: s.assign(respiration=s.respiration * 40 + 7e8),
        lambda s: s.assign(respiration=-s.respiration),
        lambda s: s[::2],
        lambda s: s[::5],
        lambda s: s[::8],
        without_packets,
    ],
    ids=["gain", "offset", "upside down", "64 Hz", "25.6 Hz", "16 Hz", "10% lost"],
)
def test_results_barely_move(change, tmp_path):
    before, after = from_file(fine_samples(), tmp_path), from_file(change(fine_samples()), tmp_path)
    assert before["daily"].conversation_minutes[0] == pytest.approx(24, abs=5)
    for column in ("usable_minutes", "conversation_minutes", "speaking_minutes"):
        assert after["daily"][column][0] == pytest.approx(before["daily"][column][0], abs=1)
    assert len(after["breaths"]) == pytest.approx(len(before["breaths"]), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_silent_day_comes_out_silent(seed):
    daily = tables(simulated(seed=seed, conversation_share=0))["daily"]
    assert (daily.usable_minutes[0], daily.conversation_minutes[0], daily.speaking_minutes[0]) == (60, 0, 0)


def test_a_belt_put_back_on_upside_down_is_turned_for_that_stretch():
    signals = simulated(events=(Event("gap", 1800, 1920),))
    values = signals.channels["respiration"].values
    turned = tables(with_belt(signals, np.where(np.arange(len(values)) < 1860 * 25, values, -values)))
    assert turned["wear"].polarity.tolist() == ["inhale-up", "inhale-down"]
    assert not turned["wear"].polarity_doubtful.any()
    pd.testing.assert_series_equal(turned["breaths"].peak_time, tables(signals)["breaths"].peak_time)


def test_a_given_polarity_is_obeyed_and_doubted_when_the_signal_disagrees():
    signals = simulated(upside_down=True)
    wrong, right = (tables(signals, polarity)["wear"].iloc[0] for polarity in ("inhale-up", "inhale-down"))
    assert (wrong.polarity, wrong.polarity_source, wrong.polarity_doubtful) == ("inhale-up", "settings", True)
    assert not right.polarity_doubtful
    assert tables(replace(signals, device_polarity="inhale-down"))["wear"].polarity_source[0] == "device"


def test_a_wave_that_is_the_same_both_ways_up_is_doubtful():
    signals = simulated(hours=0.2)
    sine = np.sin(2 * np.pi * np.arange(signals.seconds * 25) / 97)
    assert tables(with_belt(signals, sine))["wear"].polarity_doubtful.all()


def test_clipped_breaths_are_counted_and_not_judged():
    result = tables(simulated(hours=0.3, conversation_share=0, events=(Event("clipping", 300, 600),)))
    clipped_minutes = result["daily"].clipped_minutes[0]
    assert 3 < clipped_minutes < 5.5
    assert 12 < result["breaths"].speaking.isna().sum() / clipped_minutes < 20


def test_a_day_without_usable_time_has_null_statistics():
    signals = simulated(hours=0.1)
    result = tables(with_belt(signals, np.zeros(signals.seconds * 25)))
    assert result["daily"].belt_off_minutes[0] == 6
    assert result["daily"].conversation_minutes.isna().all()
    assert result["breaths"].empty


def test_time_that_a_method_declines_is_lost_and_not_silent(monkeypatch):
    classify = network.classify
    declined = np.arange(1800) >= 600
    monkeypatch.setattr(network, "classify", lambda *given: replace(classify(*given), declined=declined))
    result = tables(simulated(hours=0.5, conversation_share=1))
    daily = result["daily"].iloc[0]
    assert (daily.usable_minutes, daily.declined_minutes) == (10, 20)
    assert daily.conversation_percent > 90
    assert result["breaths"].speaking.isna().mean() == pytest.approx(2 / 3, abs=0.05)


@cache
def field_sample():
    signals = simulated(hours=2)
    measured = measure_day(signals, "auto", SETTINGS.quality, NETWORK)
    return network.field_rows(belt_day(signals, measured), bundled_model("belt"))


def calibrated(field, **switches):
    return network.calibrate(bundled_model("belt"), field, AdaptationSettings(**switches))


def test_each_adaptation_step_can_be_switched():
    off = {
        "importance_weights": False,
        "feature_selection": False,
        "activity_enriched": False,
        "evidence_shift": False,
    }
    steps = [
        {},
        *({name: True} for name in off),
        {"conversation_share": "estimate"},
        {"conversation_share": 0.5},
    ]
    arrays = bundled_model("belt").arrays
    lower_by = np.float32(2.5 / arrays["conversation"][:-1].sum())  # so that the evidence falls by 2.5
    faint = arrays["reference.features"].astype(np.float32)[:2000] - lower_by
    calibrations = [calibrated(faint, **off | {"conversation_share": "model"} | step) for step in steps]
    assert [calibration.status for calibration in calibrations].count(
        "lab-model"
    ) == 1  # every step left alone
    assert len({calibration.id for calibration in calibrations}) == len(steps)


def test_by_default_a_site_like_the_laboratory_is_only_described():
    calibration = calibrated(bundled_model("belt").arrays["reference.features"].astype(np.float32))
    assert (calibration.status, calibration.arrays) == ("lab-model", {})
    assert "quiet_level" in calibration.figures


def test_a_calibration_is_used():
    signals = simulated(hours=0.5)
    seldom, often = (
        tables(signals, calibration=calibrated(field_sample(), conversation_share=share))["breaths"]
        for share in (0.05, 0.8)
    )
    assert 3 * seldom.conversation_probability.median() < often.conversation_probability.median()


def test_the_lab_model_is_kept_for_a_field_it_cannot_reach():
    calibration = calibrated(field_sample() + 30)
    assert (calibration.status, calibration.arrays) == ("lab-model", {})
    assert "hardly overlap" in calibration.message
