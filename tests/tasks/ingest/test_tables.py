"""Text as people save it, and the settings for what it leaves open."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import SourceSettings
from breathtalk.schemas.text.tables import decimal_mark
from breathtalk.tasks.ingest import settings_for, source_file
from breathtalk.tasks.ingest.names import ChannelKind, kind_of
from breathtalk.tasks.ingest.text import rows as text_rows

START = 1_742_853_590  # 2025-03-24 21:59:50 UTC
ELAPSED = np.arange(500) / 25
INSTANTS = pd.date_range("2025-03-24 21:59:50", periods=500, freq="40ms")
VALUES = np.round(5 * np.sin(ELAPSED), 2)


def assert_clean(result, start_s=START):
    assert np.array_equal(result.samples()[1], VALUES)
    assert result.ingestion.start_s == start_s


@pytest.mark.slow
@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"]),
    notation=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    title=st.sampled_from(
        [[], [["Respiration export für Zoë"], []], [["Start time", "10:00"], ["Rate", "25"]]]
    ),
    header=st.sampled_from(
        [[["time", "respiration"]], [["TIMESTAMP", " Chest (µV)"]], [["Time", "Resp"], ["[local]", "[V]"]]]
    ),
    stamp=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%d-%b-%y %H:%M:%S.%f"]
    ),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
    empty_row=st.integers(0, 500),
    chunk_bytes=st.integers(2000, 40_000),
)
def test_however_it_was_saved_it_reads_the_same(
    ingest, encoding, notation, title, header, stamp, quote, trailing, empty_row, chunk_bytes
):
    separator, mark = notation
    rows = [
        [at, str(value).replace(".", mark)]
        for at, value in zip(INSTANTS.strftime(stamp), VALUES, strict=True)
    ]
    rows.insert(empty_row, ["", ""])
    cells = ([quote + cell + quote for cell in row] + [""] * trailing for row in title + header + rows)
    text = "".join(separator.join(row) + "\r\n" for row in cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source_file, "CHUNK_BYTES", chunk_bytes)
        assert_clean(ingest(text.encode(encoding)))


def test_columns_aligned_by_spaces(ingest):
    rows = "".join(f"{START + t:16.2f} {value:7.2f}\n" for t, value in zip(ELAPSED, VALUES, strict=True))
    assert_clean(ingest(f"# time resp\n{rows}".encode(), "belt.txt"))


@pytest.mark.parametrize(
    ("columns", "given"),
    [
        ({"Date": INSTANTS.strftime("%d %B %Y"), "Time": INSTANTS.strftime("%H:%M:%S.%f")}, {}),
        ({"time": ELAPSED, "timestamp": START + ELAPSED}, {}),
        ({"date": 45740, "time": INSTANTS.strftime("%H:%M:%S.%f")}, {}),
        ({"when": INSTANTS}, {}),
        ({"time": INSTANTS.strftime("%Y%m%dT%H%M%S.%fZ")}, {"timezone": "Asia/Tokyo"}),
        ({"time": 25569 + (START + ELAPSED) / 86400}, {}),
        ({"time": INSTANTS + pd.Timedelta(hours=9)}, {"timezone": "Asia/Tokyo"}),
        ({"time": START + ELAPSED - 10**9}, {"clock_offset_s": 10**9}),
        ({"time": INSTANTS - pd.Timedelta(seconds=90)}, {"clock_offset_s": 90}),
        ({"time": pd.to_datetime(ELAPSED, unit="s")}, {"start": "2025-03-24 21:59:50"}),
        ({"time": [f"00:00:{t:06.3f}" for t in ELAPSED]}, {"start": "2025-03-24 21:59:50"}),
        ({"Time (ms)": ELAPSED * 1000}, {"start": "2025-03-24T22:59:50+01:00"}),
        ({"tick": ELAPSED}, {"start": "2025-03-24 21:59:50", "columns": {"time": "tick"}}),
        ({}, {"start": "2025-03-24 21:59:50", "rate_hz": 25}),
    ],
)
def test_notations_of_time(columns, given, ingest):
    assert_clean(ingest(columns | {"respiration": VALUES}, source=given))


def test_times_of_day_run_through_midnight(ingest):
    table = {"time": (INSTANTS + pd.Timedelta(hours=2)).strftime("%H:%M:%S.%f"), "resp": VALUES}
    with pytest.raises(InputError, match=r'no date.*start = "YYYY-MM-DD"'):
        ingest(table)
    assert_clean(ingest(table, "p1_20250324.csv", source={"start_in_name": "%Y%m%d"}), START + 7200)


def test_the_order_of_dates_is_never_guessed(ingest):
    def table(instants):
        return {"time": instants.strftime("%m/%d/%Y %H:%M:%S.%f"), "resp": VALUES}

    early, start_s = INSTANTS - pd.Timedelta(days=20), START - 20 * 86400
    with pytest.raises(InputError, match=r"'03/04/2025' may be.*date_order"):
        ingest(table(early))
    assert_clean(ingest(table(early), source={"date_order": "mdy"}), start_s)
    assert_clean(ingest(table(early), "2025_03_04.csv"), start_s)
    assert_clean(ingest(table(early + pd.Timedelta(hours=2))), start_s + 7200)
    assert_clean(ingest(table(early[:250].append(INSTANTS[250:]))), start_s)


def test_steps_of_forty_need_their_unit(ingest):
    table, given = {"time": np.arange(500) * 40, "resp": VALUES}, {"start": "2025-03-24 21:59:50"}
    with pytest.raises(InputError, match='time_unit = "ms"'):
        ingest(table, source=given)
    assert_clean(ingest(table, source=given | {"time_unit": "ms"}))


def test_a_damaged_line_keeps_its_place_where_rows_are_counted(ingest):
    rows = [f"{value},0" for value in VALUES]
    rows[100] = "1,2,3,4"
    given = {"start": "2025-03-24 21:59:50", "rate_hz": 25}
    result = ingest("\n".join(["resp,ecg", *rows, ""]).encode(), source=given)
    assert np.array_equal(result.samples()[1][101:], VALUES[101:])


@pytest.mark.parametrize("mark", ",.")
def test_grouped_thousands(mark, ingest):
    counts = (1000 + VALUES * 20).round()
    cells = [f"{count:,.0f}".replace(",", mark) for count in counts]
    assert np.array_equal(ingest({"time": INSTANTS, "resp": cells}).samples()[1], counts)


@pytest.mark.parametrize("mark", ".,")
def test_a_lone_thousand_among_hundreds(mark):
    column = [*map(str, range(900, 1000)), f"1{mark}000"]
    assert decimal_mark([column], ";") != mark


def test_thousands_that_first_show_after_many_rows_are_asked_about(ingest):
    counts = (np.linspace(800, 1100, len(VALUES)) + VALUES * 5).round()
    assert counts[:200].max() < 1000
    table = {"time": INSTANTS, "resp": [f"{count:,.0f}".replace(",", ".") for count in counts]}
    with pytest.raises(InputError, match=r"`respiration` goes from 99\d to 1.00\d.*set decimal_mark"):
        ingest(table)
    assert np.array_equal(ingest(table, source={"decimal_mark": ","}).samples()[1], counts)


def test_a_long_file_of_damaged_lines_is_refused_before_its_end(ingest, monkeypatch):
    monkeypatch.setattr(text_rows, "MAX_DAMAGED_LINES", 1000)
    monkeypatch.setattr(text_rows, "_LINES_AT_ONCE", 500)
    sound = pd.DataFrame({"time": INSTANTS, "resp": VALUES}).to_csv(index=False).encode()
    with pytest.raises(InputError, match="1,500 of its first 2,000 lines have the wrong number"):
        ingest(sound + b"1,2,3\n" * 100_000)


def test_a_bare_pressure_may_be_a_belt_and_is_not_passed_over(ingest):
    with pytest.raises(InputError, match="which channel, if any, is a belt"):
        ingest({"time": INSTANTS, "Pressure (kPa)": VALUES}, "day1.csv")
    assert ingest({"time": INSTANTS, "blood pressure": VALUES}, "day1.csv").ingestion.status == "ignored"


@pytest.mark.parametrize(("name", "is_read"), [("waist", False), ("headband", False), ("arm_1", True)])
def test_a_files_name_can_put_its_accelerometer_off_the_chest(name, is_read, ingest):
    axes = {"acc_x": 0.6, "acc_y": 0.8, "acc_z": VALUES / 1000}
    result = ingest({"time": INSTANTS, "resp": VALUES} | axes, f"p01_{name}.csv")
    assert result.day.has_accelerometer == is_read
    assert ("isn't on the chest" in result.ingestion.warning) != is_read


@pytest.mark.parametrize(
    ("name", "given"), [("Accel Z (m/s²)", {}), ("accZ", {"accelerometer_unit": "m/s2"})]
)
def test_an_accelerometer_is_brought_to_g(name, given, ingest):
    result = ingest({"time": INSTANTS, "resp": VALUES, name: 9.80665}, source=given)
    assert set(result.samples("acc_z")[1]) == {1}


@pytest.mark.parametrize(
    ("rows", "values", "given", "warning"),
    [
        (500, 7, {}, "flat, at 7"),
        (100, VALUES[:100], {}, "only 4 s"),
        (500, VALUES, {"rate_hz": 30}, "25 Hz, not"),
    ],
)
def test_doubts_are_put_in_words(rows, values, given, warning, ingest):
    assert warning in ingest({"time": INSTANTS[:rows], "resp": values}, source=given).ingestion.message


def test_a_start_does_not_depend_on_the_machines_zone(ingest, monkeypatch):
    try:
        with monkeypatch.context() as patch:
            patch.setitem(os.environ, "TZ", "Pacific/Auckland")
            time.tzset()
            assert_clean(ingest({"time": ELAPSED, "resp": VALUES}, source={"start": "2025-03-24 21:59:50"}))
    finally:
        time.tzset()


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (ChannelKind.CHEST, ["THOR RES", "Resp chest", "Thorax (mV)", "RSPT", "RIP Thorax"]),
        (ChannelKind.BELT, ["RespValue", "RESPVALUE", "BreathingWaveform", "RESP - RSP100C", "respiratory"]),
        (ChannelKind.ABDOMEN, ["ABDO RES", "Resp abdomen"]),
        (
            ChannelKind.OTHER,
            ["chest_ecg", "Chest accel X", "RespRate", "Resp nasal", "Chest position", "SpO2"],
        ),
        (ChannelKind.DOUBTFUL, ["ECG resp", "chest V1 wire"]),
        (ChannelKind.UNKNOWN, ["response", "trip", "value"]),
    ],
)
def test_names(kind, names):
    assert {name: kind_of(name) for name in names} == dict.fromkeys(names, kind)


def test_only_matching_settings_apply_and_later_ones_win():
    sources = [
        SourceSettings(pattern="*.CSV", channel="a", start="2025-03-04", columns={"time": 1}),
        SourceSettings(pattern="007/*", start_in_name="%Y%m%d", columns={"date": 2}),
        SourceSettings(pattern="*main*", ignore=True),
    ]
    found = settings_for("raw/main/007/week/x.csv.gz", sources)
    assert (found.channel, found.start, found.columns.time, found.columns.date) == ("a", None, 1, 2)
    assert settings_for("main/1007/x.edf", sources) == settings_for("main/1007/x.edf", [])
    assert settings_for("main/8/x.zip", sources) != settings_for("main/8/x.zip", [])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("baseline_rip.csv", "".join(f"{START + t},1\n" for t in ELAPSED)),
        ("BB phase 2.csv", "time,strain\n" + "".join(f"{START + t},1\n" for t in ELAPSED)),
        ("ecg and more.edf", "garbage"),
        ("rip.txt", ""),
        ("export.txt", "time,respiration\n"),
        ("resp.bin", "\1\2\3"),
    ],
    ids=lambda value: value[:16],
)
def test_what_may_be_a_belt_is_never_just_ignored(name, content, ingest):
    with pytest.raises(InputError):
        ingest(content.encode(), name)


def test_a_headerless_file_with_separators_at_its_line_ends(ingest):
    rows = "".join(f"{START + t},{value},\n" for t, value in zip(ELAPSED, VALUES, strict=True))
    assert_clean(ingest(rows.encode(), "rip.csv"))


def test_counted_rows_that_begin_with_missing_values_keep_their_place(ingest):
    rows = "n/a\n" * 25 + "".join(f"{value}\n" for value in VALUES)
    assert_clean(ingest(rows.encode(), "rip.tsv", source={"start": "2025-03-24 21:59:49", "rate_hz": 25}))
