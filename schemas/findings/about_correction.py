"""Drawing a sample to label, and correcting the estimates by its labels."""

from breathtalk.schemas.findings.finding import Kind, Severity

CORRECTED_BY_LABELS = Kind(
    "corrected-by-labels", Severity.NOTE, "The estimates were corrected with the study's labels.", ""
)
NOT_CORRECTED = Kind(
    "not-corrected",
    Severity.WARNING,
    "The labels can't correct a figure.",
    "The manual's page on correcting the estimates says what a figure needs.",
)
LABELS_NOT_DRAWN = Kind(
    "labels-not-drawn",
    Severity.WARNING,
    "The labelled people and times were not drawn at random.",
    "Say so where you report the figures, or label what `breathtalk sample` draws.",
)
DRAWN_TIME_UNLABELLED = Kind(
    "drawn-time-unlabelled",
    Severity.WARNING,
    "Some of the time that was drawn has no labels.",
    "Label the rest, if you can.",
)
CAME_AFTER_DRAW = Kind(
    "came-after-draw",
    Severity.WARNING,
    "Some participants or days came after the draw, and had no chance of being labelled.",
    "Give new people a chance with `breathtalk sample` and a larger --people.",
)
DRAWN_AROUND_THE_CLOCK = Kind(
    "drawn-around-the-clock",
    Severity.WARNING,
    "Stretches of days to come are drawn around the clock, so some will fall in sleep.",
    "To avoid that, set daily.waking_hours before drawing.",
)
DRAWN_WITHOUT_BELT = Kind(
    "drawn-without-belt",
    Severity.NOTE,
    "Some people in the draw have only an accelerometer.",
    "Their labels correct only speaking_percent, so the expected intervals leave them out.",
)
CANNOT_BE_DRAWN_YET = Kind(
    "cannot-be-drawn-yet",
    Severity.NOTE,
    "Some people in participants.csv have no recordings, and no site or study window.",
    "Draw again, with a larger --people, once they have them.",
)
