import csv
import io

import pyarrow as pa
import pytest

from breathtalk.catalog.storage.csv_files import csv_bytes, write_csv

FORMULAS = ["=cmd()", "+1", "-2+3", "@SUM(A1)", " =1", "\t1", "\r1"]
HARMLESS = ["007", "a=b", 'say "hi", twice', "two\nlines", "参加者", ""]


def cells(content):
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())])
def test_only_text_that_starts_like_a_formula_is_changed(kind):
    texts = FORMULAS + HARMLESS
    rows = pa.table({"=id": pa.array(texts, kind), "change": [-1.5] * len(texts)})
    guarded = ["'" + text for text in FORMULAS] + HARMLESS
    assert cells(csv_bytes(rows)) == [["'=id", "change"], *([text, "-1.5"] for text in guarded)]
    assert cells(csv_bytes(rows, exact_text=True)) == [["=id", "change"], *([text, "-1.5"] for text in texts)]


def test_parts_share_a_header_and_the_caller_learns_of_a_guard():
    plain, formula = pa.table({"id": ["a", None]}), pa.table({"id": ["=a"]})
    assert not write_csv(io.BytesIO(), [plain])
    assert write_csv(file := io.BytesIO(), [plain.slice(0, 0), formula, plain], quote_text=True)
    assert file.getvalue() == b'"id"\n"\'=a"\n"a"\n\n'
