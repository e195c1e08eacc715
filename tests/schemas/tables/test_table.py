import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from breathtalk.schemas.signals import Quality
from breathtalk.schemas.tables import TABLES, Column, SchemaError, Table
from breathtalk.schemas.tables.day import lost_time_column
from breathtalk.schemas.tables.table import DICTIONARY_KEY, VERSION_KEY
from breathtalk.schemas.version import FORMAT_VERSION

TABLE = Table(
    "example",
    "an example",
    (
        Column("who", "text", "An id."),
        Column("when", "instant", "A time."),
        Column("share", "number", "A share.", nullable=True, minimum=0, maximum=1),
        Column("count", "integer", "A count."),
        Column("flag", "boolean", "A flag."),
        Column("kind", "text", "A kind.", categories=("a", "b")),
    ),
)
GOOD = {
    "kind": pd.Categorical(["a", "b"]),
    "who": "007",
    "when": [1741082400.04, 1741082401.0],
    "share": [0.5, np.nan],
    "count": [1.0, 2.0],
    "flag": [True, False],
}


@pytest.mark.parametrize("data", [GOOD, pd.DataFrame(GOOD, index=[7, 3])])
def test_columns_are_typed_ordered_and_repeated(data):
    table = TABLE.conform(data)
    assert table.schema.equals(TABLE.arrow_schema, check_metadata=True)
    assert table["who"].to_pylist() == ["007", "007"]
    assert table["when"][0].as_py() == pd.Timestamp("2025-03-04T10:00:00.040Z")
    assert table["share"].to_pylist() == [0.5, None]


def test_a_zoned_time_keeps_its_instant():
    table = TABLE.conform(GOOD | {"when": pd.Timestamp("2025-03-04 19:00", tz="Asia/Tokyo")})
    assert table["when"][0].as_py() == pd.Timestamp("2025-03-04T10:00Z")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"who": 7}, "column who: expected text"),
        ({"who": ["x", None]}, "column who: 1 values are null"),
        ({"when": pd.Timestamp("2025-03-04")}, "column when: expected instant"),
        ({"when": np.float32([1e9, 1e9])}, "column when: expected instant"),
        ({"share": 1.01}, "column share: 1.01"),
        ({"share": -0.01}, "column share: -0.01"),
        ({"share": np.inf}, "column share: inf"),
        ({"count": 1.5}, "column count"),
        ({"flag": 0.3}, "column flag: expected boolean"),
        ({"kind": "c"}, "'c' is not one of a, b"),
        ({"count": [1]}, "differ in length"),
        ({"extra": 1}, "undeclared columns extra"),
    ],
)
def test_misfits_are_refused(change, complaint):
    with pytest.raises(SchemaError, match=complaint):
        TABLE.conform(GOOD | change)


def test_a_nullable_column_must_still_be_given():
    with pytest.raises(SchemaError, match="missing columns share"):
        TABLE.conform(pd.DataFrame(GOOD).drop(columns="share"))


@pytest.mark.parametrize("name", TABLES)
def test_an_empty_parquet_file_describes_itself(name, tmp_path):
    names = TABLES[name].arrow_schema.names
    pq.write_table(TABLES[name].conform(pd.DataFrame(columns=names)), tmp_path / "table.parquet")
    metadata = pq.read_metadata(tmp_path / "table.parquet").metadata
    assert int(metadata[VERSION_KEY]) == FORMAT_VERSION
    assert [column["name"] for column in json.loads(metadata[DICTIONARY_KEY])["columns"]] == names


def test_every_reason_for_lost_time_has_a_daily_column():
    expected = {lost_time_column(reason) for reason in Quality if reason != Quality.OK}
    assert expected <= set(TABLES["daily"].arrow_schema.names)
