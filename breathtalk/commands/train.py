import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from breathtalk.commands import _learning
from breathtalk.commands._arguments import StudyFolder
from breathtalk.schemas.errors import SettingsError

if TYPE_CHECKING:
    from breathtalk.catalog.study import Study
    from breathtalk.flows.learning.training import Training


def command(
    folder: StudyFolder,
    method: Annotated[_learning.Method | None, typer.Option(help="Else the method in study.toml.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The model's file; else models/METHOD.npz in the study."),
    ] = None,
    terms: Annotated[str | None, typer.Option(help="The data's terms of use, for the model's card.")] = None,
    split: _learning.Split = "group",
    folds: _learning.Folds = 5,
    workers: _learning.Workers = None,
    scheduler: _learning.Scheduler = None,
) -> None:
    """Fit a model on the study's labels, cross-validate it, and write it with its card."""
    from breathtalk.catalog.folder import Folder
    from breathtalk.catalog.model_files import SUFFIX
    from breathtalk.catalog.study import open_study
    from breathtalk.catalog.study_models import trained_model_file
    from breathtalk.commands import _scores
    from breathtalk.flows.learning.evaluation import Evaluation
    from breathtalk.flows.learning.training import Training, training_settings

    study = open_study(folder)
    if out and (out.suffix != SUFFIX or out.is_dir()):
        raise SettingsError(f"--out {out} is not a model's file. Give a name that ends in {SUFFIX}.")
    _learning.check_labels(study)
    settings = training_settings(study, method)
    target = (
        (Folder.local(out.parent), out.name) if out else (study.home, trained_model_file(settings.method))
    )
    evaluation = Evaluation(settings, split, folds)
    training = Training(evaluation, *target, terms)
    _learning.run_flow(evaluation.planned(study), "train", training.phases, workers, scheduler)
    _scores.print_label_files(evaluation)
    _scores.print_scores(evaluation, in_full=False)
    _print_use(study, training)
    _learning.finish(evaluation.warnings(), evaluation.labelled.failures)


def _print_use(study: "Study", training: "Training") -> None:
    from breathtalk.catalog.study_models import card_file, chosen_model_file, trained_model_file

    file, model = training.folder.path(training.name), training.model
    print(f"\nWrote the model {model.id} to {file}\nIts card: {card_file(file)}")
    if training.earlier:
        print(f"The model that it replaces is kept as {training.earlier}")
    chosen, relative = chosen_model_file(study), os.path.relpath(file, study.home.root)
    if chosen and os.path.normpath(study.home.path(chosen)) == os.path.normpath(file):
        print("study.toml selects it, so the next `breathtalk run` classifies every day with it.")
        return
    default = relative == trained_model_file(model.method)
    setting = (
        f'method = "{model.method}"' if default else f"file = {json.dumps(relative, ensure_ascii=False)}"
    )
    print(f"To use it, put this in study.toml and run `breathtalk run`:\n\n[model]\n{setting}")
