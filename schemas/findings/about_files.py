"""Raw files in the study"""

from breathtalk.schemas.findings.finding import Kind, Severity

FILE_FAILED = Kind(
    "file-failed",
    Severity.ERROR,
    "A file can't be read, or is outside any participant's folder.",
    "Mend the file or its settings, and run again.",
)
FILE_MISSING = Kind(
    "file-missing",
    Severity.NOTE,
    "A file is no longer in raw/.",
    "Its results stay until `run --prune`.",
)
SITE_VANISHED = Kind(
    "site-vanished",
    Severity.WARNING,
    "Every file of a site is gone from raw/.",
    "Unless you removed them, check that its storage is mounted and readable.",
)
FILE_UNFINISHED = Kind(
    "file-unfinished",
    Severity.WARNING,
    "A file is still being uploaded or written.",
    "A later run reads it.",
)
FILE_NOT_READ_AGAIN = Kind(
    "file-not-read-again",
    Severity.WARNING,
    "A file or its companion is missing, so it can't be read again.",
    "Put it back for one run.",
)
EARLIER_WARNING = Kind(
    "file-earlier-warning",
    Severity.WARNING,
    "An earlier release warned of a file, which has not been read since.",
    "The message has the remedy.",
)
FILE_TWICE = Kind(
    "file-twice",
    Severity.WARNING,
    "The same recording is under two participants, or at two times.",
    "Delete the wrong one, and drop its results with `run --prune --only`.",
)
FOLDERS_ALIKE = Kind(
    "folders-alike",
    Severity.WARNING,
    "Two participants' folders differ only by case, spaces or zeros.",
    "If they are one person, move the files into one folder.",
)
PATTERN_UNUSED = Kind(
    "pattern-unused",
    Severity.WARNING,
    "A pattern of a site's source settings matches no file.",
    "Correct or remove it.",
)
DAY_FAR = Kind(
    "day-far",
    Severity.WARNING,
    "A file's day lies far from its participant's study window, or from their other days.",
    "If its clock was wrong, correct it with `clock_offset_s`, or give its `start` with start_marks = "
    '"first-sample". If not, give a first_day and a last_day in participants.csv that hold it.',
)
FILE_IN_FUTURE = Kind(
    "file-in-future",
    Severity.WARNING,
    "A file's times run into the future.",
    "Correct them, or set clock_offset_s, timezone or date_order in study.toml.",
)
