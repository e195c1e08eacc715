"""One day's labels beside its results: the rows of `labelled_time`, before they are weighted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from breathtalk.schemas.spans import Bounds
from breathtalk.schemas.tables.labels import CLIP, MOMENT, MOMENT_S, STRETCH
from breathtalk.tasks.day_tables.episodes import MS_PER_S, Spans, to_ms
from breathtalk.tasks.intervals import Floats
from breathtalk.tasks.labels.coders import QUESTIONS, mean_shares, opinions
from breathtalk.tasks.labels.marks import LabelFile, labels_touching
from breathtalk.tasks.labels.meanings import covering
from breathtalk.tasks.runs import runs

RESULT_TABLES = ("minutes", "episodes", "breaths")  # that `DayResults.of` reads

# A phone rings a little late, and may write the time to the minute.
_PROMPT_EARLY_S, _PROMPT_LATE_S = 60, 300
_MOSTLY = 0.9  # a minute or a stretch with labels for this much of it counts as labelled

Drawn = Mapping[Bounds, float]  # the probability of each of a person's stretches. A moment has no length.


@dataclass(frozen=True)
class DayResults:
    """What the model made of each second of a day, from the start of its first recorded minute."""

    start_s: int
    usable: Floats  # the usable share of the second's minute
    shares: Floats  # a row for each of QUESTIONS. NaN where the sensor doesn't tell, or nothing is usable.

    @classmethod
    def of(cls, tables: Mapping[str, pa.Table]) -> "DayResults":
        """Spread a day's `minutes` over their seconds.

        In a wholly usable minute, `episodes` and `breaths` say which seconds hold the talk. Otherwise, and
        for an accelerometer, each second has its minute's share. Either way they add up to the minute's.

        Args:
            tables: The day's rows of RESULT_TABLES.
        """
        minutes = tables["minutes"]
        starts_s = _seconds(minutes["start_time"]).astype(np.int64)
        if not len(starts_s):
            return cls(0, np.zeros(0), np.zeros((len(QUESTIONS), 0)))
        first_s = int(starts_s.min())
        places = (starts_s - first_s) // 60
        usable_s = np.zeros(places.max() + 1)
        usable_s[places] = minutes["usable_s"].to_numpy()

        speech = tables["breaths"].filter(pc.field("speaking"))
        shares = []
        for question, spans in zip(QUESTIONS, (tables["episodes"], speech), strict=True):
            found_s = np.full(len(usable_s), np.nan)
            found_s[places] = minutes[f"{question}_s"].to_numpy()
            of_minute = found_s / np.where(usable_s > 0, usable_s, np.nan)
            detail = _covered_shares(spans, first_s, 60 * len(usable_s)).reshape(-1, 60)
            detail[usable_s < 60] = 0
            shares.append((detail + (of_minute - detail.mean(axis=1))[:, None]).ravel())
        return cls(first_s, np.repeat(usable_s / 60, 60), np.array(shares))

    @property
    def seconds(self) -> int:
        return len(self.usable)

    def part(self, start_s: float, end_s: float) -> slice:
        """The places of the seconds between two instants, as far as the day has them."""
        first, last = np.clip(np.rint([start_s - self.start_s, end_s - self.start_s]), 0, self.seconds)
        return slice(int(first), int(last))

    def percents(self, chosen: slice | NDArray[np.bool_] = slice(None)) -> Floats:
        """The model's figure for each question in the usable part of the `chosen` seconds, or NaN."""
        usable = self.usable[chosen]
        if not usable.any():
            return np.full(len(QUESTIONS), np.nan)
        return 100 * self.shares[:, chosen][:, usable > 0] @ usable[usable > 0] / usable.sum()

    def less(self, points: Sequence[float]) -> "DayResults":
        """The same, with some percentage `points` taken from each question's figure."""
        return replace(self, shares=self.shares - np.array(points)[:, None] / 100)


def labelled_rows(results: DayResults, files: Sequence[LabelFile], drawn: Drawn | None) -> pd.DataFrame:
    """Set a day's labels beside its results.

    Args:
        results: The day's.
        files: Its person's labels.
        drawn: What was drawn of that person, which is then all that counts. None without a draw.

    Returns:
        start_time and end_time in seconds, kind, usable_s, probability, and each question's two figures.
    """
    stretches = _stretch_rows(results, [file for file in files if not file.has_moments], drawn)
    moments = _moment_rows(results, [file for file in files if file.has_moments], drawn)
    rows = pd.concat([stretches, moments]) if len(moments) else stretches
    return rows[rows.usable_s > 0].sort_values(["start_time", "kind"], ignore_index=True)


def count_labelled(files: Sequence[LabelFile], drawn: Drawn) -> int:
    """How many of a person's `drawn` moments their `files` answer, and of their stretches mostly label."""
    answered = {int(mark.end_s) for file in files if file.has_moments for mark in file.marks if mark.label}
    count = len(answered.intersection(_drawn_prompts(sorted(answered), drawn)))
    of_stretches = [file for file in files if not file.has_moments]
    for start_s, end_s in drawn:
        if end_s > start_s and (own := labels_touching(of_stretches, (start_s, end_s))):
            spans = [(mark.start_s, mark.end_s) for file in own for mark in file.marks]
            spans += [file.quiet for file in own if file.quiet]
            count += bool(covering(spans, start_s, end_s - start_s).mean() >= _MOSTLY)
    return count


def _stretch_rows(results: DayResults, files: list[LabelFile], drawn: Drawn | None) -> pd.DataFrame:
    """A row ends with its clock minute, and wherever the labels start or stop answering a question."""
    labels = mean_shares(opinions(files, results.start_s, results.seconds), results.seconds)
    labels = _with_minutes_completed(labels)
    is_known = ~np.isnan(labels)
    if drawn is None:
        probability = is_known.any(axis=0).astype(float)
    else:
        probability = np.zeros(results.seconds)
        for bounds, chance in drawn.items():
            probability[results.part(*bounds)] = chance
    is_clip = np.zeros(results.seconds, bool)
    for first, last in runs(probability > 0):
        is_clip[first:last] = last - first < 60

    begins_row = np.arange(results.seconds) % 60 == 0
    begins_row[1:] |= (np.diff(np.vstack([is_known, probability])) != 0).any(axis=0)
    firsts = np.flatnonzero(begins_row)
    lengths = np.diff(firsts, append=results.seconds)

    def percents(shares: Floats) -> Floats:
        return 100 * np.add.reduceat(shares, firsts, axis=1) / lengths

    rows = pd.DataFrame(
        {
            "start_time": results.start_s + firsts,
            "end_time": results.start_s + firsts + lengths,
            "kind": np.where(is_clip[firsts], CLIP, STRETCH),
            "usable_s": results.usable[firsts] * lengths,
            "probability": probability[firsts],
            **_figures(percents(labels), percents(results.shares)),
        }
    )
    return rows[rows.probability > 0]


def _with_minutes_completed(labels: Floats) -> Floats:
    """In a minute that lacks labels for only a few seconds, those take the mean of the others."""
    minutes = labels.reshape(len(QUESTIONS), -1, 60)
    known_s = (~np.isnan(minutes)).sum(axis=2, keepdims=True)
    means = np.nansum(minutes, axis=2, keepdims=True) / np.where(known_s >= 60 * _MOSTLY, known_s, np.nan)
    return np.where(np.isnan(minutes), means, minutes).reshape(labels.shape)


def _moment_rows(results: DayResults, files: list[LabelFile], drawn: Drawn | None) -> pd.DataFrame:
    """A row for each prompt. One that was drawn, and is not among the labels, was not answered."""
    prompts: dict[int, list[LabelFile]] = defaultdict(list)
    for file in files:
        for mark in file.marks:
            prompts[int(mark.end_s)].append(replace(file, marks=[mark]))
    chances = dict.fromkeys(prompts, 1.0) if drawn is None else _drawn_prompts(sorted(prompts), drawn)

    rows = []
    for prompt_s, probability in chances.items():
        if not results.start_s < prompt_s <= results.start_s + results.seconds:
            continue
        before = results.part(prompt_s - MOMENT_S, prompt_s)
        labels = mean_shares(opinions(prompts.get(prompt_s, []), prompt_s - 1, 1), 1)[:, 0]
        row = {"start_time": results.start_s + before.start, "end_time": prompt_s, "kind": MOMENT}
        row |= {"usable_s": results.usable[before].sum(), "probability": probability}
        rows.append(row | _figures(100 * labels, results.percents(before)))
    return pd.DataFrame(rows)


def _drawn_prompts(prompts_s: list[int], drawn: Drawn) -> dict[int, float]:
    """Each drawn moment's probability, at the time of the nearest prompt that may be it, or else its own."""
    moments = {start_s: chance for (start_s, end_s), chance in drawn.items() if start_s == end_s}
    free = set(prompts_s) - moments.keys()
    chances = {}
    for drawn_s, chance in moments.items():
        near = sorted(at for at in free if -_PROMPT_EARLY_S <= at - drawn_s <= _PROMPT_LATE_S)
        if drawn_s in prompts_s or not near:
            chances[drawn_s] = chance
            continue
        nearest = near[int(np.abs(np.array(near) - drawn_s).argmin())]
        free.remove(nearest)
        chances[nearest] = chance
    return chances


def _figures(labels: Floats, model: Floats) -> dict[str, Floats]:
    columns = {}
    for question, labelled, found in zip(QUESTIONS, labels, model, strict=True):
        columns[f"label_{question}_percent"] = np.minimum(labelled, 100)  # rounding can pass it
        columns[f"model_{question}_percent"] = found
    return columns


def _covered_shares(rows: pa.Table, first_s: int, seconds: int) -> Floats:
    """How much of each second lies between a row's `start_time` and `end_time`."""
    starts, ends = (np.sort(_seconds(rows[name])) - first_s for name in ("start_time", "end_time"))
    edges = to_ms(np.arange(seconds + 1))
    return np.diff(Spans(to_ms(starts), to_ms(ends)).before(edges)) / MS_PER_S


def _seconds(instants: pa.ChunkedArray) -> Floats:
    return instants.cast(pa.int64()).to_numpy() / 1e6
