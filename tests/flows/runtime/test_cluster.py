"""The executor on small real clusters. Whole runs are in tests/breathtalk/test_installed_command.py."""

import os
import ssl
import threading
import time
from functools import partial

import dask
import httpx
import pytest
from distributed import Client, LocalCluster, Security, Status, get_worker
from distributed.comm import connect

from breathtalk.catalog.store import Record
from breathtalk.flows.runtime import cluster
from breathtalk.flows.runtime.cluster import DaskExecutor, local_cluster
from breathtalk.flows.stages.execution import Unit
from breathtalk.schemas.errors import ClusterError
from breathtalk.schemas.settings import RunSettings


@pytest.fixture
def threads(tmp_path):
    """A cluster inside this process."""
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    options |= {"protocol": "tcp://", "host": "127.0.0.1"}  # else the worker serves HTTP beyond loopback
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client,
    ):
        yield cluster, DaskExecutor(client, RunSettings())


def test_a_worker_that_joins_with_another_version_stops_the_run(threads, monkeypatch):
    of_worker = cluster.code_versions()
    of_run = iter([of_worker | {"measure": "0"}])  # the run asks first, as it submits the job
    monkeypatch.setattr(cluster, "code_versions", lambda: next(of_run, of_worker))
    with pytest.raises(ClusterError, match=r"another breathtalk.*measure \d+, not 0"):
        list(threads[1]("stage", {"job": Record}))


def test_a_scheduler_that_goes_away_stops_the_run_and_fails_no_day(threads):
    cluster, execute = threads
    results = execute("stage", {str(k): Record for k in range(50)})
    next(results)
    cluster.close()
    with pytest.raises(ClusterError, match="went away"):
        for _, record in results:
            assert not record.error


@pytest.fixture
def impatient(monkeypatch):
    for name in ("_LOOK_EVERY_S", "_LONGEST_PAUSE_S"):
        monkeypatch.setattr(cluster, name, 0.05)


def pause(dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = False  # else it would resume by itself
    dask_worker.status = Status.paused


def test_a_cluster_whose_workers_have_all_paused_stops_the_run(threads, impatient, monkeypatch):
    monkeypatch.setattr(cluster, "_LEAST_PATIENCE_S", 0)
    with Client(threads[0], set_as_default=False) as client:
        client.run(pause)
        execute = DaskExecutor(client, RunSettings(timeout_minutes=0.03))
        with pytest.raises(ClusterError, match="--memory-limit 0"):
            list(execute("stage", {"job": Record}))


def pause_the_first_worker():
    if (worker := get_worker()).name == 0:
        worker.loop.add_callback(pause, worker)
        time.sleep(0.2)  # so that it has been sent the next job
    return Record()


def test_the_jobs_of_a_paused_worker_go_to_another(threads, impatient):
    local, execute = threads
    threading.Timer(1, local.scale, [2]).start()
    records = dict(execute("stage", {"first": pause_the_first_worker, "second": Record, "third": Record}))
    assert len(records) == 3 and not any(record.error for record in records.values())


@pytest.fixture(scope="module")
def of_a_run():
    """Left to itself, this Dask would give up any worker that is not back at once."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        local_cluster(1, RunSettings(timeout_minutes=0.005)) as execute,
    ):
        yield execute


def worker_pid(execute):
    [(_, record)] = execute("stage", {"who": lambda: Record(value=os.getpid())})
    assert record.value
    return record.value


@pytest.mark.slow
def test_the_worker_of_a_hung_unit_is_replaced(of_a_run):
    before = worker_pid(of_a_run)
    [(_, hung)] = of_a_run("stage", {"hung": Unit({}, partial(time.sleep, 3600))})
    assert hung.fault == "hang" and worker_pid(of_a_run) != before


@pytest.mark.slow
def test_a_paused_worker_is_restarted(of_a_run, impatient):
    before = worker_pid(of_a_run)
    of_a_run._client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
    time.sleep(0.1)  # for the scheduler to hear of it
    assert worker_pid(of_a_run) != before


@pytest.mark.slow
def test_a_client_without_the_runs_keys_is_refused_at_every_port(of_a_run):
    client = of_a_run._client
    scheduler = client.scheduler_info()
    [(address, worker)] = scheduler["workers"].items()
    no_keys = ssl.create_default_context()
    no_keys.check_hostname, no_keys.verify_mode = False, ssl.CERT_NONE
    other_keys = Security.temporary().get_connection_args("client")["ssl_context"]
    other_keys.verify_mode = ssl.CERT_NONE  # so that it is the cluster that refuses

    async def answers(address, context):
        try:
            comm = await connect(address, timeout=0.3 if context is not own_keys else 60, ssl_context=context)
        except OSError:
            return False
        await comm.close()
        return True

    own_keys = client.security.get_connection_args("client")["ssl_context"]
    for port in (scheduler["address"], address, worker["nanny"]):
        assert port.startswith("tls://127.0.0.1:") and client.sync(answers, port, own_keys)
        assert not client.sync(answers, port, no_keys)
        assert not client.sync(answers, port, other_keys)
        assert not client.sync(answers, port.replace("tls://", "tcp://"), None)
    page = f"http://127.0.0.1:{scheduler['services']['dashboard']}/json/identity.json"
    assert httpx.get(page, trust_env=False).status_code == 404
