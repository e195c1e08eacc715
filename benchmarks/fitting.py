"""Score personal references, and the finding for people whom the belt's model can't read.

    python benchmarks/fitting.py DATA [--tables real made]

Prints Markdown. `real` is of the `dev` split. `made` is of the `train` split's people, made hard to read, and
judged by networks that never saw them: it needs build/networks, which training the bundled model leaves.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy import print_tables, recordings, row
from measures import header, points

from breathtalk.catalog.models import bundled_model
from breathtalk.flows.bundling import networks
from breathtalk.flows.bundling.belt import training_recordings
from breathtalk.flows.bundling.hard_people import HardPerson, fitted_person, hard_people, labelled_wave
from breathtalk.flows.bundling.lab_days import by_person, labelled_day
from breathtalk.schemas.belt import LabelledDay, PersonalReference
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.spans import FITTING, Span
from breathtalk.tasks.belt.fitting import personal_reference, staged_breaths
from breathtalk.tasks.belt.methods import network
from breathtalk.tasks.day_tables.doubts import misreading
from breathtalk.tasks.evaluation import score, tally_day

LARGE_ERROR = 0.15  # in a day's share of conversation
LONG_ENOUGH_MINUTES = 600  # these days are too short for the finding, so each stands for a longer one

Row = dict[str, Any]


def main() -> None:
    print_tables(__doc__, {"real": real_table, "made": made_table})


def real_table(data: Path) -> Iterator[str]:
    rng, rows = np.random.default_rng(0), []
    for corpus in ("bind", "vrwi"):
        for own in by_person(recordings(data, corpus, "dev")):
            quiet, talk = labelled_wave(own, "quiet"), labelled_wave(own, "conversation")
            if person := fitted_person(corpus, own[0], quiet, talk, rng):
                rows += judged(person, bundled_model("encoder").arrays)
    yield from tables(rows)


def made_table(data: Path) -> Iterator[str]:
    everyone = training_recordings(data / "belt")
    trained = networks.train_networks(everyone, networks.STEPS, Path("build/networks"), workers=1)
    rng, rows = np.random.default_rng(0), []
    for own in by_person([recording for recording in trained.unseen if recording.corpus == "bind"]):
        for person in hard_people(own, trained.blind, rng):
            rows += judged(person, trained.blind)
    yield from tables(rows)


def judged(person: HardPerson, encoder: Arrays) -> Iterator[Row]:
    """Two rows for each of the person's days: without their fitting, and with whatever it gives."""
    spans = [
        Span(round(part.start_s), round(part.end_s), part.label, FITTING)
        for part in person.fitting.intervals.itertuples()
    ]
    breaths = staged_breaths(person.fitting.signals, spans, "inhale-up", QualitySettings(), encoder)
    outcome = personal_reference([breaths])
    reference = outcome if isinstance(outcome, PersonalReference) else None
    for name, recording in person.days.items():
        plain = labelled_day(recording, encoder)
        fitted = replace(plain, day=replace(plain.day, reference=reference))
        about = {"kind": person.kind, "day": name, "refused": reference is None}
        for is_fitted, day in ((False, plain), (True, fitted)):
            if day.day.screening.usable.any():
                yield about | {"fitted": is_fitted} | figures(day)


def figures(labelled: LabelledDay) -> Row:
    verdicts = network.classify(labelled.day, bundled_model("belt"), None)
    tally = tally_day(labelled, verdicts)
    minutes = tally.questions["conversation"]
    found = minutes.found_minutes / minutes.scored_minutes
    seconds = labelled.day.select(["cycle_s"])[:, 0]
    borderline = seconds[verdicts.borderline].sum() / labelled.day.screening.usable.sum()
    return {
        "tally": tally,
        "found": found,
        "error": abs(found - minutes.labelled_minutes / minutes.scored_minutes),
        "flagged": misreading(LONG_ENOUGH_MINUTES, 100 * found, 100 * borderline) is not None,
    }


def tables(rows: Iterable[Row]) -> Iterator[str]:
    days = pd.DataFrame(rows)
    columns = (
        "balanced accuracy",
        "false alarms",
        "error in a day's share",
        "share of silent days",
        "refused",
    )
    yield from header("People", "Number", "Reference", *columns)
    for (kind, is_fitted), own in days.groupby(["kind", "fitted"], sort=False):
        mixed = own[own.day == "mixed"]
        scores = score(list(mixed.tally))["conversation"].figures
        rates = (
            f"{scores[f'minute.{name}'].value:.3f}" for name in ("balanced_accuracy", "false_alarm_rate")
        )
        shares = points(own.error.mean()), points(own[own.day == "silent"].found.mean())
        yield row(
            kind, str(len(mixed)), "yes" if is_fitted else "no", *rates, *shares, str(mixed.refused.sum())
        )

    yield from header(
        "Reference", "Mixed and silent days", "Large errors", "of them flagged", "others flagged"
    )
    for is_fitted, own in days[days.day != "talking"].groupby("fitted"):
        large = own.error > LARGE_ERROR
        counts = len(own), large.sum(), own.flagged[large].sum(), own.flagged[~large].sum()
        yield row("yes" if is_fitted else "no", *map(str, counts))


if __name__ == "__main__":
    main()
