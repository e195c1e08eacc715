from typing import Annotated, Literal

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import StudyFolder


def command(
    folder: StudyFolder,
    method: Annotated[
        _learning.Method | None,
        typer.Option(help="Cross-validate this method, instead of scoring the model."),
    ] = None,
    split: _learning.Split = "group",
    folds: _learning.Folds = 5,
    format: Annotated[Literal["table", "json"], typer.Option(help="How to print the scores.")] = "table",
    workers: _learning.Workers = None,
    scheduler: _learning.Scheduler = None,
) -> None:
    """Score the study's model against its labels, or cross-validate a method."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _scores
    from breathtalk.flows.learning.evaluation import Evaluation
    from breathtalk.flows.learning.training import training_settings

    study = open_study(folder)
    _learning.check_labels(study)
    evaluation = Evaluation(training_settings(study, method) if method else None, split, folds)
    _learning.run_flow(evaluation.planned(study), "evaluate", evaluation.phases, workers, scheduler)
    if format == "json":
        _scores.print_json(evaluation)
    else:
        _scores.print_label_files(evaluation)
        _scores.print_scores(evaluation, in_full=True)
    _learning.finish(evaluation.warnings(), evaluation.labelled.failures)
