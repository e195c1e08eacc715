"""The table `events`: a study's own moments, such as survey answers, and the conversation around each."""

from collections.abc import Mapping

from breathtalk.schemas.tables.participants import COVARIATE_TYPES, TALK_CLUSTER, VISIT
from breathtalk.schemas.tables.table import Column, Table


def _minutes(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "min", nullable=True, minimum=0)


_MEASURES = (
    _minutes("conversation_minutes_before", "Conversation in the usable time before it; null without any."),
    _minutes("usable_minutes_before", "A belt's usable time in the `summary.event_minutes` before it."),
    _minutes("conversation_minutes_after", "Conversation in the usable time after it; null without any."),
    _minutes("usable_minutes_after", "A belt's usable time in the `summary.event_minutes` after it."),
    _minutes(
        "minutes_since_conversation",
        "Since the last conversation ended; 0 inside one. Null if over a minute was lost in a row since.",
    ),
)
EVENT_MEASURES = Table("event_measures", "one of a person's events, as the store keeps it", _MEASURES)

EVENTS = Table(
    "events",
    "a row of events.csv; your own columns follow `timezone`",
    (
        Column("site", "text", "The site's name; null if it is not known.", nullable=True),
        Column("participant", "text", "The participant's id."),
        Column("date", "date", "The participant-day that holds it.", nullable=True),
        Column("time", "instant", "When it happened; null if it is a local time at no known site.", "", True),
        Column("timezone", "text", "The participant's time zone on that day.", nullable=True),
        *_MEASURES,
        VISIT,
        TALK_CLUSTER,
    ),
)


def event_column(name: str) -> str:
    """The column for one of the user's own. It gets a prefix if the table has its name already."""
    return f"event_{name}" if name in EVENTS.arrow_schema.names else name


def with_own_columns(kinds: Mapping[str, type], units: Mapping[str, str]) -> Table:
    """A study's own `events` table, given the types and units of its columns of events.csv."""
    columns = [
        Column(event_column(name), COVARIATE_TYPES[kind], f"{name}, from events.csv.", units[name], True)
        for name, kind in kinds.items()
    ]
    return EVENTS.with_columns(columns, after="timezone")
