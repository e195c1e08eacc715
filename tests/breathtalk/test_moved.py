"""How old import paths are answered. tests/released/ checks the paths that releases had."""

import importlib
import sys

import pytest

import breathtalk
from breathtalk import _moved


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Write modules into `breathtalk.trial`, and list moves, for one test."""
    monkeypatch.setattr(breathtalk, "__path__", [*breathtalk.__path__, str(tmp_path)])

    def write(files, modules=(), names=()):
        for name, source in {"__init__.py": "", **files}.items():
            file = tmp_path / "trial" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(source)
        importlib.invalidate_caches()
        monkeypatch.setattr(_moved, "MOVED", dict(modules))
        monkeypatch.setattr(_moved, "MOVED_NAMES", dict(names))

    yield write
    for name in [name for name in sys.modules if name.startswith("breathtalk.trial")]:
        del sys.modules[name]
    vars(breathtalk).pop("trial", None)


def load(name):
    return importlib.import_module(f"breathtalk.trial.{name}")


def test_a_module_that_moved_twice_is_the_same_module(package):
    package({"third.py": ""}, {"trial.first": "trial.second", "trial.second": "trial.third"})
    assert load("first") is load("third")


def test_a_packages_modules_move_with_it_and_load_once(package):
    package({"new/__init__.py": "", "new/inner.py": ""}, {"trial.old": "trial.new"})
    assert load("old.inner") is load("new.inner")
    with pytest.raises(ModuleNotFoundError):
        load("old.never")


def test_a_new_module_of_an_old_name_is_not_shadowed(package):
    files = {"old/__init__.py": "", "old/inner.py": "", "new.py": ""}
    package(files, {"trial.old": "trial.new"})
    assert load("old.inner").__name__ == "breathtalk.trial.old.inner"
    assert load("old") is not load("new")


def test_a_folder_that_an_upgrade_left_behind_does_not_hide_a_move(package):
    package({"old/__pycache__/inner.pyc": "", "new.py": ""}, {"trial.old": "trial.new"})
    assert load("old") is load("new")


@pytest.mark.parametrize("asked", ["stayed", "old"])
def test_a_name_that_left_its_module_is_imported_on_demand(package, asked):
    files = {"stayed.py": "", "higher.py": "renamed = 7"}
    package(files, {"trial.old": "trial.stayed"}, {f"trial.{asked}:value": "trial.higher:renamed"})
    module = load(asked)
    assert "breathtalk.trial.higher" not in sys.modules
    assert module.value == 7
    assert not hasattr(module, "other")
