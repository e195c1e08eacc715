"""The Dask fan-out: one named future for each unit of work, and what surrounds it on its worker."""

import contextlib
import ctypes
import faulthandler
import itertools
import logging
import platform
import queue
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import dask
import pyarrow as pa
import zarr
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, get_worker
from distributed.system import MEMORY_LIMIT

from breathtalk.catalog.storage import scratch_folder
from breathtalk.catalog.store import Record
from breathtalk.flows.pipeline import code_versions
from breathtalk.flows.runtime.tls import isolate_tls_errors
from breathtalk.flows.stages.execution import Unit, Work, attempt, unexpected_failure
from breathtalk.schemas.errors import ClusterError
from breathtalk.schemas.settings import RunSettings

_BYTES_PER_WORKER = 1.5e9
_WAIT_S = 30
_LEAST_PATIENCE_S = 120  # without a worker: on a busy machine, one can take that long to restart
_LOOK_EVERY_S = 5.0
_LONGEST_PAUSE_S = 15.0
_JOBS_PER_THREAD = 3  # keeps workers busy, while a worker's death puts few jobs under suspicion
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_KILLER = Record(
    error="Its worker died or froze at each try, perhaps for lack of memory. The next run tries again.",
    retry=True,
)
_STOP_PAUSING = "Start workers with `--memory-limit 0`."
_log = logging.getLogger(__name__)

_GRACE_S = 10.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h


class DaskExecutor:
    """Carries out a stage's jobs on a Dask cluster, and finds out which of them kill their workers."""

    def __init__(self, client: Client, settings: RunSettings) -> None:
        self._client, self._settings = client, settings
        self._run = uuid.uuid4().hex[:8]  # a shared scheduler must not answer with another run's result
        self._serial = itertools.count()
        self._workers = _Workers(client, patience_s=max(_LEAST_PATIENCE_S, settings.timeout_minutes * 60))

    def __call__(self, stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        suspects = []
        for name, record in self._together(stage, jobs):
            if record is _KILLER:
                suspects.append(name)
            else:
                yield name, record
        # Dask blames every job that a dead worker had been given. Alone, only the guilty one fails.
        for name in suspects:
            for _ in range(max(1, self._settings.retries)):
                [(_, record)] = self._together(stage, {name: jobs[name]})
                if record is not _KILLER:
                    break
            yield name, record

    def _together(self, stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        waiting, running, finished = iter(jobs), dict[Future, str](), queue.SimpleQueue[Future]()
        self._workers.note_progress()
        while True:
            room = max(1, _JOBS_PER_THREAD * self._workers.count_threads()) - len(running)
            for name in itertools.islice(waiting, max(0, room)):
                running[future := self._submit(stage, name, jobs[name])] = name
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_LOOK_EVERY_S)
            except queue.Empty:
                continue
            self._workers.note_progress()
            yield running.pop(future), self._record(future)

    def _submit(self, stage: str, name: str, work: Work) -> Future:
        limit_s = work.size * self._settings.timeout_minutes * 60 if isinstance(work, Unit) else None
        key = (stage, name, f"{self._run}-{next(self._serial)}")
        return self._client.submit(carry_out, work, code_versions(), limit_s, key=key)

    def _record(self, future: Future) -> Record:
        if future.cancelled():
            raise _scheduler_gone()
        try:
            record = future.result()
        except KilledWorker:
            return _KILLER
        except ClusterError as error:  # a job's own errors come back as records
            raise _other_version("A worker", error) from None
        except Exception as error:
            if future.cancelled():
                raise _scheduler_gone() from None
            return unexpected_failure(error)
        finally:
            future.release()
        if record.fault == "hang":
            with contextlib.suppress(ValueError, KeyError):  # it has no nanny, or is gone already
                self._client.restart_workers([record.value], raise_for_error=False)
        return record


class _Workers:
    """Watches that the cluster can take jobs. A job's own time limit starts only when a worker starts it."""

    def __init__(self, client: Client, patience_s: float) -> None:
        self._client, self._patience_s = client, patience_s
        self._threads: dict[str, int] = {}  # of those that can work, by address
        self._paused_since: dict[str, float] = {}
        self._has_warned = False
        self._looked_at, self._staffed_at = 0.0, time.monotonic()

    def note_progress(self) -> None:
        """Note that the cluster has just shown that it works."""
        self._staffed_at = time.monotonic()

    def count_threads(self) -> int:
        """The threads that can work. Raises an error if there have long been none."""
        if time.monotonic() - self._looked_at >= _LOOK_EVERY_S or not self._threads:
            self._look()
        return sum(self._threads.values())

    def _look(self) -> None:
        try:
            assert self._client.scheduler
            identity = self._client.scheduler.identity  # `scheduler_info` would hide a lost connection
            workers = self._client.sync(identity, n_workers=-1, callback_timeout=self._patience_s)["workers"]
        except Exception as error:  # what a closed client raises depends on how far it has closed
            raise _scheduler_gone() from error
        now = self._looked_at = time.monotonic()
        paused = [address for address, worker in workers.items() if _is_idle_in_a_pause(worker)]
        self._paused_since = {address: self._paused_since.get(address, now) for address in paused}
        before = self._threads
        self._threads = {address: workers[address]["nthreads"] for address in workers.keys() - paused}
        if before.keys() & self._threads.keys():  # seen twice, since a new worker may pause at once
            self._staffed_at = now
        elif not self._threads and now - self._staffed_at > self._patience_s:
            remedy = _STOP_PAUSING if self._has_warned else "Start some, or raise run.timeout_minutes."
            raise ClusterError(
                f"The Dask cluster has had no worker that could work for {(now - self._staffed_at) / 60:.3g} "
                f"minutes. {remedy} Then run again: finished work is kept."
            )
        for address, since in self._paused_since.items():
            if now - since >= _LONGEST_PAUSE_S:
                self._release_jobs_of(address, has_nanny=bool(workers[address]["nanny"]))

    def _release_jobs_of(self, address: str, has_nanny: bool) -> None:
        """Results are tiny, so it has nothing to free. It would never resume, and would keep its jobs."""
        if not self._has_warned:
            _log.warning(
                "The worker %s has paused for memory, so it is restarted or retired. %s",
                address,
                _STOP_PAUSING,
            )
            self._has_warned = True
        with contextlib.suppress(KeyError, OSError):  # it is gone already
            if has_nanny:
                self._client.restart_workers([address], raise_for_error=False)
            else:
                self._client.retire_workers([address])


def _is_idle_in_a_pause(worker: dict[str, Any]) -> bool:
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")


def default_workers() -> int:
    """One for each core, as far as the memory allows."""
    return max(1, min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_WORKER)))


@contextlib.contextmanager
def local_cluster(workers: int, run: RunSettings) -> Iterator[DaskExecutor]:
    """Start workers on this machine, which end with the block."""
    isolate_tls_errors()
    settings: dict[str, Any] = {
        **{f"distributed.nanny.pre-spawn-environ.{name}": 1 for name in _THREAD_LIMITS},
        "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,  # jobs' threads share freed memory
        # Dask's watch on itself, which nobody sees here, takes a few per cent of every process.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.scheduler.allowed-failures": 0,  # the executor does the retrying
        # Else a worker that takes over 15 s to restart, as on a busy machine, is given up for good.
        "distributed.deploy.lost-worker-timeout": "1d",
        # Dask's web pages ask for no key, and would show other users the names of files and days.
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    with (
        scratch_folder() as scratch,
        dask.config.set(settings | {"temporary-directory": str(scratch)}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,  # throwaway TLS keys; else any user of the machine could run code through it
            dashboard_address="127.0.0.1:0",  # None would still open a port, on every interface
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # results are tiny, so a worker that paused for memory would never resume
            silence_logs=logging.CRITICAL,
            preload=["breathtalk.flows.runtime.worker_setup"],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield DaskExecutor(client, run)


@contextlib.contextmanager
def existing_cluster(address: str, run: RunSettings) -> Iterator[DaskExecutor]:
    """Connect to a scheduler that is running. Raises ClusterError."""
    isolate_tls_errors()
    try:
        client = Client(address, timeout=_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or leave out --scheduler."
        ) from None
    with client:
        if not client.nthreads():  # workers from a batch queue can take long to arrive
            _log.warning("Waiting for a worker to join %s.", address)
        _require_same_versions(client)
        yield DaskExecutor(client, run)


def _require_same_versions(client: Client) -> None:
    try:
        answers = client.run(require_versions, code_versions(), on_error="return")
    except (ImportError, AttributeError) as error:
        raise _other_version("A worker", error) from None
    for address, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):  # else it has just left
            raise _other_version(f"The worker {address}", answer)


def _other_version(worker: str, error: Exception) -> ClusterError:
    return ClusterError(
        f"{worker} has another breathtalk than this run: {error}. Install breathtalk "
        f"{code_versions()['breathtalk']} on the scheduler and every worker, and restart them."
    )


def _scheduler_gone() -> ClusterError:
    return ClusterError("The Dask scheduler went away. Run again: finished work is kept.")


def require_versions(expected: dict[str, str]) -> None:
    """On a worker: raise ClusterError if its code is not the run's."""
    found = code_versions()
    other = [
        f"{name} {found.get(name)}, not {want}" for name, want in expected.items() if found.get(name) != want
    ]
    if other:
        raise ClusterError(f"it has the version of {'; '.join(other)}")


def carry_out(work: Work, versions: dict[str, str], limit_s: float | None) -> Record:
    """On a worker: do one job, within its time limit if it has one."""
    require_versions(versions)  # for each job, because workers can join at any time
    _use_one_thread()
    _reuse_memory()
    return attempt(work) if limit_s is None else _within(limit_s, work)


@cache
def _use_one_thread() -> None:
    """The parallelism is across workers."""
    pa.set_cpu_count(1)
    zarr.config.set({"threading.max_workers": 1})


@cache
def _reuse_memory() -> None:
    """Dask has glibc return every freed array to the system, which nearly doubles the time for a day."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)


def _within(limit_s: float, work: Work) -> Record:
    """A thread can't be stopped, so a late one is left behind, and the run restarts its worker."""
    worker, results = get_worker(), queue.SimpleQueue[Record]()
    # Compiled code can hang without letting this thread wake. The timer for that is the process's only one.
    if alone := worker.state.nthreads == 1 and sys.__stderr__:
        faulthandler.dump_traceback_later(limit_s + _GRACE_S, file=alone, exit=True)
    threading.Thread(target=lambda: results.put(attempt(work)), daemon=True).start()
    try:
        return results.get(timeout=limit_s)
    except queue.Empty:
        message = (
            f"It was stopped after {limit_s / 60:.3g} minutes. If it needs longer, raise run.timeout_minutes."
        )
        return Record(error=message, retry=True, fault="hang", value=worker.address)
    finally:
        if alone:
            faulthandler.cancel_dump_traceback_later()
