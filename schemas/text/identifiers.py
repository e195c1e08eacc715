"""Telling whether a user's column says who somebody is: a name, an address, a birthday or a number."""

import re
from collections.abc import Container, Sequence
from datetime import date

from breathtalk.schemas.text.typed_columns import Value

_WHOSE = "first|last|full|given|family|middle|maiden|nick|sur|fore|participant|patient|subject|partner"
_NUMBERED = "hospital|patient|medical_?record|chart|nhs|national|insurance|social_?security|passport|personal"
_HEADERS = re.compile(
    rf"^(({_WHOSE})s?_?)?names?$|^name_({_WHOSE})$|({_NUMBERED})_?(id|number|num|no|nr)$"
    r"|birth_?(date|day)|date_?of_?birth|^born$"
    r"|(^|_)(initials|e_?mail|phone|telephone|tel|address|street|post_?code|postal_?code|zip|zip_?code)(_|$)"
    r"|(^|_)(dob|mrn|ssn|bsn|cpr|iban)(_|$)"
)
_MEASURED = re.compile(r"(^|_)(use|usage|time|hours|minutes|calls|count|per|score|ok|consent)(_|$)")
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+\.\w+")
_PHONE = re.compile(r"(\+|\(|0)[\d\s()./-]{8,}\d|\d{3}[ .-]\d{3}[ .-]\d{4}")
_LONG_CODE = re.compile(r"[A-Za-z]{1,4}[- ]?\d{6,}|\d{7,}|\d{3}-\d\d-\d{4}")
_DATED_TEXT = re.compile(r"(?<!\d)(19|20)\d\d(\d{4})?(?!\d)|\d\d?[-/.]\d\d?[-/.]\d\d")
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3})?(\.\d+)?")  # in seconds or milliseconds
_OF_SOMEBODY = re.compile(r"spouse|partner|whom?(_|$)|(^|_)(with|id)(_|$)")
_FEWEST_TO_JUDGE = 5
_BIRTHS_SPREAD_DAYS = 3650


def looks_like_identifier(name: str, values: Sequence[Value]) -> bool:
    """Whether a column's header or its values suggest that it identifies people.

    Args:
        name: Its header, in lower case with underscores.
        values: Those that it gives.

    >>> looks_like_identifier("contact", ["ann@example.org"]), looks_like_identifier("birth_weight", [3.1])
    (True, False)
    """
    distinct = set(values) - {None}
    is_yes_or_no = all(str(value).lower() in ("true", "false", "yes", "no", "0", "1") for value in distinct)
    if is_yes_or_no:
        return False
    if _HEADERS.search(name) and not _MEASURED.search(name):
        return True
    texts = [value for value in distinct if isinstance(value, str)]
    if any(_EMAIL.search(text) or _is_phone_number(text) for text in texts):
        return True
    if dates := [value for value in distinct if isinstance(value, date)]:
        return (max(dates) - min(dates)).days > _BIRTHS_SPREAD_DAYS
    if len(distinct) < max(len(values), _FEWEST_TO_JUDGE):  # few values, or shared ones, single nobody out
        return False
    written = [str(value) for value in distinct]
    are_codes = all(map(_LONG_CODE.fullmatch, written)) and len(set(map(len, written))) == 1
    return are_codes or all(map(_is_full_name, written))


def gives_away(name: str, value: Value, ids: Container[str]) -> bool:
    """Whether a cell holds a participant's id, or a time in some form other than a date.

    Args:
        name: Its column's header, in lower case with underscores.
        value: The cell.
        ids: The participants', in lower case.

    >>> [gives_away("note", value, {"p7", "2"}) for value in ("with P7", "June 2025", 1741338360, "week 2")]
    [True, True, True, False]
    """
    text = str(value).casefold()
    if _UNIX_TIME.fullmatch(text) or (isinstance(value, str) and _DATED_TEXT.search(text)):
        return True
    names_people = bool(_OF_SOMEBODY.search(name))
    for word in (text, *re.split(r"[\s,;/()]+", text)):
        may_be_a_score = word.isdecimal() and str(int(word)) == word
        if word in ids and (names_people or not may_be_a_score):
            return True
    return False


def _is_phone_number(text: str) -> bool:
    return bool(_PHONE.fullmatch(text)) and sum(map(str.isdigit, text)) >= 9


def _is_full_name(text: str) -> bool:
    words = text.replace(",", " ").split()
    return 2 <= len(words) <= 4 and words[0].istitle() and words[-1].istitle()
