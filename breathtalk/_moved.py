"""Keeps the import paths of earlier releases working after their code has moved.

To move a module or a name, add a line to one of the two tables. Paths lack the leading "breathtalk.".
A line may lead to a path that has since moved again, so earlier lines need no change.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_PREFIX = "breathtalk."
_MCONVERSE = "tasks.belt.methods.mconverse"

# Old module: new module. The modules inside a package move with it, unless they have a line of their own.
# A real module always wins over a line, so an old name is free to be used again.
MOVED = {
    "arrays": "flows.results.arrays",
    "catalog.fingerprints": "catalog.storage",
    "catalog.folder": "catalog.storage",
    "catalog.frames": "catalog.tables.published",
    "catalog.ledger": "catalog.store.ledger",
    "catalog.locks": "catalog.storage.locks",
    "catalog.manifest": "catalog.tables.published",
    "catalog.model_files": "catalog.models",
    "catalog.parquet_files": "catalog.storage.parquet_files",
    "catalog.participants": "catalog.study.participants",
    "catalog.published": "catalog.tables.published",
    "catalog.raw_files": "catalog.study.raw_files",
    "catalog.scratch": "catalog.storage",
    "catalog.signal_store": "catalog.store.signals",
    "catalog.snapshot": "catalog.tables.published",
    "catalog.sql": "catalog.tables.sql",
    "catalog.study_models": "catalog.models",
    "catalog.withdrawals": "catalog.study.withdrawals",
    "catalog.work_store": "catalog.store.work",
    "flows.cluster": "flows.runtime.cluster",
    "flows.cohort": "flows.results.cohort",
    "flows.day_chain": "_day_chain",
    "flows.day_signals": "flows.results.day_signals",
    "flows.days": "flows.plan.days",
    "flows.demo": "flows.manage.demo",
    "flows.execution": "flows.stages.execution",
    "flows.export": "flows.results.export",
    "flows.files_table": "flows.plan.files_table",
    "flows.inspection": "flows.manage.inspection",
    "flows.notices": "flows.runtime.notices",
    "flows.planning": "flows.plan.planning",
    "flows.plan.status": "flows.status.study",
    "flows.prefect_flow": "flows.runtime.prefect_flow",
    "flows.prefect_server": "flows.runtime.prefect_server",
    "flows.report": "flows.results.report",
    "flows.runtime.execution": "flows.stages.execution",
    "flows.schedule": "flows.runtime.schedule",
    "flows.simulated_study": "flows.manage.demo",
    "flows.stages.order": "flows.pipeline",
    "schemas.features": "schemas.belt",
    "schemas.labels": "schemas.belt",
    "schemas.settings.accelerometer": "schemas.settings.processing",
    "schemas.settings.classification": "schemas.settings.processing",
    "schemas.settings.daily": "schemas.settings.processing",
    "schemas.settings.ingest": "schemas.settings.processing",
    "schemas.settings.labels": "schemas.settings.sources",
    "schemas.settings.operation": "schemas.settings.unattended",
    "schemas.settings.quality": "schemas.settings.processing",
    "schemas.settings.summary": "schemas.settings.processing",
    "schemas.settings.throat": "schemas.settings.processing",
    "tasks.adaptation": "tasks.belt.adaptation",
    "tasks.breaths": "tasks.belt.breaths",
    "tasks.breaths.detection": "tasks.belt.breaths",
    "tasks.encoder": "tasks.belt.encoder",
    "tasks.features": "tasks.belt.features",
    "tasks.ingest.devices": "tasks.ingest.source",
    "tasks.ingest.source": "tasks.ingest.source_file",
    "tasks.ingest.stamps": "tasks.ingest.time.starts",
    "tasks.ingest.starts": "tasks.ingest.stamps",
    "tasks.methods": "tasks.belt.methods",
    "tasks.movement": "tasks.accelerometer",
    "tasks.movement.comparison": "tasks.accelerometer.transfer",
    "tasks.movement.paper_features": "tasks.accelerometer.transfer",
    "tasks.movement.screening": "tasks.accelerometer.windows",
    "tasks.quality": "tasks.belt.quality",
    "tasks.segments": "tasks.belt.segments",
    "tasks.throat.classification": "tasks.throat.model",
    "tasks.throat.features": "tasks.throat.clips",
    "tasks.throat.frames": "tasks.throat.clips",
    "tasks.throat.training": "tasks.throat.model",
    "tasks.throat.validation": "tasks.throat.model",
    "tasks.waveform": "tasks.belt.waveform",
}

# "old module:name": "new module:name", for a name that was changed, or that left its module. It is imported
# only when somebody asks for it, so it may lie in a higher layer.
MOVED_NAMES = {
    "tasks.belt.day:DOUBTFUL_BELOW": "tasks.belt.polarity:DOUBTFUL_BELOW",
    "tasks.belt.day:upright_odds": "tasks.belt.polarity:upright_odds",
    "tasks.belt.day:wear_stretches": "tasks.belt.polarity:wear_stretches",
    f"{_MCONVERSE}:window_states": f"{_MCONVERSE}.classification:window_states",
    f"{_MCONVERSE}:estimator": f"{_MCONVERSE}.classifiers:estimator",
    f"{_MCONVERSE}:exported": f"{_MCONVERSE}.classifiers:exported",
    f"{_MCONVERSE}:predict": f"{_MCONVERSE}.classifiers:predict",
    f"{_MCONVERSE}:select_statistics": f"{_MCONVERSE}.selection:select_statistics",
    f"{_MCONVERSE}:conditional_shares": f"{_MCONVERSE}.smoothing:conditional_shares",
    f"{_MCONVERSE}:smoothed": f"{_MCONVERSE}.smoothing:smoothed",
    f"{_MCONVERSE}:usual_run_lengths": f"{_MCONVERSE}.smoothing:usual_run_lengths",
    f"{_MCONVERSE}:without_lone_listening": f"{_MCONVERSE}.smoothing:without_lone_listening",
    f"{_MCONVERSE}:without_unusual_runs": f"{_MCONVERSE}.smoothing:without_unusual_runs",
    "flows.sensors:Sensor": "flows.stages.sensor:Sensor",
    "catalog.study.participants:read_participants": "catalog.study.participants_sheet:read_participants",
    "flows.status:StudyStatus": "flows.status.study:StudyStatus",
    "flows.status:study_status": "flows.status.study:study_status",
    "tasks.day_tables:AccelerometerResult": "tasks.day_tables.filling:AccelerometerResult",
    "tasks.day_tables:accelerometer_tables": "tasks.day_tables.tables:accelerometer_tables",
    "tasks.day_tables:day_tables": "tasks.day_tables.tables:day_tables",
    "tasks.cohort:icc_interval": "tasks.cohort.reliability:icc_interval",
    "tasks.ingest.source:Block": "tasks.ingest.blocks:Block",
    "tasks.ingest.source:Device": "tasks.ingest.device:Device",
    "tasks.ingest.source:Reader": "tasks.ingest.reader:Reader",
    "tasks.ingest.source:Source": "tasks.ingest.source_file:SourceFile",
    "tasks.movement.screening:movement_day": "tasks.accelerometer.windows:accelerometer_day",
    "tasks.movement.screening:MovementDay": "tasks.accelerometer.windows:AccelerometerDay",
    "tasks.movement.windows:LabelledMovement": "tasks.accelerometer.windows:LabelledAxes",
    "tasks.simulate.plan:demo_plan": "tasks.simulate.demo:demo_plan",
}


class MovedModules(MetaPathFinder):
    """Answers imports by the two tables. It comes first in `sys.meta_path`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        package, _, child = name.rpartition(".")
        package_now = sys.modules[package].__name__ if package in sys.modules else package
        package_moved = package_now != package

        if not package_moved and (real := _real_module(name, path)):
            if real.origin and _names_that_left(name):
                real.loader = _WithMovedNames(name, real.origin)
            return real
        if successor := MOVED.get(name.removeprefix(_PREFIX)):
            return ModuleSpec(name, _Alias(_PREFIX + successor))
        if package_moved:
            return ModuleSpec(name, _Alias(f"{package_now}.{child}"))
        return None


class _Alias(Loader):
    """Gives the very same module under its old name, so that classes and patches are shared."""

    def __init__(self, successor: str) -> None:
        self._successor = successor

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(self._successor)
        if not hasattr(successor, "__path__"):  # it may replace a package, whose modules are still asked for
            successor.__path__ = []
        sys.modules[module.__name__] = successor


class _WithMovedNames(SourceFileLoader):
    """Loads a module as usual, and has it look up the names that it no longer holds."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", partial(_moved_name, module.__name__))


def _real_module(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """Where a module's source is. A folder that holds only a stale `__pycache__` doesn't count."""
    spec = PathFinder.find_spec(name, path)
    return spec if spec and isinstance(spec.loader, SourceFileLoader) else None


def _moved_name(module: str, name: str) -> object:
    place = _names_that_left(module).get(name)
    if place is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return pkgutil.resolve_name(_PREFIX + place)


def _names_that_left(module: str) -> dict[str, str]:
    """The new place of each name that this module held, under its present path or an earlier one."""
    places = {}
    for old_place, new_place in MOVED_NAMES.items():
        old_module, _, name = old_place.partition(":")
        if module.removeprefix(_PREFIX) in _paths_since(old_module):
            places[name] = new_place
    return places


def _paths_since(module: str) -> list[str]:
    """A module's old path, and each that it has moved to since."""
    paths = [module]
    while (successor := _successor(paths[-1])) and successor not in paths:
        paths.append(successor)
    return paths


def _successor(module: str) -> str | None:
    """Where a module moved to next, by its own line or by that of a package above it."""
    if module in MOVED:
        return MOVED[module]
    package, _, child = module.rpartition(".")
    new_package = _successor(package) if package else None
    return f"{new_package}.{child}" if new_package else None
