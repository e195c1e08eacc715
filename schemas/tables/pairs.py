"""The tables of who talked with whom, for every two people of one talk group."""

import datetime
from dataclasses import dataclass

from breathtalk.schemas.tables.participants import Measure
from breathtalk.schemas.tables.table import Column, Table

UNSURE_BETWEEN = (0.2, 0.8)
LEAST_TOGETHER_MINUTES = 1  # for shares of the speaking


@dataclass(frozen=True)
class PairKey:
    """Says whose pair-day a row is of. The day is that of `participant`, who is first by site and id."""

    site: str
    participant: str
    date: datetime.date
    partner_site: str
    partner: str
    partner_date: datetime.date
    partner_other_date: datetime.date | None = None


def _minutes(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "min", minimum=0)


def _share(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "%", nullable=True, minimum=0, maximum=100)


_KEY = (
    Column("site", "text", "The participant's site."),
    Column("participant", "text", "The id of whichever of the two comes first, by site and id."),
    Column("date", "date", "The local date on which that participant's day begins."),
    Column("partner_site", "text", "The partner's site."),
    Column("partner", "text", "The other one's id."),
    Column("partner_date", "date", "The partner's day that shares most usable time with it."),
    Column(
        "partner_other_date",
        "date",
        "A second day of the partner's that shares some, if their time zones differ.",
        nullable=True,
    ),
)
_OFFSET = Column(
    "clock_offset_s",
    "number",
    "How far the partner's clock is ahead of the participant's; null if that can't be found.",
    "s",
    nullable=True,
)

PAIR_EPISODES = Table(
    "pair_episodes",
    "a stretch in which two people of one talk group are both in conversation",
    (
        *_KEY,
        Column("start_time", "instant", "Its start, by the participant's clock."),
        Column("end_time", "instant", "Its end, by the participant's clock."),
        Column("duration_s", "number", "Time from start to end that is usable for both.", "s", minimum=0),
        Column(
            "together_probability",
            "number",
            "The probability that they are talking with each other, averaged over that time.",
            minimum=0,
            maximum=1,
        ),
        _OFFSET,
    ),
)

PAIR_DAYS = Table(
    "pair_days",
    "a day on which two people of one talk group wore belts at the same time",
    (
        *_KEY,
        _minutes("both_usable_minutes", "Time in which both wore a belt, and both could be judged."),
        _minutes("together_minutes", "Talk with each other: each stretch counts by its probability."),
        _minutes("apart_minutes", "The rest of the time in which both are in conversation."),
        _minutes(
            "unsure_minutes",
            f"The part of those two with a probability between {UNSURE_BETWEEN[0]} and {UNSURE_BETWEEN[1]}.",
        ),
        _share(
            "participant_speaking_percent",
            f"The participant's share of the speaking together; needs {LEAST_TOGETHER_MINUTES} min together.",
        ),
        _share("partner_speaking_percent", "The partner's share of it."),
        _OFFSET,
        Column("model_id", "text", "The pair model that judged the day."),
    ),
)

PAIR_TABLES = (PAIR_DAYS, PAIR_EPISODES)

# What a summary estimates: columns of `pair_days`, or worked out from them.
PAIR_MEASURES = (
    Measure("together_minutes", "Talk with each other a day", "min"),
    Measure("together_percent", "Shared usable time in talk with each other", "%", maximum=100),
    Measure("apart_minutes", "Talk apart at the same time a day", "min"),
    Measure("unsure_minutes", "Talk that may be either a day", "min"),
    Measure("larger_speaking_percent", "Share of whoever speaks more that day", "%", maximum=100),
    Measure("both_usable_minutes", "Time usable for both a day", "min"),
    Measure("offset_found_percent", "Days with the clocks' offset found", "%", maximum=100),
)
