"""infra/slurm.py, with an `sbatch` that starts each job on this machine's loopback."""

import importlib.util
import os
import sys
import time
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client

# The first call fails, as when SLURM's controller is busy. The second gives a job that ends at once.
SBATCH = """#!/bin/sh
cd "$(dirname "$0")"
[ -e called ] || { touch called; exit 1; }
[ -e spoilt ] || { touch spoilt; echo 0; exit; }
sed '/dask_worker/s/$/ --host 127.0.0.1/' "$1" >job.$$
bash job.$$ >log.$$ 2>&1 &
echo $! | tee -a jobs
"""
SQUEUE = """#!/bin/sh
cat "$(dirname "$0")/jobs" 2>/dev/null || true
"""
SCANCEL = """#!/bin/sh
echo "$1" >>"$(dirname "$0")/cancelled"
"""


def end_job(pid):
    if psutil.pid_exists(pid):
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            process.kill()


@pytest.mark.slow
def test_jobs_that_end_or_were_not_accepted_are_replaced(tmp_path, monkeypatch, request):
    spec = importlib.util.spec_from_file_location("slurm", Path(__file__).parents[1] / "infra/slurm.py")
    spec.loader.exec_module(slurm := importlib.util.module_from_spec(spec))
    for name, script in (("sbatch", SBATCH), ("squeue", SQUEUE), ("scancel", SCANCEL)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["slurm.py", "study", "--queue=q", "--jobs=1", "--host=127.0.0.1"])
    monkeypatch.setattr(slurm, "CORES_PER_JOB", 2)
    monkeypatch.setattr(slurm, "ABSENCE_S", 0.3)

    def jobs():
        return [int(line) for line in (tmp_path / "jobs").read_text().split()]

    def run(study, cluster):
        for key in ("ca_file", "cert", "key"):  # dask-jobqueue leaves these files to the garbage collector
            request.addfinalizer(getattr(cluster, f"_job_{key}").close)
        with Client(cluster.scheduler_address, security=cluster.security, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            workers = client.scheduler_info()["workers"]
            assert {worker["host"] for worker in workers.values()} == {"127.0.0.1"}
            assert [worker["memory_limit"] for worker in workers.values()] == [0, 0]
            end_job(jobs()[0])  # as at its wall time
            deadline = time.monotonic() + 120
            while len(client.nthreads().keys() - workers.keys()) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.1)

    monkeypatch.setattr(slurm, "run", run)
    try:
        with dask.config.set({"distributed.scheduler.http.routes": []}):  # restores what `main` sets
            slurm.main()
    finally:
        for job in jobs():
            end_job(job)
    assert len(jobs()) == 2
    assert [int(line) for line in (tmp_path / "cancelled").read_text().split()] == [0, *jobs()]
