"""Pairs"""

from breathtalk.schemas.findings.finding import Kind, Severity

MOST_IN_TALK_GROUP = 20

TALK_GROUP_TOO_LARGE = Kind(
    "talk-group-too-large",
    Severity.WARNING,
    f"A talk group has over {MOST_IN_TALK_GROUP} people, so it gets no pairs.",
    "Split it in participants.csv into the people who do talk with each other. Study arms go in `group`.",
)
CLOCK_OFFSET_UNKNOWN = Kind(
    "clock-offset-unknown",
    Severity.WARNING,
    "The offset of two partners' clocks can't be found on a day of much talk.",
    "If they did talk with each other, the pair's minutes are too low: check both clocks and time zones.",
)
PAIR_DAY_FAILED = Kind(
    "pair-day-failed",
    Severity.ERROR,
    "A pair's day can't be judged, so it has no rows. Each person's own rows are whole.",
    "Mend the cause, and run again.",
)
