"""Pieces of the sentences that breathtalk shows."""

import difflib
from collections.abc import Iterable


def count(number: int, noun: str) -> str:
    """Such as "1 day" or "1,200 days"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def first_few(names: list[str], most: int) -> str:
    """The names with commas between them, cut short with dots."""
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def did_you_mean(given: str, known: Iterable[str], otherwise: str) -> str:
    """A sentence that suggests the nearest of the known names, or `otherwise` if none is near."""
    close = difflib.get_close_matches(given, known, n=1)
    return f"Did you mean {close[0]!r}?" if close else otherwise
