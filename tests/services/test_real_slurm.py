"""infra/slurm.py on a SLURM of one node."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from breathtalk.catalog.study import open_study

INFRA = Path(__file__).parents[2] / "infra"

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
MpiDefault=none
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=normal Nodes=localhost Default=YES State=UP
"""

# The script as it is, but with jobs that fit a small machine.
SMALL_JOBS = """
import slurm
slurm.CORES_PER_JOB, slurm.ABSENCE_S = 2, 6
{change}
slurm.main()
"""
AFTER_THE_FIRST_JOB = """
import time
run = slurm.run
def run_later(study, cluster):
    def workers():
        return set(cluster.scheduler_info["workers"])
    while not (first := workers()):
        time.sleep(0.5)
    while first & workers():
        time.sleep(0.5)
    run(study, cluster)
slurm.run = run_later
"""
# It stands in for `sbatch`, and has the first job fail before it starts a worker.
SPOIL_FIRST_JOB = """#!/bin/sh
[ -e spoilt ] || {{ touch spoilt; sed -i '/^export OMP/i exit 1' "$1"; }}
PATH="{path}" exec sbatch "$@"
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.fixture(scope="module", autouse=True)
def slurm(start_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        # Without --force, it refuses a socket in a folder that only root can enter.
        start_server(["munged", "--foreground", "--force", *munge], (folder / "munge.socket").exists)
        start_server(["slurmctld", "-D"], lambda: "UP" in output_of("scontrol", "ping"))
        start_server(["slurmd", "-D"], lambda: "idle" in output_of("sinfo", "--noheader"))
        yield


@pytest.fixture
def run_on_slurm(study, tmp_path, assert_right_tables):
    """Run the study, and check its tables. Gives the script's errors, and the state of each of its jobs."""

    def states():
        lines = output_of("squeue", "--noheader", "--states=all", "--sort=i", "--format=%i %T").splitlines()
        return dict(line.split() for line in lines)

    def run(*options, change="", **variables):
        earlier = states()
        script = SMALL_JOBS.format(change=change)
        done = subprocess.run(
            [sys.executable, "-c", script, study, "--queue=normal", "--jobs=1", *options],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(INFRA), "HOME": str(tmp_path)} | variables,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        assert_right_tables(open_study(study))
        assert not output_of("squeue", "--noheader", "--states=PENDING,RUNNING")
        return done.stderr, [state for job, state in states().items() if job not in earlier]

    return run


def test_without_host_the_configured_interface_is_used(run_on_slurm):
    errors, jobs = run_on_slurm(DASK_JOBQUEUE__SLURM__INTERFACE="lo")
    assert len(jobs) == 1 and "Replacing" not in errors


def test_a_job_that_ends_before_it_connects_is_replaced(run_on_slurm, tmp_path):
    (tmp_path / "sbatch").write_text(SPOIL_FIRST_JOB.format(path=os.environ["PATH"]))
    (tmp_path / "sbatch").chmod(0o755)
    errors, jobs = run_on_slurm("--host=127.0.0.1", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert jobs[0] == "FAILED" and len(jobs) == 2 and "ended before it connected" in errors


def test_a_job_that_reaches_its_wall_time_is_replaced(run_on_slurm):
    errors, jobs = run_on_slurm("--host=127.0.0.1", "--walltime=00:01:00", change=AFTER_THE_FIRST_JOB)
    assert jobs[0] == "TIMEOUT" and len(jobs) >= 2 and "Replacing" in errors
