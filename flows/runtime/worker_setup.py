"""Preloaded by each local Dask worker."""

import gc
import importlib
import signal


def dask_setup(worker: object) -> None:
    """Prepare a worker as it starts. Dask calls this by its name."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the run closes its workers, without tracebacks
    gc.disable()  # importing makes many objects and little garbage
    # Now, while Prefect's server is starting, rather than in the first job.
    importlib.import_module("breathtalk.flows.runtime.cluster").code_versions()
    importlib.import_module("scipy.signal")
    gc.freeze()
    gc.enable()
