"""Estimates: only `summary`, the report's cohort section and Python show these"""

from breathtalk.schemas.findings.finding import Kind, Severity

NOBODY_ANALYSED = Kind(
    "nobody-analysed",
    Severity.WARNING,
    "Nobody has enough valid days.",
    "See daily.min_usable_hours and summary.min_valid_days.",
)
SENSORS_MIXED = Kind(
    "sensors-mixed",
    Severity.WARNING,
    "Days come from different sensors.",
    "Each has its own estimates; don't pool them.",
)
MODELS_MIXED = Kind(
    "models-mixed",
    Severity.WARNING,
    "Days come from different models or calibrations, so differences may be theirs.",
    "Finish `breathtalk run`.",
)
PEOPLE_DEPENDENT = Kind(
    "people-dependent",
    Severity.WARNING,
    "Some people talk with each other, so intervals may be too narrow: they assume independence.",
    "Fit a mixed model to the exported days, with a term for the talk group.",
)
TABLES_OUTDATED = Kind(
    "tables-outdated",
    Severity.WARNING,
    "The diary, excluded stretches, waking hours or windows changed after the last run, and these figures "
    "don't show it.",
    "Do `breathtalk run`.",
)
TABLES_COPIED = Kind(
    "tables-copied",
    Severity.NOTE,
    "These are copied tables, which don't say how many people withdrew.",
    "Take that number from the study itself.",
)
