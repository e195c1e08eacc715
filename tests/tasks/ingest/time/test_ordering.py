import numpy as np
import pytest

from breathtalk.tasks.ingest.signal import spool

TIMES = np.arange(550 * 25, 650 * 25) / 25
VALUES = np.round(20 * np.sin(TIMES))  # coarse, so that neighbours are often equal
ROWS = np.arange(len(TIMES))
DISORDER = {
    "newest first": ROWS[::-1],
    "halves swapped": np.roll(ROWS, 1000),
    "the file twice": np.r_[ROWS, ROWS],
    "a stretch sent again": np.r_[ROWS[:1012], ROWS[707:]],
    "a second sent again": np.r_[ROWS[:1000], ROWS[975:]],
}


@pytest.mark.parametrize("stamps", [TIMES, np.floor(TIMES)], ids=["exact", "whole seconds"])
@pytest.mark.parametrize("name", DISORDER)
def test_order_and_repeats_change_nothing(name, stamps, record):
    rows = DISORDER[name]
    result = record(stamps[rows], VALUES[rows])
    assert result.samples()[1] == pytest.approx(VALUES)
    assert result.seconds() == 100
    assert result.ingestion.message


@pytest.mark.parametrize("rows", [np.random.default_rng(0).permutation(ROWS), np.repeat(ROWS, 2)])
def test_shuffled_and_doubled_rows(rows, record):
    assert np.array_equal(record(TIMES[rows], VALUES[rows]).samples()[1], VALUES)


def test_a_clock_set_back_does_not_interleave_two_signals(record):
    first, second = np.arange(0, 60, 0.04), np.arange(40.013, 100, 0.04)
    result = record(np.r_[first, second], np.r_[np.zeros_like(first), np.ones_like(second)])
    grid, values, _ = result.samples()
    assert (values[grid < 59.5] == 0).all() and (values[grid > 60.5] == 1).all()
    assert result.seconds() == pytest.approx(100, abs=0.1)
    assert "clock is set back: 499" in result.ingestion.warning


def test_a_flat_signal_with_shared_stamps_is_not_repeats(record):
    assert record(np.floor(TIMES), np.ones_like(TIMES)).seconds() == 100


@pytest.mark.parametrize("late_s", [0, 0.01])
def test_the_accelerometers_rows_may_follow_the_belts(ingest, late_s):
    empty = np.full(len(TIMES), np.nan)
    table = {
        "time": 1_741_082_400 + np.r_[TIMES, TIMES + late_s],
        "respiration": np.r_[VALUES, empty],
        "acc_x": np.r_[empty, VALUES / 100],
    }
    result = ingest(table)
    assert result.samples()[1] == pytest.approx(VALUES) and not result.ingestion.warning
    assert result.seconds(channel="acc_x") == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("memory_bytes", [0, 30_000])
def test_rows_that_wait_on_disk_keep_their_place_behind_those_in_memory(ingest, monkeypatch, memory_bytes):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", memory_bytes)
    monkeypatch.setattr("breathtalk.tasks.ingest.source_file.CHUNK_BYTES", 4096)
    result = ingest({"time": 1_741_082_400 + np.floor(TIMES), "respiration": VALUES})
    assert result.samples()[1] == pytest.approx(VALUES) and not result.ingestion.message
