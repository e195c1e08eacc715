"""The fast parser gives Arrow's values to the last bit, or nothing."""

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pytest

from breathtalk.tasks.ingest.text.plain_numbers import parse_plain

PLACES = {"belt": 2, "time": 0}


def by_arrow(lines, separator=",", mark="."):
    return arrow_csv.read_csv(
        pa.BufferReader(lines),
        arrow_csv.ReadOptions(column_names=["time", "note", "belt"]),
        arrow_csv.ParseOptions(delimiter=separator),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(PLACES, pa.float64()), decimal_point=mark),
    )


def assert_same_bits(found, expected):
    for name in PLACES:
        assert found[name].to_numpy().tobytes() == expected[name].to_numpy().tobytes()


@pytest.mark.parametrize(("separator", "mark", "ending"), [(",", ".", "\n"), (";", ",", "\r\n")])
def test_plain_decimals_are_read_as_arrow_reads_them(separator, mark, ending):
    rng = np.random.default_rng(0)
    cells = ["-0.0", "007", "5.", "9007199254740992", "0.000000000000000001"]
    cells += [f"{rng.normal() * 10.0 ** rng.integers(-3, 7):.{rng.integers(9)}f}" for _ in range(5000)]
    rows = [f"{1741082400 + k / 30:.5f}|é {k}|{cell}" for k, cell in enumerate(cells)]
    lines = "".join(row.replace(".", mark).replace("|", separator) + ending for row in rows).encode()
    assert_same_bits(parse_plain(lines, PLACES, 3, separator, mark), by_arrow(lines, separator, mark))


@pytest.mark.parametrize(
    "line",
    ["1,a,", "1,a", "1,a,2,3", "", "1,a,1e3", "1,a,nan", "1,a,-", "1,a,1.2.3", '1,"a,2', "1,a\r,2", "1,a, 2"],
)
def test_any_other_line_is_left_to_arrow(line):
    assert parse_plain(f"1,a,2\n{line}\n".encode(), PLACES, 3, ",", ".") is None


@pytest.mark.parametrize("cell", ["9007199254740993", "0.12345678901234567", str(2**64 + 1)])
def test_so_are_more_digits_than_a_float_holds(cell):
    assert parse_plain(f"1,a,{cell}\n".encode(), PLACES, 3, ",", ".") is None


def test_damaged_lines_never_give_other_values_than_arrows():
    rng, read = np.random.default_rng(1), 0
    for _ in range(2000):
        lines = np.frombuffer(b"1.5,,-20.25\n2,x,3\r\n3,,4\n", np.uint8).copy()
        lines[rng.integers(len(lines), size=2)] = rng.choice(list(b'019,.-+e"\r\n \0'), 2)
        if (table := parse_plain(lines.tobytes(), PLACES, 3, ",", ".")) is not None:
            assert_same_bits(table, by_arrow(lines.tobytes()))
            read += 1
    assert read > 50
