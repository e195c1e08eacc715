"""Raw files and outputs on SeaweedFS's S3 server."""

import json
import os
import shutil
import socket
import subprocess
import sys
import uuid

import pytest
import s3fs

from breathtalk.catalog.study import open_study
from breathtalk.schemas.errors import StudyBusyError

PORT = 8333
OPTIONS = {"key": "test", "secret": "test", "endpoint_url": f"http://127.0.0.1:{PORT}"}
USER = {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test"}], "actions": ["Admin"]}


def is_listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


@pytest.fixture(scope="module")
def server(start_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seaweed")
    (folder / "users.json").write_text(json.dumps({"identities": [USER]}))
    place = [f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-s3.port={PORT}"]
    small = ["-master.volumeSizeLimitMB=16", "-volume.max=100"]
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("no_proxy", "127.0.0.1")
        users = f"-s3.config={folder}/users.json"
        start_server(
            ["weed", "server", "-s3", "-master.telemetry=false", users, *place, *small], is_listening
        )
        yield s3fs.S3FileSystem(**OPTIONS)


@pytest.fixture
def remote(study, server, assert_right_tables):
    """The study, with its raw files moved to a new bucket that also gets its outputs."""
    bucket = uuid.uuid4().hex
    server.mkdir(bucket)
    server.put(str(study / "raw"), f"{bucket}/raw", recursive=True)
    shutil.rmtree(study / "raw")
    lines = [f'raw = "s3://{bucket}/raw"', f'outputs = "s3://{bucket}/out"']
    lines += [f'options.{name} = "{value}"' for name, value in OPTIONS.items()]
    settings = study / "study.toml"
    settings.write_text("\n".join([settings.read_text(), "[storage]", *lines]))
    return open_study(study)


def breathtalk(*arguments):
    command = [sys.executable, "-c", "from breathtalk.cli import main; main()", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_run_gives_the_right_tables_and_a_withdrawal_leaves_nothing(remote, study, assert_right_tables):
    breathtalk("run", study, "--workers=1")
    assert_right_tables(remote)
    assert breathtalk("query", study, "SELECT count(*) AS n FROM daily", "--format=csv") == "n\n3\n"

    def theirs():
        return [path for path, _ in remote.outputs.files() if "/002/" in path or ",002," in path]

    assert theirs()
    breathtalk("withdraw", study, "002", "--workers=1")
    assert not theirs()
    assert remote.outputs.exists("store/work/main/001") and not remote.outputs.exists("store/work/main/002")
    assert breathtalk("query", study, "SELECT participant FROM daily", "--format=csv").split()[1:] == [
        "001",
        "003",
    ]


def test_a_lease_keeps_out_a_run_from_another_folder(remote, study, tmp_path):
    other = open_study(shutil.copytree(study, tmp_path / "elsewhere"))
    with remote.locked(), pytest.raises(StudyBusyError), other.locked():
        pass
    with other.locked():
        assert len((other.store / "leases").names()) == 1
