"""Preloaded by each local Dask worker. One thread each: the parallelism is across workers."""

import importlib

import pyarrow as pa
import zarr


def dask_setup(worker: object) -> None:
    pa.set_cpu_count(1)
    zarr.config.set({"threading.max_workers": 1})
    importlib.import_module("breathtalk.flows.work")  # now, while Prefect's server is starting
