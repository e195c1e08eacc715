"""Days and participants"""

from breathtalk.schemas.findings.finding import Kind, Severity

_LOOK = "Check the belt's fit, and look at the day's waveform in the report."

DAY_FAILED = Kind(
    "day-failed",
    Severity.ERROR,
    "A day can't be measured or classified, so it has no rows.",
    "Mend the cause, and run again.",
)
SOUND_FAILED = Kind(
    "sound-failed",
    Severity.ERROR,
    "A day's throat sound can't be classified, so it has no rows.",
    "Mend the cause, and run again.",
)
BELT_LOOSE = Kind("belt-loose", Severity.WARNING, "A belt was loose for 15 minutes or more.", _LOOK)
BELT_CLIPPED = Kind(
    "belt-clipped",
    Severity.WARNING,
    "A belt's signal was clipped for 15 minutes or more.",
    "Check the belt's tension and gain, and look at the day's waveform in the report.",
)
POLARITY_DOUBTFUL = Kind(
    "polarity-doubtful",
    Severity.WARNING,
    "A belt may be read upside down.",
    "Look at the day's waveform in the report, and set the site's `polarity` if you know it.",
)
DAY_IMPLAUSIBLE = Kind(
    "day-implausible",
    Severity.WARNING,
    "A day has implausibly much talk.",
    "Look at the day's waveform in the report. If it is not talk, list the day in excluded_days.csv.",
)
SOUND_UNKNOWN = Kind(
    "sound-unknown",
    Severity.WARNING,
    "Most of a day's throat sound is `unknown`.",
    "`daily_activities` has the reasons. Check the microphone, or label some of it and train again.",
)
STOPPED_SENDING = Kind(
    "stopped-sending",
    Severity.WARNING,
    "A participant has stopped sending data.",
    "Contact them, or enter their last day in participants.csv.",
)
EVENTS_FAILED = Kind(
    "events-failed",
    Severity.ERROR,
    "A participant's events could not be measured, so their measures are null.",
    "Mend the cause, and run again.",
)
