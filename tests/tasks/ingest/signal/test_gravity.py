"""An accelerometer is used only if it shows gravity as 1 g, and is never mixed with another."""

from itertools import permutations

import numpy as np
import pytest

from breathtalk.schemas.signals import ACCELEROMETER
from breathtalk.tasks.ingest import find_clashes, merge_pieces

START = 1_741_082_400
TIMES = np.arange(4500) / 25


def walking(times, gravity=(0.1, -0.95, 0.3)):
    """Steps of about 0.15 g on each axis, with a row for each axis."""
    phases = np.arange(3)[:, None]
    return np.array(gravity)[:, None] + 0.15 * np.sin(11.3 * times + phases) + 0.02 * np.sin(0.7 * times)


def table(values, times=TIMES, names=ACCELEROMETER):
    return {"time": START + times, **dict(zip(names, values, strict=True))}


@pytest.mark.parametrize(
    "values",
    [
        9.81 * walking(TIMES, (0, 0, 0)),
        walking(TIMES, (0, 0, 0)),
        walking(TIMES) / 9.81,
        2 * walking(TIMES),
        0 * walking(TIMES),
    ],
    ids=["m/s2 without gravity", "g without gravity", "converted twice", "wrong range", "never on"],
)
def test_one_without_gravity_is_left_out_and_the_belt_is_kept(ingest, chest, values):
    result = ingest(table(values) | {"respiration": chest(TIMES)}, "chest.parquet")
    assert list(result.day.channels) == ["respiration"]
    assert [finding.code for finding in result.ingestion.findings] == ["accelerometer-without-gravity"]


def test_a_fault_for_part_of_the_time_is_left_to_screening(ingest):
    values = np.where(TIMES < 70, walking(TIMES), walking(TIMES, (-1.5, -0.3, 0.5)))
    assert not ingest(table(values), "chest.parquet").ingestion.findings


@pytest.mark.parametrize("per_g", [9.81, 1000])
def test_a_part_in_another_unit_is_left_out(ingest, chest, per_g):
    values = walking(TIMES) * np.where(TIMES < 120, 1, per_g)
    result = ingest(table(values) | {"respiration": chest(TIMES)}, "chest.parquet")
    assert [finding.code for finding in result.ingestion.findings] == ["accelerometer-unit"]
    assert (result.seconds(), result.seconds(channel="acc_x")) == (180, 120)


def test_turning_over_and_being_switched_off_are_no_doubt(ingest):
    values = np.where(TIMES < 35, walking(TIMES), -walking(TIMES)) * (TIMES < 70)
    result = ingest(table(values), "chest.parquet")
    assert list(result.day.channels) == list(ACCELEROMETER)
    assert not result.ingestion.findings


@pytest.mark.parametrize(("gravity", "is_kept"), [((0.1, -0.95, 0.3), True), ((0, 0, 0), False)])
def test_axes_in_files_of_their_own_are_judged_together(ingest, gravity, is_kept):
    pieces = []
    for name, values in zip(ACCELEROMETER, walking(TIMES, gravity), strict=True):
        pieces.append(ingest(table([values], names=[name]), "chest.parquet").day)
    found = {clash.finding("a", "b").code for clash in find_clashes(pieces)}
    assert found == (set() if is_kept else {"accelerometer-without-gravity"})
    assert [channel.state.any() for channel in merge_pieces(pieces).channels.values()] == [is_kept] * 3


def test_of_two_for_the_same_time_one_gives_all_three_axes(ingest):
    sensors = [walking(TIMES), walking(TIMES + 0.3, (0.9, 0.1, -0.4))]
    pieces = [ingest(table(values), "chest.parquet").day for values in sensors]
    [clash] = find_clashes(pieces)
    assert clash.finding("a", "b").code == "accelerometers-overlap"
    for ordered in permutations(pieces):
        day = merge_pieces(ordered)
        for name in ACCELEROMETER:
            np.testing.assert_array_equal(day.channels[name].values, pieces[clash.used].channels[name].values)


def test_the_other_fills_only_long_absences_and_a_gap_parts_them(ingest):
    holed = np.delete(TIMES[:3000], slice(1000, 1100))
    fuller = ingest(table(walking(holed), holed), "chest.parquet").day
    late = np.r_[TIMES[900:1200], TIMES[2500:]]
    other = ingest(table(walking(late, (0.9, 0.1, -0.4)), late), "chest.parquet").day
    state = merge_pieces([fuller, other]).channels["acc_x"].state
    assert not state[1000:1100].any() and not state[3000:3025].any() and state[3030:].all()


def test_two_exports_of_one_dont_clash(ingest):
    at_rest = np.array([[0.1], [-0.95], [0.3]]) + 0.002 * np.sin(TIMES)
    assert not find_clashes([ingest(table(at_rest.round(places)), "chest.parquet").day for places in (2, 5)])


@pytest.mark.parametrize(("empty", "codes"), [(1, ["axis-empty"]), (3, [])])
def test_an_empty_axis_is_told_of_unless_all_are_empty(ingest, chest, empty, codes):
    values = walking(TIMES)
    values[:empty] = np.nan
    result = ingest(table(values) | {"respiration": chest(TIMES)}, "chest.parquet")
    assert [finding.code for finding in result.ingestion.findings] == codes
