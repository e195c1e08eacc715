from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import SampleState
from breathtalk.tasks.ingest import merge_pieces


def seconds_by_state(day):
    return (np.bincount(day.channels["respiration"].state, minlength=3)[1:] / 25).tolist()


@pytest.mark.parametrize("rate", [10, 64 / 3, 25, 30, 128])
def test_back_to_back_files_leave_no_seam(rate, record, breathing):
    times = np.arange(0, 120, 1 / rate)
    day = merge_pieces([record(part.round(3), breathing(part)).day for part in np.array_split(times, 7)])
    assert np.abs(day.channels["respiration"].values - breathing(np.arange(3000) / 25)).max() < 0.03
    assert seconds_by_state(day)[1] < 0.1


def test_overlaps_count_once_in_any_order(record, breathing):
    spans = [(0, 60), (30, 90), (30, 90), (200, 210)]
    stamps = [np.arange(a * 25, b * 25) / 25 for a, b in spans]
    pieces = [record(times, breathing(times).round(2 + n)).day for n, times in enumerate(stamps)]
    first, *others = (merge_pieces(order) for order in permutations(pieces))
    assert seconds_by_state(first) == [100, 0]
    for other in others:
        np.testing.assert_array_equal(
            other.channels["respiration"].values, first.channels["respiration"].values
        )


def test_two_belts_are_not_blended(record, breathing):
    first, second = np.delete(np.arange(4500), np.s_[3500:3750]) / 25, np.arange(3000, 6000) / 25
    pieces = [record(first, breathing(first)).day, record(second, 50 + breathing(1.3 * second)).day]
    for order in permutations(pieces):
        values = merge_pieces(order).channels["respiration"].values
        assert np.isnan(values[3500:3750]).all() and np.nanmax(values[:4500]) < 2
        assert np.isnan(values[4500:4526]).all() and values[4526:].min() > 48


def test_observed_beats_interpolated(record, breathing):
    times = np.arange(1500) / 25
    kept = np.delete(times, np.s_[500:510])
    holed, patch = record(kept, breathing(kept)).day, record(times[490:520], breathing(times[490:520])).day
    channel = merge_pieces([holed, patch]).channels["respiration"]
    assert (channel.state == SampleState.OBSERVED).all()
    assert np.array_equal(channel.values, breathing(times))


@pytest.mark.parametrize(("gap", "limit", "interpolated"), [(10, 1, 0.4), (26, 1, 0), (10, 0.2, 0)])
def test_a_gap_between_files_follows_the_setting(gap, limit, interpolated, record):
    times = np.arange(1500) / 25
    pieces = [record(part, 1.0).day for part in (times[:500], times[500 + gap :])]
    day = merge_pieces(pieces, IngestSettings(max_interpolated_gap_s=limit))
    assert seconds_by_state(day) == [(1500 - gap) / 25, interpolated]


def test_channels_may_come_from_different_files(record, ingest):
    times = np.arange(1500) / 25
    belt = replace(record(times, 1.0).day, device_polarity="inhale-down")
    day = merge_pieces([belt, ingest({"time": belt.start_s + 90 + times, "acc_z": 1.0}).day])
    assert (day.seconds, day.device_polarity) == (180, "inhale-down")
    assert {name: channel.state.argmax() for name, channel in day.channels.items()} == {
        "respiration": 0,
        "acc_z": 90 * 25,
    }


def test_belts_of_opposite_polarity_are_turned_the_same_way(record):
    times = np.arange(1500) / 25
    up = replace(record(times, 1.0).day, device_polarity="inhale-up")
    down = replace(record(times + 60, -1.0).day, device_polarity="inhale-down")
    day = merge_pieces([up, down])
    assert day.device_polarity == "inhale-up"
    assert (day.channels["respiration"].values == 1).all()
