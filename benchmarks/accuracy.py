"""Train every method on the public `train` split, and score it by minute on people it has not seen.

    python benchmarks/accuracy.py DATA [--tables methods ablation mconverse]

Prints Markdown. Recordings and their measured breaths are kept in build/accuracy; delete it after
changing ingest or flows/bundling, which MEASURE_VERSION doesn't cover.
"""

import argparse
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from breathtalk.catalog.models import bundled_model
from breathtalk.flows.bundling.credits import BELT_SOURCES
from breathtalk.flows.bundling.lab_days import ACTIVE_CORPORA, lab_recordings, labelled_day
from breathtalk.flows.bundling.recordings import Recording, read_corpus
from breathtalk.flows.stages.measure import MEASURE_VERSION
from breathtalk.schemas.belt import LabelledDay
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.settings.training import MconverseSettings, TrainingSettings
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.evaluation import DayTally, Estimate, score, tally_day
from breathtalk.tasks.folds import deal_folds

CACHE = Path(__file__).parents[1] / "build" / "accuracy"
T = TypeVar("T")
Days = list[LabelledDay]


def mconverse(**chosen: Any) -> TrainingSettings:
    return TrainingSettings(method="mconverse", mconverse=MconverseSettings(**chosen))


METHODS = {
    "`network`, refitted": TrainingSettings(method="network"),
    "`rconverse`": TrainingSettings(method="rconverse"),
    "`chain_crf`": TrainingSettings(method="chain_crf"),
    "`logistic`": TrainingSettings(method="logistic"),
    "`mconverse`, boosted": mconverse(classifier="boosted"),
    "`mconverse`, tree": mconverse(classifier="tree"),
    "`mconverse`, SVM": mconverse(classifier="svm"),
    "`mconverse`, two classes": mconverse(classes="silent-speaking"),
}
MCONVERSE_DESIGNS = {
    "defaults": mconverse(),
    '`normalisation = "person"`': mconverse(normalisation="person"),
    "`drop_unusual_runs = true`": mconverse(drop_unusual_runs=True),
    "`drop_lone_listening = false`": mconverse(drop_lone_listening=False),
}
NO_STEPS = {
    "importance_weights": False,
    "feature_selection": False,
    "conversation_share": "model",
    "activity_enriched": False,
    "evidence_shift": False,
}
STEPS: dict[str, dict[str, Any]] = {
    "importance weights": {"importance_weights": True},
    "feature selection": {"feature_selection": True},
    "share, estimated": {"conversation_share": "estimate"},
    "activity-enriched": {"activity_enriched": True},
}
FIELD_SHARE = 0.26  # rConverse's


def main() -> None:
    print_tables(
        __doc__, {"methods": methods_table, "ablation": ablation_tables, "mconverse": mconverse_table}
    )


def print_tables(description: str, tables: dict[str, Callable[[Path], Iterator[str]]]) -> None:
    """Print those of the tables that the command line names."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds belt/bind and the others")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    try:
        for name in options.tables:
            for line in tables[name](options.data):
                print(line, flush=True)
    except BreathtalkError as error:
        parser.error(str(error))


def methods_table(data: Path) -> Iterator[str]:
    talking = {"BinD": lab_days(data, "bind", "dev"), "VRWi": lab_days(data, "vrwi", "dev")}
    silent = {"Desk": silent_days(data, "office", "dev"), "Car, at rest": silent_days(data, "driving", "dev")}
    train = [day for corpus in BELT_SOURCES for day in lab_days(data, corpus, "train")]

    def figures(model: Model) -> list[str]:
        both = [cell for days in talking.values() for cell in both_classes(tallied(model, days))]
        return both + [false_alarms(tallied(model, days)) for days in silent.values()]

    columns = [f"{name}: {figure}" for name in talking for figure in BOTH_CLASSES]
    columns += [f"{name}: false alarms" for name in silent]
    yield from heading("Every method, without a site's calibration", talking | silent, "Method", *columns)
    yield row("bundled model", *figures(bundled_model("belt")))
    for name, settings in METHODS.items():
        yield row(name, *figures(method_named(settings.method).fit(train, settings)))


def ablation_tables(data: Path) -> Iterator[str]:
    """The laboratory is BinD, with driving and walking as the activity. Each field is one site."""
    sites = {"VRWi": lab_days(data, "vrwi", "dev"), "Desk": silent_days(data, "office", "dev")}
    train = [day for corpus in ("bind", *ACTIVE_CORPORA) for day in lab_days(data, corpus, "train")]
    columns = [*(f"VRWi: {figure}" for figure in BOTH_CLASSES), "Desk: false alarms"]
    for name in ("rconverse", "network"):
        model = method_named(name).fit(train, TrainingSettings(method=name))
        yield from heading(f"Lab to field: `{name}`", sites, "Steps", *columns)
        notes = {}
        for label, steps in ablation_steps():
            if steps == {"evidence_shift": True} and name != "network":
                continue
            fits = {site: calibrated(model, days, steps) for site, days in sites.items()}
            vrwi, desk = (tallied(model, sites[site], fits[site]) for site in sites)
            yield row(label, *both_classes(vrwi), false_alarms(desk))
            notes |= {f"{site}, {label}": fit for site, fit in fits.items()}
        yield ""
        yield from calibration_notes(notes)


def ablation_steps() -> Iterator[tuple[str, dict[str, Any]]]:
    so_far: dict[str, Any] = {}
    yield "lab model", so_far
    for name, step in STEPS.items():
        so_far = so_far | step
        yield f"+ {name}", so_far
    for name, step in list(STEPS.items())[1:]:  # the first was alone already
        yield f"only {name}", step
    yield f"only share, set to {FIELD_SHARE}", {"conversation_share": FIELD_SHARE}
    yield "only evidence shift", {"evidence_shift": True}


def calibration_notes(fits: dict[str, Calibration]) -> Iterator[str]:
    """A step that was refused must not read as a step that had no effect."""
    for label, fit in fits.items():
        if label.endswith("+ share, estimated"):
            figures = ", ".join(f"`{name}` {value:.5g}" for name, value in fit.figures.items())
            yield f"- {label}: {fit.message} {figures}"
        elif fit.status == "lab-model":
            yield f"- {label}: {fit.message}"


def mconverse_table(data: Path) -> Iterator[str]:
    """The choice of mConverse's defaults, so on `train` alone: three folds by group."""
    train = [day for corpus in BELT_SOURCES for day in lab_days(data, corpus, "train")]
    scored = {
        "Mixed days": lab_days(data, "bind", "train"),
        "Silent days": silent_days(data, "bind", "train"),
    }
    fold_of = deal_folds(sorted(day.group for day in train), 3)
    columns = [*(f"Mixed days: {figure}" for figure in BOTH_CLASSES), "Silent days: false alarms"]
    yield from heading("mConverse's settings, cross-validated on BinD `train`", scored, "Settings", *columns)
    for name, settings in MCONVERSE_DESIGNS.items():
        mixed: list[DayTally] = []
        silent: list[DayTally] = []
        for fold in range(3):
            model = method_named("mconverse").fit([d for d in train if fold_of[d.group] != fold], settings)
            for tallies, days in zip((mixed, silent), scored.values(), strict=True):
                tallies += tallied(model, [day for day in days if fold_of[day.group] == fold])
        yield row(name, *both_classes(mixed), false_alarms(silent))


def calibrated(model: Model, days: Days, steps: dict[str, Any]) -> Calibration:
    method = method_named(model.method)
    field = np.vstack([method.field_rows(day.day, model) for day in days])
    return method.calibrate(model, field, AdaptationSettings(**NO_STEPS | steps))


def tallied(model: Model, days: Days, calibration: Calibration | None = None) -> list[DayTally]:
    return [tally_day(day, method_named(model.method).classify(day.day, model, calibration)) for day in days]


BOTH_CLASSES = ("balanced accuracy", "recall", "false alarms")


def both_classes(tallies: list[DayTally]) -> list[str]:
    figures = score(tallies)["conversation"].figures
    rates = (f"{figures[f'minute.{name}'].value:.3f}" for name in ("recall", "false_alarm_rate"))
    return [with_interval(figures["minute.balanced_accuracy"]), *rates]


def false_alarms(tallies: list[DayTally]) -> str:
    return with_interval(score(tallies)["conversation"].figures["minute.false_alarm_rate"])


def with_interval(estimate: Estimate) -> str:
    return f"{estimate.value:.3f}" + (
        "" if estimate.low is None else f" ({estimate.low:.2f} to {estimate.high:.2f})"
    )


def heading(title: str, scored: dict[str, Days], *columns: str) -> list[str]:
    def size(days: Days) -> str:
        minutes = sum(((day.conversation >= 0) & day.day.screening.usable).sum() for day in days) / 60
        return f"{len({day.participant for day in days})} people, {minutes:.0f} minutes"

    sizes = " ".join(f"{name}: {size(days)}." for name, days in scored.items())
    return ["", f"### {title}", "", sizes, "", row(*columns), row(*["---"] * len(columns))]


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


@cache
def lab_days(data: Path, corpus: str, split: str) -> Days:
    return measured(f"{corpus}-{split}", lambda: lab_recordings(recordings(data, corpus, split)))


@cache
def silent_days(data: Path, corpus: str, split: str) -> Days:
    """Whole recordings, labelled only where they are known or presumed to be quiet."""

    def chosen() -> list[Recording]:
        quiet = (
            replace(r, intervals=r.intervals[r.intervals.label.str.endswith("quiet")])
            for r in recordings(data, corpus, split)
        )
        return [r for r in quiet if len(r.intervals)]

    return measured(f"{corpus}-{split}-silent", chosen)


def recordings(data: Path, corpus: str, split: str) -> list[Recording]:
    return cached(f"{corpus}-{split}-ingested", lambda: read_corpus(data / "belt" / corpus, split))


def measured(name: str, chosen: Callable[[], list[Recording]]) -> Days:
    return cached(name, lambda: [labelled_day(r, bundled_model("encoder").arrays) for r in chosen()])


def cached(name: str, make: Callable[[], T]) -> T:
    path = CACHE / f"{MEASURE_VERSION}-{bundled_model('encoder').id}" / f"{name}.pickle"
    if not path.exists():
        content = pickle.dumps(make())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_bytes(content)
        path.with_suffix(".partial").replace(path)
    return pickle.loads(path.read_bytes())


if __name__ == "__main__":
    main()
