"""The Dask fan-out: one named future for each unit of work."""

import contextlib
import logging
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, as_completed
from distributed.system import MEMORY_LIMIT

from breathtalk.catalog.ledger import Record
from breathtalk.flows.execution import Work, attempt, unexpected_failure
from breathtalk.schemas.errors import SettingsError

_BYTES_PER_WORKER = 1.5e9
_WAIT_S = 30
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class DaskExecutor:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._run = uuid.uuid4().hex[:8]  # a shared scheduler must not answer with another run's result

    def __call__(self, stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        names = {
            self._client.submit(attempt, work, key=(stage, name, self._run)): name
            for name, work in jobs.items()
        }
        for future in as_completed(names, loop=self._client.loop):
            if future.cancelled():
                raise SettingsError("The Dask scheduler went away. Run again: finished work is kept.")
            try:
                record = future.result()
            except Exception as error:  # above all, a unit that kept killing its workers
                record = unexpected_failure(error)
            yield names[future], record


def default_workers() -> int:
    return max(1, min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_WORKER)))


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[DaskExecutor]:
    settings: dict[str, Any] = {
        f"distributed.nanny.pre-spawn-environ.{name}": 1 for name in _THREAD_LIMITS
    } | {"distributed.worker.profile.enabled": False}
    with (
        tempfile.TemporaryDirectory(prefix="breathtalk-dask-") as scratch,
        dask.config.set(settings | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # None would still open a port, on every interface
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # results are tiny, so a worker that paused for memory would never resume
            silence_logs=logging.CRITICAL,
            preload=["breathtalk.flows.worker_setup"],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield DaskExecutor(client)


@contextlib.contextmanager
def existing_cluster(address: str) -> Iterator[DaskExecutor]:
    try:
        client = Client(address, timeout=_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or leave out --scheduler."
        ) from None
    with client:
        # Workers from a batch queue can take long to arrive, so say why nothing happens, and wait.
        if not client.nthreads():
            logging.getLogger(__name__).warning("Waiting for a worker to join %s.", address)
            client.wait_for_workers(1)
        yield DaskExecutor(client)
