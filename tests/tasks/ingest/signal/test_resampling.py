import numpy as np
import pytest

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import SampleState


def test_samples_on_the_grid_come_through_unchanged(record):
    values = np.random.default_rng(0).normal(size=20_000)
    assert np.array_equal(record(np.arange(20_000) / 25, values).samples()[1], values)


@pytest.mark.parametrize(("rate", "phase"), [(25, 0.02), (25, 0.007), (24.9, 0), (30, 0), (64, 0), (500, 0)])
@pytest.mark.parametrize("hertz", [0.3, 5, 10])
def test_the_band_to_10_hz_is_kept_at_any_phase_and_across_slots(rate, phase, hertz, record):
    times = np.arange(560, 640, 1 / rate) + phase
    grid, values, _ = record(times, np.sin(2 * np.pi * hertz * times)).samples()
    assert np.abs(values - np.sin(2 * np.pi * hertz * grid))[25:-25].max() < 0.01


@pytest.mark.parametrize("hertz", [13.5, 24.7, 50.2])
def test_higher_frequencies_do_not_alias(hertz, record):
    times = np.arange(0, 60, 1 / 125)
    assert np.abs(record(times, np.sin(2 * np.pi * hertz * times)).samples()[1][25:-25]).max() < 0.002


@pytest.mark.parametrize("rate", [10, 30, 128])
def test_nothing_rings_across_a_gap(rate, record):
    times = np.r_[np.arange(0, 20, 1 / rate), np.arange(22, 40, 1 / rate)]
    grid, values, _ = record(times, np.where(times < 21, 0.1, 8e6 + 0.1)).samples()
    assert np.array_equal(values, np.where(grid < 21, 0.1, 8e6 + 0.1))
    assert len(grid) == 38 * 25


def test_a_large_offset_costs_no_precision(record, breathing):
    times = np.arange(0, 60, 1 / 30)
    plain, raised = (record(times, breathing(times) + offset).samples()[1] for offset in (0, 1e9))
    assert raised - 1e9 == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("rate", [15.5, 30, 125])
def test_clipping_stays_flat_at_the_rail(rate, record, breathing):
    times = np.arange(0, 60, 1 / rate)
    grid, values, _ = record(times, breathing(times).clip(max=0.5)).samples()
    assert values.max() == 0.5
    assert (values[breathing(grid) > 0.7] == 0.5).all()


@pytest.mark.parametrize("gap_at", [100, 599.6, 600])
@pytest.mark.parametrize(("lost", "limit", "bridged"), [(25, 1, True), (26, 1, False), (1, 0, False)])
def test_only_short_gaps_are_bridged(gap_at, lost, limit, bridged, record, breathing):
    times = np.delete(np.arange(700 * 25) / 25, round(gap_at * 25) + np.arange(lost))
    result = record(times, breathing(times), settings=IngestSettings(max_interpolated_gap_s=limit))
    grid, values, state = result.samples()
    assert grid[state == SampleState.OBSERVED] == pytest.approx(times)
    assert np.count_nonzero(state == SampleState.INTERPOLATED) == lost * bridged
    assert np.abs(values - breathing(grid)).max() < 0.35
