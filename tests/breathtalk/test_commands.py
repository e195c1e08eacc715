import json
import shutil
from datetime import datetime

import pytest

from breathtalk.flows.manage import demo
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

PLAN = DayPlan(participant="007", hours=0.1, timezone="Asia/Tokyo", start=datetime(2025, 3, 4, 8, 0))


@pytest.fixture
def study(tmp_path):
    write_simulated_study(tmp_path, [PLAN])
    return tmp_path


def test_version(cli):
    status, out, _ = cli("--version")
    assert status == 0 and out.startswith("breathtalk 0.")


def test_init_insists_on_a_time_zone_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", tmp_path / "new")[0] == 0
    status, _, errors = cli("run", tmp_path / "new")
    assert status == 2 and "sites.main.timezone is required" in errors
    status, _, errors = cli("init", tmp_path / "new")
    assert status == 2 and "already exists" in errors


def test_a_dry_run_writes_nothing(cli, study):
    before = set(study.rglob("*"))
    status, out, _ = cli("run", study, "--dry-run")
    assert status == 0 and "Read files: 1, new" in out
    assert set(study.rglob("*")) == before


def test_a_failure_is_reported_until_it_is_mended(cli, study, run_in_process):
    (study / "raw/main/007/empty.csv").touch()
    run_in_process(study)
    status, out, _ = cli("run", study)
    assert status == 1 and "Nothing to redo" in out and "raw/main/007/empty.csv" in out
    status, out, _ = cli("status", study)
    assert status == 0 and "empty.csv" in out and "Calibration of main: none yet" in out


def test_an_unmounted_site_does_not_empty_the_tables(cli, study, run_in_process):
    run_in_process(study)
    shutil.rmtree(study / "raw/main")
    assert "Remove the results of files: 1, pruned" in cli("run", study, "--prune", "--dry-run")[1]
    run_in_process(study)
    status, out, _ = cli("run", study)
    assert status == 0 and "1 missing" in out and "1 participant-day" in out and "--prune" in out


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--cron", "nightly"], "five fields"),
        (["--cron", "0 2 LW * *"], "Prefect can't read it"),
        (["--cron", "0 2 30 2 *"], "never comes round"),
        (["--cron", "0 25 * * *"], "not a schedule"),
        (["--timezone", "chicago"], "America/Chicago"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "Give one of them"),
    ],
)
def test_a_bad_schedule_is_refused_before_anything_starts(cli, study, options, expected):
    status, _, errors = cli("schedule", study, *options)
    assert status == 2 and expected in errors


def test_query(cli, study, run_in_process):
    assert "breathtalk run" in cli("query", study, "FROM daily")[2]
    run_in_process(study)
    sql = "SELECT participant, min(start_time) AS first FROM minutes GROUP BY ALL"
    assert cli("query", study, sql, "--format", "csv")[1] == "participant,first\n007,2025-03-03 23:00:00+00\n"
    assert json.loads(cli("query", study, sql, "--format", "json")[1])[0]["participant"] == "007"
    assert "2025-03-03 23:00:00+00" in cli("query", study, sql)[1]
    status, out, errors = cli("query", study, "FROM dayly")
    assert (status, out) == (2, "") and "The tables are daily" in errors


def test_the_demo_leaves_other_folders_alone(cli, study):
    before = (study / "study.toml").read_text()
    status, _, errors = cli("demo", study)
    assert status == 2 and "other than a demo" in errors
    assert (study / "study.toml").read_text() == before


def test_a_second_demo_reuses_the_first(cli, tmp_path, run_in_process, monkeypatch):
    monkeypatch.setattr(demo, "demo_plan", lambda: [PLAN])
    demo.prepare_demo(tmp_path, lambda *_: None)
    run_in_process(tmp_path)
    status, out, _ = cli("demo", tmp_path)
    assert status == 0
    assert all(words in out for words in ("Nothing to redo", "simulated", "007", "true"))
