"""Who counts, and on which days"""

from breathtalk.schemas.findings.finding import Kind, Severity

NO_VALID_DAY = Kind(
    "no-valid-day",
    Severity.WARNING,
    "A participant has several recorded days, and none is valid.",
    "Their page in the report shows why time was lost. Check how they wear the sensor, and for how long.",
)
NOT_LISTED = Kind(
    "participant-not-listed",
    Severity.WARNING,
    "Somebody with files is not in participants.csv. They count, with no covariates and no study window.",
    "Add their row, or correct their id.",
)
EXCLUSION_UNUSED = Kind(
    "exclusion-unused",
    Severity.WARNING,
    "An excluded day matches no recorded day.",
    "Check its id and date.",
)
NIGHT_COUNTED = Kind(
    "sleep-unknown",
    Severity.WARNING,
    "A sensor was worn through a night with nothing to mark sleep, so sleep may lower the day's rates.",
    "Give the night in diary.csv, or set daily.detect_sleep (with an accelerometer) or daily.waking_hours.",
)
