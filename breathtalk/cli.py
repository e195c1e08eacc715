"""The `breathtalk` command: every module of `breathtalk.commands` is one subcommand."""

import importlib
import pkgutil
import sys

import typer

from breathtalk import commands
from breathtalk.schemas.errors import BreathtalkError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Daily conversation statistics for a cohort, from chest respiration belts.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main() -> None:
    try:
        build_app()()
    except BreathtalkError as error:
        print(f"breathtalk: {error}", file=sys.stderr)
        sys.exit(2)
