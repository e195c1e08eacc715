"""A fast way through lines that hold only plain decimals, as most long recordings do.

It gives exactly the values that Arrow would, several times faster, and leaves all other lines to Arrow.
"""

import numpy as np
import pyarrow as pa
from numba import njit
from numpy.typing import NDArray

# A whole number up to 2**53 and these powers are exact as floats, so their quotient is correctly rounded.
_EXACT = np.uint64(2**53)
_POWERS = np.array([float(10**power) for power in range(20)])
_MOST_DIGITS = 19  # more could overflow
_LINE_FEED, _RETURN, _QUOTE, _MINUS = b'\n\r"-'
_ZERO, _ONE, _TEN = np.uint64(ord("0")), np.uint64(1), np.uint64(10)


def parse_plain(
    lines: bytes, places: dict[str, int], width: int, separator: str, mark: str
) -> pa.Table | None:
    """Parse some columns of lines, if all their cells are like -12.5. Otherwise return None.

    Args:
        lines: Whole lines of text.
        places: The wanted columns, by the names that they are to have.
        width: The number of cells that each line must have.
        separator: That of the cells.
        mark: The decimal mark.
    """
    if not lines.endswith(b"\n") or not separator.isascii() or separator == mark:
        return None
    targets = np.full(width, -1)  # for each cell of a line, its row of `values`; -1 if it isn't wanted
    targets[list(places.values())] = range(len(places))
    shortest_line = width + len(places)  # a byte after each cell, and a digit in each wanted one
    values = np.empty((len(places), len(lines) // shortest_line + 1))
    rows = _parse(np.frombuffer(lines, np.uint8), ord(separator), ord(mark), targets, values)
    return pa.table(dict(zip(places, values[:, :rows], strict=True))) if rows else None


@njit(cache=True, nogil=True)
def _parse(
    text: NDArray[np.uint8],
    separator: int,
    mark: int,
    targets: NDArray[np.int64],
    values: NDArray[np.float64],
) -> int:
    """Fills `values` and returns the number of rows, or 0. The last line feed ends every inner loop."""
    at, row = np.uint64(0), 0  # an unsigned index spares numba the test for a negative one
    while at < len(text):
        for place in range(len(targets)):  # `enumerate` would count references, for a quarter of the time
            target = targets[place]
            if target < 0:
                while text[at] != separator and text[at] != _LINE_FEED and text[at] != _RETURN:
                    if text[at] == _QUOTE:
                        return 0
                    at += _ONE
            else:
                negative = text[at] == _MINUS
                first = at + np.uint64(negative)
                at, number = _read_digits(text, first, np.uint64(0))
                whole_digits, decimals = np.int64(at - first), np.int64(0)
                if text[at] == mark:
                    first = at + _ONE
                    at, number = _read_digits(text, first, number)
                    decimals = np.int64(at - first)
                if whole_digits == 0 or whole_digits + decimals > _MOST_DIGITS or number > _EXACT:
                    return 0
                value = np.int64(number) / _POWERS[decimals]
                values[target, row] = -value if negative else value
            is_last = place == len(targets) - 1
            if is_last and text[at] == _RETURN:
                at += _ONE
            if text[at] != (_LINE_FEED if is_last else separator):
                return 0
            at += _ONE
        row += 1
    return row


@njit(inline="always")
def _read_digits(text: NDArray[np.uint8], at: np.uint64, number: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Append the digits from `at` on to the number. Also returns where they end."""
    digit = np.uint64(text[at]) - _ZERO
    while digit < _TEN:
        number = number * _TEN + digit
        at += _ONE
        digit = np.uint64(text[at]) - _ZERO
    return at, number
