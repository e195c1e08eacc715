"""The tables that set a study's labels beside its model. Corrected estimates need no other source."""

from breathtalk.schemas.tables.day import DAILY
from breathtalk.schemas.tables.table import Column, Table

STRETCH, CLIP, MOMENT = "stretch", "clip", "moment"  # kinds of labelled time
MOMENT_S = 30  # a moment stands for this long before its prompt, which the answer has not yet disturbed

_SITE, _PARTICIPANT, _DATE, _SENSOR = DAILY.columns[:4]
_STRATUM = "The site and the draw within which the person had their chance."


def _labelled(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "%", nullable=True, minimum=0, maximum=100)


def _found(name: str, meaning: str) -> Column:
    """It has no bounds: taking out a refit's lean can move it a little beyond 0 or 100."""
    return Column(name, "number", meaning, "%", nullable=True)


LABELLED_TIME = Table(
    "labelled_time",
    "a moment, or up to a minute of usable time, that was labelled, prompted or drawn",
    (
        _SITE,
        _PARTICIPANT,
        _DATE,
        _SENSOR,
        Column("start_time", "instant", f"Its start. A moment's is {MOMENT_S} s before the prompt."),
        Column("end_time", "instant", "Its end."),
        Column(
            "kind",
            "text",
            "What it is part of. A clip is labelled time that lasts under a minute.",
            categories=(STRETCH, CLIP, MOMENT),
        ),
        Column("usable_s", "number", "Its usable time.", "s", minimum=0, maximum=60),
        _labelled("label_conversation_percent", "Conversation by the labels, averaged over the coders."),
        _found("model_conversation_percent", "Conversation by the model, in the same time."),
        _labelled("label_speaking_percent", "Speaking by the labels, averaged over the coders."),
        _found("model_speaking_percent", "Speaking by the model, in the same time."),
        Column("weight", "number", "One over its probability of being drawn; 1 without a draw.", minimum=0),
        Column("person_weight", "number", "The same for its person. It is a factor of `weight`.", minimum=0),
        Column("stratum", "text", f"{_STRATUM} Without a draw, the site."),
        Column("windows", "text", "The windows that it lies in, with semicolons between them."),
        Column("cross_fitted", "boolean", "Whether the model's figures are of a refit without the person."),
    ),
)

CROSS_FITTED_DAYS = Table(
    "cross_fits",
    "a day or window of somebody whose labels trained the model, as a refit without them judges it",
    (
        _SITE,
        _PARTICIPANT,
        _DATE,
        _SENSOR,
        Column("window", "text", "The window's name; null for the whole day.", nullable=True),
        _found("conversation_percent", "Share of usable time in conversations."),
        _found("speaking_percent", "Share of usable time spent speaking."),
    ),
)

LABEL_DRAW = Table(
    "label_draw",
    "a person who had a chance of being drawn by `breathtalk sample`",
    (
        _SITE,
        _PARTICIPANT,
        Column("stratum", "text", _STRATUM),
        Column("probability", "number", "Their probability of being drawn.", minimum=0, maximum=1),
        Column("drawn", "boolean", "Whether they were."),
        Column("last_day", "date", "The last of their days that had a chance."),
        Column("hours", "text", "The hours to which the draw was confined.", nullable=True),
        Column("window", "text", "The study's window that has just those hours.", nullable=True),
        Column("only_consenting", "boolean", "Whether it was confined to people who consented."),
        Column("only_with_sound", "boolean", "Whether it was confined to times for which there is sound."),
    ),
)

LABEL_TABLES = (LABELLED_TIME, CROSS_FITTED_DAYS, LABEL_DRAW)
