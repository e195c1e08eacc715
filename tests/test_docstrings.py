"""The examples in docstrings run, and print what they show.

They run in a folder that holds `my-study`, with one simulated day each of 007 and 008. It is open as `study`.
"""

import doctest
import importlib
from pathlib import Path

import pytest

import breathtalk
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

ROOT = Path(__file__).parents[1]
FOLDERS = ("breathtalk", "flows", "tasks", "catalog", "schemas")


def modules_with_examples():
    """By the names under which they are installed. pytest's own collector would import them a second time."""
    for folder in FOLDERS:
        for file in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in file.read_text("utf-8"):
                name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
                yield f"breathtalk.{name.removeprefix('breathtalk.')}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run_in_process):
    folder = tmp_path_factory.mktemp("examples")
    plans = [DayPlan(participant="007", hours=0.05), DayPlan(participant="008", hours=0.05, seed=1)]
    write_simulated_study(folder / "my-study", plans)
    run_in_process(folder / "my-study")
    return folder


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    given = {"study": breathtalk.open_study("my-study")}
    module = importlib.import_module(name)
    result = doctest.testmod(module, extraglobs=given, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted and not result.failed
