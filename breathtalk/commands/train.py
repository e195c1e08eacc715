"""`breathtalk train`."""

from pathlib import Path
from typing import Annotated

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import Scheduler, StudyFolder, Workers
from breathtalk.schemas.errors import SettingsError


def command(
    folder: StudyFolder,
    sensor: _learning.Sensor = "belt",
    method: Annotated[
        str | None,
        typer.Option(help=f"{_learning.METHODS_HELP} The default is the one in study.toml, or the first."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where to write the model. The default is models/METHOD.npz in the study."
        ),
    ] = None,
    terms: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The data's terms of use, for the model's card.")
    ] = None,
    protocol: _learning.Protocol = None,
    split: _learning.Split = "group",
    folds: _learning.Folds = 5,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a model on the study's labels, cross-validate it, and write it with its card."""
    from breathtalk.catalog.models import SUFFIX, trained_model_file
    from breathtalk.catalog.storage import Folder
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _scores
    from breathtalk.flows.learning.flow import Training, choose_learner

    study = open_study(folder)
    if out and (out.suffix != SUFFIX or out.is_dir()):
        raise SettingsError(f"--out {out} is not a model's file. Give a name that ends in {SUFFIX}.")
    learner = choose_learner(study, sensor, method, protocol, split, folds, training=True)
    if out:
        training = Training(learner, folder=Folder.local(out.parent), name=out.name, terms=terms)
    else:
        training = Training(
            learner, folder=study.home, name=trained_model_file(learner.model_name), terms=terms
        )
    _learning.run_flow(training.planned(study), "train", training.phases, workers, scheduler)
    _scores.print_evaluation(training, in_full=False)
    _scores.print_use(study, training)
    _learning.finish(training.findings(), training.labelled.failures)
