"""Run a study on SLURM, from a node that may submit jobs. The study must be on a shared file system.

pip install dask-jobqueue
python infra/slurm.py /shared/my-study --queue normal --jobs 10
"""

import argparse
import getpass
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Status

from breathtalk.cli import main as breathtalk
from breathtalk.flows.runtime.tls import isolate_tls_errors

CORES_PER_JOB = 8
ABSENCE_S = 30.0  # a job whose workers have all been gone this long has ended


class Job(SLURMJob):
    """One SLURM job, which runs several workers."""

    async def close(self) -> None:
        """dask-jobqueue leaves a cancelled job marked as running, which can make closing the cluster fail."""
        await super().close()
        self.status = Status.closed


def main() -> None:
    """Start the jobs, run the study on them, and cancel them."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--queue", required=True)
    parser.add_argument("--jobs", type=int, default=10, help=f"each has {CORES_PER_JOB} workers")
    parser.add_argument("--walltime", default="02:00:00", help="a job that reaches it is replaced")
    parser.add_argument("--host", help="the address at which the compute nodes reach this one")
    parser.add_argument("--print-job", action="store_true", help="only show the batch script")
    options = parser.parse_args()
    # Dask's web pages ask for no key, and would show other users the names of files and days.
    dask.config.set({"distributed.scheduler.http.routes": []})
    isolate_tls_errors()
    scheduler_options = {"dashboard_address": "127.0.0.1:0"}
    if options.host:  # else dask-jobqueue chooses, by the `interface` in its configuration
        scheduler_options["host"] = options.host
    with SLURMCluster(
        job_cls=Job,
        queue=options.queue,
        walltime=options.walltime,
        cores=CORES_PER_JOB,
        processes=CORES_PER_JOB,  # one thread for each worker
        memory=f"{2 * CORES_PER_JOB}GB",
        job_script_prologue=["export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"],
        # A worker that paused for memory would never resume. SLURM still limits the job as a whole.
        worker_extra_args=["--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        security=True,  # without TLS, any user of the cluster could give these workers code to run
        shared_temp_directory=str(Path.home()),
        scheduler_options=scheduler_options,
    ) as cluster:
        if options.print_job:
            print(cluster.job_script())
            return
        cluster.scale(jobs=options.jobs)
        finished = threading.Event()
        keeper = threading.Thread(target=replace_ended_jobs, args=(cluster, options.jobs, finished))
        keeper.start()
        try:
            run(options.study, cluster)
        finally:
            finished.set()
            keeper.join()


def replace_ended_jobs(cluster: SLURMCluster, jobs: int, finished: threading.Event) -> None:
    """Keep so many jobs in the queue. dask-jobqueue doesn't notice that a job has ended."""
    last_seen: dict[str, float] = {}  # when each job last had a worker, or was waiting to have one
    has_connected: set[str] = set()
    asked_at = time.monotonic()
    while not finished.wait(ABSENCE_S / 30):
        now = time.monotonic()
        submitted = dict(cluster.workers)
        for name in submitted:
            last_seen.setdefault(name, now)
        for name in jobs_with_workers(cluster):
            last_seen[name] = now
            has_connected.add(name)
        if now - asked_at < ABSENCE_S / 2:  # SLURM's controller serves the whole cluster
            continue
        asked_at = now
        waiting = {name: job.job_id for name, job in submitted.items() if name not in has_connected}
        for name in still_queued(waiting):
            last_seen[name] = now
        ended = [name for name in submitted if now - last_seen[name] > ABSENCE_S]
        if ended:
            report(ended, has_connected, submitted)
            cluster.sync(cluster.scale_down, ended)
            cluster.scale(jobs=jobs)
            for name in ended:  # a new job may get the same name
                del last_seen[name]
                has_connected.discard(name)


def jobs_with_workers(cluster: SLURMCluster) -> set[str]:
    """The names of the jobs that have a worker now. A worker is named after its job, with a number."""
    workers = list(cluster.scheduler_info["workers"].values())
    return {worker["name"].rpartition("-")[0] for worker in workers}


def still_queued(job_ids: dict[str, str | None]) -> list[str]:
    """The names of the jobs that SLURM may yet start, or is running. One that `sbatch` refused has no id."""
    accepted = {name: job_id for name, job_id in job_ids.items() if job_id}
    if not accepted:
        return []
    command = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        listed = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=60
        ).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return list(accepted)  # a job must not lose its place because the controller is busy
    return [name for name, job_id in accepted.items() if job_id in listed]


def report(ended: list[str], has_connected: set[str], submitted: dict[str, Job]) -> None:
    """Say which jobs are replaced, and where to look if they never worked."""
    print(f"Replacing {len(ended)} of the {len(submitted)} SLURM jobs.", file=sys.stderr)
    for name in ended:
        job_id = submitted[name].job_id
        if job_id and name not in has_connected:
            print(f"Job {job_id} ended before it connected. See slurm-{job_id}.out.", file=sys.stderr)


def run(study: Path, cluster: SLURMCluster) -> None:
    """`breathtalk run --scheduler`, in this process so that it has the cluster's temporary keys."""
    keys = cluster.security
    tls = {
        "ca-file": keys.tls_ca_file,
        "client.cert": keys.tls_client_cert,
        "client.key": keys.tls_client_key,
    }
    sys.argv = ["breathtalk", "run", str(study), "--scheduler", cluster.scheduler_address]
    with dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()}):
        breathtalk()  # leaves with the run's exit status


if __name__ == "__main__":
    main()
