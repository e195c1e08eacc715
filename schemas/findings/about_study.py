"""Sites, models and the whole study"""

from breathtalk.schemas.findings.finding import Kind, Severity

CALIBRATION_FAILED = Kind(
    "calibration-failed",
    Severity.ERROR,
    "A calibration can't be fitted, so its days are judged without one.",
    "Mend the cause, and run again.",
)
REPORT_FAILED = Kind(
    "report-failed",
    Severity.ERROR,
    "The report was not refreshed.",
    "The tables are published, without this finding. Try `breathtalk report`.",
)
CALIBRATION_GAP = Kind(
    "calibration-gap",
    Severity.WARNING,
    "A calibration moves its site's share of conversation by over 5 percentage points.",
    "Compare conversation_percent with lab_conversation_percent in `daily`. `breathtalk adapt` refits the "
    "site, and lets its labels decide if it has any.",
)
CALIBRATION_UNEVEN = Kind(
    "calibration-uneven",
    Severity.WARNING,
    "The belt's model is calibrated for some sites, and not for others.",
    "A difference between these sites may be the calibration's. Compare their lab_conversation_percent too.",
)
SITE_DRIFTED = Kind(
    "site-drifted",
    Severity.WARNING,
    "Quiet breathing at a site no longer looks as it did at calibration.",
    "Ask whether belts or their settings changed. `breathtalk adapt` refits the site.",
)
STUDY_SILENT = Kind(
    "study-silent",
    Severity.WARNING,
    "Nobody has sent data for 3 days or more.",
    "If the study is still running, check the uploads.",
)
THROAT_UNTRAINED = Kind(
    "throat-untrained",
    Severity.WARNING,
    "The study has throat sound and no throat model, so only the sound's features are stored.",
    "Put label files in labels/<site>/<participant>/, run `breathtalk train STUDY --sensor throat`, and "
    "run again.",
)
MODEL_UNUSABLE = Kind(
    "model-unusable",
    Severity.WARNING,
    "The study's throat model can't be used, so a run would be refused.",
    "Train it again, or restore its file.",
)
MODEL_NEWER = Kind(
    "model-newer",
    Severity.NOTE,
    "A newer model is bundled than the study keeps to.",
    "`breathtalk upgrade --dry-run` shows what it would change.",
)
