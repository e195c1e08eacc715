from datetime import datetime

import pandas as pd
import pytest

from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

EVENTS = """participant,time,Stress (0-10),note
007,2025-03-05 00:05,3,after midnight
007,2025-03-04T22:55:00Z,UNK,
007,2025-03-09 12:00,5,no belt
007,whenever,1,
009,2025-03-04 12:00,2,no recordings
"""


def test_events_are_measured_across_midnight_without_reading_a_signal(
    tmp_path, run_in_process, cli, without_servers
):
    night = datetime(2025, 3, 4, 23, 30)
    write_simulated_study(
        tmp_path, [DayPlan("main", "007", night, "Europe/Berlin", hours=1, conversation_share=0.5)]
    )
    run_in_process(tmp_path)

    def table(name):
        return pd.read_parquet(tmp_path / f"tables/{name}.parquet")

    assert table("events").empty
    (tmp_path / "events.csv").write_text(EVENTS)
    assert run_in_process(tmp_path).keys() - {"publish"} == {"events"}
    events, minutes = table("events"), table("minutes")
    assert list(events.stress.fillna(-1)) == [-1, 3, 5, 2]
    assert list(map(str, events.date[:2])) == ["2025-03-04", "2025-03-05"]
    event = events.iloc[1]
    before = minutes[minutes.start_time.between(event.time - pd.Timedelta("30min"), event.time, "left")]
    assert before.date.nunique() == 2 and before.conversation_s.sum() > 0
    assert event.conversation_minutes_before == pytest.approx(before.conversation_s.sum() / 60, abs=1e-4)
    assert event.usable_minutes_before == pytest.approx(before.usable_s.sum() / 60, abs=1e-4)
    assert events.conversation_minutes_after.isna().tolist() == [False, False, True, True]
    found = table("findings").query("path == 'events.csv'")
    assert dict(zip(found.code, found.line, strict=True)) == {"unreadable-row": 5, "unknown-participant": 6}

    [stored] = tmp_path.glob("store/work/*/*/*/events-*/*.parquet")
    stored.write_bytes(b"damaged")
    (tmp_path / "events.csv").write_text(EVENTS.replace("no belt", "belt off"))
    assert "events" not in run_in_process(tmp_path)
    assert table("events").drop(columns="note").equals(events.drop(columns="note"))

    (tmp_path / "excluded_days.csv").write_text("participant,date\n007,2025-03-04\n")
    run_in_process(tmp_path)
    assert table("events").usable_minutes_before[1] <= 5

    assert cli("withdraw", tmp_path, "007")[0] == 0
    assert list(table("events").participant) == ["009"]
