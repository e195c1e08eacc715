"""Which texts can name a file. An id comes from outside, so it is checked before it is part of a path."""

import re

from breathtalk.catalog.storage import windows
from breathtalk.catalog.storage.fingerprints import fingerprint

LONGEST_NAME_BYTES = 255  # on the usual file systems of Linux, macOS and Windows

_RESERVED_ON_WINDOWS = re.compile(
    r'[\\:*?"<>|\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com[1-9]|lpt[1-9])(\.|$)', re.IGNORECASE
)


def is_file_name(name: str) -> bool:
    """Whether a text names one entry of a folder on this system, and can lead nowhere else.

    >>> [is_file_name(name) for name in ("007", "..", "a/b", "")]
    [True, False, False, False]
    """
    if name in ("", ".", "..") or "/" in name or "\0" in name:
        return False
    if windows.IS_WINDOWS and _RESERVED_ON_WINDOWS.search(name):
        return False
    return _fits(name)


def name_that_fits(before: str, label: str, after: str) -> str:
    """Join three texts to a file's name. If that is too long, a digest stands in for the label.

    >>> name_that_fits("part,", "007", ".parquet")
    'part,007.parquet'
    >>> len(name_that_fits("part,", "7" * 300, ".parquet"))
    30
    """
    name = f"{before}{label}{after}"
    return name if _fits(name) else f"{before}~{fingerprint(label)}{after}"


def _fits(name: str) -> bool:
    return len(name.encode(errors="replace")) <= LONGEST_NAME_BYTES
