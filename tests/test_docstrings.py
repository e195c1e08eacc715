"""The examples in docstrings run, and print what they show.

They run in a folder that holds `my-study`, with one simulated day each of 007 and 008. It is open as `study`.
"""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import breathtalk
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.results.cohort import Cohort
from breathtalk.tasks import simulate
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


def public_functions():
    """The functions and classes of the Python API, and their methods."""
    offered = [getattr(package, name) for package in (breathtalk, simulate) for name in package.__all__]
    for each in [*offered, Cohort]:
        if inspect.isfunction(each):
            yield each
        elif inspect.isclass(each):
            methods = inspect.getmembers(each, inspect.isfunction)
            yield from (method for name, method in methods if not name.startswith("_"))
    yield breathtalk.Stream


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_public_functions_document_their_parameters(function):
    text = inspect.getdoc(function)
    assert text
    # An entry is a line such as `site`, `participant, date`, `site : str` or `site: Where they are.`
    entries = re.findall(r"^ *((?:\*{0,2}\w+, )*\*{0,2}\w+)(?: ?:.*)?$", text, re.MULTILINE)
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert set(inspect.signature(function).parameters) - {"self"} <= documented
