"""Participants' ids, as folders and sheets spell them."""

import re
import unicodedata


def plain_id(name: str) -> str:
    """An id in the one Unicode form that breathtalk keeps. macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", name)


def loose_id(name: str) -> str:
    """What ids that may be one person's have in common. Spreadsheets turn 007 into 7, or 7.00."""
    name = unicodedata.normalize("NFKC", name).strip().casefold()
    number = re.fullmatch(r"(\d+)[.,]0+", name)
    return (number[1] if number else name).lstrip("0")
