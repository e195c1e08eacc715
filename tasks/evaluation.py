"""Scores of a classifier against labels, with intervals from resampling people.

    tallies = [tally_day(day, method.classify(day.day, model, None), max_pause_s) for day in days]
    scores = score(tallies)
    scores["conversation"].figures["minute.f1"].value

A tally is small, so workers can return it. Any sensor's results can be tallied with `tally_seconds`.

Breath detection is scored by the four errors of Bari et al., "rConverse", section 4.3. The paper doesn't
say how cycles are paired. Here a marked and a detected peak pair up when each is the other's nearest, and
they are less than half the marked breathing's typical cycle apart.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN, LabelledDay, Verdicts
from breathtalk.schemas.settings.processing import DailySettings
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_S,
    Flags,
    Spans,
    breath_spans,
    find_episodes,
    judged_breaths,
    to_ms,
)
from breathtalk.tasks.intervals import Estimate, Floats, estimates, flat_estimates
from breathtalk.tasks.runs import runs

CALIBRATION_BINS = 10
_MIN_SCORED_S = 30  # of a minute, usable and labelled

_CELLS = ("true_negative", "false_positive", "false_negative", "true_positive")

_LONGEST_CYCLE_S = 20.0  # marks further apart than this enclose time that nobody marked
_LONE_MARK_REACH_S = 1.5


@dataclass(frozen=True)
class Tally:
    """One question, such as "in conversation?", on one day. Only usable, labelled time counts."""

    confusion: dict[str, Floats]  # by unit, such as "minute": counts with the label first, then the result
    reliability: Floats  # a row for each bin of probability: count, sum of probabilities, positives
    squared_error: float  # of the probabilities, summed
    scored_minutes: float
    labelled_minutes: float
    found_minutes: float


@dataclass(frozen=True)
class DayTally:
    """How a model did against one day's labels, on each question that they answer."""

    participant: str
    group: str
    questions: dict[str, Tally]


def tally_day(
    labelled: LabelledDay,
    verdicts: Verdicts,
    max_pause_s: float = DailySettings().max_pause_s,
    count_clips: bool = False,
) -> DayTally:
    """Score what the tables would report: conversation after pauses are joined. Labels stand as given.

    Args:
        labelled: The day and its labels.
        verdicts: What a method made of its breaths.
        max_pause_s: The longest pause within a conversation.
        count_clips: Score labelled time that lasts under a minute as if it were one.
    """
    screening, breaths = judged_breaths(labelled.day, verdicts)
    usable, speaking = screening.usable, breaths.speaking.to_numpy()
    episodes = find_episodes(breaths, Spans.of_seconds(usable), (0, len(usable) * MS_PER_S), max_pause_s)
    seconds = Spans(to_ms(np.arange(len(usable))), to_ms(np.arange(len(usable)) + 1))
    clips = clips_in(np.maximum(labelled.conversation, labelled.speaking)) if count_clips else None

    def tally(labels: NDArray[np.int8], found: Spans, flags: Flags, probability: Floats) -> Tally:
        by_breath = labelled.by_breath(labels)[breaths.index], flags, probability[breaths.index]
        shares = found.within(seconds) / MS_PER_S
        return tally_seconds(np.where(usable, labels, UNKNOWN), shares, by_breath, clips=clips)

    speech = breath_spans(breaths)[speaking], speaking, verdicts.speech_probability
    questions = {
        "conversation": tally(
            labelled.conversation, episodes.spans, episodes.in_conversation, verdicts.conversation_probability
        ),
        "speaking": tally(labelled.speaking, *speech),
        # Quiet time is easy, and would flatter the figures for speaking against listening.
        "speaking_in_conversation": tally(
            np.where(labelled.conversation == 1, labelled.speaking, UNKNOWN), *speech
        ),
    }
    return DayTally(labelled.participant, labelled.group, questions)


def tally_seconds(
    labels: NDArray[np.int8],
    found: Floats,
    decisions: tuple[NDArray[np.int8], Flags, Floats],
    unit: str = "breath",
    clips: NDArray[np.intp] | None = None,
) -> Tally:
    """Count any sensor's results on one question against its labels.

    `labels` and `found` (the share called positive) have a value for each second from a whole minute.
    `decisions` are the label, result and probability of each `unit` that the classifier judged.
    A minute is positive where most of its scored time is. Each of the `clips`, from `clips_in`, is scored as
    a minute of its own.
    """
    known = labels != UNKNOWN
    minute = np.arange(len(labels)) // 60
    minutes = len(labels) // 60 + 1
    for number, (first, last) in enumerate(() if clips is None else clips):
        minute[first:last] = minutes + number
    scored_s, labelled_s, found_s = (np.bincount(minute, v * known) for v in (known, labels == 1, found))
    is_clip = np.arange(len(scored_s)) >= minutes
    enough = np.where(is_clip, scored_s > 0, scored_s >= _MIN_SCORED_S)
    by_minute = _confusion((labelled_s > scored_s / 2)[enough], (found_s > scored_s / 2)[enough])
    truth, results, probability = (values[decisions[0] != UNKNOWN] for values in decisions)
    return Tally(
        confusion={unit: _confusion(truth == 1, results == 1), "minute": by_minute},
        reliability=_reliability(truth == 1, probability.astype(float)),
        squared_error=float(((probability - truth) ** 2).sum()),
        scored_minutes=float(scored_s.sum()) / 60,
        labelled_minutes=float(labelled_s.sum()) / 60,
        found_minutes=float(found_s.sum()) / 60,
    )


def clips_in(labels: NDArray[np.int8]) -> NDArray[np.intp]:
    """The start and stop of each run of seconds that has `labels`, and lasts under a minute."""
    labelled = runs(labels != UNKNOWN)
    return labelled[np.diff(labelled).ravel() < 60]


def mean_tally(sides: Sequence[DayTally]) -> DayTally:
    """The mean of one day's tallies against each of the `sides` that its coders take."""
    questions = {}
    for question, first in sides[0].questions.items():
        own = [side.questions[question] for side in sides]
        means: dict[str, Any] = {"confusion": {}}
        for unit in first.confusion:
            means["confusion"][unit] = np.mean([each.confusion[unit] for each in own], axis=0)
        for name in vars(first).keys() - means.keys():
            means[name] = np.mean([getattr(each, name) for each in own], axis=0)
        questions[question] = Tally(**means)
    return replace(sides[0], questions=questions)


def _confusion(truth: Flags, found: Flags) -> Floats:
    return np.bincount(2 * truth + found, minlength=4).reshape(2, 2).astype(float)


def _reliability(truth: Flags, probability: Floats) -> Floats:
    bins = np.minimum((probability * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    columns = [np.bincount(bins, weights, CALIBRATION_BINS) for weights in (None, probability, truth)]
    return np.column_stack(columns).astype(float)


@dataclass(frozen=True)
class Scores:
    """For one question. Names of figures are like `breath.f1`, `minute.kappa` and `daily.bias_minutes`."""

    participants: int
    groups: int
    days: int
    scored_minutes: float
    labelled_minutes: float
    found_minutes: float
    figures: dict[str, Estimate]
    confusion: dict[str, dict[str, int]]  # by unit
    calibration: list[dict[str, float]]  # for each bin in use: count, mean_probability, labelled_share


def score(days: Sequence[DayTally]) -> dict[str, Scores]:
    """Scores for each question that the labels answer."""
    scores = {}
    for question in dict.fromkeys(question for day in days for question in day.questions):
        scored = [d for d in days if question in d.questions and d.questions[question].scored_minutes]
        tallies = [day.questions[question] for day in scored]
        # Quiet labels imply "not speaking", but say nothing of whether speech is found.
        if scored and (question == "conversation" or any(tally.labelled_minutes for tally in tallies)):
            scores[question] = _score(scored, tallies)
    return scores


def share_errors(days: Sequence[DayTally], question: str) -> dict[str, Estimate]:
    """How far the share of time that is found lies from the labels', and the errors by minute behind that."""
    tallies = [day.questions[question] for day in days]
    sums = [
        [t.scored_minutes, t.labelled_minutes, t.found_minutes, *t.confusion["minute"].ravel()]
        for t in tallies
    ]
    return estimates([day.group for day in days], np.array(sums), _shares)


def _shares(sums: Floats) -> dict[str, Floats]:
    scored, labelled, found = sums[:, :3].T
    by_minute = _classification(sums[:, 3:])
    return {
        "labelled_percent": 100 * labelled / scored,
        "found_percent": 100 * found / scored,
        "error_points": 100 * (found - labelled) / scored,
        "recall": by_minute["recall"],
        "false_alarm_rate": by_minute["false_alarm_rate"],
    }


def flat_figures(scores: dict[str, Scores]) -> dict[str, float]:
    """The figures as a model's card holds them, such as `conversation.minute.f1` and its `.low`."""
    named: dict[str, Estimate] = {}
    for question, result in scores.items():
        named |= {f"{question}.{name}": each for name, each in result.figures.items()}
    return flat_estimates(named)


def _score(days: Sequence[DayTally], tallies: Sequence[Tally]) -> Scores:
    groups = [day.group for day in days]
    counts = {unit: np.array([t.confusion[unit].ravel() for t in tallies]) for unit in tallies[0].confusion}
    reliability = np.array([np.append(t.reliability, t.squared_error) for t in tallies])
    differences = np.array([t.found_minutes - t.labelled_minutes for t in tallies])
    parts = {unit: estimates(groups, rows, _classification) for unit, rows in counts.items()} | {
        "calibration": estimates(groups, reliability, _calibration),
        "daily": estimates(groups, differences[:, None] ** np.arange(3), _agreement),
    }
    return Scores(
        participants=len({day.participant for day in days}),
        groups=len(set(groups)),
        days=len(days),
        scored_minutes=sum(t.scored_minutes for t in tallies),
        labelled_minutes=sum(t.labelled_minutes for t in tallies),
        found_minutes=sum(t.found_minutes for t in tallies),
        figures={f"{part}.{name}": value for part, named in parts.items() for name, value in named.items()},
        confusion={
            unit: dict(zip(_CELLS, map(round, rows.sum(axis=0)), strict=True))
            for unit, rows in counts.items()
        },
        calibration=[
            {"count": int(count), "mean_probability": expected / count, "labelled_share": seen / count}
            for count, expected, seen in np.sum([t.reliability for t in tallies], axis=0).tolist()
            if count
        ],
    )


def _classification(counts: Floats) -> dict[str, Floats]:
    tn, fp, fn, tp = counts.T
    total = counts.sum(axis=1)
    accuracy, recall, false_alarms = (tp + tn) / total, tp / (tp + fn), fp / (fp + tn)
    by_chance = ((tp + fp) * (tp + fn) + (tn + fn) * (tn + fp)) / total**2
    return {
        "accuracy": accuracy,
        "balanced_accuracy": (recall + 1 - false_alarms) / 2,
        "precision": tp / (tp + fp),
        "recall": recall,
        "f1": 2 * tp / (2 * tp + fp + fn),
        "false_alarm_rate": false_alarms,
        "kappa": (accuracy - by_chance) / (1 - by_chance),
    }


def _calibration(sums: Floats) -> dict[str, Floats]:
    count, expected, seen = sums[:, :-1].reshape(-1, CALIBRATION_BINS, 3).transpose(2, 0, 1)
    total = count.sum(axis=1)
    return {"brier": sums[:, -1] / total, "expected_error": np.abs(expected - seen).sum(axis=1) / total}


def _agreement(sums: Floats) -> dict[str, Floats]:
    """Bland and Altman's figures, of found minus labelled minutes."""
    days, total, squares = sums.T
    bias = total / days
    reach = 1.96 * np.sqrt(np.maximum(squares - days * bias**2, 0) / (days - 1))
    return {"bias_minutes": bias, "lower_limit_minutes": bias - reach, "upper_limit_minutes": bias + reach}


@dataclass(frozen=True)
class BreathTally:
    """How the breaths that were found meet those that were marked."""

    marked: int
    spurious: int
    missed: int
    inspirations: int
    inspiration_error_s: float  # summed
    cycles: int
    cycle_error_s: float  # summed


def tally_breaths(marked: Floats, detected: Floats, usable: NDArray[np.bool_]) -> BreathTally:
    """Count the errors of detected breaths, in the usable stretches that were marked.

    Both have a row of start, peak and end for each breath, in order, in seconds on `usable`'s clock.
    A marked start or end may be NaN.
    """
    marked = marked[(marked[:, 1] >= 0) & (marked[:, 1] < len(usable))]
    marked = marked[usable[marked[:, 1].astype(int)]]
    if not len(marked) or not len(detected):
        return BreathTally(len(marked), 0, len(marked), 0, 0.0, 0, 0.0)
    peaks, found = marked[:, 1], detected[:, 1]
    steps = np.diff(peaks, prepend=-np.inf, append=np.inf)
    within_marks = steps <= _LONGEST_CYCLE_S
    reach = np.median(steps[within_marks]) / 2 if within_marks.any() else _LONE_MARK_REACH_S
    partner, mark = _nearest(found, peaks), _nearest(peaks, found)
    paired = (mark[partner] == np.arange(len(peaks))) & (np.abs(found[partner] - peaks) < reach)
    judged = within_marks[np.searchsorted(peaks, found)] | (np.abs(peaks[mark] - found) < reach)
    start, peak, end = (detected[partner] - marked)[paired].T
    inspiration, cycle = (np.abs(error[np.isfinite(error)]) for error in (peak - start, end - start))
    return BreathTally(
        marked=len(peaks),
        spurious=int(judged.sum() - paired.sum()),
        missed=int((~paired).sum()),
        inspirations=len(inspiration),
        inspiration_error_s=float(inspiration.sum()),
        cycles=len(cycle),
        cycle_error_s=float(cycle.sum()),
    )


def score_breaths(groups: Sequence[str], tallies: Sequence[BreathTally]) -> dict[str, Estimate]:
    """The four errors over all tallies, with intervals from resampling their groups."""
    return estimates(groups, np.array([astuple(tally) for tally in tallies], float), _errors)


def _errors(sums: Floats) -> dict[str, Floats]:
    marked, spurious, missed, inspirations, inspiration_error_s, cycles, cycle_error_s = sums.T
    return {
        "spurious_percent": 100 * spurious / marked,
        "missed_percent": 100 * missed / marked,
        "inspiration_error_s": inspiration_error_s / inspirations,
        "cycle_error_s": cycle_error_s / cycles,
    }


def _nearest(ordered: Floats, times: Floats) -> NDArray[np.intp]:
    return np.searchsorted((ordered[:-1] + ordered[1:]) / 2, times)
