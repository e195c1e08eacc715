"""Preloaded by each local Dask worker. One thread each: the parallelism is across workers."""

import importlib
import signal

import pyarrow as pa
import zarr


def dask_setup(worker: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the run closes its workers, without tracebacks
    pa.set_cpu_count(1)
    zarr.config.set({"threading.max_workers": 1})
    importlib.import_module("breathtalk.flows.work")  # now, while Prefect's server is starting
