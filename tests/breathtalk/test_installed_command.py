"""The slow tests: the installed command, through real Prefect servers and real Dask clusters."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.store import Ledger
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    plans = [DayPlan(participant=f"00{k}", hours=0.05, seed=k) for k in range(4)]
    write_simulated_study(tmp_path / "study", plans)
    return tmp_path / "study"


def table(study, name):
    return pd.read_parquet(study / f"tables/{name}.parquet")


def start_a_run_that_hangs(machine, study):
    (machine.faults / "hang.003").touch()
    run = machine.start("breathtalk", "run", study, "--workers", 1)
    machine.wait_until((machine.faults / "hanging.003").exists, run)
    (machine.faults / "hang.003").unlink()
    return run


def test_after_kill_9_the_next_run_finishes_and_nothing_is_left_behind(machine, study, cli, assert_as_fresh):
    (study / "raw/main/001/empty.csv").touch()
    run = start_a_run_that_hangs(machine, study)
    status, _, errors = cli("run", study)
    assert status == 2 and f"`breathtalk run`, process {run.pid} of" in errors

    run.kill()
    machine.wait_until(lambda: not machine.processes())
    status, out, errors = machine.run("breathtalk", "run", study, "--workers", 2, TZ="Pacific/Auckland")

    assert status == 1 and "Read 0 files" in out and "classified 4 days" in out and "empty.csv" in out, errors
    assert not any(noise in errors for noise in ("Traceback", "INFO", "WARNING", "ERROR")), errors
    machine.wait_until(lambda: not machine.processes())
    assert list(machine.scratch.iterdir()) == []
    assert list(table(study, "runs").status) == ["interrupted", "partly_failed"]
    assert_as_fresh(study)


def test_ctrl_c_stops_everything_and_keeps_finished_work(machine, prefect, study, run_in_process):
    run = start_a_run_that_hangs(machine, study)
    os.killpg(run.pid, signal.SIGINT)  # as a terminal does
    status, _, errors = machine.finish(run)
    assert status == 130 and "Traceback" not in errors, errors
    machine.wait_until(lambda: not machine.processes())
    assert list(machine.scratch.iterdir()) == []
    [name] = Ledger(Folder.local(study / "store"))["runs"]
    assert prefect("flow_runs", flow_runs={"name": {"any_": [name]}})[0]["state_name"] == "Crashed"
    assert "ingest" not in run_in_process(study)
    assert list(table(study, "runs").status) == ["interrupted", "completed"]


@pytest.fixture
def notices(study):
    """The statuses that the study's webhook is told."""
    told = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            told.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["status"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        setting = f'webhook = {{ url = "http://127.0.0.1:{server.server_port}", when = "failure" }}\n'
        (study / "study.toml").write_text(setting + (study / "study.toml").read_text())
        yield told
        server.shutdown()


def test_sigterm_to_every_process_ends_a_run_with_a_notice(machine, study, notices):
    run = start_a_run_that_hangs(machine, study)
    for process in machine.processes():  # as systemd and SLURM do
        process.terminate()
    status, _, errors = machine.finish(run)
    assert (status, notices) == (143, ["interrupted"]) and "Traceback" not in errors, errors
    machine.wait_until(lambda: not machine.processes())
    assert list(machine.scratch.iterdir()) == []


def test_days_that_hang_or_kill_workers_are_reported_and_the_rest_go_on(
    machine, prefect, study, run_in_process
):
    run_in_process(study)  # compiles what the workers would, so that a short time limit is fair
    settings = (study / "study.toml").read_text()
    limits = "run = { timeout_minutes = 0.3, retries = 1 }\nquality.walking_g = 0.2\n"
    (study / "study.toml").write_text(limits + settings)
    for flag in ("die-once.000", "die.001", "hang.002"):
        (machine.faults / flag).touch()

    status, out, errors = machine.run("breathtalk", "run", study, "--workers", 2)

    assert status == 1 and "Traceback" not in errors, errors
    assert "001/2025-03-04: Its worker died" in out and "002/2025-03-04: It was stopped after" in out
    assert list(table(study, "daily").participant) == ["000", "003"]
    [flow_run] = prefect("flow_runs", flow_runs={"name": {"any_": [table(study, "runs").run_id.iloc[-1]]}})
    assert (flow_run["state_type"], flow_run["state_name"]) == ("FAILED", "PartlyFailed")
    [artifact] = prefect("artifacts", artifacts={"flow_run_id": {"any_": [flow_run["id"]]}})
    assert (
        "| main | 2 | 2 | 0 | belt 0.1 | 2 | 0 |" in artifact["data"]
        and "Its worker died" in artifact["data"]
    )
    machine.wait_until(lambda: not machine.processes())
    assert run_in_process(study)["measure"] == 2


def test_a_separate_cluster_does_the_work_unless_a_worker_is_of_another_version(
    machine, prefect, study, tmp_path, assert_as_fresh
):
    file, loopback = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    loopback += ("--dashboard-address", "127.0.0.1:0")
    scheduler = machine.start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", file)
    machine.wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
    address = json.loads(file.read_text())["address"]
    (newer := tmp_path / "newer/breathtalk-99.0.dist-info").mkdir(parents=True)
    (newer / "METADATA").write_text("Metadata-Version: 2.1\nName: breathtalk\nVersion: 99.0\n")
    worker = ("dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny")

    stranger = machine.start(*worker, PYTHONPATH=str(newer.parent))
    status, _, errors = machine.run("breathtalk", "run", study, "--scheduler", address)
    assert status == 2 and "breathtalk 99.0, not" in errors and not (study / "tables").exists(), errors

    stranger.kill()
    machine.start(*worker)
    status, _, errors = machine.run("breathtalk", "run", study, "--scheduler", address)
    assert status == 0, errors
    assert_as_fresh(study)


FULL_DISK = """
mount -t tmpfs -o size=4m tmpfs disk && cp -a study disk/ || exit 9
cat /dev/zero > disk/ballast; truncate -s -100K disk/ballast
breathtalk run disk/study --workers 1; status=$?
cp -a disk/study after
exit $status
"""


def test_a_full_disk_stops_the_run_and_leaves_the_tables(
    machine, prefect, study, run_in_process, assert_as_fresh
):
    private = ["unshare", "--map-root-user", "--mount"]
    (study.parent / "disk").mkdir()
    probe = [*private, "mount", "-t", "tmpfs", "tmpfs", study.parent / "disk"]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("a small disk needs a private mount")
    run_in_process(study)
    (study / "study.toml").write_text("daily.min_usable_hours = 0.01\n" + (study / "study.toml").read_text())

    status, _, errors = machine.run(*private, "sh", "-c", FULL_DISK)

    assert status == 2 and "No space left" in errors and "Traceback" not in errors, errors
    after = study.parent / "after"
    pd.testing.assert_frame_equal(table(after, "daily"), table(study, "daily"))
    run_in_process(after)
    assert table(after, "daily").valid_day.all()
    assert_as_fresh(after)


def test_a_failed_report_reaches_prefect_and_a_failed_webhook_is_shown(
    machine, prefect, study, run_in_process
):
    run_in_process(study)
    (study / "reports").write_text("in the way")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        webhook = f'webhook.url = "http://127.0.0.1:{deaf.getsockname()[1]}"\nrun.retries = 0\n'
        (study / "study.toml").write_text(webhook + (study / "study.toml").read_text())
        status, _, errors = machine.run("breathtalk", "run", study)
    assert status == 1 and errors.count("The webhook at 127.0.0.1 failed") == 1, errors
    [flow_run] = prefect("flow_runs", sort="START_TIME_DESC", limit=1)
    assert flow_run["state_name"] == "PartlyFailed" and "report" in flow_run["state"]["message"]


def test_planning_is_spared_the_slowest_imports(machine, study):
    status, _, imports = machine.run("breathtalk", "status", study, PYTHONPROFILEIMPORTTIME="1")
    assert status == 0 and " pyarrow" in imports
    assert not [name for name in (" scipy.signal", " scipy.stats", " prefect", " sklearn") if name in imports]


def test_a_scheduled_run_fires(machine, prefect, study):
    options = ("--cron", "* * * * *", "--timezone", "Asia/Tokyo", "--workers", 1)
    serving = machine.start("breathtalk", "schedule", study, *options)
    [deployment] = machine.wait_until(lambda: prefect("deployments"), serving)
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"

    ended = {"deployment_id": {"any_": [deployment["id"]]}, "end_time": {"is_null_": False}}
    flow_run = machine.wait_until(lambda: prefect("flow_runs", flow_runs=ended), serving)[0]
    assert flow_run["auto_scheduled"] and flow_run["state_name"] == "Completed", flow_run["state"]
    assert flow_run["name"] == table(study, "runs").run_id.item() and len(table(study, "daily")) == 4
    assert prefect("artifacts", artifacts={"flow_run_id": {"any_": [flow_run["id"]]}})

    os.killpg(serving.pid, signal.SIGINT)
    assert "4 participant-days" in machine.finish(serving)[1]
    assert prefect("deployments")[0]["paused"]
    machine.wait_until(lambda: not machine.processes())


def test_sigterm_ends_a_scheduled_run_with_a_notice(machine, prefect, study, notices):
    (machine.faults / "hang.003").touch()
    serving = machine.start("breathtalk", "schedule", study, "--workers", 1)
    name = machine.wait_until(lambda: re.search(r"Serving (\S+)", serving.logs[0].read_text()), serving)[1]
    assert (
        machine.run("prefect", "deployment", "run", name, DO_NOT_TRACK="1")[0] == 0
    )  # not to wait for 02:00
    machine.wait_until((machine.faults / "hanging.003").exists, serving)

    serving.terminate()

    status, _, errors = machine.finish(serving)
    assert (status, notices) == (0, ["interrupted"]) and "Traceback" not in errors, errors
    [run_id] = Ledger(Folder.local(study / "store"))["runs"]
    assert prefect("flow_runs", flow_runs={"name": {"any_": [run_id]}})[0]["state_name"] == "Crashed"
    machine.wait_until(lambda: not machine.processes())
