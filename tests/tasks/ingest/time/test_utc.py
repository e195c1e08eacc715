import time
from datetime import date

import numpy as np
import pandas as pd
import pytest

from breathtalk.schemas.errors import InputError

CHICAGO = "America/Chicago"


def wall_clock(start_utc, minutes):
    """A 5 Hz file in Chicago's local time, whose values are the seconds elapsed."""
    instants = pd.date_range(start_utc, periods=minutes * 300, freq="200ms", tz="UTC")
    local = instants.tz_convert(CHICAGO).tz_localize(None)
    return pd.DataFrame({"time": local, "respiration": np.arange(len(local)) / 5})


@pytest.mark.parametrize(
    ("start_utc", "minutes"),
    [
        ("2025-11-02 05:50", 140),  # through both passes of 01:00 to 02:00
        ("2025-11-02 05:50", 30),  # ends in the first
        ("2025-11-02 07:40", 30),  # begins in the second
        ("2025-11-02 06:50", 20),  # only the change itself
        ("2025-03-09 07:50", 20),  # over the skipped hour
    ],
)
def test_local_times_run_through_a_change_of_the_clock(start_utc, minutes, ingest):
    result = ingest(wall_clock(start_utc, minutes), timezone=CHICAGO)
    assert result.ingestion.start_s == pd.Timestamp(start_utc, tz="UTC").timestamp()
    times, values, _ = result.samples()
    assert result.seconds() == minutes * 60
    assert np.abs(values - (times - times[0])).max() < 0.01


def test_an_unsettled_repeated_hour_is_reported(ingest):
    assert "first pass" in ingest(wall_clock("2025-11-02 07:10", 5), timezone=CHICAGO).ingestion.message


def test_a_repeated_hour_sorted_into_itself_is_left_out(ingest):
    result = ingest(wall_clock("2025-11-02 05:50", 140).sort_values("time"), timezone=CHICAGO)
    assert result.seconds() == 20 * 60
    assert "order unclear" in result.ingestion.message


def test_times_in_the_skipped_hour_are_left_out(ingest):
    local = pd.date_range("2025-03-09 01:59", periods=600, freq="200ms")
    result = ingest({"time": local, "respiration": 1.0}, timezone=CHICAGO)
    assert result.seconds() == 60
    assert "skips in spring: 300" in result.ingestion.message


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="can't change the machine's zone")
def test_the_machines_zone_plays_no_part(ingest, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        result = ingest(wall_clock("2025-03-05 05:00", 1), timezone=CHICAGO)
    time.tzset()
    assert list(result.days) == [date(2025, 3, 4)]
    assert result.day.start_s == pd.Timestamp("2025-03-05 05:00Z").timestamp()


def test_a_clock_reset_is_reported_and_the_rest_kept(ingest):
    ticks = np.arange(1500) * 40
    result = ingest({"time": np.r_[ticks, ticks + 1_741_082_400_000], "respiration": 1.0})
    assert result.seconds() == 60
    assert "impossible date, such as 1970-01-01 00:00:00: 1,500" in result.ingestion.message


def test_a_file_without_a_possible_date_is_refused(ingest):
    with pytest.raises(InputError, match=r"chest\.csv.*1970-01-01.*set start ="):
        ingest({"time": np.arange(1500) / 25, "respiration": 1.0})
