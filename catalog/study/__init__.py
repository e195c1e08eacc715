"""A study's folder: its settings, its sheets and lists, and where everything in it lives."""

from breathtalk.catalog.study.layout import (
    CROSS_FITS,
    REPORT_INDEX,
    REPORT_STATE,
    SHARED_REPORT_FILES,
    SIMULATED_MARKER,
    Study,
    open_study,
)
from breathtalk.catalog.study.settings_file import SETTINGS_FILE, create_study, read_settings

__all__ = [
    "CROSS_FITS",
    "REPORT_INDEX",
    "REPORT_STATE",
    "SETTINGS_FILE",
    "SHARED_REPORT_FILES",
    "SIMULATED_MARKER",
    "Study",
    "create_study",
    "open_study",
    "read_settings",
]
