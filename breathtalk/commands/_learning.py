"""What `train`, `evaluate` and `adapt` share: options, running the flow, and showing scores."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from breathtalk.commands._arguments import require_one_cluster
from breathtalk.schemas.errors import SettingsError

if TYPE_CHECKING:
    from breathtalk.catalog.study import Study
    from breathtalk.flows.pipeline import Phase, Pipeline

# Spelt out, so that `--help` needn't import pydantic. A test compares it with the settings' own list.
METHODS = {
    "belt": ("network", "rconverse", "logistic", "chain_crf", "mconverse"),
    "accelerometer": ("nonlinear", "logistic", "transfer"),
    "throat": ("svm", "bayes", "neighbours"),
}
METHODS_HELP = " ".join(f"For the {sensor}: {', '.join(names)}." for sensor, names in METHODS.items())
Sensor = Annotated[Literal["belt", "accelerometer", "throat"], typer.Option(help="Whose model is meant.")]
Split = Annotated[
    Literal["group", "participant"],
    typer.Option("--by", help="What folds and intervals keep together. Groups are in participants.csv."),
]
Protocol = Annotated[
    Literal["participant", "sample", "personal"] | None,
    typer.Option(help="For the throat, hold out people, bouts, or people but for a few of their clips."),
]
Folds = Annotated[int, typer.Option(min=2, metavar="N", help="Folds of cross-validation, at most.")]


def run_flow(
    study: "Study",
    name: str,
    phases: Callable[["Pipeline"], list["Phase"]],
    workers: int | None,
    scheduler: str | None,
) -> None:
    from breathtalk.commands._display import progress_bars
    from breathtalk.flows.run import run_phases

    require_one_cluster(workers, scheduler)
    with progress_bars() as on_progress:
        run_phases(study, name, phases, workers, scheduler, on_progress)


def checked_method(sensor: str, method: str | None, protocol: str | None) -> Any:
    if protocol and sensor != "throat":
        raise SettingsError("--protocol is for --sensor throat. Leave it out.")
    if method not in (None, *METHODS[sensor]):
        raise SettingsError(f"--method {method} is not one for --sensor {sensor}. {METHODS_HELP}")
    return method


def check_labels(study: "Study", sensor: str) -> None:
    from breathtalk.flows.learning.study_labels import check_label_files

    check_label_files(study, sensor)


def finish(warnings: list[str], failures: dict[str, str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for name, error in failures.items():
        print(f"Failed, and left out: {name}: {error.removeprefix(f'{name}: ')}", file=sys.stderr)
    raise typer.Exit(1 if failures else 0)
