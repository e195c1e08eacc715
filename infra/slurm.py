"""Run a study on SLURM, from a node that may submit jobs. The study must be on a shared file system.

pip install dask-jobqueue cryptography
python infra/slurm.py /shared/my-study --queue normal --jobs 10
"""

import argparse
import sys
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster

from breathtalk.cli import main as breathtalk

CORES_PER_JOB = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--queue", required=True)
    parser.add_argument("--jobs", type=int, default=10, help=f"each has {CORES_PER_JOB} workers")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--host", help="the address at which the compute nodes reach this one")
    parser.add_argument("--print-job", action="store_true", help="only show the batch script")
    options = parser.parse_args()
    with SLURMCluster(
        queue=options.queue,
        walltime=options.walltime,
        cores=CORES_PER_JOB,
        processes=CORES_PER_JOB,  # one thread for each worker
        memory=f"{2 * CORES_PER_JOB}GB",
        job_script_prologue=["export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"],
        security=True,  # without TLS, any user of the cluster could give these workers code to run
        shared_temp_directory=str(Path.home()),
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if options.print_job:
            print(cluster.job_script())
            return
        cluster.scale(jobs=options.jobs)
        run(options.study, cluster)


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
