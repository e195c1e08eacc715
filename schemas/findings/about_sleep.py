"""Diaries and sleep."""

from breathtalk.schemas.findings.finding import Kind, Severity

LONG_SLEEP = Kind(
    "long-sleep",
    Severity.WARNING,
    "Some sleep in the diary lasts over 16 hours, or over 12 from a start before 13:00.",
    "Check am and pm.",
)
ACTIVITY_MISSPELT = Kind(
    "activity-misspelt",
    Severity.WARNING,
    "An activity in the diary looks like `sleep` or `exclude`, but is a window, so its time counts.",
    "Correct it, or add it to `words` under [sheets.diary] in study.toml.",
)
PM_GUESSED = Kind(
    "pm-guessed",
    Severity.WARNING,
    "A row of the diary, such as 9:00 to 5:00, seems to have lost its pm, and is read with it.",
    "Write the time like 17:00, or like 5:00 am if that is meant.",
)
PM_DOUBTED = Kind(
    "pm-doubted",
    Severity.WARNING,
    "A row of the diary, such as 2:00 to 4:00, is read as in the night, but may have lost its pm.",
    "Write the start like 14:00, or like 02:00 or 2:00 am if that is meant.",
)
COLUMN_NOT_READ = Kind(
    "column-not-read",
    Severity.WARNING,
    "A column of the diary may change what its rows mean, but is not read.",
    "Name it `date`, `end_date` or `timezone` if it is one. Otherwise apply it to the rows, and remove it.",
)
NIGHTLY_ACTIVITY = Kind(
    "nightly-activity",
    Severity.WARNING,
    "An activity in the diary fills a night, but is no known word for sleep, so its time counts.",
    "Add it to `words` under [sheets.diary] in study.toml: as `sleep`, or under its own name if it is none.",
)
NIGHTS_MISDATED = Kind(
    "nights-misdated",
    Severity.WARNING,
    "Somebody's nights seem to be dated in another way than daily.nights_dated_by says.",
    "Correct that setting, or give the times their own dates.",
)
SLEEPS_OVERLAP = Kind(
    "sleeps-overlap",
    Severity.WARNING,
    "Two different sleeps in the diary overlap.",
    "Check their dates, and am and pm.",
)
ROW_MEETS_NO_RECORDING = Kind(
    "row-meets-no-recording",
    Severity.WARNING,
    "A row of the diary is on none of that person's recorded days.",
    "Check its day, month and year, unless the recording has yet to arrive.",
)
ROW_ON_A_JOURNEY = Kind(
    "row-on-a-journey",
    Severity.WARNING,
    "A row of the diary has local times where a trip changes the time zone, so part of it may be misplaced.",
    "Give its zone, in the times or in a column `timezone`.",
)
SLEEP_CONTRADICTED = Kind(
    "sleep-contradicted",
    Severity.WARNING,
    "Some sleep in the diary is full of talk or walking. It is left out all the same.",
    "Check its date and times, am and pm, and daily.nights_dated_by.",
)
POSTURE_UNKNOWN = Kind(
    "posture-unknown",
    Severity.NOTE,
    "Walking doesn't show which way is up for part of a day, so no posture or sleep is detected there.",
    "If they slept in that time, give it in diary.csv. The next day's recording may also settle it.",
)
LYING_ALL_DAY = Kind(
    "lying-all-day",
    Severity.WARNING,
    "Somebody seems to lie for over 16 hours of a day. If the sensor slipped, sitting counts as sleep.",
    "Unless they were in bed, list the day in excluded_days.csv.",
)
SLEEP_WITHOUT_BELT = Kind(
    "sleep-without-belt",
    Severity.WARNING,
    "Somebody's sleep was detected without a belt, so talk while lying may count as sleep, or the reverse.",
    "Check their rows of `sleeps`. Give any night that is wrong in diary.csv.",
)
DETECTION_OFF = Kind(
    "sleep-detection-off",
    Severity.NOTE,
    "This study's accelerometers could find sleep, but that is not turned on.",
    "Set daily.detect_sleep = true, which changes the days that hold sleep, or false to keep them.",
)
SLEEP_FAILED = Kind(
    "sleep-failed",
    Severity.ERROR,
    "A day's signals could not be searched for sleep.",
    "Correct what the message names, and run again.",
)
