"""The tables for analysis, `participants`, `visits` and `days`, and the daily measures in them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

from breathtalk.schemas.settings.processing import Weekday
from breathtalk.schemas.signals import DailySensor
from breathtalk.schemas.sound import DAILY_ACTIVITIES, THROAT
from breathtalk.schemas.tables.table import Column, ColumnType, Table


@dataclass(frozen=True)
class Measure:
    """A daily number that is averaged for each participant, and that `summary` can estimate."""

    name: str  # a column of `daily` or `daily_activities`, or one worked out from them
    label: str
    unit: str
    sensors: tuple[str, ...] = ("belt",)  # those that can give it
    minimum: float = 0  # a confidence interval is cut at these
    maximum: float = math.inf


_ANY = (*get_args(DailySensor), THROAT)

# The first six are Table 1 of mConverse (Rahman et al., 2011).
MEASURES = (
    Measure("mean_conversation_minutes", "Duration of a conversation", "min"),
    Measure("mean_between_conversations_minutes", "Time between conversations", "min"),
    Measure("mean_speaking_turn_s", "Duration of a speaking turn", "s"),
    Measure("mean_listening_turn_s", "Duration of a listening turn", "s"),
    Measure("conversations_per_hour", "Conversations per usable hour", "1/h"),
    Measure("conversation_percent", "Usable time in conversation", "%", maximum=100),
    Measure("speaking_percent", "Usable time spent speaking", "%", _ANY, maximum=100),
    Measure("listening_percent", "Usable time spent listening", "%", maximum=100),
    Measure("conversation_count", "Conversations a day", "1/day"),
    Measure("conversation_minutes", "Conversation a day", "min"),
    Measure("speaking_minutes", "Speaking a day", "min", _ANY),
    Measure("conversation_speaking_minutes", "Speaking in conversations a day", "min"),
    Measure("listening_minutes", "Listening a day", "min"),
    Measure("median_conversation_minutes", "A day's median conversation", "min"),
    Measure("sd_conversation_minutes", "A day's SD of conversation lengths", "min"),
    Measure("longest_conversation_minutes", "A day's longest conversation", "min"),
    Measure("usable_minutes", "Usable time a day", "min", _ANY),
    *(Measure(f"{name}_minutes", f"{name.title()} a day", "min", (THROAT,)) for name in DAILY_ACTIVITIES[1:]),
    Measure("speech_agreement_percent", "Agreement with the belt on speech", "%", (THROAT,), maximum=100),
    Measure("speech_kappa", "Kappa with the belt on speech", "", (THROAT,), minimum=-1, maximum=1),
)

# `summary` and the report lead with these.
MAIN_MEASURES = (
    "conversation_percent",
    "speaking_percent",
    "conversations_per_hour",
    "mean_conversation_minutes",
    "usable_minutes",
)

Period = Literal["all", "weekdays", "weekends", "week"]
PERIODS: dict[Period, str] = {
    "all": "mean of valid days",
    "weekdays": "mean of valid weekdays",
    "weekends": "mean of valid weekend days",
    "week": "weekdays and weekends weighted 5:2",
}

# A person gets the first reason that applies.
EXCLUSIONS = {
    "no_data": "No day recorded",
    "outside_window": "No day inside the study window",
    "days_excluded": "Every day in the window excluded",
    "no_valid_day": "No day with enough usable time",
    "too_few_valid_days": "Too few valid days",
}
COVARIATE_TYPES: dict[type, ColumnType] = {
    int: "integer",
    float: "number",
    bool: "boolean",
    date: "date",
    str: "text",
}
FROM_PARTICIPANTS = ", from participants.csv."  # ends the meaning of a covariate's column


def period_column(measure: str, period: Period) -> str:
    """The column of `participants` that holds a measure's mean over a period."""
    return measure if period == "all" else f"{measure}_{period}"


def _days(name: str, meaning: str) -> Column:
    return Column(name, "integer", meaning, "days", minimum=0)


_ABOUT = (
    Column("site", "text", "The site's name; null if neither data nor participants.csv says.", nullable=True),
    Column("participant", "text", "The participant's id."),
    Column("sensor", "text", "The sensor behind the row's days; null without any day.", nullable=True),
    Column("group", "text", "The study arm or other group, from participants.csv.", nullable=True),
    Column("first_day", "date", "The first day of the person's study window.", nullable=True),
    Column("last_day", "date", "The last day of the person's study window.", nullable=True),
)
TALK_CLUSTER = Column(
    "talk_cluster",
    "text",
    "The person's `talk_group`, or else a name of their own: the random effect for a mixed model.",
    nullable=True,
)
VISIT = Column("visit", "text", "The visit, from participants.csv; null outside any.", nullable=True)
_COUNTS = (
    Column(
        "analysed",
        "boolean",
        "Whether the person has at least `summary.min_valid_days` valid days. If not, the means are null.",
    ),
    Column("exclusion", "text", "Why the person is not analysed.", "", True, categories=tuple(EXCLUSIONS)),
    _days("recorded_days", "Rows in `daily` or `daily_activities`: the sum of the next four columns."),
    _days("outside_window_days", "Days outside the study window."),
    _days("excluded_days", "Days in the window that your file lists, or that are left out as implausible."),
    _days("invalid_days", "Other days with too little usable time."),
    _days("valid_days", "Days in the window that are neither excluded nor invalid."),
    _days("valid_weekdays", "Valid days that are weekdays."),
    _days("valid_weekend_days", "Valid days at the weekend."),
    Column("personal_reference", "boolean", "Whether their belt was judged by a reference from fitting.csv."),
)
_MEANS = tuple(
    Column(period_column(m.name, period), "number", f"{m.label}: {meaning}.", m.unit, True, m.minimum)
    for period, meaning in PERIODS.items()
    for m in MEASURES
)
PARTICIPANTS = Table(
    "participants",
    "an enrolled person, or their days with one sensor; the covariates of participants.csv follow `last_day`",
    (*_ABOUT, *_COUNTS, *_MEANS, TALK_CLUSTER),
)
VISITS = Table(
    "visits",
    "a person's visit with one sensor, in a study with visits; the visit's covariates follow `last_day`",
    (*_ABOUT[:2], VISIT, *_ABOUT[2:], *_COUNTS, *_MEANS[: len(MEASURES)], TALK_CLUSTER),
)


STANDARDISED = ("conversation", "speaking", "listening")
DAY_EXCLUSIONS = ("outside_window", "excluded", "invalid", "implausible", "too_few_valid_days")

_DAY_ABOUT = (
    Column("site", "text", "The site's name."),
    Column("participant", "text", "The participant's id."),
    Column("date", "date", "The local date on which the participant-day begins."),
    Column("sensor", "text", "The sensor that the row comes from."),
    Column("analysed", "boolean", "Whether the day counts in `participants` and in summaries."),
    Column("exclusion", "text", "Why the day is not analysed.", "", True, categories=DAY_EXCLUSIONS),
    Column("weekday", "text", "The day of the week.", categories=get_args(Weekday)),
    Column("weekend", "boolean", "Whether it is one of `summary.weekend`."),
    Column(
        "study_day", "integer", "1 on the person's `first_day`; without one, on their first recorded day."
    ),
    Column("group", "text", "The study arm or other group, from participants.csv.", nullable=True),
)
_DAY_MEASURES = (
    *(Column(m.name, "number", f"{m.label}.", m.unit, True, m.minimum) for m in MEASURES),
    *(
        Column(
            f"standard_{kind}_minutes",
            "number",
            f"{kind.title()} in a day of `summary.standard_day_hours`, at the day's rate.",
            "min",
            nullable=True,
            minimum=0,
        )
        for kind in STANDARDISED
    ),
    *(
        Column(
            name, "number", f"{event} by the local clock: 18.5 is 18:30, 25 is 01:00 next date.", "h", True
        )
        for name, event in (
            ("first_conversation_hour", "Start of the first conversation"),
            ("last_conversation_hour", "End of the last conversation"),
        )
    ),
)
DAYS = Table(
    "days",
    "a participant-day with one sensor, analysed or not; the covariates of participants.csv follow `group`",
    (
        *_DAY_ABOUT,
        *_DAY_MEASURES,
        VISIT,
        Column("visit_day", "integer", "1 on the visit's first day.", nullable=True),
        Column("implausible", "boolean", "Whether the day has implausibly much talk.", nullable=True),
        TALK_CLUSTER,
    ),
)


# A user's column of one of these names keeps it, and ours gives way: their programs may rely on theirs.
GIVING_WAY = {"visit", "visit_day", "implausible", "talk_cluster"}


def covariate_column(name: str, table: Table = PARTICIPANTS) -> str:
    """A covariate's column. It gets a prefix if `participants` or this table has its name already."""
    taken = name in PARTICIPANTS.arrow_schema.names or name in table.arrow_schema.names
    return f"covariate_{name}" if taken and name not in GIVING_WAY else name


def with_covariates(table: Table, covariates: Mapping[str, type], units: Mapping[str, str]) -> Table:
    """A study's own `participants`, `visits` or `days` table."""
    columns = [
        Column(
            covariate_column(name, table),
            COVARIATE_TYPES[kind],
            f"{name}{FROM_PARTICIPANTS}",
            units.get(name, ""),
            nullable=True,
        )
        for name, kind in covariates.items()
    ]
    return table.with_columns(columns, after="group" if table is DAYS else "last_day")
