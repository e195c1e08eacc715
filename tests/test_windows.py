"""What Windows does differently, as far as another system can simulate it."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from breathtalk.catalog.storage import Folder, windows
from breathtalk.catalog.storage.names import is_file_name
from breathtalk.flows.manage.demo import write_simulated_day, write_simulated_study
from breathtalk.tasks.simulate import DayPlan

PERSON = "参加者"


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "_WAITS_S", (0, 0))


@pytest.fixture
def study(tmp_path, run_in_process):
    write_simulated_study(tmp_path, [DayPlan(participant=PERSON, hours=0.05)])
    run_in_process(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_redirected_output_is_utf_8_whatever_the_code_page(study):
    for command in (
        ["query", study, "SELECT participant FROM daily"],
        ["withdraw", study, PERSON, "--dry-run"],
    ):
        done = subprocess.run(
            [sys.executable, "-c", "from breathtalk.cli import main; main()", *command],
            env=os.environ | {"PYTHONIOENCODING": "cp1252"},
            capture_output=True,
        )
        assert done.returncode == 0, done.stderr
        assert PERSON in done.stdout.decode("utf-8")


def test_tables_are_copied_even_where_links_can_be_made(study, on_windows, run_in_process):
    assert (study / "tables/breaths.parquet").is_symlink()  # as another system published them
    write_simulated_day(study, DayPlan(participant="008", hours=0.05, seed=1))
    run_in_process(study)
    for name in ("daily", "breaths"):
        assert not (study / f"tables/{name}.parquet").is_symlink()
        assert set(pd.read_parquet(study / f"tables/{name}.parquet").participant) == {PERSON, "008"}


def test_a_file_that_is_open_elsewhere_is_waited_for(tmp_path, on_windows, monkeypatch):
    folder, replace = Folder.local(tmp_path), Path.replace
    refusals = [2]

    def replace_unless_open(source, target):
        if refusals[0]:
            refusals[0] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    folder.write("daily.csv", b"first")
    refusals[0] = 3
    with pytest.raises(PermissionError, match=r"Close any program.*daily\.csv"):
        folder.write("daily.csv", b"second")
    assert folder.names() == ["daily.csv"] and folder.read("daily.csv") == b"first"


def test_names_that_mean_something_else_there_are_refused(tmp_path, on_windows):
    assert not [name for name in ("..\\raw", "C:", "aux", "NUL.csv", "007.") if is_file_name(name)]
    assert is_file_name("auxiliary")
    assert not Folder.local(tmp_path).holds("..\\raw")
