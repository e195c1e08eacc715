"""Telling whether a user's column says who somebody is: a name, an address, a birthday or a number."""

import re
from collections.abc import Sequence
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


def _is_phone_number(text: str) -> bool:
    return bool(_PHONE.fullmatch(text)) and sum(map(str.isdigit, text)) >= 9


def _is_full_name(text: str) -> bool:
    words = text.replace(",", " ").split()
    return 2 <= len(words) <= 4 and words[0].istitle() and words[-1].istitle()
