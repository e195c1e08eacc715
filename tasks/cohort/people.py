"""From days to people: each person's means, and the tables `participants` and `visits`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from breathtalk.schemas.tables.participants import EXCLUSIONS, PERIODS, Period, period_column
from breathtalk.tasks.cohort.columns import MEASURE_NAMES, PERSON, PERSON_SENSOR
from breathtalk.tasks.cohort.days import FATES

_WEEKDAYS, _WEEKEND_DAYS = 5, 2


class PersonMeans(NamedTuple):
    """Two frames of one shape, with a row for each person and sensor, and a column for each measure."""

    means: pd.DataFrame
    days: pd.DataFrame  # how many days each mean rests on


def person_means(
    days: pd.DataFrame, period: Period, keys: Sequence[str] = tuple(PERSON_SENSOR)
) -> PersonMeans:
    """Average each measure over each person's analysed days.

    Args:
        days: From `judge_days` or `window_days`.
        period: Which days count. "week" weights weekdays and weekends 5 to 2, and needs both.
        keys: The columns of `days` that make a row of the result, and its index.
    """
    if period == "week":
        weekdays, weekends = person_means(days, "weekdays", keys), person_means(days, "weekends", keys)
        means = (_WEEKDAYS * weekdays.means + _WEEKEND_DAYS * weekends.means) / 7
        return PersonMeans(means, (weekdays.days + weekends.days).where(means.notna(), 0))
    people = days[days.analysed & _in_period(days, period)].groupby(list(keys))[MEASURE_NAMES]
    return PersonMeans(people.mean(), people.count())


def day_weights(days: pd.DataFrame, period: Period, keys: Sequence[str] = tuple(PERSON_SENSOR)) -> pd.Series:
    """How much each day weighs in its person's mean, relative to their other days.

    Args:
        days: Analysed days.
        period: As for `person_means`.
        keys: As for `person_means`.
    """
    if period != "week":
        return _in_period(days, period).astype(float)
    days_of_its_kind = days.groupby([*keys, "weekend"]).weekend.transform("size")
    return np.where(days.weekend, _WEEKEND_DAYS, _WEEKDAYS) / days_of_its_kind


def participant_rows(enrolled: pd.DataFrame, days: pd.DataFrame, per: Sequence[str] = ()) -> pd.DataFrame:
    """Make the rows of the table `participants`, or of `visits`.

    Args:
        enrolled: A row for each person, with what participants.csv says of them.
        days: From `judge_days`.
        per: Further columns of both that make a row, such as the visit. They must not be null.
    """
    keys = [*PERSON, *per, "sensor"]
    counts = _day_counts(days, keys)
    parts = [counts]
    for period in PERIODS:
        names = {name: period_column(name, period) for name in MEASURE_NAMES}
        parts.append(person_means(days, period, keys).means.rename(columns=names).reindex(counts.index))
    # Copied, because pandas warns of a frame that is joined from many pieces.
    found = pd.concat(parts, axis=1).copy().reset_index().astype(dict.fromkeys(keys, object))
    rows = enrolled.merge(found, on=[*PERSON, *per], how="left").copy()
    rows[counts.columns] = rows[counts.columns].fillna(0).astype(int)
    rows["analysed"] = rows.analysed > 0
    rows["personal_reference"] = rows.personal_reference > 0
    return rows.assign(exclusion=_exclusions(rows)).sort_values(PERSON, kind="stable", ignore_index=True)


def has_reference(days: pd.DataFrame) -> pd.Series:
    """Which days were judged by a personal reference. Earlier releases' tables lack the column."""
    if "personal_reference" not in days:
        return pd.Series(False, days.index)
    return days.personal_reference.astype("boolean").fillna(False).astype(bool)


def _in_period(days: pd.DataFrame, period: Period) -> pd.Series:
    if period == "weekends":
        return days.weekend
    if period == "weekdays":
        return ~days.weekend
    return pd.Series(True, days.index)


def _day_counts(days: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Each person's number of days of each kind."""
    is_valid = days.fate == "valid"
    kinds = {"recorded_days": days.fate.notna()}
    for fate in FATES:
        kinds[f"{fate}_days"] = days.fate == fate
    kinds["excluded_days"] |= kinds.pop("implausible_days")
    kinds["valid_weekdays"] = is_valid & ~days.weekend
    kinds["valid_weekend_days"] = is_valid & days.weekend
    kinds["analysed"] = days.analysed
    kinds["personal_reference"] = has_reference(days)
    return pd.DataFrame(kinds).groupby([days[key] for key in keys]).sum()


def _exclusions(people: pd.DataFrame) -> pd.Series:
    """The first reason why each person is not analysed."""
    days_in_window = people.recorded_days - people.outside_window_days
    applies = [  # in the order of EXCLUSIONS
        people.recorded_days == 0,
        days_in_window == 0,
        days_in_window == people.excluded_days,
        people.valid_days == 0,
        ~people.analysed,
    ]
    return pd.Series(np.select(applies, list(EXCLUSIONS), ""), people.index).where(~people.analysed)
