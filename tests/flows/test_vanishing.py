"""raw/ on a network share that goes away in the middle of a run."""

import pytest

from breathtalk.flows.manage.demo import write_simulated_day
from breathtalk.flows.runtime import webhook
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.tasks.simulate import DayPlan


@pytest.mark.parametrize(
    ("during", "leaves_mount_point"), [("checksum", True), ("ingest", False), ("measure", True)]
)
def test_the_run_fails_with_a_notice_and_the_next_one_finishes(
    small, cli, leave_out_servers, monkeypatch, tmp_path, during, leaves_mount_point
):
    small.set('webhook = { url = "http://127.0.0.1/", when = "failure" }')
    posted = []
    monkeypatch.setattr(webhook, "post", lambda settings, message: posted.append(message["status"]))
    write_simulated_day(small.folder, DayPlan(participant="009", hours=0.05, seed=3))
    raw, away = small.folder / "raw", tmp_path / "away"

    def losing_the_share(stage, jobs):
        if stage == during and not away.exists():
            raw.rename(away)
            if leaves_mount_point:
                raw.mkdir()
        return execute_in_process(stage, jobs)

    leave_out_servers(monkeypatch, losing_the_share)
    status, _, errors = cli("run", small.folder)
    assert (status, posted) == (2, ["failed"]) and "raw/main vanished during the run" in errors
    assert set(small.table("daily").participant) == {"007", "008"}

    away.replace(raw)
    leave_out_servers(monkeypatch)
    assert cli("run", small.folder)[0] == 0
    assert set(small.table("daily").participant) == {"007", "008", "009"}
