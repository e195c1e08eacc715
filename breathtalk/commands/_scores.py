"""An evaluation as tables, or as JSON."""

import json
from collections import defaultdict
from dataclasses import asdict

from breathtalk.commands._display import MOST_LINES, print_table
from breathtalk.flows.learning.evaluation import Evaluation
from breathtalk.tasks.evaluation import Estimate, Scores

_TITLES = {
    "conversation": "Conversation",
    "speaking": "Speaking, against all other labelled time",
    "speaking_in_conversation": "Speaking against listening, within conversation",
}
_MINUTES = ("scored_minutes", "labelled_minutes", "found_minutes")


def print_json(evaluation: Evaluation, **more: object) -> None:
    days = [
        {"day": name, "group": day.group, "question": question} | {m: getattr(tally, m) for m in _MINUTES}
        for name, day in evaluation.tallies.items()
        for question, tally in day.questions.items()
        if tally.scored_minutes
    ]
    report = {
        "scored": evaluation.description,
        "scores": {question: asdict(scores) for question, scores in evaluation.scores().items()},
        "breath_detection": {name: asdict(error) for name, error in evaluation.breath_errors().items()},
        "days": days,
        "trained_on": evaluation.trained_on,
        "label_files": evaluation.labelled.files,
        "warnings": evaluation.warnings(),
        "failures": evaluation.labelled.failures,
    }
    print(json.dumps(report | more, indent=2, allow_nan=False))


def print_label_files(evaluation: Evaluation) -> None:
    alike = defaultdict(list)
    for name, notes in evaluation.labelled.files.items():
        alike[notes].append(name)
    print(f"Label files ({len(evaluation.labelled.files)}):")
    for notes, (first, *others) in list(alike.items())[:MOST_LINES]:
        print(f"  {first}{f' and {len(others)} more' * bool(others)}: {notes}")
    if len(alike) > MOST_LINES:
        print("  and more: `breathtalk evaluate --format json` lists them all.")


def print_scores(evaluation: Evaluation, in_full: bool) -> None:
    if evaluation.tallies:
        print(f"\n{evaluation.description} In brackets are 95% intervals.")
    for question, scores in evaluation.scores().items():
        print(
            f"\n{_TITLES.get(question, question)}: {scores.labelled_minutes:.1f} min labelled and "
            f"{scores.found_minutes:.1f} found, of {scores.scored_minutes:.1f} scored "
            f"(participants: {scores.participants}, groups: {scores.groups}, days: {scores.days})"
        )
        _print_figures(scores)
        if in_full:
            _print_counts(scores)
    if in_full and evaluation.tallies:
        _print_participants(evaluation)
    if errors := evaluation.breath_errors():
        print_table(["Breath detection", ""], [(_words(n), shown(e)) for n, e in errors.items()], 2)


def _print_figures(scores: Scores) -> None:
    units, figures = list(scores.confusion), scores.figures
    names = [name.partition(".")[2] for name in figures if name.startswith("minute.")]
    rows = [[_words(name), *(shown(figures[f"{unit}.{name}"]) for unit in units)] for name in names]
    print_table(["", *(f"by {unit}" for unit in units)], rows, 3)
    for name, figure in figures.items():
        if name.partition(".")[0] not in units:
            print(f" {_words(name):28}{shown(figure)}")


def _print_counts(scores: Scores) -> None:
    rows = [[f"{unit}s", *cells.values()] for unit, cells in scores.confusion.items()]
    print_table(["Confusion", *map(_words, scores.confusion["minute"])], rows, 1)
    bins = [
        [f"{b['mean_probability']:.2f}", f"{b['labelled_share']:.2f}", b["count"]] for b in scores.calibration
    ]
    print_table(["Mean probability", "labelled so", "count"], bins, 0)


def _print_participants(evaluation: Evaluation) -> None:
    totals: dict[str, list[float]] = {}
    question = next(iter(next(iter(evaluation.tallies.values())).questions))  # a sensor's main one is first
    for day in evaluation.tallies.values():
        so_far, tally = totals.get(day.participant, [0.0] * len(_MINUTES)), day.questions[question]
        totals[day.participant] = [
            total + getattr(tally, m) for total, m in zip(so_far, _MINUTES, strict=True)
        ]
    print_table(
        [f"{question.capitalize()} by participant", *map(_words, _MINUTES)],
        [[p, *t] for p, t in totals.items()],
        1,
    )


def _words(name: str) -> str:
    return name.replace("_", " ").replace(".", " ")


def shown(figure: Estimate) -> str:
    if figure.value is None:
        return "-"
    return f"{figure.value:.3f}" + ("" if figure.low is None else f" ({figure.low:.3f} to {figure.high:.3f})")
