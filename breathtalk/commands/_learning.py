"""What `train`, `evaluate` and `adapt` share: options, running the flow, and showing scores."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from breathtalk.schemas.errors import SettingsError

if TYPE_CHECKING:
    from breathtalk.catalog.study import Study
    from breathtalk.flows.pipeline import Phase, Pipeline

# Spelt out, so that `--help` needn't import pydantic. A test compares it with the settings' own list.
Method = Literal["network", "rconverse", "logistic", "chain_crf", "mconverse"]
Split = Annotated[
    Literal["group", "participant"],
    typer.Option("--by", help="What folds and intervals keep together. Groups are in participants.csv."),
]
Folds = Annotated[int, typer.Option(min=2, metavar="N", help="Folds of cross-validation, at most.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local Dask workers; else one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's cluster.")]


def run_flow(
    study: "Study",
    name: str,
    phases: Callable[["Pipeline"], list["Phase"]],
    workers: int | None,
    scheduler: str | None,
) -> None:
    from breathtalk.commands._display import progress_bars
    from breathtalk.flows.run import run_phases

    if workers and scheduler:
        raise SettingsError(
            "--workers sizes the local cluster, which --scheduler replaces. Give one of them."
        )
    with progress_bars() as on_progress:
        run_phases(study, name, phases, workers, scheduler, on_progress)


def check_labels(study: "Study") -> None:
    from breathtalk.flows.learning.study_labels import check_label_files
    from breathtalk.tasks.labels.belt import require_belt_words

    check_label_files(study, require_belt_words)


def finish(warnings: list[str], failures: dict[str, str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for name, error in failures.items():
        print(f"Failed, and left out: {name}: {error.removeprefix(f'{name}: ')}", file=sys.stderr)
    raise typer.Exit(1 if failures else 0)
