"""`breathtalk live --format jsonl`, from standard input and from files."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from breathtalk import Stream
from breathtalk.flows.live import sources
from breathtalk.flows.live.recording import SavedStream
from breathtalk.tasks.live.timeline import Arrivals, Heard


def as_lines(values):
    return "".join(f"{value:g}\n" for value in values).encode()


def expected(values, **options):
    stream = Stream(25, **options)
    return [asdict(second) for second in stream.push(values) + stream.finish()]


@pytest.fixture
def live(cli):
    def run(*arguments):
        status, output, errors = cli("live", *arguments, "--format", "jsonl")
        return status, [json.loads(line) for line in output.splitlines()], errors

    return run


@pytest.fixture
def send(monkeypatch):
    """Write bytes to standard input in the background. Other steps are seconds or events to wait for."""
    reading, writing = os.pipe()

    def write(steps):
        with os.fdopen(writing, "wb", buffering=0) as pipe:
            for step in steps:
                if isinstance(step, bytes):
                    pipe.write(step)
                elif isinstance(step, threading.Event):
                    step.wait(120)
                else:
                    time.sleep(step)

    with os.fdopen(reading) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        yield lambda *steps: threading.Thread(target=write, args=(steps,)).start()


def test_bad_lines_are_counted_and_change_nothing(live, send, talking):
    values = talking.copy()
    values[1000:1100] = np.nan
    early, late = as_lines(values[:700]), as_lines(values[700:]).replace(b"\n", b" \r\n").rstrip()
    bad = b"12,5\n\n\xff\xfe\x00\n1_0\n" + b"9" * 200_000 + b"\n"
    send(b"\xef\xbb\xbf" + early[:-2], 0.3, early[-2:] + bad + late)
    status, seconds, errors = live("-", "--rate", 25)
    assert (status, seconds) == (0, expected(values))
    assert "'12,5' is not a sample" in errors and "Bad lines skipped: 4." in errors
    assert [second["event"] for second in seconds if second["event"]][-1] == "conversation_end"


def test_input_without_a_sample_fails_and_leaves_no_file(live, send, tmp_path):
    send(b"0.04,512\n0.08,514\n")
    status, _, errors = live("-", "--rate", 25, "--save", tmp_path / "belt.csv")
    assert status == 2 and "ended without a sample. The line '0.04,512'" in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_stall_is_unusable_and_verdicts_resume(live, send, talking, monkeypatch):
    monkeypatch.setattr(sources, "STALL_S", 0.5)
    noticed, silence = threading.Event(), Arrivals.silence
    monkeypatch.setattr(Arrivals, "silence", lambda *given: noticed.set() or silence(*given))
    send(as_lines(talking[:1000]), noticed, 4, as_lines(talking[1000:1005]), 1, as_lines(talking[1005:]))
    _, seconds, _ = live("-", "--rate", 25)
    assert [second["time_s"] for second in seconds] == list(range(len(seconds)))
    assert seconds[41]["reason"] == "gap" and seconds[-8]["state"] != "unusable"


def test_a_wrong_rate_is_noticed(live, send, monkeypatch):
    monkeypatch.setattr(sources, "_RATE_WINDOW_S", 0.5)
    send(*[b"nan\n" * 10, 0.1] * 20)
    assert "samples arrive each second, not 10." in live("-", "--rate", 10)[2]


def test_a_piped_file_is_not_taken_for_a_wrong_rate(live, send, monkeypatch):
    monkeypatch.setattr(sources, "_RATE_WINDOW_S", 0.5)
    monkeypatch.setattr(sources, "_READ_BYTES", 2000)
    monkeypatch.setattr("breathtalk.tasks.live.detector.Detector.push", lambda *_: time.sleep(0.2) or [])
    monkeypatch.setattr(sources, "POLL_S", 0.01)
    send(b"nan\n" * 3000)
    assert "Warning" not in live("-", "--rate", 100)[2]


def test_a_file_is_replayed_from_its_first_sample_with_its_gaps(live, talking, tmp_path):
    values = talking.copy()
    values[900:1100] = np.nan
    times = pd.date_range("2025-03-04 23:59:20.2", periods=len(values), freq="40ms")  # over midnight
    pd.DataFrame({"time": times, "respiration": values}).dropna().to_csv(tmp_path / "a.csv", index=False)
    began = time.monotonic()
    assert live(tmp_path / "a.csv", "--speed", 40)[:2] == (0, expected(values))
    assert time.monotonic() - began > 59 / 40


def test_a_file_needs_no_date_but_a_rate_and_a_channel_are_never_guessed(live, talking, tmp_path):
    file = tmp_path / "pair.csv"
    pd.DataFrame({"resp 1": 0, "resp 2": talking}).to_csv(file, index=False)
    assert "give --channel" in live(file, "--rate", 25)[2]
    assert "give --rate" in live(file, "--channel", 2)[2]
    assert live(file, "--rate", 25, "--channel", "resp 2", "--speed", 0)[:2] == (0, expected(talking))


def test_a_replay_follows_its_site_and_is_saved_with_its_own_times(live, talking, study):
    times = pd.date_range("2025-03-04 09:00", periods=len(talking), freq="40ms")
    pd.DataFrame({"time": times, "respiration": talking}).to_csv(study / "a.csv", index=False)
    options = ("--speed", 0, "--study", study, "--site", "b", "--save", study / "saved.csv")
    assert live(study / "a.csv", *options)[1] == expected(talking, polarity="inhale-down")
    saved = pd.read_csv(study / "saved.csv")
    assert saved.time[1] == "2025-03-04T00:00:00.040000Z" and saved.respiration.tolist() == talking.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a SOURCE or --demo"),
        ("- --demo", "either a SOURCE or --demo"),
        ("-", "needs --rate"),
        ("- --rate 25 --speed 2", "--speed has no meaning"),
        ("absent.csv", "is not a file"),
        ("study.toml", "holds no belt"),
        ("--demo --save belt.edf", "ends in .csv"),
        ("--demo --save kept.csv", "already exists"),
        ("lsl:belt", "breathtalk[lsl]"),
    ],
)
def test_mistakes_are_explained(live, study, monkeypatch, arguments, message):
    monkeypatch.chdir(study)
    monkeypatch.setitem(sys.modules, "pylsl", None)
    (study / "kept.csv").write_text("kept")
    status, seconds, errors = live(*arguments.split())
    assert (status, seconds) == (2, []) and message in errors
    assert (study / "kept.csv").read_text() == "kept"


def test_a_full_disk_leaves_whole_rows(tmp_path):
    resource = pytest.importorskip("resource")
    recording, limits = SavedStream(tmp_path / "a.csv"), resource.getrlimit(resource.RLIMIT_FSIZE)
    recording.add(Heard(np.zeros(1), np.array([123.0])), 0)
    resource.setrlimit(resource.RLIMIT_FSIZE, (recording.path.stat().st_size + 30, limits[1]))
    try:
        with pytest.raises(OSError, match="can't be written"):
            recording.add(Heard(np.ones(1), np.array([456.0])), 0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        recording.close()
    assert recording.path.read_text() == "time,respiration\n1970-01-01T00:00:00.000000Z,123\n"


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_stop_flushes_and_a_kill_leaves_a_file_that_a_study_reads(study, talking, run_in_process, ending):
    barred = "import sys; sys.modules.update(prefect=None, dask=None, distributed=None)"
    command = [sys.executable, "-c", f"{barred}; from breathtalk.cli import main; main()", "live", "-"]
    command += ["--rate", "25", "--format", "jsonl", "--study", study, "--site", "a"]
    command += ["--save", study / "raw/a/007/live.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(as_lines(talking))
        process.stdin.flush()
        lines = [process.stdout.readline() for _ in range(52)]
        process.send_signal(ending)
        lines += process.stdout.readlines()
    if ending == signal.SIGTERM:
        assert (process.returncode, list(map(json.loads, lines))) == (0, expected(talking))
    else:
        run_in_process(study)
        daily = pd.read_parquet(study / "tables/daily.parquet")
        assert daily.recorded_minutes.sum() == pytest.approx(1, abs=0.02)
