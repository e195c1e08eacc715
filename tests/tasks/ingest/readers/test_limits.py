"""Small files that describe vast ones are refused at once. `benchmarks/fuzz.py` looks for more."""

import io
import json
import subprocess
import sys
import tracemalloc

import edfio
import numpy as np
import openpyxl
import pytest

from breathtalk.schemas.errors import InputError


def workbook(*addresses):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "respiration"])
    for address in addresses:
        book.active[address] = 1
    book.save(file)
    return file.getvalue()


def json_lines(*lines):
    return "".join(json.dumps(line) + "\n" for line in lines).encode()


def edf_of_instants():
    file = io.BytesIO()
    edfio.Edf([edfio.EdfSignal(np.sin(np.arange(250.0)), 25, label="Resp")]).write(file)
    return file.getvalue()[:244] + b"0       " + file.getvalue()[252:]


def wfdb_header(form):
    return f"r 1 25 1500 10:00:00 04/03/2025\nr.dat {form} 1/mV 16 0 0 0 0 RESP\n".encode()


SAMPLE = {"time": 1_741_082_400, "resp": 1}
CASES = {
    "corners": ("a.xlsx", lambda: workbook("XFD1", "A1048576"), "far outside any table"),
    "near corners": ("a.xlsx", lambda: workbook("EZZ1", "A1048576"), "far outside any table"),
    "keys beside a list": (
        "a.jsonl",
        lambda: json_lines(dict.fromkeys(range(8000), 1) | {"resp": [1] * 30_000}),
        "more than 4,096 keys",
    ),
    "keys within a list": (
        "a.jsonl",
        lambda: json_lines({"resp": [{key: 1} for key in range(30_000)]}),
        "more than 4,096 keys",
    ),
    "long line": (
        "a.jsonl",
        lambda: json_lines(SAMPLE, SAMPLE, SAMPLE | {"note": "a" * 6_000_000}, SAMPLE),
        "longer than 4,194,304 bytes",
    ),
    "skew": ("r.hea", lambda: wfdb_header("16:2000000000"), "skew of 2,000,000,000"),
    "frame": ("r.hea", lambda: wfdb_header("16x2000000000"), "2,000,000,000 samples"),
    "records without length": ("a.edf", edf_of_instants, "each record lasts 0 s"),
}


@pytest.mark.parametrize(("name", "content", "cause"), CASES.values(), ids=CASES)
def test_a_clear_refusal_in_little_memory(tmp_path, read, name, content, cause):
    (tmp_path / "r.dat").write_bytes(bytes(3000))
    (tmp_path / name).write_bytes(content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(name)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 200e6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_every_reader_and_sheet_survives_a_quick_fuzzing(pytestconfig):
    command = [sys.executable, pytestconfig.rootpath / "benchmarks/fuzz.py", "--cases", "8"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
