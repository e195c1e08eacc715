"""Programs written against a release keep working. A later version may add, but not take away.

Releases are named by their commits. `interface-COMMIT.json` was recorded by running this file with the Python
of a checkout of that commit:

    CHECKOUT/.venv/bin/python tests/released/test_interface.py CHECKOUT COMMIT

The released columns are tested with the released studies, which hold them all.
"""

import ast
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import re
import runpy
import sys
import typing
from pathlib import Path

import pytest
import typer

import breathtalk

RECORDS = sorted(Path(__file__).parent.glob("interface-*.json"))
RELEASED = {file.stem.removeprefix("interface-"): json.loads(file.read_text()) for file in RECORDS}

PYTHON_API = [
    *(f"breathtalk:{name}" for name in breathtalk.__all__ if name != "BreathtalkError"),
    "breathtalk.cli:main",
    "breathtalk.flows.deployment:scheduled_run",
    "breathtalk.tasks.simulate:DayPlan",
    "breathtalk.tasks.simulate:Event",
    "breathtalk.tasks.simulate:SimulatedDay",
    "breathtalk.tasks.simulate:demo_plan",
    "breathtalk.tasks.simulate:simulate_day",
    "breathtalk.tasks.simulate:simulated_signals",
]
NAMED_IN_THE_MANUALS = [
    "breathtalk:BreathtalkError",
    "breathtalk.flows.plan.roster:VERSION",
    "breathtalk.flows.sensors:Sensor",
    "breathtalk.flows.stages.classify:CLASSIFY_VERSION",
    "breathtalk.flows.stages.classify:Classify",
    "breathtalk.flows.stages.measure:MEASURE_VERSION",
    "breathtalk.schemas.belt:FEATURES",
    "breathtalk.schemas.sound:FEATURES_VERSION",
    "breathtalk.schemas.tables.participants:Measure",
    "breathtalk.tasks.belt.methods:Method",
    "breathtalk.tasks.ingest.readers.parquet:READER",
    "breathtalk.tasks.ingest.source:Device",
    "breathtalk.tasks.ingest.stamps:start_s",
    "breathtalk.tasks.throat.tables:VERSION",
    "breathtalk.flows.day_chain:CLASSIFY_VERSION",
    "breathtalk.flows.day_chain:MEASURE_VERSION",
    "breathtalk.schemas.features:FEATURES",
    "breathtalk.schemas.settings.training:MethodName",
    "breathtalk.schemas.version:FORMAT_VERSION",
    "breathtalk.tasks.breaths.detection:detect_breaths",
    "breathtalk.tasks.ingest:VERSION",
    "breathtalk.tasks.ingest.channels:choose_channels",
    "breathtalk.tasks.ingest.source:Block",
    "breathtalk.tasks.ingest.starts:start_s",
    "breathtalk.tasks.movement.transfer:fit_transfer",
    "breathtalk.tasks.simulate.sound:simulate_sound",
]


def describe_commands():
    app = typer.main.get_command(pkgutil.resolve_name("breathtalk.cli:build_app")())
    return {name: describe_command(command) for name, command in {"": app, **app.commands}.items()}


def describe_command(command):
    """Flags by each of their spellings, and arguments by their position."""
    described = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        for name in [*names, *each.secondary_opts]:
            described[name] = {
                "required": each.required,
                "default": repr(each.default.value if isinstance(each.default, enum.Enum) else each.default),
                "takes_value": not getattr(each, "is_flag", False),
                "repeatable": each.multiple,
                "choices": choices_in(each.type_descriptor.annotation),
            }
    return described


def choices_in(annotation):
    if isinstance(annotation, enum.EnumType):
        return [member.value for member in annotation]
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices_in(inner)]


def describe_settings():
    schema = pkgutil.resolve_name("breathtalk.schemas.settings:StudySettings").model_json_schema()

    def alternatives(node):
        if "$ref" in node:
            return alternatives(schema["$defs"][node["$ref"].rpartition("/")[2]])
        inner = [*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")]
        return [node, *(found for each in inner if isinstance(each, dict) for found in alternatives(each))]

    def settings_in(section, prefix):
        for name, node in section.get("properties", {}).items():
            kinds = alternatives(node)
            described = {
                "required": name in section.get("required", []),
                "default": repr(node.get("default")),
                "types": sorted({kind["type"] for kind in kinds if "type" in kind}),
                "choices": [choice for kind in kinds for choice in kind.get("enum", [])],
            }
            if not any("properties" in kind for kind in kinds):
                yield prefix + name, described
            for kind in kinds:
                yield from settings_in(kind, f"{prefix}{name}.")

    return dict(settings_in(schema, ""))


def describe_callable(function):
    described = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        collects = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        described[each.name] = {"required": each.default is each.empty and not collects}
        if each.default is not each.empty:
            described[each.name]["default"] = repr(each.default)
        if each.kind != each.KEYWORD_ONLY:
            described[each.name]["position"] = position
    return described


def describe_members(kind):
    members = {name: member for name, member in inspect.getmembers(kind) if not name.startswith("_")}
    return {
        name: describe_callable(each) if inspect.isfunction(each) else {} for name, each in members.items()
    }


def describe_python():
    described = {}
    for name in PYTHON_API:
        found = pkgutil.resolve_name(name)
        described[name] = describe_callable(getattr(found, "fn", found))  # a Prefect flow wraps its function
        if inspect.isclass(found):
            described |= {f"{name}.{member}": each for member, each in describe_members(found).items()}
    return described


def describe_uses(checkout):
    """What a release's benchmarks/ and infra/ use of it: the paths, and the parameters of what they call."""
    paths, called = set(), set()
    for file in [*checkout.glob("benchmarks/*.py"), *checkout.glob("infra/*.py")]:
        nodes = list(ast.walk(ast.parse(file.read_text())))
        imported = imported_names(nodes)
        paths.update(imported.values())
        for node in nodes:
            if isinstance(node, ast.Attribute) and (path := path_of(node, imported)):
                paths.add(path)
            if isinstance(node, ast.Call) and (path := path_of(node.func, imported)):
                called.add(path)
    calls = {path: describe_call(path) for path in sorted(called)}
    return {"imports": sorted(paths), "calls": calls}


def imported_names(nodes):
    """The path of each name that a script imports from breathtalk."""
    paths = {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("breathtalk"):
            paths |= {each.asname or each.name: f"{node.module}:{each.name}" for each in node.names}
    return paths


def path_of(node, imported):
    """The path that `name` or `name.attribute` stands for, if the name was imported from breathtalk."""
    if isinstance(node, ast.Name):
        return imported.get(node.id)
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in imported:
        return f"{imported[node.value.id]}.{node.attr}"
    return None


def look_up(path):
    """What `from module import name` gives, and then its attributes, for a path `module:name.attribute`."""
    module, names = path.split(":")
    names = names.split(".")
    return functools.reduce(getattr, names, __import__(module, fromlist=names[:1]))


def describe_call(path):
    """Without the defaults, which may be corrected. Settings have a test of their own."""
    if path.startswith("breathtalk.schemas.settings"):
        return {}
    parameters = describe_callable(look_up(path))
    for described in parameters.values():
        described.pop("default", None)
    return parameters


def broken_promises(released, now):
    """How a set of flags, settings or parameters would fail somebody who knows only the released set."""
    sections = {name.rpartition(".")[0] for name in released} | {""}  # a new one may have its own needs
    added = [name for name in now.keys() - released.keys() if name.rpartition(".")[0] in sections]
    broken = [f"{name} is new and required" for name in added if now[name]["required"]]
    for name, promised in released.items():
        if name not in now:
            broken.append(f"{name} is gone")
            continue
        for aspect, before in promised.items():
            after = now[name].get(aspect)
            if not still_holds(aspect, before, after):
                broken.append(f"{name}: {aspect} was {before}, and is {after}")
    return broken


def still_holds(aspect, before, after):
    if aspect == "choices":  # without choices, any value is taken
        return not after or (before and set(before) <= set(after))
    if aspect == "types":
        return set(before) <= set(after)
    if aspect == "required":
        return before or not after
    return before == after


def broken_by_name(released, describe):
    """The broken promises of each command or function that has any."""
    broken = {name: broken_promises(promised, describe(name)) for name, promised in released.items()}
    return {name: faults for name, faults in broken.items() if faults}


@pytest.mark.parametrize("commit", RELEASED)
def test_commands_and_flags(commit):
    assert not broken_by_name(RELEASED[commit]["commands"], describe_commands().__getitem__)


@pytest.mark.parametrize("commit", RELEASED)
def test_settings(commit):
    released = RELEASED[commit]["settings"]
    # These steps don't help at every site, and one does harm, so switching them off is a correction.
    steps = ("adaptation.importance_weights", "adaptation.evidence_shift")
    corrected = {step: released[step] | {"default": "False"} for step in steps}
    assert not broken_promises(released | corrected, describe_settings())


@pytest.mark.parametrize("commit", RELEASED)
def test_python_signatures(commit):
    assert not broken_by_name(RELEASED[commit]["python"], describe_python().__getitem__)


@pytest.mark.parametrize("commit", RELEASED)
def test_the_cohorts_signatures(commit, released_study):
    cohort = breathtalk.open_study(released_study).cohort
    released, now = RELEASED[commit]["cohort"], describe_members(type(cohort))
    assert not [name for name in released if not hasattr(cohort, name)]
    assert not broken_by_name(released, lambda name: now.get(name, {}))


@pytest.mark.parametrize(
    "path", sorted(set(NAMED_IN_THE_MANUALS).union(*(each["imports"] for each in RELEASED.values())))
)
def test_what_the_manuals_benchmarks_and_infra_name(path):
    try:
        look_up(path)
    except (ImportError, AttributeError) as error:
        pytest.fail(f"{error}. If it has moved, say where in breathtalk/_moved.py.")


@pytest.mark.parametrize("commit", RELEASED)
def test_what_benchmarks_and_infra_call_takes_the_same_arguments(commit):
    assert not broken_by_name(RELEASED[commit]["calls"], describe_call)


def test_the_measure_version_is_still_text_that_names_the_network():
    """The first release's benchmarks name their cache after it, so it must change with the network."""
    version = pkgutil.resolve_name("breathtalk.flows.day_chain:MEASURE_VERSION")
    network = pkgutil.resolve_name("breathtalk.catalog.models:bundled_model")("encoder")
    assert re.fullmatch(rf"\w+-{network.id}", version)


def test_every_moved_path_leads_somewhere():
    for old in look_up("breathtalk._moved:MOVED"):
        assert importlib.import_module(f"breathtalk.{old}").__file__
    for old in look_up("breathtalk._moved:MOVED_NAMES"):
        look_up(f"breathtalk.{old}")


def run_module(name, argument, monkeypatch):
    """As `python -m` does."""
    monkeypatch.setattr(sys, "argv", [name, str(argument)])
    monkeypatch.delitem(sys.modules, name, raising=False)  # or runpy warns that it is imported already
    runpy.run_module(name, run_name="__main__")


@pytest.mark.parametrize("sensor", ["accelerometer", "belt"])
def test_the_modules_that_train_the_bundled_models_run(sensor, monkeypatch, capsys):
    with pytest.raises(SystemExit) as ending:
        run_module(f"breathtalk.flows.bundling.{sensor}", "--help", monkeypatch)
    assert ending.value.code == 0 and "data" in capsys.readouterr().out.lower()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("settings.reference", "| `day_starts_at` |"), ("tables.dictionary", "| `conversation_minutes` |")],
)
def test_the_modules_that_write_the_manual_run(name, expected, monkeypatch, tmp_path):
    (page := tmp_path / "page.md").touch()
    run_module(f"breathtalk.schemas.{name}", page, monkeypatch)
    assert expected in page.read_text("utf-8")


if __name__ == "__main__":
    checkout, commit = sys.argv[1:]
    interface = {
        "commands": describe_commands(),
        "settings": describe_settings(),
        "python": describe_python(),
        "cohort": describe_members(look_up("breathtalk.flows.cohort:Cohort")),
        **describe_uses(Path(checkout)),
    }
    Path(__file__).with_name(f"interface-{commit}.json").write_text(json.dumps(interface, indent=1) + "\n")
