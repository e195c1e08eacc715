import tracemalloc
from datetime import date, time

import numpy as np
import pandas as pd
import pytest

from breathtalk.schemas.errors import InputError
from breathtalk.tasks.ingest import IngestContext, ingest_file
from breathtalk.tasks.ingest.signal import spool


@pytest.mark.parametrize(
    ("context", "edge_s"),
    [
        ({}, 14 * 3600),
        ({"timezone": "Asia/Kathmandu"}, 8.25 * 3600),
        ({"day_starts_at": time(4, 7)}, 18 * 3600 + 420),
    ],
)
def test_a_file_is_cut_at_the_days_edge_without_a_trace(context, edge_s, record, breathing):
    times = edge_s + np.arange(-90, 30, 1 / 30)
    result = record(times, breathing(times), **context)
    assert {day: piece.seconds for day, piece in result.days.items()} == {
        date(2025, 3, 4): 120,
        date(2025, 3, 5): 60,
    }
    assert result.seconds() == 120
    assert result.error(breathing) < 1e-3


def test_days_out_of_order_and_years_apart_give_one_piece_each(record):
    minute = np.arange(0, 60, 0.04)
    times = np.r_[minute + 4000 * 86400, minute, minute + 4000 * 86400 + 60]
    assert [piece.seconds for piece in record(times, np.sin(times)).days.values()] == [60, 120]


def test_one_wild_stamp_makes_no_day(record):
    times = np.r_[np.arange(0, 60, 0.04), 1e8]
    result = record(times, np.sin(times))
    assert result.day.seconds == 60
    assert "standing alone in time: 1" in result.ingestion.message


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 2 << 20)

    def peak_bytes(days):
        times = (1_741_046_400 + 86400 * np.arange(days)[:, None] + np.arange(0, 3600, 0.04)).ravel()
        pd.DataFrame({"time": times[::-1], "respiration": 1.0}).to_parquet(tmp_path / "long.parquet")
        tracemalloc.start()
        pieces = ingest_file(tmp_path / "long.parquet", IngestContext("long.parquet", "UTC")).pieces
        assert sum(1 for _ in pieces) == days
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(16) < 1.5 * peak_bytes(4)


def test_a_clock_that_barely_runs_is_refused(record, monkeypatch):
    monkeypatch.setattr(spool, "MAX_RATE_HZ", 10)
    with pytest.raises(InputError, match="rows a second"):
        record(np.arange(7000) / 1e4, np.arange(7000))


def test_a_file_that_vanished_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: reading it failed"):
        list(ingest_file(tmp_path / "gone.csv", IngestContext("gone.csv", "UTC")).pieces)
