"""`live --fitting`: the routine, and the rows that it adds."""

from datetime import datetime

import pandas as pd
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.catalog.study.fitting import add_fitting, read_fittings
from breathtalk.tasks.live.detector import Second
from breathtalk.tasks.live.routine import Routine
from breathtalk.tasks.simulate import DayPlan, simulate_day

STEPS = {"quiet": (1_741_000_000, 1_741_000_120), "conversation": (1_741_000_130, 1_741_000_250)}


def belt_file(folder, seconds):
    """Silence, and talk from where the routine asks for it."""
    parts = [
        DayPlan(hours=0.05, conversation_share=0, start=datetime(2025, 3, 3, 10, 0), accelerometer=False),
        DayPlan(hours=0.05, conversation_share=1, start=datetime(2025, 3, 3, 10, 3), accelerometer=False),
    ]
    samples = pd.concat([simulate_day(plan).samples for plan in parts])
    samples[: seconds * 25].to_csv(folder / "belt.csv", index=False)
    return folder / "belt.csv"


@pytest.fixture
def fit(cli, study):
    def run(seconds, *more):
        options = "--study", study, "--site", "a", "--speed", 0, "--format", "jsonl", *more
        status, _, said = cli("live", belt_file(study, seconds), "--fitting", "007", *options)
        return status, said

    return run


@pytest.mark.slow
def test_the_routine_gives_the_study_a_reference(fit, study, run_in_process):
    status, said = fit(360, "--save", study / "raw/a/007/fitting.csv")
    assert status == 0 and said.index("without talking") < said.index("Chat with") < said.index("Two rows")
    run_in_process(study)
    [day] = pd.read_parquet(study / "tables/daily.parquet").itertuples()
    assert day.personal_reference and day.staged_minutes == pytest.approx(4, abs=0.05)


def test_an_unfinished_routine_adds_nothing(fit, study):
    status, said = fit(50)
    assert status != 0 and "no rows were added" in said and not (study / "fitting.csv").exists()


@pytest.mark.parametrize(
    "content", [b"participant,start\n007,10:00\n", "id,start,end,label\n".encode("utf-16")]
)
def test_a_sheet_that_cannot_take_rows_is_refused_before_the_routine(fit, study, content):
    (study / "fitting.csv").write_bytes(content)
    status, said = fit(50)
    assert status == 2 and "fitting.csv" in said and "Fitting:" not in said


@pytest.mark.parametrize(
    "before",
    [
        "site,participant,start,end,label\n",
        "\ufeffNote;Task;ID;Date;From;To\r\né;rest;001;2025-01-02;10:00;10:02",
    ],
)
def test_rows_are_added_in_the_sheets_own_layout(study, before):
    (study / "fitting.csv").write_bytes(before.encode())
    opened = open_study(study)
    add_fitting(opened.home, opened.settings, "a", "007", STEPS)
    assert (study / "fitting.csv").read_bytes().startswith(before.encode())
    reading = read_fittings(opened.home, opened.settings)
    added = {row.name: (row.start.timestamp(), row.end.timestamp()) for row in reading.rows[-2:]}
    assert added == STEPS and not reading.findings


def test_a_step_with_a_poor_signal_is_repeated():
    routine, seconds = Routine(), []
    for time_s in range(500):
        seconds.append(Second(time_s, "unusable" if 200 <= time_s < 260 else "quiet"))
        routine.advance(seconds, time_s)
    assert [(step.label, step.start_s) for step in routine.done] == [("quiet", 10), ("conversation", 270)]
