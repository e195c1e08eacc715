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
    from breathtalk.commands import _comparison, _scores, _throat
    from breathtalk.flows.learning.evaluation import Evaluation
    from breathtalk.flows.learning.movement import MovementEvaluation
    from breathtalk.flows.learning.throat import ThroatEvaluation
    from breathtalk.flows.learning.training import training_settings

    study, chosen = open_study(folder), _learning.checked_method(sensor, method, protocol)
    _learning.check_labels(study, sensor)
    evaluation: Evaluation
    if sensor == "throat":
        classifier = chosen or (study.settings.throat.training.classifier if protocol else None)
        evaluation = ThroatEvaluation(
            None, split, folds, method=classifier, protocol=protocol or "participant"
        )
    elif sensor == "accelerometer":
        evaluation = MovementEvaluation(None, split, folds, method=chosen)
    else:
        evaluation = Evaluation(training_settings(study, chosen) if chosen else None, split, folds)
    _learning.run_flow(evaluation.planned(study), "evaluate", evaluation.phases, workers, scheduler)
    comparison = evaluation.comparison if isinstance(evaluation, MovementEvaluation) else None
    if isinstance(evaluation, ThroatEvaluation) and format == "json":
        _throat.print_json(evaluation)
    elif isinstance(evaluation, ThroatEvaluation):
        _scores.print_label_files(evaluation)
        _throat.print_scores(evaluation, in_full=True)
    elif format == "json":
        more = {"comparison": _comparison.comparison_json(comparison)} if comparison else {}
        _scores.print_json(evaluation, **more)
    else:
        _scores.print_label_files(evaluation)
        _scores.print_scores(evaluation, in_full=True)
        if comparison:
            _comparison.print_comparison(comparison)
    _learning.finish(evaluation.warnings(), evaluation.labelled.failures)
