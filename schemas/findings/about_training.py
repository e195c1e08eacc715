"""Training and scoring: only `train`, `evaluate` and `adapt` show these"""

from breathtalk.schemas.findings.finding import Kind, Severity

LABEL_FILE_UNUSED = Kind(
    "label-file-unused",
    Severity.WARNING,
    "A label file says nothing of any usable time.",
    "Check its folder, start, time zone and clock_offset_s.",
)
LABELS_CONTRADICT = Kind(
    "labels-contradict",
    Severity.WARNING,
    "Labels contradict each other. That time trains nothing.",
    "Correct them, if one is a slip.",
)
LABELS_EXCLUDED = Kind(
    "labels-excluded",
    Severity.WARNING,
    "Labels on an excluded day are left out.",
    "To use them, take the day out of the excluded days.",
)
LABELS_FEW = Kind(
    "labels-few",
    Severity.WARNING,
    "A class, or the number of labelled people, is too small.",
    "Label more.",
)
QUIET_UNLABELLED = Kind(
    "quiet-unlabelled",
    Severity.WARNING,
    "No time is labelled quiet, so false alarms go unseen.",
    'Label some, or see `unlabelled = "quiet"`.',
)
SCORES_FLATTER = Kind(
    "scores-flatter",
    Severity.WARNING,
    "The people who were scored are not new to the model, or not independent, which flatters the figures.",
    "Cross-validate with --method, by group.",
)
GROUPS_GUESSED = Kind(
    "groups-guessed",
    Severity.WARNING,
    "It is not clear whether `group` in participants.csv means people who talk together, or a study's arms.",
    "Add a column talk_group.",
)
SCORES_INCOMPLETE = Kind(
    "scores-incomplete",
    Severity.WARNING,
    "The labels don't allow cross-validation, or the comparison of set-ups, for everybody.",
    "Label more people, and both classes for each.",
)
SITE_NOT_REFITTED = Kind(
    "site-not-refitted",
    Severity.WARNING,
    "`adapt` left a site's calibration as it was.",
    "Try again once the cause is gone.",
)
