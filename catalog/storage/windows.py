"""What Windows does differently with files."""

import os
import time
from collections.abc import Callable

IS_WINDOWS = os.name == "nt"  # read it as `windows.IS_WINDOWS`, so that tests can simulate that system

_WAITS_S = (0.05, 0.2, 0.5, 1.0, 3.0)


def once_closed(change: Callable[[], object], path: object) -> None:
    """Replace or remove a file. Windows refuses while it is open, as in a virus scanner, so wait for that.

    Args:
        change: Does the replacing or removing.
        path: The file, for the message.
    """
    for wait_s in (*_WAITS_S, None):
        try:
            change()
            return
        except PermissionError as error:
            if not IS_WINDOWS:
                raise
            if wait_s is None:
                remedy = "Close any program that has it open, and try again"
                raise PermissionError(error.errno, f"{error.strerror}. {remedy}", str(path)) from error
            time.sleep(wait_s)
