"""A throat model's scores as tables, or as JSON."""

import json
from dataclasses import asdict

from breathtalk.commands._display import print_table
from breathtalk.commands._scores import shown
from breathtalk.flows.learning.throat import ThroatEvaluation

_KINDS = ("precision", "recall", "f1")


def print_scores(evaluation: ThroatEvaluation, in_full: bool) -> None:
    print(
        "\nLabelled clips:", ", ".join(f"{name} {count}" for name, count in sorted(evaluation.clips.items()))
    )
    if evaluation.found is None:
        return
    figures, confusion = evaluation.found.figures, evaluation.found.confusion
    print(f"\n{evaluation.description} In brackets are 95% intervals, given five people or groups.")
    rows = [[name, *(shown(figures[f"{name}.{kind}"]) for kind in _KINDS)] for name in confusion.index]
    print_table(["", *_KINDS], rows, 4)
    for name, figure in figures.items():
        if "." not in name:
            print(f" {name.replace('_', ' '):36}{shown(figure)}")
    if in_full:
        print_table(["Labelled, and found as", *confusion.columns], confusion.itertuples(), 1)


def print_json(evaluation: ThroatEvaluation) -> None:
    assert evaluation.found
    report = {
        "scored": evaluation.description,
        "figures": {name: asdict(figure) for name, figure in evaluation.found.figures.items()},
        "confusion": evaluation.found.confusion.to_dict("index"),
        "labelled_clips": evaluation.clips,
        "label_files": evaluation.labelled.files,
        "warnings": evaluation.warnings(),
        "failures": evaluation.labelled.failures,
    }
    print(json.dumps(report, indent=2, allow_nan=False))
