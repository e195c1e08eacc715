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
    "If the people of each `group` talk with each other, the intervals are too narrow.",
    "If they do, copy it to a column `talk_group` of participants.csv. If not, add that column empty.",
)
CLUSTERS_FEW = Kind(
    "clusters-few",
    Severity.WARNING,
    "The analysed people are in fewer than five talk groups, so there are no intervals.",
    "Give a `talk_group` only to people who talk with each other, and not to a whole arm or site.",
)
VISIT_LACKING = Kind(
    "visit-lacking",
    Severity.WARNING,
    "Somebody is analysed at one visit and not at another, and so is in no change between them.",
    "The table `visits` says why.",
)
IMPLAUSIBLE_MATTER = Kind(
    "implausible-days-matter",
    Severity.WARNING,
    "Some estimates differ much with and without the days that have implausibly much talk.",
    "Look at those days in the report. summary.exclude_implausible leaves them out.",
)
SLEEP_COUNTED = Kind(
    "sleep-counted",
    Severity.WARNING,
    "Some analysed days have a night with nothing to mark sleep, so the rates may be too low.",
    "They have `sleep_unknown` in `daily`. Give a diary, or set daily.detect_sleep or daily.waking_hours.",
)
PAIRS_UNSURE = Kind(
    "pairs-unsure",
    Severity.WARNING,
    "Much of the pairs' talk may be either together or apart, and counts about half as each. So time "
    "together is too high for pairs who seldom talk together, and too low for those who mostly do.",
    "Report the talk that may be either beside it.",
)
PAIRS_LACKING = Kind(
    "pairs-lacking",
    Severity.WARNING,
    "Somebody with a talk group is in no estimate of pairs.",
    "Check the spelling of their `talk_group`, and that a partner has an analysed day at the same time.",
)
TABLES_OUTDATED = Kind(
    "tables-outdated",
    Severity.WARNING,
    "The diary, fittings, excluded stretches, settings of sleep or windows changed after the last run, and "
    "these figures don't show it.",
    "Do `breathtalk run`.",
)
TABLES_COPIED = Kind(
    "tables-copied",
    Severity.NOTE,
    "These are copied tables, which don't say how many people withdrew.",
    "Take that number from the study itself.",
)
