"""What `train`, `evaluate`, `adapt` and `upgrade` print: scores as tables or JSON, and what changes."""

import json
import os
from collections import defaultdict
from dataclasses import asdict
from typing import Any

import pandas as pd

from breathtalk.catalog.models import card_file
from breathtalk.catalog.study import Study
from breathtalk.commands._display import MOST_LINES, print_table
from breathtalk.flows.learning.adaptation import SiteChange
from breathtalk.flows.learning.breakdown import GroupScore
from breathtalk.flows.learning.flow import Evaluation, Training
from breathtalk.flows.learning.learner import SpeechScoring
from breathtalk.flows.learning.throat import ActivityScoring
from breathtalk.tasks.accelerometer.transfer import Comparison
from breathtalk.tasks.evaluation import DayTally, Estimate, Scores

_TITLES = {
    "conversation": "Conversation",
    "speaking": "Speaking, against all other labelled time",
    "speaking_in_conversation": "Speaking against listening, within conversation",
}
_DAYS_SHOWN = 10
_MINUTES = ("scored_minutes", "labelled_minutes", "found_minutes")
_ACTIVITY_FIGURES = ("precision", "recall", "f1")


def print_evaluation(evaluation: Evaluation, in_full: bool) -> None:
    """Say how the labels were read, and show the scores. `in_full` adds the counts behind them."""
    _print_label_files(evaluation.labelled.files)
    scoring = evaluation.scoring
    if isinstance(scoring, SpeechScoring):
        _print_speech(scoring, in_full)
        _print_breakdown(evaluation.breakdown)
    elif isinstance(scoring, ActivityScoring):
        _print_activities(scoring, in_full)
    else:
        print_table([scoring.description, ""], [(n, f"{v:.3f}") for n, v in scoring.figures.items()], 1)


def print_json(evaluation: Evaluation) -> None:
    """Print all of an evaluation as one JSON object, with its warnings and failures."""
    scoring = evaluation.scoring
    report: dict[str, Any] = {"scored": scoring.description}
    if isinstance(scoring, SpeechScoring):
        report |= _speech_json(scoring) | {"breakdown": list(map(asdict, evaluation.breakdown))}
    elif isinstance(scoring, ActivityScoring) and scoring.found:
        report["figures"] = {name: asdict(figure) for name, figure in scoring.found.figures.items()}
        report["confusion"] = scoring.found.confusion.to_dict("index")
        report["labelled_clips"] = scoring.clips
    else:
        report["figures"] = scoring.figures
    report["trained_on"] = evaluation.trained_on
    report["label_files"] = evaluation.labelled.files
    report["warnings"] = [str(finding) for finding in evaluation.findings()]
    report["failures"] = evaluation.labelled.failures
    print(json.dumps(report, indent=2, allow_nan=False))


def _speech_json(scoring: SpeechScoring) -> dict[str, Any]:
    days = []
    for name, day in scoring.tallies.items():
        for question, tally in day.questions.items():
            if tally.scored_minutes:
                minutes = {kind: getattr(tally, kind) for kind in _MINUTES}
                days.append({"day": name, "group": day.group, "question": question} | minutes)
    report = {
        "scores": {question: asdict(scores) for question, scores in scoring.scores.items()},
        "breath_detection": {name: asdict(error) for name, error in scoring.breath_errors.items()},
        "days": days,
    }
    if comparison := scoring.comparison:
        means = {name: asdict(mean) for name, mean in comparison.means().items()}
        report["comparison"] = {"mean_auc": means, "auc": comparison.auc, "sources": comparison.sources}
    return report


def _print_label_files(files: dict[str, str]) -> None:
    """Say how the label files were read, with one line for all that were read alike."""
    alike = defaultdict(list)
    for name, notes in files.items():
        alike[notes].append(name)
    print(f"Label files ({len(files)}):")
    for notes, (first, *others) in list(alike.items())[:MOST_LINES]:
        names = f"{first} and {len(others)} more" if others else first
        print(f"  {names}: {notes}")
    if len(alike) > MOST_LINES:
        print("  and more: `breathtalk evaluate --format json` lists them all.")


def _print_speech(scoring: SpeechScoring, in_full: bool) -> None:
    if scoring.tallies:
        print(f"\n{scoring.description} In brackets are 95% intervals.")
    for question, scores in scoring.scores.items():
        print(
            f"\n{_TITLES.get(question, question)}: {scores.labelled_minutes:.1f} min labelled and "
            f"{scores.found_minutes:.1f} found, of {scores.scored_minutes:.1f} scored "
            f"(participants: {scores.participants}, groups: {scores.groups}, days: {scores.days})"
        )
        _print_figures(scores)
        if in_full:
            _print_counts(scores)
    if in_full and scoring.tallies:
        _print_participants(list(scoring.tallies.values()))
    if errors := scoring.breath_errors:
        print_table(["Breath detection", ""], [(_words(n), shown(e)) for n, e in errors.items()], 2)
    if scoring.comparison:
        _print_comparison(scoring.comparison)


def _print_figures(scores: Scores) -> None:
    """Tabulate the figures that come by breath and by minute, and list the others below."""
    units, figures = list(scores.confusion), scores.figures
    names = [name.partition(".")[2] for name in figures if name.startswith("minute.")]
    rows = [[_words(name), *(shown(figures[f"{unit}.{name}"]) for unit in units)] for name in names]
    print_table(["", *(f"by {unit}" for unit in units)], rows, 3)
    for name, figure in figures.items():
        if name.partition(".")[0] not in units:
            print(f" {_words(name):28}{shown(figure)}")


def _print_counts(scores: Scores) -> None:
    """Show the confusion matrix, and how often each bin of probabilities was right."""
    rows = [[f"{unit}s", *cells.values()] for unit, cells in scores.confusion.items()]
    print_table(["Confusion", *map(_words, scores.confusion["minute"])], rows, 1)
    bins = [
        [f"{b['mean_probability']:.2f}", f"{b['labelled_share']:.2f}", b["count"]] for b in scores.calibration
    ]
    print_table(["Mean probability", "labelled so", "count"], bins, 0)


def _print_participants(days: list[DayTally]) -> None:
    """Add up each person's minutes, for the sensor's main question."""
    question = next(iter(days[0].questions))  # a sensor's main one is first
    tallies = defaultdict(list)
    for day in days:
        tallies[day.participant].append(day.questions[question])
    rows = []
    for participant, own in tallies.items():
        rows.append([participant, *(float(sum(getattr(tally, kind) for tally in own)) for kind in _MINUTES)])
    print_table([f"{question.capitalize()} by participant", *map(_words, _MINUTES)], rows, 1)


def _print_breakdown(scores: list[GroupScore]) -> None:
    """Show the model's error by site, group and covariate."""
    headers = ["people", "minutes", "labelled %", "found %", "error in points", "recall", "false alarms"]
    for question in dict.fromkeys(each.question for each in scores):
        rows = []
        for each in (each for each in scores if each.question == question):
            labelled, found, error, recall, false_alarms = each.figures.values()
            figures = [labelled.value, found.value, shown(error, 1), shown(recall, 2), shown(false_alarms, 2)]
            rows.append([each.by, each.level, each.participants, each.scored_minutes, *figures])
        print_table([f"{question.capitalize()} by", "", *headers], rows, 2)


def _print_comparison(comparison: Comparison) -> None:
    """Compare the accelerometer's set-ups person by person, and rank the people as sources."""
    print("\nGedik and Hung's set-ups, by each person's AUC on 3 s windows:")
    names = [name.replace("_", "-") for name in comparison.auc]
    rows = []
    for person in comparison.groups:
        rows.append([person, *(f"{by_person[person]:.3f}" for by_person in comparison.auc.values())])
    rows.append(["mean", *map(shown, comparison.means().values())])
    print_table(["", *names], rows, 1)
    ranking = [[person, f"{share:.2f}"] for person, share in comparison.sources.items()]
    print_table(["Sources, best first", "share of others' best triads"], ranking, 1)


def _print_activities(scoring: ActivityScoring, in_full: bool) -> None:
    """Show a throat model's labelled clips and, if it was scored, each activity's figures."""
    print("\nLabelled clips:", ", ".join(f"{name} {count}" for name, count in sorted(scoring.clips.items())))
    if scoring.found is None:
        return
    figures, confusion = scoring.found.figures, scoring.found.confusion
    print(f"\n{scoring.description} In brackets are 95% intervals, given five people or groups.")
    rows = []
    for name in confusion.index:
        rows.append([name, *(shown(figures[f"{name}.{kind}"]) for kind in _ACTIVITY_FIGURES)])
    print_table(["", *_ACTIVITY_FIGURES], rows, 4)
    for name, figure in figures.items():
        if "." not in name:
            print(f" {_words(name):36}{shown(figure)}")
    if in_full:
        print_table(["Labelled, and found as", *confusion.columns], confusion.itertuples(), 1)


def _words(name: str) -> str:
    return name.replace("_", " ").replace(".", " ")


def shown(figure: Estimate, digits: int = 3) -> str:
    """A figure with its interval, if it has one, or a dash."""
    if figure.value is None:
        return "-"
    interval = "" if figure.low is None else f" ({figure.low:.{digits}f} to {figure.high:.{digits}f})"
    return f"{figure.value:.{digits}f}{interval}"


def print_change(site: str, change: SiteChange) -> None:
    """Say how refitting changes a site's calibration and its days, and how to undo it."""
    if not change.differs:
        print(f"{site}: refitting gives the same calibration, {change.new.id}. {change.new.message}")
        return
    old = change.old.id if change.old else "no calibration"
    print(f"{site}: from {old} to {change.new.id}. {change.new.message}")
    for name, value in change.new.figures.items():
        print(f"  {name.replace('_', ' ')}: {value:.5g}")
    if len(change.before):
        print_changed_days(change.before, change.after)
    if change.earlier:
        print(f"To undo, copy {change.earlier}\n  over {change.file}")


def print_changed_days(before: pd.DataFrame, after: pd.DataFrame) -> None:
    """How each column moves, and the days that move most in the first."""
    moved = after - before
    rows = [
        [
            name,
            before[name].mean(),
            after[name].mean(),
            moved[name].min(),
            moved[name].max(),
            int((moved[name].abs() > 0).sum()),
        ]
        for name in before
    ]
    headers = ["mean before", "mean after", "least change", "most change", "days changed"]
    print_table([f"Days with usable time: {len(before)}", *headers], rows, 1)
    minutes = before.columns[0]
    distance = moved[minutes].abs()
    if most := list(distance[distance > 0].nlargest(_DAYS_SHOWN).index):
        rows = [[day, before.loc[day, minutes], after.loc[day, minutes]] for day in most]
        print_table([f"{minutes.replace('_', ' ').capitalize()} that move most", "before", "after"], rows, 1)


def print_use(study: Study, training: Training) -> None:
    """Say where a trained model was written, and how to have the study use it."""
    file, model, choice = training.folder.path(training.name), training.model, training.learner.sensor.model
    print(f"\nWrote the model {model.id} to {file}\nIts card: {card_file(file)}")
    if training.earlier:
        print(f"The model that it replaces is kept as {training.earlier}")
    chosen = choice.selected_file(study) or choice.default_file()
    if chosen and os.path.normpath(study.home.path(chosen)) == os.path.normpath(file):
        print("The study selects it, so the next `breathtalk run` classifies every day with it.")
        return
    lines = choice.lines_selecting(os.path.relpath(file, study.home.root), model)
    print(f"To use it, put this in study.toml and run `breathtalk run`:\n\n{lines}")
