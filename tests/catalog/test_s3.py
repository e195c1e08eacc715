"""Raw files and outputs on S3, against a moto server on loopback."""

import os
import shutil
import threading
import uuid
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from breathtalk.catalog.storage import Folder, locks
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.manage.withdrawal import withdraw
from breathtalk.flows.stages import ingest as ingest_stage
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import StudyBusyError
from breathtalk.tasks import ingest
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("no_proxy", "127.0.0.1")
        server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        yield {
            "key": "dummy",
            "secret": "dummy",
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        }
        server.stop()


@pytest.fixture
def study(tmp_path, options):
    """In tmp_path/remote, with a twin that has the same files in tmp_path/local."""
    plans = [DayPlan(participant=name, hours=0.05, seed=k) for k, name in enumerate(["007", "0071"])]
    write_simulated_study(tmp_path / "local", plans)
    fs, bucket = s3fs.S3FileSystem(**options), uuid.uuid4().hex
    fs.mkdir(bucket)
    fs.put(str(tmp_path / "local/raw"), f"{bucket}/raw", recursive=True)
    lines = [f'raw = "s3://{bucket}/raw"', f'outputs = "s3://{bucket}/out"']
    lines += [f'options.{name} = "{value}"' for name, value in options.items()]
    (tmp_path / "remote").mkdir()
    settings = (tmp_path / "local/study.toml").read_text()
    (tmp_path / "remote/study.toml").write_text("\n".join([settings, "[storage]", *lines]))
    return open_study(tmp_path / "remote")


def table(study, name):
    return pd.read_parquet(study.tables.path(f"{name}.parquet"), filesystem=study.tables.fs)


def test_a_study_on_s3_gives_the_same_tables_and_stays_incremental(study, tmp_path, run_in_process, cli):
    remote, local = tmp_path / "remote", tmp_path / "local"
    for folder in (remote, local):
        labels = "participant,time,label\n007,2025-03-04 08:01,yes\n0071,2025-03-04 08:01,no\n"
        (folder / "labels.csv").write_text(labels)
        run_in_process(folder)
    for name in ("daily", "breaths", "files", "labelled_time"):
        pd.testing.assert_frame_equal(table(study, name), pd.read_parquet(local / f"tables/{name}.parquet"))
    assert preview(study)[1] == {} and cli("run", remote)[0] == 0
    count = cli("query", remote, "SELECT count(*) AS n FROM breaths", "--format", "csv")[1]
    assert count == f"n\n{len(table(study, 'breaths'))}\n"

    name = "main/0071/2025-03-04_0800.csv"
    study.raw.write(name, b"".join(study.raw.read(name).splitlines(keepends=True)[:3001]))
    redone = ["checksum", "ingest", "measure", "classify", "labels", "gather"]
    assert run_in_process(remote) == dict.fromkeys(redone, 1)
    assert len(table(study, "minutes")) == 3 + 2

    withdraw(study, "007", None, dry_run=False)
    run_in_process(remote)
    assert {*table(study, "breaths").participant} == {*table(study, "labelled_time").participant} == {"0071"}
    assert not [path for path, _ in study.outputs.files() if "/007/" in path or ",007," in path]
    assert [path.name for path in remote.rglob("*.parquet")] == []


def test_companions_are_fetched_beside_their_file(study, tmp_path, run_in_process, monkeypatch):
    study.raw.write("main/007/about/notes.txt", b"worn upside down")
    monkeypatch.setattr(
        ingest, "companions", lambda path, paths: [p for p in paths if p != path and "notes" in p]
    )
    seen, ingest_file = {}, ingest_stage.ingest_file

    def looking(path, context):
        seen[context.relative_path] = path, (path.parent / "about/notes.txt").exists()
        return ingest_file(path, context)

    monkeypatch.setattr(ingest_stage, "ingest_file", looking)
    run_in_process(tmp_path / "remote")
    path, had_companion = seen["raw/main/007/2025-03-04_0800.csv"]
    assert had_companion and not path.exists()


def test_a_lease_keeps_out_a_run_from_another_folder_until_it_ends(study, tmp_path):
    other = open_study(shutil.copytree(tmp_path / "remote", tmp_path / "elsewhere"))
    with study.locked(), pytest.raises(StudyBusyError, match=f"process {os.getpid()} of"), other.locked():
        pass
    with other.locked():
        assert len((other.store / "leases").names()) == 1


@pytest.mark.parametrize("was_here", [True, False])
def test_the_lease_of_a_dead_run_is_taken_over(study, was_here):
    dead = locks.Holder(study=study.home.root)
    if not was_here:
        dead = dead.model_copy(update={"host": "another", "until": dead.since - timedelta(seconds=1)})
    study.store.write("leases/000000007", dead.model_dump_json().encode())
    with study.locked():
        assert (study.store / "leases").names() == ["000000008"]


def test_a_misspelt_location_or_absent_credentials_are_explained(study, tmp_path, cli, monkeypatch):
    file = tmp_path / "remote/study.toml"
    file.write_text(file.read_text().replace('/raw"', '/rwa"'))
    status, _, errors = cli("run", file.parent)
    assert status == 2 and "rwa: it doesn't exist" in errors

    def refuse(*_):
        raise pytest.importorskip("botocore.exceptions").NoCredentialsError

    monkeypatch.setattr(Folder, "names", refuse)
    status, _, errors = cli("run", file.parent)
    assert status == 2 and "credentials" in errors and "Traceback" not in errors


class Rejecting(BaseHTTPRequestHandler):
    """Answers as S3 does once a key is revoked."""

    def do_GET(self):
        body = b"<Error><Code>InvalidAccessKeyId</Code><Message>No such key id.</Message></Error>"
        self.send_response(403)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("fault", ["rejected credentials", "no such bucket"])
def test_a_bucket_that_can_not_be_listed_stops_the_run(tmp_path, options, run_in_process, cli, fault):
    write_simulated_study(tmp_path, [DayPlan(hours=0.05)])
    fs, bucket = s3fs.S3FileSystem(**options), uuid.uuid4().hex
    fs.mkdir(bucket)
    fs.put(str(tmp_path / "raw/main"), f"{bucket}/main", recursive=True)
    file = tmp_path / "study.toml"
    lines = [f'raw = "s3://{bucket}"', *(f'options.{name} = "{value}"' for name, value in options.items())]
    file.write_text("\n".join([file.read_text(), "[storage]", *lines]))
    run_in_process(tmp_path)

    with ThreadingHTTPServer(("127.0.0.1", 0), Rejecting) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        if fault == "no such bucket":
            fs.rm(bucket, recursive=True)
        else:
            rejecting = f"http://127.0.0.1:{server.server_port}"
            file.write_text(file.read_text().replace(options["endpoint_url"], rejecting))
        endings = [cli("run", tmp_path, "--dry-run"), cli("run", tmp_path, "--prune", "--dry-run")]
        server.shutdown()

    for status, _, errors in endings:
        assert status == 2 and f"Can't list s3://{bucket}" in errors and "credentials" in errors
