"""`breathtalk evaluate`."""

from typing import Annotated, Literal

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers


def command(
    folder: StudyFolder,
    sensor: _learning.Sensor = "belt",
    method: Annotated[
        str | None,
        typer.Option(help=f"Cross-validate this, instead of scoring the model. {_learning.METHODS_HELP}"),
    ] = None,
    protocol: _learning.Protocol = None,
    split: _learning.Split = "group",
    folds: _learning.Folds = 5,
    format: Annotated[Literal["table", "json"], typer.Option(help="How to print the scores.")] = "table",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Score the study's model against its labels, or cross-validate a method."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _scores
    from breathtalk.flows.learning.flow import Evaluation, choose_learner

    study = open_study(folder)
    evaluation = Evaluation(choose_learner(study, sensor, method, protocol, split, folds, training=False))
    _learning.run_flow(evaluation.planned(study), "evaluate", evaluation.phases, workers, scheduler)
    if format == "json":
        _scores.print_json(evaluation)
    else:
        _scores.print_evaluation(evaluation, in_full=True)
    _learning.finish(evaluation.findings(), evaluation.labelled.failures)
