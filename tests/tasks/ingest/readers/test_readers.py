import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.signals import SampleState
from breathtalk.tasks.ingest import companions, source_file

INSTANTS = pd.date_range("2025-03-04 10:00Z", periods=500, freq="40ms").as_unit("ms")
MILLISECONDS = INSTANTS.asi8
VALUES = np.round(2000 + 500 * np.sin(np.arange(500) / 15))
LINES = [f"{stamp},{value:.0f}" for stamp, value in zip(MILLISECONDS, VALUES, strict=True)]
TEXT = "\n".join(["time,respiration", *LINES, ""]).encode()
NOTATIONS = {
    "seconds": MILLISECONDS / 1000,
    "milliseconds": MILLISECONDS,
    "microseconds": MILLISECONDS * 1000,
    "nanoseconds": MILLISECONDS * 1_000_000,
    "timestamps": INSTANTS,
    "local timestamps": INSTANTS.tz_convert("Europe/Berlin").tz_localize(None),
    "Z": INSTANTS.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "offset": [instant.isoformat() for instant in INSTANTS.tz_convert("Asia/Kolkata")],
    "some with a zone": [
        f"{instant + pd.Timedelta(hours=1):%Y-%m-%d %H:%M:%S.%f}" if row > 200 else instant.isoformat()
        for row, instant in enumerate(INSTANTS)
    ],
}
QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("name", ["chest.csv", "chest.csv.gz", "chest.parquet"])
@pytest.mark.parametrize("notation", NOTATIONS)
def test_every_notation_of_time_gives_the_same_signal(notation, name, ingest):
    result = ingest({"time": NOTATIONS[notation], "respiration": VALUES}, name, "Europe/Berlin")
    assert np.array_equal(result.samples()[1], VALUES)
    assert (result.ingestion.start_s, result.ingestion.end_s) == (1_741_082_400, 1_741_082_420)


def test_formats_are_known_by_content(ingest):
    parquet = pd.DataFrame({"time": INSTANTS, "respiration": VALUES}).to_parquet()
    assert ingest(parquet, "export.csv").ingestion.format == "parquet"
    assert ingest(gzip.compress(TEXT), "export.dat").ingestion.format == "csv"


def test_a_headerless_file_is_the_channel_it_is_named_for(ingest):
    content = "\n".join(LINES).encode()
    assert np.array_equal(ingest(content, "p7_RIP.csv").samples()[1], VALUES)
    for name in ("ecg.csv", "resp_rate.csv"):
        assert ingest(content, name).ingestion.status == "ignored"
    with pytest.raises(InputError, match="channel = 2"):
        ingest(content, "trip.csv")
    assert companions("rip.csv", ["rip.csv", "ecg.csv"]) == []


@QUICK
@given(
    separator=st.sampled_from([",", ";", "\t", ", "]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    mark=st.sampled_from(["", "\ufeff"]),
    ends_whole=st.booleans(),
    chunk_bytes=st.integers(200, 12_000),
)
def test_layout_and_block_edges_change_nothing(ingest, separator, line_end, mark, ends_whole, chunk_bytes):
    text = mark + line_end.join(["Time,RESPIRATION", *LINES]) + line_end * ends_whole
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source_file, "CHUNK_BYTES", chunk_bytes)
        result = ingest(text.replace(",", separator).encode())
    assert np.array_equal(result.samples()[1], VALUES)
    assert result.ingestion.message == ""


@QUICK
@given(length=st.integers(1000, len(TEXT)))
def test_a_file_cut_anywhere_gives_its_whole_lines(ingest, length):
    result = ingest(TEXT[:length])
    whole_lines = TEXT[: length + 1].count(b"\n") - 1
    assert np.array_equal(result.samples()[1], VALUES[:whole_lines])
    assert ("cut off" in result.ingestion.message) == (b"\n" not in TEXT[length - 1 : length + 1])


@QUICK
@given(
    junk=st.binary(max_size=40) | st.text('",x\n\r 1', max_size=8).map(str.encode), row=st.integers(1, 499)
)
def test_a_line_of_junk_spoils_no_other(ingest, junk, row):
    lines = TEXT.split(b"\n")
    assert np.array_equal(ingest(b"\n".join([*lines[:row], junk, *lines[row:]])).samples()[1], VALUES)


def test_a_cut_gzip_keeps_its_good_part(ingest):
    result = ingest(gzip.compress(TEXT)[:-300], "chest.csv.gz")
    values = result.samples()[1]
    assert len(values) > 300 and np.array_equal(values, VALUES[: len(values)])
    assert "cut off" in result.ingestion.message


@pytest.mark.parametrize("stamps", [MILLISECONDS, MILLISECONDS // 1000], ids=["exact", "whole seconds"])
def test_empty_cells_are_missing_from_their_channel_only(stamps, ingest):
    table = pd.DataFrame({"time": stamps, "respiration": VALUES, "acc_x": 1.0, "acc_y": np.nan})
    table.loc[[*range(110, 210), 303], "respiration"] = np.nan
    result = ingest(table)
    assert list(result.day.channels) == ["respiration", "acc_x"]
    assert (result.seconds(), result.seconds(SampleState.INTERPOLATED)) == (15.96, 0.04)
    assert result.error(lambda times: VALUES[np.rint(times * 25).astype(int)]) == 0
    assert result.seconds(channel="acc_x") == 20


def test_a_slower_channel_in_the_same_rows_is_observed(ingest):
    slow = np.where(np.arange(500) % 2, np.nan, VALUES)
    assert ingest({"time": MILLISECONDS, "respiration": slow, "acc_z": 1.0}).seconds() == 20


def test_an_accelerometer_that_is_not_in_g_is_left_out(ingest):
    result = ingest({"time": MILLISECONDS, "respiration": VALUES, "acc_x": 0.3, "acc_z": 9.8})
    assert list(result.day.channels) == ["respiration"]
    assert "isn't g" in result.ingestion.message


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (".DS_Store", b"\0\0\0\1Bud1"),
        ("._chest.csv", b"\0\5\26\7"),
        ("notes.txt", b"Belt slipped, twice.\n"),
        ("pulse.csv", b"time,heart_rate\n1741082400,61\n"),
    ],
)
def test_stray_files_are_ignored_with_a_reason(name, content, ingest):
    result = ingest(content, name)
    assert (result.ingestion.status, result.days) == ("ignored", {})
    assert result.ingestion.message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,respiration\n", "no usable samples"),
        (b"time,respiration\n1741082400,1\n", "standing alone"),
        (b"respiration\n" + b"12\n" * 500, "no column of times.*rate_hz"),
        (TEXT.replace(b"respiration", b"Strain"), 'set channel = "Strain"'),
        (b"\n".join(TEXT.split(b"\n")[::25]), "taken at 1 Hz"),
        (b"time,respiration,respiration\n", "2 columns"),
        (b"time,respiration\n" + b"03/04/2025 10:00:00,1\n" * 50, "'03/04/2025'.*date_order"),
        (TEXT.replace(b"\n", b" V\n"), "plain numbers"),
        (TEXT.replace(b"\n", b",5\n").replace(b"n,5", b"n"), "names 2 columns, but its rows have 3"),
        (TEXT + b"1" * 70_000, "line is longer"),
        (bytes(range(256)), "no format"),
        (b"PAR1" + bytes(100), "damaged"),
        (gzip.compress(TEXT, mtime=0)[:-8] + bytes(8), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_get_a_cause(content, cause, ingest):
    with pytest.raises(InputError, match=f"^chest.csv: .*{cause}"):
        ingest(content)
