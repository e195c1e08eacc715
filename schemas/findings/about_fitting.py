"""Personal references, and people whom the belt's model can't read"""

from breathtalk.schemas.findings.finding import Kind, Severity

FITTING_FAILED = Kind(
    "fitting-failed",
    Severity.ERROR,
    "A person's fitting can't be measured, so their days are judged without a reference.",
    "Mend the cause, and run again.",
)
FITTING_TOO_SHORT = Kind(
    "fitting-too-short",
    Severity.WARNING,
    "A fitting has too little usable breathing to give a reference.",
    "Check its rows in fitting.csv against the belt's clock, and that its recording has arrived.",
)
FITTING_INDISTINCT = Kind(
    "fitting-indistinct",
    Severity.WARNING,
    "A fitting's chat can't be told from its silence. It gives no reference, and the days may be misread.",
    "Check its times in fitting.csv. If they are right, fit the belt again and replace the rows.",
)
FITTING_UNUSED = Kind(
    "fitting-unused",
    Severity.WARNING,
    "The study's belt model can't use personal references, so fitting.csv only leaves its minutes out.",
    "Do `breathtalk upgrade`, or train the default method again.",
)
PERSON_UNREADABLE = Kind(
    "person-unreadable",
    Severity.WARNING,
    "The belt's model probably misreads a person, so their share of conversation may be far off.",
    "Record a fitting for fitting.csv, or label some of their time. Repeat the analysis without them.",
)
REFERENCES_UNEVEN = Kind(
    "references-uneven",
    Severity.WARNING,
    "Groups differ in how many people have a personal reference, which can itself make a difference.",
    "Record the missing fittings, or compare people with the same `personal_reference`.",
)
