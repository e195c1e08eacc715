"""A user's own columns in a sheet: the type of their values, and the codes that stand for no value."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from breathtalk.schemas.text import dates
from breathtalk.schemas.text.tables import AmbiguousNumber, decimal_mark, is_missing, parse_number

Value = int | float | bool | date | str | None

# REDCap's codes, and the numbers that studies commonly choose.
_SURE_CODE = re.compile(r"UNK|NASK|ASKU|NAVU|[-\u2212](9{3,}|8{3,}|7{3,})([.,]0+)?")
# Among words these may be words: NP is a profession, and NI a place.
_CODES_AMONG_VALUES = {"NI", "INV", "NAV", "MSK", "NP", "OTH", "unk", "unknown", "Unknown"}
# These are values in a column that has other negative numbers.
_NEGATIVE_CODES = {-77, -88, -95, -96, -97, -98, -99}
_POSITIVE_CODES = {777, 888, 999, 7777, 8888, 9999, 99999}
_FAR_ABOVE = 4  # times every other value, which makes a positive code suspect
_MOST_CODES = 7  # whole numbers with more values are a measurement
_NUMBER_AND_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,:/-]\D*)")


@dataclass(frozen=True)
class TypedColumn:
    """A column of the user's, such as a covariate."""

    kind: type  # bool, int, float, date or str
    values: list[Value]  # for each row; None where it is missing
    guessed_codes: list[str]  # read as missing, although they might have been values
    suspect_codes: list[str]  # read as values, although they look like codes
    stray_text: str | None  # a cell that makes text of what looks like a column of measurements


def is_missing_code(cell: str) -> bool:
    """Whether a cell is empty, or stands for no value in whatever column it is.

    >>> [is_missing_code(cell) for cell in ("", "UNK", "-999", "NI", "-9")]
    [True, True, True, False, False]
    """
    return is_missing(cell) or bool(_SURE_CODE.fullmatch(cell))


def may_be_missing_code(cell: str) -> bool:
    """Whether a cell stands for no value in a column that holds no words, such as one of dates."""
    return is_missing_code(cell) or cell in _CODES_AMONG_VALUES


def typed_column(cells: Sequence[str], separator: str, order: dates.DateOrder | None) -> TypedColumn:
    """Give a column the narrowest type that holds its cells. What is ambiguous, or like 007, stays text.

    Args:
        cells: The column, from top to bottom.
        separator: The table's, which hints at its decimal mark.
        order: Of day, month and year, if the study gives it.

    >>> column = typed_column(["41", "UNK", "-999", "37"], ",", None)
    >>> column.kind, column.values
    (<class 'int'>, [41, None, None, 37])
    """
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing_code(cell)]
    plain = [cell for cell in filled if cell not in _CODES_AMONG_VALUES]
    numbers = _numbers(plain, separator)
    values: Mapping[str, Value] = _truths(plain) or _without_codes(numbers) or _dates(plain, order)
    stray_text = None if values else _text_among_measurements(plain)
    values = values or {cell: cell for cell in filled}
    return TypedColumn(
        kind=type(next(iter(values.values()), "")),
        values=[values.get(cell) for cell in cells],
        guessed_codes=[cell for cell in numbers if cell not in values],
        suspect_codes=_suspect_codes(numbers),
        stray_text=stray_text,
    )


def _truths(cells: Collection[str]) -> dict[str, bool]:
    """Each cell's value; nothing unless all of them have one. The same goes for numbers and dates."""
    if not all(cell.lower() in ("true", "false") for cell in cells):
        return {}
    return {cell: cell.lower() == "true" for cell in cells}


def _numbers(cells: Sequence[str], separator: str) -> dict[str, float]:
    try:
        mark = decimal_mark([cells], separator)
    except AmbiguousNumber:
        return {}
    numbers = {}
    for cell in cells:
        is_code = re.match(r"0\d|\d{16}", cell)  # a number would lose its zeros, or its last digits
        if is_code or (number := parse_number(cell, mark)) is None:
            return {}
        numbers[cell] = number
    if all(number.is_integer() for number in numbers.values()):
        return {cell: int(number) for cell, number in numbers.items()}
    return numbers


def _without_codes(numbers: dict[str, float]) -> dict[str, float]:
    others = {cell: number for cell, number in numbers.items() if number not in _NEGATIVE_CODES}
    return others if others and min(others.values()) >= 0 else numbers


def _suspect_codes(numbers: dict[str, float]) -> list[str]:
    others = [number for number in numbers.values() if number not in _POSITIVE_CODES]
    if not others:
        return []
    limit = _FAR_ABOVE * max(others)
    return [cell for cell, number in numbers.items() if number in _POSITIVE_CODES and number > limit]


def _text_among_measurements(cells: Sequence[str]) -> str | None:
    """The first cell that is no number, if most hold a measurement, perhaps with one unit after it.

    >>> [_text_among_measurements(cells) for cells in (["7.5", "8", "<2"], ["61.5 kg", "80 kg"])]
    ['<2', '61.5 kg']
    >>> [_text_among_measurements(cells) for cells in (["0", "1", "2", "3+"], ["10 mg", "20 mg"])]
    [None, None]
    """
    units = Counter(match[2] for cell in cells if (match := _NUMBER_AND_UNIT.fullmatch(cell)))
    unit = max(units, key=units.__getitem__, default="")
    if units[unit] < 2:
        unit = ""
    numbers = []
    for cell in cells:
        if not re.match(r"0\d", cell) and (number := _any_number(cell.removesuffix(unit))) is not None:
            numbers.append(number)
    are_measurements = len(numbers) > _MOST_CODES or not all(number.is_integer() for number in numbers)
    if not are_measurements or 2 * len(numbers) <= len(cells):
        return None
    return next((cell for cell in cells if _any_number(cell) is None), None)


def _any_number(cell: str) -> float | None:
    """The number in a cell, with either decimal mark."""
    number = parse_number(cell, ".")
    return parse_number(cell, ",") if number is None else number


def _dates(cells: Collection[str], order: dates.DateOrder | None) -> dict[str, date]:
    # Three short numbers may as well be a code, and a time of day would be lost.
    if any(":" in cell or not re.search(r"\d{4}", cell) for cell in cells):
        return {}
    try:
        order = dates.settle_date_order(cells, order)
    except dates.AmbiguousDate:
        return {}
    found = {cell: day for cell in cells if (day := dates.parse_date(cell, order))}
    return found if len(found) == len(cells) else {}
