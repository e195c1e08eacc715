"""Values that no sensor measured are left out and named, and real ones are left alone."""

import numpy as np
import pandas as pd
import pytest

from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import SampleState
from breathtalk.tasks.belt.quality import screen
from breathtalk.tasks.simulate import SPOILING, DayPlan, Event, simulate_day

TIMES = np.arange(300 * 25) / 25


@pytest.fixture
def belt(chest):
    return lambda times: 2000 + 300 * chest(times)


def bursts(length_s, every_s, times=TIMES):
    return (times + every_s / 3) % every_s >= every_s - length_s


def by_chance(share):
    return np.random.default_rng(0).random(len(TIMES)) < share


@pytest.mark.parametrize("offset", [0, -2000])
@pytest.mark.parametrize(
    ("mark", "share"), [(-9999, 0.01), (-999, 0.2), (65535, 0.03), (0, 0.01), (4095, 0.01), (-1234.5, 0.01)]
)
def test_scattered_marks_are_filled_in_and_named(record, belt, mark, share, offset):
    result = record(TIMES, np.where(by_chance(share), mark, belt(TIMES) + offset))
    assert result.seconds(SampleState.INTERPOLATED) == pytest.approx(300 * share, rel=0.25)
    assert result.error(lambda times: belt(times) + offset) < 0.01
    assert f"for being {mark}," in result.ingestion.warning


@pytest.mark.parametrize(("mark", "length_s"), [(0, 3), (-32768, 3), (-32768, 40), (-9999, 40)])
def test_runs_of_a_mark_are_lost_time(record, belt, mark, length_s):
    lost = bursts(length_s, 100)
    result = record(TIMES, np.where(lost, mark, belt(TIMES)))
    assert result.seconds() == pytest.approx(300 - lost.sum() / 25, abs=0.2) and result.error(belt) < 0.01
    assert f"for being {mark}," in result.ingestion.warning


def test_a_mark_is_known_again_where_it_fills_the_whole_slot(record, belt):
    times = np.arange(1900 * 10) / 10
    assert record(times, np.where(times < 300, belt(times), 65535)).seconds() == pytest.approx(300, abs=0.2)


def test_impossible_values_are_left_out(record, belt):
    values = belt(TIMES)
    values[[500, 2000, 4000]] = 3.4e38, -2e7, 1e5
    values[6000:6100] = np.random.default_rng(0).uniform(1e7, 2e7, 100)
    result = record(TIMES, values)
    assert result.seconds() == pytest.approx(296, abs=0.2) and result.error(belt) < 0.01
    assert "impossible value, such as 3.4e+38: 103" in result.ingestion.warning


@pytest.mark.parametrize("mark", [-9999, 3.4e38])
def test_an_accelerometer_loses_its_marks_too(ingest, belt, mark):
    axis = np.where(by_chance(0.01), mark, belt(TIMES) / 2500)
    result = ingest({"time": 1_741_082_400 + TIMES, "acc_x": axis}, "chest.parquet")
    assert np.abs(result.samples("acc_x")[1]).max() < 1 and "acc_x left out" in result.ingestion.warning


def test_one_stray_sample_and_padding_are_only_noted(record, belt):
    values = belt(TIMES)
    values[[3000, 4000]] = -9999, np.inf
    values[:20] = values[-20:] = 0
    found = record(TIMES, values).ingestion
    assert all(words in found.message for words in ("-9999", "inf", "pad its ends")) and not found.warning


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("length_s", "every_s"), [(2, 11), (3, 20), (12, 60)])
def test_held_dropouts_are_lost_time(record, belt, length_s, every_s, whole):
    lost = bursts(length_s, every_s)
    values = pd.Series(belt(TIMES).round(0 if whole else 4)).mask(lost).ffill()
    result = record(TIMES, values)
    assert result.seconds() == pytest.approx(300 - lost.sum() / 25, abs=4)
    assert "dropouts" in result.ingestion.warning


@pytest.mark.parametrize("scale", [1, 0.0013])
@pytest.mark.parametrize(("bits", "middle", "size"), [(8, 200, 90), (12, 100, 900), (16, 32000, 5000)])
def test_wrapped_values_are_unwrapped_across_slots(record, chest, bits, middle, size, scale):
    times = np.arange(700 * 25) / 25
    counts = (middle + size * chest(times)).round()
    lowest = -(2**15) if bits == 16 else 0
    result = record(times, ((counts - lowest) % 2**bits + lowest) * scale)
    errors = result.samples()[1] / scale - counts
    assert np.ptp(errors) < 0.02 * size and "wrap around" in result.ingestion.warning


def test_swings_of_several_ranges_are_lost(record, chest):
    size = 2500 + 15_000 * np.exp(-(((TIMES - 150) / 10) ** 2))
    result = record(TIMES, (2048 + size * chest(TIMES)).round() % 4096)
    assert 240 < result.seconds() < 280 and "too large to unwrap" in result.ingestion.warning


@pytest.mark.parametrize(
    "change",
    [
        lambda values: values.clip(1850, 2120),
        lambda values: (values - 1900).clip(min=0),
        lambda values: ((values - 2000) / 60).round(),
        lambda values: values + 3000 * (TIMES > 140),
        lambda values: np.where((TIMES > 100) & (TIMES < 200), 0, values),
    ],
    ids=["clipped", "clipped at zero", "coarse", "step", "off"],
)
def test_what_a_sensor_does_measure_is_left_alone(record, belt, change):
    result = record(TIMES, change(belt(TIMES)))
    assert result.seconds() == 300 and not result.ingestion.warning


def test_what_screening_judges_is_no_warning(ingest):
    events = tuple(Event(kind, 100 + 200 * place, 220 + 200 * place) for place, kind in enumerate(SPOILING))
    samples = simulate_day(DayPlan(hours=0.5, events=events)).samples
    assert not ingest(samples, "chest.parquet").ingestion.warning


@pytest.mark.parametrize(
    "signal",
    [
        lambda noise: noise,
        lambda noise: 2048.0 + (noise > 1),
        lambda noise: TIMES + noise / 50,
        lambda noise: 50 * np.sin(TIMES / 20) + noise / 10,
        lambda noise: np.sin(7.5 * TIMES),
    ],
    ids=["hiss", "flicker", "ramp", "drift", "pulse"],
)
def test_an_idle_input_is_not_breathing(record, signal):
    result = record(TIMES, signal(np.random.default_rng(0).normal(size=len(TIMES))))
    assert "doesn't look like breathing" in result.ingestion.warning
    assert not screen(result.day, QualitySettings()).usable.any()
