"""Whose signal a file holds, which channel is suggested, and which files may be passed over."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from breathtalk.schemas.errors import InputError
from breathtalk.tasks.ingest import find_clashes, merge_pieces

START = 1_741_082_400
TIMES = np.arange(120 * 25) / 25
OTHERS = {
    "pulse": np.sin(7.5 * TIMES),
    "trigger": 5.0 * (TIMES % 4 < 0.4),
    "ramp": TIMES * 2,
    "hiss": np.random.default_rng(0).normal(size=len(TIMES)),
    "intervals": np.where(TIMES // 0.8 % 2, 0.8, -0.8),
}


def as_text(*parts):
    return "".join(part.to_csv(index=False) for part in parts).encode()


@pytest.fixture
def rows(chest):
    return pd.DataFrame({"time": START + TIMES, "respiration": chest(TIMES), "pulse": OTHERS["pulse"]})


@pytest.mark.parametrize("chunk_bytes", [10_000, 10**6])
@pytest.mark.parametrize("order", [["time", "pulse", "respiration"], ["respiration", "time"]])
def test_a_second_header_is_followed(ingest, rows, chest, order, chunk_bytes, monkeypatch):
    monkeypatch.setattr("breathtalk.tasks.ingest.source_file.CHUNK_BYTES", chunk_bytes)
    result = ingest(as_text(rows[:1000], rows[1000:][order]))
    assert result.seconds() == 120 and result.error(chest) < 0.001 and not result.ingestion.warning


@pytest.mark.parametrize(
    "names", [["time", "ecg", "pulse"], ["a", "b", "c"], ["time", "respiration (V)", "x"]]
)
def test_a_second_header_without_the_same_belt_is_refused(ingest, rows, names):
    first = rows[:1000].rename(columns={"respiration": "respiration (mV)"})
    with pytest.raises(InputError, match=r"a second header.*Split"):
        ingest(as_text(first, rows[1000:].set_axis(names, axis=1)))


@pytest.mark.parametrize("late_s", [0, 0.007])
def test_two_belts_in_one_column_are_never_blended(ingest, rows, chest, late_s):
    both = pd.concat([rows, rows.assign(time=rows.time + late_s, respiration=chest(TIMES, seed=1))])
    result = ingest(both)
    assert result.error(chest) < 0.02 and "two belts" in result.ingestion.warning
    with pytest.raises(InputError, match="two belts alternate"):
        ingest(both.sort_values("time", kind="stable"))


@pytest.mark.parametrize("name", ["respiration.1", "belt", "resp_partner"])
def test_a_second_belt_warns_until_one_is_chosen(ingest, rows, chest, name):
    rows[name] = chest(TIMES, seed=1)
    assert "channel = 2 (to confirm that; or 4," in ingest(rows).ingestion.warning
    chosen = ingest(rows, source={"channel": 2})
    assert chosen.error(chest) < 0.001 and not chosen.ingestion.warning


def test_a_copy_of_the_belt_or_the_abdomen_is_no_second_belt(ingest, rows, chest):
    more = {"resp_raw": 500 - 40 * rows.respiration, "abdomen": chest(TIMES, seed=1), "belt_on": 1}
    assert not ingest(rows.assign(**more)).ingestion.warning


def test_only_different_belts_clash(record, chest):
    own = record(TIMES, 5 + chest(TIMES)).day
    again = record(TIMES[500:], (5 + chest(TIMES[500:])).round(2)).day
    stray = record(TIMES[:1000], 5 + chest(TIMES[:1000], seed=1)).day
    assert not find_clashes([own, again])
    [clash] = find_clashes([stray, own])
    assert (clash.used, clash.other, clash.seconds, clash.one_belt) == (1, 0, 40, False)


def test_a_day_keeps_to_one_stream_of_a_belt_that_was_logged_twice(record, chest):
    """Hour by hour, either may be the fuller by a few samples."""
    spans = [(TIMES[:1500], 0), (TIMES[:1490], 2000), (TIMES[1500:2990], 0), (TIMES[1500:], 2000)]
    pieces = [record(times, offset + 300 * chest(times)).day for times, offset in spans]
    for order in permutations(pieces):
        assert np.nanmin(merge_pieces(order).channels["respiration"].values) > 1500
    assert [(c.used, c.other, c.one_belt) for c in find_clashes(pieces)] == [(1, 0, True), (3, 2, True)]


def test_only_a_channel_that_breathes_is_suggested(ingest, chest):
    table = {"time": START + TIMES} | {f"AI{n}": values for n, values in enumerate(OTHERS.values())}
    with pytest.raises(InputError, match=r'None of them looks like breathing.*channel = "NAME"'):
        ingest(table, "take.csv")
    table["AI7"] = chest(TIMES)
    with pytest.raises(InputError, match=r'\. AI7 looks like breathing.*channel = "AI7"'):
        ingest(table, "take.csv")
    assert not ingest(table, "take.csv", source={"channel": "AI7"}).ingestion.warning


@pytest.mark.parametrize("other", OTHERS)
def test_a_chosen_channel_that_does_not_breathe_warns(ingest, other):
    result = ingest({"time": START + TIMES, "AI1": OTHERS[other]}, source={"channel": "AI1"})
    assert "`channel` names the belt" in result.ingestion.warning


def test_an_unnamed_index_of_seconds_is_the_time(ingest, chest):
    content = pd.DataFrame({"VN1": chest(TIMES)}, index=TIMES).to_csv().encode()
    with pytest.raises(InputError, match='channel = "VN1"'):
        ingest(content, "take.csv")
    assert (
        ingest(content, "take.csv", source={"channel": "VN1", "start": "2025-03-04 10:00"}).seconds() == 120
    )


def test_a_belt_beside_an_accelerometer_is_not_passed_over(ingest, chest):
    found = ingest({"time": START + TIMES, "acc_x": OTHERS["hiss"] / 9, "AI1": chest(TIMES)}, "take.csv")
    assert "No belt was read, but AI1 looks like breathing" in found.ingestion.warning


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("scan.resp", b"1 2 20 2 5002 LOGVERSION 102 6002 " + b"2048 2051 " * 900),
        ("scan.log", b"RESP " + b"2048 2051 " * 900),
        ("take.xdf", np.random.default_rng(0).bytes(20_000)),
        ("take.json", b'{\n"respiration": [\n' + b"2048,\n" * 900 + b"1]}"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_file_that_may_be_a_recording_fails_until_it_is_ignored(ingest, name, content):
    with pytest.raises(InputError, match="ignore = true"):
        ingest(content, name)
    assert ingest(content, name, source={"ignore": True}).ingestion.status == "ignored"


@pytest.mark.parametrize("name", ["notes.txt", "upload.log", "device.json", "belt.png"])
def test_a_file_that_can_not_be_one_is_ignored(ingest, name):
    found = ingest(b"The belt was fitted at 9 and taken off at 17.\n", name).ingestion
    assert found.status == "ignored" and not found.warning
