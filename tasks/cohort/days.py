"""Which days count towards a cohort's estimates, and the measures that are derived for each."""

from typing import get_args

import numpy as np
import pandas as pd

from breathtalk.schemas.settings.processing import SummarySettings, Weekday
from breathtalk.schemas.tables.day import MOST_WAKING_HOURS
from breathtalk.schemas.tables.participants import STANDARDISED
from breathtalk.tasks.cohort.columns import MEASURE_NAMES, PERSON, PERSON_SENSOR, SENSOR_DAY

FATES = ("outside_window", "excluded", "invalid", "implausible", "valid")  # a day gets the first that applies

WINDOW_MEASURES = [  # those that part of a day has
    "conversations_per_hour",
    "conversation_percent",
    "speaking_percent",
    "listening_percent",
    "conversation_count",
    "conversation_minutes",
    "speaking_minutes",
    "conversation_speaking_minutes",
    "listening_minutes",
    "usable_minutes",
]

MIN_USABLE_S_IN_PART = 600  # a share of a few seconds would weigh as much as another person's whole week


def judge_days(days: pd.DataFrame, settings: SummarySettings) -> pd.DataFrame:
    """Decide which days are analysed, and add `fate`, `weekend`, `analysed` and the derived measures.

    Args:
        days: Rows of `daily`, with the flags `in_window` and `excluded`, and the `visit`, which may be null.
        settings: Says which days are the weekend, and how many valid days each visit needs.
    """
    is_left_out_as_implausible = days.implausible.eq(True) & settings.exclude_implausible
    reasons = [~days.in_window, days.excluded, ~days.valid_day, is_left_out_as_implausible]
    days = _with_shares(days).assign(
        fate=np.select(reasons, FATES[:-1], default="valid"),
        weekend=pd.to_datetime(days.date).dt.day_of_week.isin(settings.weekend_numbers),
    )
    days = days.astype(dict.fromkeys(MEASURE_NAMES, float))
    is_valid = days.fate == "valid"
    visits = [days[key] for key in (*PERSON_SENSOR, "visit")]
    valid_days_of_visit = is_valid.groupby(visits, dropna=False).transform("sum")
    return days.assign(analysed=is_valid & (valid_days_of_visit >= settings.min_valid_days))


def window_days(days: pd.DataFrame, window: pd.DataFrame, min_usable_hours: float) -> pd.DataFrame:
    """Give judged days a window's measures in place of their own. Days with too little of it are dropped.

    Args:
        days: From `judge_days`.
        window: One window's rows of `windows`.
        min_usable_hours: What a valid day needs. A window never needs more.
    """
    least_minutes = min(MIN_USABLE_S_IN_PART / 60, 60 * min_usable_hours)
    window = _with_shares(window[(window.usable_minutes > 0) & (window.usable_minutes >= least_minutes)])
    window = window.assign(conversations_per_hour=60 * window.conversation_count / window.usable_minutes)
    of_day = [*SENSOR_DAY, "visit", "weekend", "analysed"]
    rows = days[of_day].merge(window[[*SENSOR_DAY, *WINDOW_MEASURES]], on=SENSOR_DAY)
    return rows.reindex(columns=[*of_day, *MEASURE_NAMES]).astype(dict.fromkeys(MEASURE_NAMES, float))


def day_rows(days: pd.DataFrame, settings: SummarySettings) -> pd.DataFrame:
    """Add the columns that the table `days` has of its own.

    Args:
        days: From `judge_days`, with the person's `first_day` and the `visit_first_day`. Both may be null.
        settings: Gives the length of the standard day.
    """
    dates = pd.to_datetime(days.date)
    columns = {
        "exclusion": day_exclusions(days),
        "weekday": [get_args(Weekday)[number] for number in dates.dt.day_of_week],
        "study_day": _day_numbers(days, PERSON, days.first_day),
        "visit_day": _day_numbers(days, [*PERSON, "visit"], days.visit_first_day).where(days.visit.notna()),
    }
    standard_minutes = 60 * settings.standard_day_hours
    for kind in STANDARDISED:
        columns[f"standard_{kind}_minutes"] = days[f"{kind}_percent"] / 100 * standard_minutes
    for edge in ("first", "last"):
        instants = days[f"{edge}_conversation_time"]
        columns[f"{edge}_conversation_hour"] = _clock_hours(instants, days.timezone, dates)
    return days.assign(**columns)


def day_exclusions(days: pd.DataFrame) -> pd.Series:
    """Why each of these judged days is not analysed. It is null for a day that is."""
    return days.fate.replace("valid", "too_few_valid_days").where(~days.analysed)


def _day_numbers(days: pd.DataFrame, keys: list[str], first_days: pd.Series) -> pd.Series:
    """Count days from their first. Where that is null, it is the first that was recorded under the keys."""
    dates = pd.to_datetime(days.date)
    first_recorded = dates.groupby([days[key] for key in keys], dropna=False).transform("min")
    return (dates - pd.to_datetime(first_days).fillna(first_recorded)).dt.days + 1


def has_unknown_sleep(days: pd.DataFrame) -> pd.Series:
    """Which days may count sleep as quiet time. Tables of earlier releases show that only by its length."""
    if "sleep_unknown" in days:
        return days.sleep_unknown.eq(True)  # it is null for a throat microphone
    return days.usable_minutes > 60 * MOST_WAKING_HOURS


def _with_shares(days: pd.DataFrame) -> pd.DataFrame:
    usable = days.usable_minutes.where(days.usable_minutes > 0)
    return days.assign(
        speaking_percent=100 * days.speaking_minutes / usable,
        listening_percent=100 * days.listening_minutes / usable,
    )


def _clock_hours(instants: pd.Series, zones: pd.Series, dates: pd.Series) -> pd.Series:
    """Local times, in hours from the midnight of each one's date. Past the next midnight they exceed 24."""
    hours = pd.Series(np.nan, instants.index)
    for zone, own in instants.groupby(zones):
        clock = own.dt.tz_convert(zone).dt.tz_localize(None)
        hours[own.index] = (clock - dates[own.index]).dt.total_seconds() / 3600
    return hours
