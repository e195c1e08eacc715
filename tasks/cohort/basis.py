"""What corrected figures rest on, for whom and when they hold, and what they assume for the rest.

The messages can go into a paper as they are. What only the study's team needs to know is in the remedies.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from breathtalk.schemas.findings import about_correction as kinds
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables.labels import MOMENT
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.cohort.evidence import CORRECTABLE, Evidence
from breathtalk.tasks.cohort.prompts import MissedPrompts, missed_prompts

_MOST_UNLABELLED = 0.05  # of the drawn time or the answers, before it matters
_NEARLY_ALL = 0.98  # of the labels
_WHY_IT_MOVES = "Unlabelled people's figures count too, so a corrected mean moves as people enrol."


def basis(evidence: Evidence, days: pd.DataFrame, window: str | None, counting: bool) -> Iterator[Finding]:
    """Say what one sensor's corrected figures rest on and assume.

    Args:
        evidence: The sensor's.
        days: The cohort's judged days.
        window: The name of the part of each day that the figures are of.
        counting: False where small cells are hidden. A number of people could give a hidden one away.
    """
    days = days.loc[days.analysed & (days.sensor == evidence.sensor), [*PERSON, "date"]]
    yield kinds.CORRECTED_BY_LABELS.found(_description(evidence, counting))
    if evidence.draw.empty:
        yield _without_draw(evidence, days)
    else:
        yield from _limits_of_draw(evidence, days, window, counting)
        yield from _gaps_in_draw(evidence, days)
    yield from prompt_findings(evidence.labelled_time, evidence.sensor)


def _description(evidence: Evidence, counting: bool) -> str:
    is_moment = evidence.labelled.kind == MOMENT
    amounts = []
    if not is_moment.all():
        amounts.append(f"{evidence.labelled.usable_s[~is_moment].sum() / 3600:.1f} h of labels")
    if is_moment.any():
        amounts.append(f"labels of {is_moment.sum():,} moments")
    source = "" if evidence.draw.empty else "a random sample of "
    people = f"{evidence.labelled_people} participants" if counting else "participants"
    labels = f"{' and '.join(amounts)} from {source}{people}"
    text = f"The {evidence.sensor}'s estimates were corrected with {labels}."
    if not evidence.cross_fits.empty:
        text += (
            " Participants whose labels had trained the model or its calibration were judged by refits "
            "without them (cross-fitting)."
        )
    return text


def _without_draw(evidence: Evidence, days: pd.DataFrame) -> Finding:
    first, last = usual_hours(_local_hours(evidence.labelled))
    when = f"between {first:02}:00 and {last:02}:00"
    if (evidence.labelled.kind == MOMENT).all():
        kind = kinds.PROMPTS_TAKEN_AS_RANDOM
        text = (
            f"The correction holds for the prompted people {when}, if the prompts came at random times. It "
            "assumes that the model errs alike at other hours, and in the rest of their site and group."
        )
    else:
        kind = kinds.LABELS_NOT_DRAWN
        text = (
            f"The labels, nearly all of which lie {when}, were not drawn at random. "
            "The correction assumes that the model errs in the labelled people and times as it does in the "
            "rest of their site and group."
        )
    if evidence.labelled_people >= len(days.drop_duplicates(PERSON)):
        return kind.found(text)
    remark = (
        f"{_WHY_IT_MOVES} Those who began before the last label also add weight to their site's labels, "
        "which can move other groups a little."
    )
    return kind.found(f"{text} Some participants had no labels.", f"{remark} {kind.remedy}".strip())


def usual_hours(hours: pd.Series) -> tuple[int, int]:
    """The shortest span of the clock that holds nearly all these `hours`. A stray one doesn't widen it.

    >>> usual_hours(pd.Series([*range(9, 21)] * 10 + [2]))
    (9, 21)
    >>> usual_hours(pd.Series([22, 23, 0, 1]))
    (22, 2)
    """
    counts = np.tile(np.bincount(hours, minlength=24), 2)
    for length in range(1, 24):
        held = [counts[first : first + length].sum() for first in range(24)]
        if max(held) >= _NEARLY_ALL * len(hours):
            first = held.index(max(held))
            return first, (first + length - 1) % 24 + 1
    return 0, 24


def _local_hours(rows: pd.DataFrame) -> pd.Series:
    """The hour in which each row ends, or ended just before."""
    ends = rows.end_time - pd.Timedelta(seconds=1)
    return pd.concat([own.dt.tz_convert(zone).dt.hour for zone, own in ends.groupby(rows.timezone)])


def _limits_of_draw(
    evidence: Evidence, days: pd.DataFrame, window: str | None, counting: bool
) -> Iterator[Finding]:
    scope = evidence.draw.iloc[0]
    if scope.only_consenting:
        people = days[PERSON].drop_duplicates()
        number = f" {len(people.merge(evidence.draw[PERSON]))} of {len(people)}" if counting else ""
        yield kinds.DRAW_CONFINED.found(
            f"The correction holds for the{number} participants who had consented to being labelled at the "
            "draw. It assumes that the model errs in the others as in those of the same site, group and "
            "uncorrected figure.",
            f"For a figure without that assumption, give the column of consent to --by. {_WHY_IT_MOVES}",
        )
    if pd.notna(scope.hours):
        holds = f"The correction holds for the hours {scope.hours}, from which the labels were drawn."
        if window is not None and window == scope.window:
            yield kinds.CORRECTED_BY_LABELS.found(holds)
        else:
            name = scope.window if pd.notna(scope.window) else None
            remedy = f"use --window {name}" if name else "add them to [windows], run, and use --window"
            yield kinds.DRAW_CONFINED.found(
                f"{holds} For other hours it assumes that the model errs by as many points.",
                f"For a figure of those hours alone, {remedy}.",
            )
    if scope.only_with_sound:
        yield kinds.DRAW_CONFINED.found(
            "The correction holds for the times for which there was sound. It assumes that the model errs "
            "alike at other times, as it does if a recorder sampled the whole day at fixed intervals.",
            remedy="",
        )


def _gaps_in_draw(evidence: Evidence, days: pd.DataFrame) -> Iterator[Finding]:
    rows = evidence.labelled_time
    has_label = pd.Series(rows.index.isin(evidence.labelled.index), rows.index)
    # The prompts that somebody missed are judged by those that they answered, if there are any.
    is_judged = (rows.kind == MOMENT) & has_label.groupby([rows[name] for name in PERSON]).transform("any")
    unlabelled = rows.usable_s[~has_label & ~is_judged].sum() / rows.usable_s.sum()
    if unlabelled > _MOST_UNLABELLED:
        yield kinds.DRAWN_TIME_UNLABELLED.found(
            f"Of the usable time drawn, {unlabelled:.0%} had no labels. The correction assumes that the "
            "model errs in that time as it does in the labelled time."
        )
    days = days.merge(evidence.draw[[*PERSON, "last_day"]], on=PERSON, how="left")
    had_chance = days.dropna(subset="last_day")
    has_new_people = len(had_chance) < len(days) and not evidence.draw.only_consenting.any()
    if has_new_people or (had_chance.date > had_chance.last_day).any():
        yield kinds.CAME_AFTER_DRAW.found(
            f"{kinds.CAME_AFTER_DRAW.title} The correction assumes that the model errs in them as it does in "
            "the others.",
            f"{_WHY_IT_MOVES} {kinds.CAME_AFTER_DRAW.remedy}",
        )


def prompt_findings(labelled_time: pd.DataFrame, sensor: str) -> Iterator[Finding]:
    """Say what the unanswered prompts in a `sensor`'s `labelled_time` show, if it has any moments."""
    measure = CORRECTABLE[sensor][0]
    rows = labelled_time[labelled_time.kind == MOMENT]
    label = rows[f"label_{measure}"]
    is_answered = rows.label_conversation_percent.notna() | rows.label_speaking_percent.notna()
    if not is_answered.any() or label[is_answered].isna().mean() > _MOST_UNLABELLED:
        return  # the answers are to another question
    missed = missed_prompts(rows.groupby(PERSON).ngroup(), label, rows[f"model_{measure}"])
    if missed is None:
        yield kinds.PROMPTS_MISSED.found(
            "There were too few unanswered prompts to tell whether people missed prompts while talking.",
            "If some went unanswered, list them in labels.csv with an empty label.",
        )
    else:
        yield _about_missed(missed, measure.removesuffix("_percent"))


def _about_missed(missed: MissedPrompts, talk: str) -> Finding:
    low, high = missed.difference.interval
    text = (
        f"Of the prompts in usable time, {missed.share:.0%} went unanswered. In the same people, the model "
        f"finds {talk} just before {missed.at_answered + missed.difference.value:.0f}% of those, and "
        f"{missed.at_answered:.0f}% of the answered ones (95% interval of the difference: {low:z.0f} to "
        f"{high:z.0f} points)."
    )
    if not (low > 0 or high < 0):
        return kinds.PROMPTS_MISSED.found(f"{text} That is no clear sign of bias from missed prompts.")
    more, wrong = ("more", "low") if low > 0 else ("less", "high")
    text += f" So prompts were missed {more} often in {talk}, and corrected means are too {wrong}"
    if not math.isnan(missed.bias):
        text += f", by about {abs(missed.bias):.1f} points if the model errs alike at both"
    return kinds.PROMPTS_MISSED_IN_TALK.found(f"{text}. Their intervals don't allow for that.")
