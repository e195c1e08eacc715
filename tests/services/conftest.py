"""Tests against real servers, which they start themselves. Only `make services` runs them."""

import contextlib
import os
import shutil
import socket
import subprocess
import time

import pandas as pd
import pytest

from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

collect_ignore_glob = [] if os.environ.get("REAL_SERVICES") else ["test_*.py"]


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    """These servers listen on every interface."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.exit("This network has more than loopback. Use `make services`.", returncode=2)


@pytest.fixture(scope="module")
def start_server(only_loopback, tmp_path_factory):
    """Start a program, and wait until `is_ready()`. It ends with the module's tests."""
    logs = tmp_path_factory.mktemp("logs")
    with contextlib.ExitStack() as running:

        def start(command, is_ready):
            if not shutil.which(command[0]):
                pytest.fail(f"{command[0]} is not on the PATH. docs/development.md says where to get it.")
            log = logs / f"{command[0]}.log"
            output = running.enter_context(log.open("wb"))
            process = running.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
            running.callback(process.kill)
            deadline = time.monotonic() + 120
            while not is_ready():
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.5)

        yield start


@pytest.fixture
def study(tmp_path):
    """A study that has not been run."""
    plans = [DayPlan(participant=f"00{number}", hours=0.1, seed=number) for number in range(1, 4)]
    write_simulated_study(tmp_path / "study", plans)
    return tmp_path / "study"


@pytest.fixture
def assert_right_tables(study, tmp_path, run_in_process):
    """Compare an opened study's tables with those of a run in this process, on the local disk."""
    twin = shutil.copytree(study, tmp_path / "twin")
    run_in_process(twin)

    def check(opened):
        for name in ("daily", "episodes", "breaths", "files"):
            found = pd.read_parquet(opened.tables.path(f"{name}.parquet"), filesystem=opened.tables.fs)
            pd.testing.assert_frame_equal(found, pd.read_parquet(twin / f"tables/{name}.parquet"))

    return check
