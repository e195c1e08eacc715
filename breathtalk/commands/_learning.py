"""What `train`, `evaluate`, `adapt` and `upgrade` share: options, running the flow, and showing scores."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from breathtalk.commands._arguments import require_one_cluster
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import finding_lines

if TYPE_CHECKING:
    from breathtalk.catalog.study import Study
    from breathtalk.flows.pipeline import Phase, Pipeline

# Only for `--help`, which would be slow if it imported the sensors. A test compares it with them.
METHODS = {
    "belt": ("network", "rconverse", "logistic", "chain_crf", "mconverse"),
    "accelerometer": ("nonlinear", "logistic", "transfer"),
    "throat": ("svm", "bayes", "neighbours"),
}
METHODS_HELP = " ".join(f"For the {sensor}: {', '.join(names)}." for sensor, names in METHODS.items())
Sensor = Annotated[str, typer.Option(metavar="NAME", help=f"Which sensor's model: {', '.join(METHODS)}.")]
Split = Annotated[
    Literal["group", "participant"],
    typer.Option(
        "--by", help="Who stays together in folds and intervals: a talk_group, or each participant alone."
    ),
]
Protocol = Annotated[
    Literal["participant", "sample", "personal"] | None,
    typer.Option(
        help="For the throat, what each fold holds out: people (participant), bouts of sound "
        "(sample), or people but for a few of their clips (personal)."
    ),
]
Folds = Annotated[int, typer.Option(min=2, metavar="N", help="The most folds of cross-validation.")]


def run_flow(
    study: "Study",
    name: str,
    phases: Callable[["Pipeline"], list["Phase"]],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Do a command's phases on the study, with progress bars."""
    from breathtalk.commands._display import progress_bars
    from breathtalk.flows.run import run_phases

    require_one_cluster(workers, scheduler)
    with progress_bars() as on_progress:
        run_phases(study, name, phases, workers, scheduler, on_progress)


def finish(findings: list[Finding], failures: dict[str, str]) -> None:
    """End a command: show its doubts and what it left out, and exit with status 1 if anything failed."""
    for line in finding_lines(findings):
        print(f"Warning: {line}", file=sys.stderr)
    for name, error in failures.items():
        print(f"Failed, and left out: {name}: {error.removeprefix(f'{name}: ')}", file=sys.stderr)
    raise typer.Exit(1 if failures else 0)
