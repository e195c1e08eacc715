"""Programs written against the release keep working. A later version may add, but not take away.

`interface-0.1.0.json` was recorded by running this file with the Python of a checkout of commit 271066f:

    RELEASE/.venv/bin/python tests/released/test_interface.py RELEASE

The released columns are tested with the released study, which holds them all.
"""

import ast
import enum
import importlib
import inspect
import json
import pkgutil
import re
import sys
import typing
from pathlib import Path

import pytest
import typer

from breathtalk._moved import MOVED, MOVED_NAMES

RECORD = Path(__file__).with_name("interface-0.1.0.json")
RELEASED = json.loads(RECORD.read_text())

PYTHON_API = [
    "breathtalk:Analysis",
    "breathtalk:StudyData",
    "breathtalk:analyse",
    "breathtalk:open_study",
    "breathtalk.cli:main",
    "breathtalk.flows.deployment:scheduled_run",
    "breathtalk.tasks.simulate:DayPlan",
    "breathtalk.tasks.simulate:Event",
    "breathtalk.tasks.simulate:SimulatedDay",
    "breathtalk.tasks.simulate:demo_plan",
    "breathtalk.tasks.simulate:simulate_day",
    "breathtalk.tasks.simulate:simulated_signals",
]
RUN_WITH_PYTHON_M = [
    "breathtalk.flows.bundling.accelerometer",
    "breathtalk.flows.bundling.belt",
    "breathtalk.schemas.settings.reference",
    "breathtalk.schemas.tables.dictionary",
]

NAMED_IN_THE_MANUAL = [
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
        described[each.name] = {"required": each.default is each.empty}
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


def imports_in(checkout):
    names = set()
    for file in [*checkout.glob("benchmarks/*.py"), *checkout.glob("infra/*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("breathtalk"):
                names |= {f"{node.module}:{each.name}" for each in node.names}
    return sorted(names)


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


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_and_flags(command):
    assert not broken_promises(RELEASED["commands"][command], describe_commands()[command])


def test_settings():
    # These steps don't help at every site, and one does harm, so switching them off is a correction.
    steps = ("adaptation.importance_weights", "adaptation.evidence_shift")
    corrected = {step: RELEASED["settings"][step] | {"default": "False"} for step in steps}
    assert not broken_promises(RELEASED["settings"] | corrected, describe_settings())


def test_python_signatures():
    now = describe_python()
    assert not RELEASED["python"].keys() - now.keys()
    broken = {name: broken_promises(promised, now[name]) for name, promised in RELEASED["python"].items()}
    assert not {name: faults for name, faults in broken.items() if faults}


def test_the_cohorts_signatures(released_study):
    cohort = pkgutil.resolve_name("breathtalk:open_study")(released_study).cohort
    now = describe_members(type(cohort))
    for name, promised in RELEASED["cohort"].items():
        assert hasattr(cohort, name)
        assert not broken_promises(promised, now.get(name, {})), name


@pytest.mark.parametrize("path", [*RELEASED["imports"], *NAMED_IN_THE_MANUAL, "breathtalk:BreathtalkError"])
def test_what_the_manual_benchmarks_and_infra_name(path):
    module, name = path.split(":")
    assert hasattr(__import__(module, fromlist=[name]), name)


def test_the_measure_version_is_still_text_that_names_the_network():
    """The first release's benchmarks name their cache after it, so it must change with the network."""
    version = pkgutil.resolve_name("breathtalk.flows.day_chain:MEASURE_VERSION")
    network = pkgutil.resolve_name("breathtalk.catalog.models:bundled_model")("encoder")
    assert re.fullmatch(rf"\w+-{network.id}", version)


@pytest.mark.parametrize("old", [*MOVED, *MOVED_NAMES])
def test_every_moved_path_leads_somewhere(old):
    module, _, name = old.partition(":")
    found = importlib.import_module(f"breathtalk.{module}")
    assert hasattr(found, name) if name else found.__file__


@pytest.mark.parametrize("name", RUN_WITH_PYTHON_M)
def test_modules_that_the_manual_runs(name):
    module = importlib.import_module(name)
    if hasattr(module, "__path__"):
        module = importlib.import_module(f"{name}.__main__")
    assert 'if __name__ == "__main__":' in inspect.getsource(module)


if __name__ == "__main__":
    interface = {
        "commands": describe_commands(),
        "settings": describe_settings(),
        "python": describe_python(),
        "cohort": describe_members(pkgutil.resolve_name("breathtalk.flows.cohort:Cohort")),
        "imports": imports_in(Path(sys.argv[1])),
    }
    RECORD.write_text(json.dumps(interface, indent=1) + "\n")
