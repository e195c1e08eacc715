import re
import subprocess
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.tasks.simulate import DayPlan, simulate_day

PLANS = [
    DayPlan(
        participant=f"{person:03}",
        start=datetime(2025, 3, 4 + day, 8),
        hours=0.5,
        seed=2 * person + day,
        accelerometer=False,
        conversation_share=0.1 * person,
    )
    for person in range(1, 6)
    for day in range(2)
]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A study that has been run, and its truth."""
    folder = tmp_path_factory.mktemp("api") / "my-study"
    truth = write_simulated_study(
        folder,
        PLANS,
        "daily.min_usable_hours = 0\nadaptation.min_participants = 99\nwindows.morning = '06:00-12:00'",
    )
    (folder / "participants.csv").write_text(
        "participant,sex,age\n001,f,30\n002,m,35\n003,f,44\n004,m,51\n005,f,70\n"
    )
    Pipeline(Plan(open_study(folder)), execute_in_process).run()
    return folder, truth


def belt(**plan):
    return simulate_day(DayPlan(hours=0.25, conversation_share=0.5, **plan)).samples.respiration.to_numpy(
        copy=True
    )


def test_the_summary_recovers_the_simulators_truth(simulated):
    folder, truth = simulated
    study, true = breathtalk.open_study(folder), truth.groupby("participant").conversation_minutes.mean()
    row = study.cohort.estimates().set_index("measure").loc["conversation_minutes"]
    print(row["mean"], true.mean())
    assert row["mean"] == pytest.approx(true.mean(), rel=0.15) and row.ci_low < true.mean() < row.ci_high
    assert study.participants.conversation_minutes.mean() == pytest.approx(row["mean"])
    rate = study.participants.conversations_per_hour.mean()
    assert study.cohort.conversation_lengths()["mean"].sum() == pytest.approx(rate)


def test_the_manuals_examples_run(simulated, pytestconfig, monkeypatch, cli):
    monkeypatch.chdir(simulated[0].parent)
    executed = ("analysis", "parts-of-the-day", "simulator")
    pages = [pytestconfig.rootpath / f"docs/{name}.md" for name in executed]
    page, names = "".join(each.read_text("utf-8") for each in pages), {}
    python, sql = (re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL) for language in ("python", "sql"))
    commands = re.findall(r"^breathtalk ((?:export|summary) [^#\n]*)", page, re.MULTILINE)
    assert python and sql and commands
    for example in python:
        exec(example, names)
    for example in sql:
        status, out, errors = cli("query", "my-study", example, "--format", "csv")
        assert status == 0 and len(out.splitlines()) > 1, errors
    assert [cli(*command.split())[0] for command in commands] == [0] * len(commands)


def test_the_manuals_r_runs(simulated, pytestconfig, cli, run_r):
    [example] = re.findall(
        r"```r\n(.*?)```", (pytestconfig.rootpath / "docs/analysis.md").read_text("utf-8"), re.DOTALL
    )
    assert cli("export", simulated[0], "--format", "r")[0] == 0
    printed = run_r(example, simulated[0].parent)
    assert re.search(r"participant %in% talk_cluster\s+5\s+5\s", printed) and "2025-03-04 09:" in printed


def test_tables_and_signals(simulated):
    study = breathtalk.open_study(str(simulated[0]))
    breaths = study.table("breaths", participant="002", date="2025-03-05")
    everyone = study.breaths
    assert (
        len(breaths) == ((everyone.participant == "002") & (everyone.date.map(str) == "2025-03-05")).sum() > 0
    )
    signals = study.signals("001", "2025-03-04")
    np.testing.assert_allclose(signals.respiration, simulate_day(PLANS[0]).samples.respiration, atol=0.01)
    assert signals.time[25] == np.datetime64("2025-03-04T08:00:01")
    for arguments, words in (
        (("001", "2025-03-09"), "nearest day is 2025-03-05"),
        ((1, "2025-03-04"), "quotes"),
    ):
        with pytest.raises(breathtalk.BreathtalkError, match=words):
            study.signals(*arguments)


def test_an_array_gives_what_its_file_gives(simulated):
    found = breathtalk.analyse(simulate_day(PLANS[-1]).samples.respiration, 25)
    study = breathtalk.open_study(simulated[0])
    for name in ("breaths", "episodes"):
        start = study.table(name, participant="005", date="2025-03-05").start_time
        expected = (start - pd.Timestamp("2025-03-05 08:00Z")).dt.total_seconds()
        assert len(expected) and getattr(found, name).start_s.tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("rate_hz", [10, 64 / 3, 500])
def test_any_rate_and_gaps(rate_hz):
    signal = belt(rate_hz=rate_hz)
    assert len(breathtalk.analyse(signal, rate_hz).breaths) == pytest.approx(
        len(breathtalk.analyse(belt(), 25).breaths), rel=0.05
    )
    signal[round(300 * rate_hz) : round(420 * rate_hz)] = signal[50::200] = np.nan
    found = breathtalk.analyse(signal, rate_hz)
    assert found.daily.gap_minutes[0] == pytest.approx(2, abs=0.02)
    assert not found.breaths.peak_s.between(300, 420).any() and found.breaths.peak_s.max() > 850


@pytest.mark.parametrize(
    "signal", [[], [1.0], [None] * 9, np.zeros(3000, int), np.sin(np.arange(60))[:, None]]
)
@pytest.mark.filterwarnings("ignore:.*times-too-coarse")
def test_too_little_gives_empty_tables(signal):
    found = breathtalk.analyse(signal, 25)
    assert found.episodes.empty and "start_s" in found.breaths and not found.breaths.speaking.any()


def test_a_signal_longer_than_a_day():
    signal = np.full(10 * 49 * 3600, np.nan)
    part = belt(rate_hz=10)
    signal[10 * 86_000 :][: len(part)] = signal[-len(part) :] = part
    found = breathtalk.analyse(signal, 10)
    assert found.daily.recorded_minutes.sum() == pytest.approx(30) and found.daily.day.tolist() == [0, 1, 2]
    assert found.breaths.start_s.is_monotonic_increasing and found.breaths.end_s.max() > 49 * 3600 - 30


def test_resampling_in_slots_leaves_no_seam(monkeypatch):
    whole = breathtalk.analyse(belt(rate_hz=64 / 3), 64 / 3).breaths
    monkeypatch.setattr("breathtalk.tasks.ingest.signal.windows.SLOT_S", 100)
    pd.testing.assert_frame_equal(whole, breathtalk.analyse(belt(rate_hz=64 / 3), 64 / 3).breaths, atol=0.01)


@pytest.mark.parametrize(
    ("signal", "options", "words"),
    [
        ([1, 2], {"rate_hz": 0.04}, "samples per second"),
        (np.ones((9, 2)), {"rate_hz": 25}, "shape"),
        (["a"], {"rate_hz": 25}, "numbers"),
        ([1, 2], {"rate_hz": 25, "polarity": "up"}, "inhale-up"),
    ],
)
def test_bad_arguments_are_explained(signal, options, words):
    with pytest.raises(breathtalk.BreathtalkError, match=words):
        breathtalk.analyse(signal, **options)


@pytest.mark.slow
def test_imports_are_lazy_and_leave_prefect_out(simulated):
    script = f"""
import sys, breathtalk, breathtalk.cli
breathtalk.cli.build_app()
assert not {{"numpy", "pandas", "pyarrow", "duckdb"}} & sys.modules.keys()
study = breathtalk.open_study({str(simulated[0])!r})
study.daily, study.query("FROM daily"), study.cohort.estimates()
assert len(breathtalk.analyse(study.signals("001", "2025-03-04").respiration, 25).breaths)
assert not {{"prefect", "distributed"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
