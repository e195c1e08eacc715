"""The `breathtalk` command: every module of `breathtalk.commands` is one subcommand."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import traceback
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from breathtalk import commands
from breathtalk.schemas.errors import BreathtalkError, is_remote_fault

# Each is a module of `breathtalk.commands`. The help and the manual list them in this order.
COMMANDS_BY_TASK = {
    "Get started": ("demo", "init", "inspect", "live"),
    "Run a study": ("run", "schedule", "status", "report", "acknowledge", "withdraw"),
    "Get results": ("summary", "query", "export"),
    "Check and improve the model": ("sample", "evaluate", "train", "adapt", "upgrade"),
}


class _GroupedByTask(TyperGroup):
    """Lists the commands under what they are for."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, names in COMMANDS_BY_TASK.items():
            with formatter.section(task):
                formatter.write_dl([(name, self.commands[name].help) for name in names])


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"breathtalk {version('breathtalk')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before any command."""


def build_app() -> typer.Typer:
    """Gather the commands into one program."""
    app = typer.Typer(
        help="Daily conversation statistics for a cohort, from chest respiration belts.",
        cls=_GroupedByTask,
        rich_markup_mode=None,  # its boxes give every flag a type, as if it took a value
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for names in COMMANDS_BY_TASK.values():
        for name in names:
            app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").command)
    return app


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    gc.set_threshold(100_000)  # imports and a large ledger make many objects and little garbage
    atexit.register(gc.freeze)  # else Python ends by searching all those objects for garbage
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps what NumPy could use again
    _allow_any_character()
    on_sigterm = signal.signal(signal.SIGTERM, _stop)
    try:
        build_app()(windows_expand_args=False)  # else Windows turns the pattern of `--only` into files
    except Exception as error:
        print(f"breathtalk: {_explain(error)}", file=sys.stderr)
        sys.exit(2)  # Python's own status, 1, would claim that the tables were published
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)


def _stop(number: int, _frame: object) -> None:
    """End as after Ctrl-C, so that a run tidies up and tells its webhook. Python would end at once."""
    signal.signal(number, lambda *_: None)  # a second one must not cut that short
    sys.exit(128 + number)


def _allow_any_character() -> None:
    """Ids may be in any script. Windows would give redirected output a code page that lacks most of them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _explain(error: Exception) -> str:
    if isinstance(error, BreathtalkError | OSError):  # such as a full disk or a read-only folder
        return str(error)
    if is_remote_fault(error):
        return f"The storage can't be reached: {error}. Check [storage] in study.toml, and your credentials."
    return "a fault in breathtalk itself.\n" + "".join(traceback.format_exception(error))
