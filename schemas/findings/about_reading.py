"""Reading raw files"""

from breathtalk.schemas.findings.finding import Kind, Severity


def _warning(code: str, title: str, remedy: str) -> Kind:
    return Kind(code, Severity.WARNING, title, remedy)


_RECOPY = "Copy or export it again."
_CHECK_BELT = "Check that the sensor was connected and worn, and that `channel` names the belt."
_CHECK_CONNECTION = "Check the sensor's connection."
_GIVE_START = 'give the true `start`, with start_marks = "first-sample" for a table with times'

# Damage

FILE_CUT_OFF = _warning("file-cut-off", "A file is cut off. The part before the cut was read.", _RECOPY)
LINES_DAMAGED = _warning("lines-damaged", "Some lines of a file are damaged, and were left out.", _RECOPY)
CELLS_UNREADABLE = _warning(
    "cells-unreadable", "Some cells hold no number or time, and were left out.", "Correct or empty them."
)
BLANK_LINES = _warning(
    "blank-lines",
    "A file of one column has blank lines among its values.",
    "If they stand for lost samples, all later times are too early: write NaN in them. If not, remove them.",
)

# Times

ROWS_WITHOUT_TIME = _warning(
    "rows-without-time", "Some rows have no time, and were left out.", "Give every row one."
)
TIMES_TOO_COARSE = _warning(
    "times-too-coarse",
    "Some samples are too slow, or too far apart in time, to be a signal. They were left out.",
    "Export the waveform itself, with a precise time for each sample.",
)
DATES_IMPOSSIBLE = _warning(
    "dates-impossible",
    "Some rows are dated outside 1990 to 2099, and were left out.",
    "If the clock was reset, save them apart with a `start`.",
)
DATES_FAR_APART = _warning(
    "dates-far-apart",
    "A file has no samples for over 7 days, and then goes on.",
    f"Split the file there. For a part that is misdated, {_GIVE_START}.",
)
DATE_OF_RESET_CLOCK = _warning(
    "date-of-reset-clock",
    "A file begins in the first week of 2000, 2001 or 2010, as a clock that was reset does.",
    f"If so, {_GIVE_START}.",
)
DATE_COLUMN_GUESSED = _warning(
    "date-column-guessed",
    "A table's dates were taken from the column before its times, which isn't named `date`.",
    "If that is the day of the recording, say so in columns.date. If not, remove that column, and give the "
    "day in `start`.",
)
EPOCH_IN_DOUBT = _warning(
    "epoch-in-doubt",
    "A table's times, counted from 1970, give a date before 2009.",
    "If they count from 2000, set clock_offset_s = 946684800. If from another date, give `start`, with "
    'start_marks = "first-sample". If that date is right, set time_unit to confirm it.',
)
TIMES_FAR_FROM_START = _warning(
    "times-far-from-start",
    "A table's first sample lies far from its `start`: over a minute, or over an hour if it has dates.",
    'If the start is when the first sample was taken, set start_marks = "first-sample". If the times are '
    'right, set start_marks = "time-zero".',
)
ROWS_BEFORE_START = _warning(
    "rows-before-start",
    "Later rows have earlier times than the first sample, which `start` dates.",
    "Sort it, or split it there.",
)
COUNTED_ROWS_DRIFT = _warning(
    "counted-rows-drift",
    "Rows that were counted at rate_hz drift away from what is left of their times.",
    "Check rate_hz. If the recording has pauses, split the file at them, or export it again with its full "
    "times.",
)
RATE_NOT_AS_DECLARED = _warning(
    "rate-not-as-declared",
    "A file's times show another rate than its device or rate_hz declares. The times were followed.",
    "If they are right, set rate_hz to their rate.",
)
TIMES_START_AGAIN = _warning(
    "times-start-again",
    "Times start again and again at a round number, such as every 60 s. They were joined.",
    "If it is several recordings, save each as its own file.",
)
TIMES_REPEATED = _warning(
    "times-repeated",
    "A file gives different values for the same time. The first were kept.",
    "If it holds two belts, save each in its participant's folder. If the clock was set back, split the "
    "file there, and give one part a `clock_offset_s`.",
)
CLOCK_STEPS_BACK = _warning(
    "clock-steps-back",
    "A local clock steps back by over a minute, outside the autumn change.",
    "If the clock was changed, split the file there, and give one part a `timezone` or `clock_offset_s`. If "
    "its parts were only joined out of order, sort it.",
)
TWELVE_HOUR_CLOCK = _warning(
    "twelve-hour-clock",
    "Times go back by hours and never pass 12:59, like those of a clock without AM and PM.",
    "If so: Export it with a 24-hour clock, or with AM and PM.",
)
HOUR_SKIPPED = _warning(
    "hour-skipped",
    "Some rows have a local time that the clock skips in spring, and were left out.",
    "If the device's clock keeps no summer time, give its `timezone`, such as Etc/GMT-1.",
)
HOUR_REPEATED = _warning(
    "hour-repeated",
    "Times lie in the hour that the clock shows twice in autumn, and the file doesn't say in which.",
    "Export times with their zone.",
)
ZONE_ASSUMED = _warning(
    "zone-assumed",
    "A Hexoskin EDF file doesn't state its time zone, and was read as UTC.",
    "Set `timezone` in its source settings.",
)
PARTS_UNDATED = _warning(
    "parts-undated",
    "The segments or blocks of a recording lack times of their own, so pauses between them can't be seen.",
    "If there were pauses between them, save each as its own file, with its own `start`.",
)
STREAM_ON_OWN_CLOCK = _warning(
    "stream-on-own-clock",
    "An XDF stream isn't stamped by the recorder's clock. It was taken to begin with the recording.",
    "If it began later, give the time of its first sample in `start`.",
)
SAMPLES_LOST_UNCOUNTED = _warning(
    "samples-lost-uncounted",
    "A BITalino lost samples, and its counter can't show how many. Later times may be too early.",
    "Compare its end with when the recording stopped, and keep the device nearer its receiver.",
)

# Values

VALUES_MARK_LOSS = _warning(
    "values-mark-loss",
    "A signal jumps to a value that stands for lost data, such as -9999 or 0. Those samples were left out.",
    _CHECK_CONNECTION,
)
VALUES_IMPOSSIBLE = _warning(
    "values-impossible",
    "A signal holds values that no sensor measures, such as 3.4e38. They were left out.",
    "Export it again, if the device has them right.",
)
VALUES_HELD = _warning(
    "values-held",
    "A signal has dropouts, in which one value is repeated. They were left out.",
    _CHECK_CONNECTION,
)
VALUES_WRAP = _warning(
    "values-wrap",
    "A belt's values leave their range at one end, and come back at the other. They were unwrapped.",
    "Look at them with `inspect --plot`, and record with less gain or export them in a wider type.",
)

# Which signal it is

BELT_NOT_BREATHING = _warning(
    "belt-not-breathing", "A belt's channel is empty or flat, or doesn't look like breathing.", _CHECK_BELT
)
BELT_TOO_SHORT = _warning(
    "belt-too-short", "A file holds under 15 s of the belt's signal.", "Check that it was exported whole."
)
BELT_NOT_READ = _warning(
    "belt-not-read",
    "No belt was read from a file, but one of its other channels looks like breathing.",
    "If that is the belt, set `channel`.",
)
SECOND_BELT = _warning(
    "second-belt",
    "A second channel has a belt's name, and breathes apart from the one that was read.",
    "Set `channel` to the participant's belt.",
)
BELTS_ALTERNATE = _warning(
    "belts-alternate",
    "The rows of two belts alternate in one column, and were left out.",
    "Save each belt as its own file, in its participant's folder.",
)
BELTS_OVERLAP = _warning(
    "belts-overlap",
    "Two files give one person different belt signals for the same time. The fuller one was used.",
    "If one is another person's, move it to their folder. If one has a wrong time, correct that. Otherwise "
    "set ignore = true for one.",
)
BELT_LOGGED_TWICE = _warning(
    "belt-logged-twice",
    "One belt was logged twice, raw and with its baseline removed, as mCerebrum does. One kind was used.",
    "Set ignore = true for the files of the other kind.",
)
ACCELEROMETER_NOT_ON_CHEST = _warning(
    "accelerometer-not-on-chest",
    "By the file's name, its accelerometer isn't on the chest. It was left out.",
    "If it is, name its axes in `columns`; if not, set ignore = true.",
)
AXIS_UNCLEAR = _warning(
    "axis-unclear",
    "Names don't say which channels are the accelerometer's axes, so they weren't read.",
    "Name the axes in `columns`.",
)
AXIS_EMPTY = _warning(
    "axis-empty",
    "Some of an accelerometer's axes have samples, and some have none.",
    "Export it again with all three. Without them, it only shows how much the wearer moved.",
)
ACCELEROMETER_UNIT = _warning(
    "accelerometer-unit",
    "An accelerometer's values don't fit its unit. It was left out.",
    "Set accelerometer_unit. For raw counts, set counts_per_g and counts_at_zero_g.",
)
ACCELEROMETER_WITHOUT_GRAVITY = _warning(
    "accelerometer-without-gravity",
    "An accelerometer doesn't show gravity as 1 g, so its unit is in doubt. It was left out.",
    "If gravity was filtered out, export the raw acceleration. If not, correct accelerometer_unit, or "
    "counts_per_g and counts_at_zero_g.",
)
ACCELEROMETERS_OVERLAP = _warning(
    "accelerometers-overlap",
    "Two files give one person different accelerometers for the same time. The fuller one was used.",
    "Set ignore = true for the one that isn't on this person's chest. If one has a wrong time, correct that.",
)
