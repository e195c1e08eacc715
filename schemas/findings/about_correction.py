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
PROMPTS_TAKEN_AS_RANDOM = Kind(
    "prompts-taken-as-random", Severity.NOTE, "The correction takes the prompts to have come at random.", ""
)
PROMPTS_MISSED = Kind(
    "prompts-missed", Severity.NOTE, "Unanswered prompts show no clear bias, or are too few to tell.", ""
)
PROMPTS_MISSED_IN_TALK = Kind(
    "prompts-missed-in-talk",
    Severity.WARNING,
    "Whether a prompt was answered depends on conversation, which biases the corrected figures.",
    "Report that with the figures. Prompts that can be answered afterwards are missed less.",
)
DRAW_CONFINED = Kind(
    "draw-confined",
    Severity.WARNING,
    "The draw was confined to some people or times, and the correction assumes the same error in the rest.",
    "Say so where you report the figures.",
)
LABELS_NOT_PUBLISHED = Kind(
    "labels-not-published",
    Severity.WARNING,
    "The labels or the draw have changed since the tables were published.",
    "Do `breathtalk run`.",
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
