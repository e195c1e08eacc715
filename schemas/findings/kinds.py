"""Every kind of finding that breathtalk declares."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType

from breathtalk.schemas import findings
from breathtalk.schemas.findings.finding import Kind


def declaring_modules() -> list[ModuleType]:
    """The modules named `about_...`. Each one's docstring heads its part of the manual's list."""
    names = [found.name for found in pkgutil.iter_modules(findings.__path__)]
    about = [name for name in sorted(names) if name.startswith("about_")]
    return [importlib.import_module(f"{findings.__name__}.{name}") for name in about]


def kinds_in(module: ModuleType) -> list[Kind]:
    """The kinds that a module declares, in its order."""
    return [value for value in vars(module).values() if isinstance(value, Kind)]


@cache
def kinds() -> dict[str, Kind]:
    """All kinds, by their codes."""
    return {kind.code: kind for module in declaring_modules() for kind in kinds_in(module)}
