"""One person's rows of `labelled_time` and `cross_fits`, from their labels and their judged days."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from breathtalk.schemas.spans import Bounds, Times
from breathtalk.schemas.tables.labels import CROSS_FITTED_DAYS, LABELLED_TIME
from breathtalk.tasks.cohort.evidence import window_list
from breathtalk.tasks.day_tables.parts import minutes_within
from breathtalk.tasks.labels.coders import QUESTIONS
from breathtalk.tasks.labels.comparison import DayResults, Drawn, labelled_rows
from breathtalk.tasks.labels.marks import LabelFile, labels_touching
from breathtalk.tasks.labels.shifts import SHIFTS_MIN

_REACH_S = 60 * int(SHIFTS_MIN.max())


@dataclass(frozen=True)
class PersonLabels:
    """One person's labels for one sensor, and their place in the draw."""

    site: str
    participant: str
    sensor: str
    files: list[LabelFile]
    stratum: str
    probability: float  # of the person being drawn
    drawn: Drawn | None  # None in a study without a draw

    @property
    def says_anything(self) -> bool:
        """False if there are no labels, or only unanswered prompts."""
        return any(file.quiet or any(mark.label for mark in file.marks) for file in self.files)

    def come_near(self, day: Bounds) -> bool:
        """Whether anything was drawn in a `day`, or a label lies in it or could be shifted into it."""
        first_s, last_s = day
        if any(start_s <= last_s and end_s >= first_s for start_s, end_s in self.drawn or ()):
            return True
        return bool(labels_touching(self.files, (first_s - _REACH_S, last_s + _REACH_S)))


@dataclass(frozen=True)
class JudgedDay:
    """A participant-day, with what a model made of it."""

    date: datetime.date
    results: DayResults
    windows: Sequence[tuple[str, Times]]


def person_tables(labels: PersonLabels, days: Sequence[JudgedDay], is_refitted: bool) -> dict[str, pa.Table]:
    """A person's rows, by the name of their table.

    Args:
        labels: The person's.
        days: Their days, in order.
        is_refitted: Whether a refit judged those.
    """
    who = {"site": labels.site, "participant": labels.participant, "sensor": labels.sensor}
    labelled, refitted = [LABELLED_TIME.arrow_schema.empty_table()], []
    for day in days:
        rows = _weighted_rows(labels, day)
        if len(rows):
            of_day = {"date": day.date, "stratum": labels.stratum, "cross_fitted": is_refitted}
            labelled.append(LABELLED_TIME.conform(who | of_day | dict(rows.items())))
        if is_refitted:
            refitted += [who | row for row in _figures_of(day)]
    return {
        LABELLED_TIME.name: pa.concat_tables(labelled),
        CROSS_FITTED_DAYS.name: CROSS_FITTED_DAYS.from_rows(refitted),
    }


def _weighted_rows(labels: PersonLabels, day: JudgedDay) -> pd.DataFrame:
    results = day.results
    files = labels_touching(labels.files, (results.start_s, results.start_s + results.seconds))
    if not results.seconds or not (files or labels.drawn):
        return pd.DataFrame()
    rows = labelled_rows(results, files, labels.drawn)
    person_weight = 1 / labels.probability
    minutes_s = (rows.end_time.to_numpy() - 1) // 60 * 60
    names: list[list[str]] = [[] for _ in minutes_s]
    for name, times in day.windows:
        for place in np.flatnonzero(minutes_within(times, minutes_s)):
            names[place].append(name)
    weighted = rows.assign(weight=person_weight / rows.probability, person_weight=person_weight)
    return weighted.drop(columns="probability").assign(windows=list(map(window_list, names)))


def _figures_of(day: JudgedDay) -> Iterator[dict[str, object]]:
    """A row for the whole day, and one for each of its windows."""
    results = day.results
    minutes_s = results.start_s + np.arange(results.seconds) // 60 * 60
    parts: dict[str | None, np.ndarray] = {None: np.ones(results.seconds, bool)}
    for name, times in day.windows:
        parts[name] = minutes_within(times, minutes_s)
    for window, chosen in parts.items():
        figures = zip(QUESTIONS, results.percents(chosen), strict=True)
        yield {"date": day.date, "window": window} | {f"{name}_percent": value for name, value in figures}
