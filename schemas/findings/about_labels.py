"""Labels: labels.csv and the files in labels/, as a run compares them with the model."""

from breathtalk.schemas.findings.finding import Kind, Severity

LABELS_UNREADABLE = Kind(
    "labels-unreadable",
    Severity.WARNING,
    "A file of labels can't be read, so its labels are left out.",
    "Correct the file.",
)
LABEL_UNKNOWN = Kind(
    "label-unknown",
    Severity.WARNING,
    "A label in labels.csv has no known meaning, so its rows are left out.",
    'Give its meaning under [sheets.labels] in study.toml, such as words = { conversation = ["talk", 2] }.',
)
LABELS_NOT_COMPARED = Kind(
    "labels-not-compared",
    Severity.ERROR,
    "Labels could not be compared with the model, so they correct nothing.",
    "Mend the cause, and run again.",
)
REFIT_FAILED = Kind(
    "refit-failed",
    Severity.WARNING,
    "The model can't be refitted without the labelled people, so their labels correct nothing.",
    "Label people whom it was not trained on.",
)
LABELS_UNUSED = Kind(
    "labels-unused",
    Severity.WARNING,
    "None of somebody's labels lies in usable time.",
    "Check their dates, their time zone and the id.",
)
LABELS_OUTSIDE_DRAW = Kind(
    "labels-outside-draw",
    Severity.NOTE,
    "Some labels lie outside what `breathtalk sample` drew, and don't count in the correction.",
    "They still count in `breathtalk evaluate`.",
)
LABELS_COARSE = Kind(
    "labels-coarse",
    Severity.WARNING,
    "Labels give one word to a long stretch, so corrected figures may be far out.",
    "Label where each conversation starts and ends, or label rows of 30 s, as coding_sheet.csv has them.",
)
LABELS_SHIFTED = Kind(
    "labels-shifted",
    Severity.WARNING,
    "Labels fit the signal much better at another time, so a clock or a time zone may be wrong.",
    "Correct the times or their zone. labels.csv can have a `timezone` column, and a label file or a raw "
    "file can have `clock_offset_s`.",
)
LABELS_REVERSED = Kind(
    "labels-reversed",
    Severity.WARNING,
    "Labels mostly say the opposite of the model, so the codes for yes and no may be swapped.",
    "Check `words` under [sheets.labels] in study.toml, or a label file's `mapping`. Without `words`, 1 is "
    "yes and 0 is no.",
)
CODERS_AGREE = Kind(
    "coders-agree",
    Severity.NOTE,
    "Two coders labelled the same time, and both count.",
    "Report their agreement with the figures.",
)
CODERS_DISAGREE = Kind(
    "coders-disagree",
    Severity.WARNING,
    "Two coders labelled the same time, and often disagree.",
    "Have them agree on what a conversation is. The labels' own errors are in no interval.",
)
CODER_CONTRADICTS = Kind(
    "coder-contradicts",
    Severity.WARNING,
    "One coder's labels contradict each other, and count half each.",
    "Correct them. If they are two coders', say whose each is in a `coder` column.",
)
