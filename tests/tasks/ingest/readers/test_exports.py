"""Exports whose columns or times are easily misread, and recordings that must not pass for stray files."""

import gzip
import json
import os
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from breathtalk.schemas.errors import InputError
from breathtalk.tasks.ingest import companions

START = 1_741_082_400
BEGAN = datetime(2025, 3, 4, 10)
TIMES = np.arange(1500) / 25


def belt(times):
    return 2000 + 1000 * np.sin(2 * np.pi * 0.27 * times)


def upright(times):
    return -0.95 + 0.05 * np.sin(2 * np.pi * 0.27 * times)


def axes(times):
    return np.c_[0.1 + 0.02 * np.sin(times), upright(times), 0.3 + 0.02 * np.cos(times)]


def local(times):
    return pd.to_datetime(np.rint((START + times) * 1000).astype(np.int64), unit="ms")


def assert_belt(result, format, seconds=60):
    assert (result.ingestion.format, result.ingestion.status, result.ingestion.warning) == (format, "ok", "")
    assert result.seconds() == pytest.approx(seconds, abs=0.1)
    assert result.error(belt) < 5


def assert_axes(result, format):
    assert (result.ingestion.format, result.ingestion.status, result.ingestion.warning) == (format, "ok", "")
    assert result.seconds(channel="acc_z") == pytest.approx(60, abs=0.2)
    assert result.error(upright, "acc_y") < 0.004


def codes(result):
    return [finding.code for finding in result.ingestion.findings]


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("CO2\tResp\tPulse", "{t:.2f}\t{other:.3f}\t{belt:.1f}\t"),
        ("CO2\tResp\tPulse", "{t:.2f}\t{other:.3f}\t{belt:.1f}"),
        ("CO2\tResp\tPulse\tSkin", "{t:.2f}\t{other:.3f}\t{belt:.1f}\t\t"),
        ("CO2\tResp\t", "{t:.2f}\t{other:.3f}\t{belt:.1f}\t{other:.3f}"),
        ("CO2\tResp\tPulse", "{other:.3f}\t{belt:.1f}\t"),
        ("Resp\tCO2", "{t:.2f}\t{belt:.1f}\t{other:.3f}\t"),
        ("CO2\tResp\tPulse", "{t:.2f}\t\t{belt:.1f}\t{other:.3f}"),
        ("CO2\tResp\tPulse", "{t:.2f}\t3/4/2025\t{other:.3f}\t{belt:.1f}\t"),
        ("CO2\tResp\tPulse", "3/4/2025\t{t:.2f}\t{other:.3f}\t{belt:.1f}\t"),
    ],
)
def test_labchart_finds_its_channel_whatever_is_empty(ingest, titles, row):
    head = f"Interval=\t0.04 s\nExcelDateTime=\t4.5720416666666667e+004\nChannelTitle=\t{titles}\n"
    rows = "".join(row.format(t=t, other=4 + np.sin(1.6 * t), belt=belt(t)) + "\n" for t in TIMES)
    assert_belt(ingest((head + rows).encode(), "export.txt"), "labchart")


def biopac_text(unit="min", per_s=1 / 60, separator="\t", title="", times=TIMES):
    head = f"p.acq\n{title}40 msec/sample\n2 channels\nECG100C\nmV\nRSP100C\nVolts\n"
    rows = [[unit, "CH1", "CH4"], ["", "1500", "1500"]]
    rows += [[f"{t * per_s:g}", "0.5", f"{belt(t):g}"] for t in times]
    return (head + "".join(separator.join(row[not unit :]) + separator + "\n" for row in rows)).encode()


@pytest.mark.parametrize(("unit", "per_s"), [("min", 1 / 60), ("sec", 1), ("milliSec", 1000), ("", 1)])
@pytest.mark.parametrize("separator", "\t,")
def test_biopac_text_in_any_unit_needs_only_its_start(ingest, unit, per_s, separator):
    content = biopac_text(unit, per_s, separator)
    with pytest.raises(InputError, match="set start"):
        ingest(content, "p.txt")
    assert_belt(ingest(content, "p.txt", source={"start": BEGAN}), "biopac")
    assert_belt(ingest(content, "p.txt", source={"start": BEGAN, "channel": "CH4"}), "biopac")


def test_biopac_text_may_be_dated_a_selection_or_short_of_rows(ingest):
    title = "Recording on: 2025-03-04 10:00:00.000\n"
    assert_belt(ingest(biopac_text(title=title, times=TIMES + 7200), "p.txt"), "biopac")
    holed = biopac_text(title=title, times=np.delete(TIMES, slice(500, 600)))
    assert codes(ingest(holed, "p.txt")) == ["counted-rows-drift"]


def write_wfdb(folder, when, signal_file="r.dat"):
    belt(TIMES).astype("<i2").tofile(folder / signal_file)
    (folder / "r.hea").write_text(f"r 1 25 1500 {when}\n{signal_file} 16 1/mV 16 0 0 0 0 RESP\n")


@pytest.mark.parametrize(
    "when", ["10:00:00 04/03/2025", "2025-03-04 10:00:00", "10:00:00.000 2025-03-04", "2025-03-04T10:00:00"]
)
def test_wfdb_dates(tmp_path, read, when):
    write_wfdb(tmp_path, when)
    assert_belt(read("r.hea"), "wfdb")


@pytest.mark.parametrize("when", ["0:0:0 0/0/0", "yesterday", "25:61:00 04/03/2025", ""])
def test_wfdb_without_a_usable_start_takes_the_one_that_it_asks_for(tmp_path, read, when):
    write_wfdb(tmp_path, when)
    with pytest.raises(InputError, match="set start"):
        read("r.hea")
    assert_belt(read("r.hea", start=BEGAN), "wfdb")


@pytest.mark.parametrize("name", ["r.d0", "signals", "chest.v2.bin", "R.SIG", "brüst.16"])
def test_wfdb_signal_files_have_any_name_and_need_no_link(tmp_path, read, monkeypatch, name):
    def refuse(*args, **options):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "link", refuse)
    write_wfdb(tmp_path, "10:00:00 04/03/2025", name)
    assert_belt(read("r.hea"), "wfdb")
    assert "r.hea" in read(name).ingestion.message
    assert companions("r.hea", ["r.hea", name, "r.atr", "notes.txt"]) == [name]


@pytest.mark.parametrize("size", [1, 3, 4])
@pytest.mark.parametrize(
    "packet",
    [
        lambda rows: dict(zip(("acc_x", "acc_y", "acc_z"), rows.T.tolist(), strict=True)),
        lambda rows: {"acc": dict(zip("xyz", rows.T.tolist(), strict=True))},
        lambda rows: {"acc": rows.tolist()},
        lambda rows: {"acc": [dict(zip("xyz", row, strict=True)) for row in rows.tolist()]},
    ],
)
def test_json_packets_of_any_size(ingest, packet, size):
    lines = [{"time": START + times[0], **packet(axes(times))} for times in TIMES.reshape(-1, size)]
    assert_axes(ingest("\n".join(map(json.dumps, lines)).encode(), "motion.jsonl"), "jsonl")


def polar_log(columns=("X [mg]", "Y [mg]", "Z [mg]")):
    """Packets of 25 samples reach the phone up to 0.15 s early or late, so its times step back."""
    delays = np.repeat(np.tile([0.15, -0.15, 0], 20), 25)
    rows = pd.DataFrame(np.rint(1000 * axes(TIMES)).astype(int), columns=columns)
    rows.insert(0, "sensor timestamp [ns]", 599616 * 10**12 + np.arange(1500) * 40_000_000)
    rows.insert(0, "Phone timestamp", local(TIMES + delays).strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3])
    return rows.to_csv(sep=";", index=False).encode()


def test_polar(ingest):
    assert_axes(ingest(polar_log(), "Polar_H10_0_20250304_100000_ACC.txt"), "polar")
    of_arm = ingest(polar_log(), "Polar_Sense_0_20250304_100000_ACC.txt")
    assert (of_arm.ingestion.status, codes(of_arm)) == ("ignored", ["accelerometer-not-on-chest"])
    for sensor, columns in {"MAGN": "X [G],Y [G],Z [G]", "PPG": "channel 0,channel 1,ambient"}.items():
        other = ingest(polar_log(columns.split(",")), f"Polar_Sense_0_20250304_100000_{sensor}.txt")
        assert (other.ingestion.status, codes(other)) == ("ignored", [])


def test_polar_is_known_by_its_columns_and_by_whole_words(ingest):
    assert_axes(ingest(polar_log(), "Magnus_ACC.txt"), "polar")
    assert codes(ingest(polar_log(list("XYZ")), "strap.txt")) == ["accelerometer-unit"]
    pulses = "Phone Data RX timestamp;PP-interval [ms];blocker\n" + "2025-03-04T10:00:00.000;760;0\n" * 300
    assert ingest(pulses.encode(), "strap_PPI.txt").ingestion.status == "ignored"


def axes_table(names, per_g=1.0):
    return {"time": START + TIMES, **dict(zip(names.split(","), (per_g * axes(TIMES)).T, strict=True))}


@pytest.mark.parametrize(
    ("names", "per_g"),
    [
        ("x,y,z", 1),
        ("X (m/s^2),Y (m/s^2),Z (m/s^2)", 9.81),
        ("ax,ay,az", 1),
        ("x_mg,y_mg,z_mg", 1000),
        ("xAcc,yAcc,zAcc", 1),
        ("x_ms2,y_ms2,z_ms2", 9.81),
        ("x (m/sec2),y (m/sec2),z (m/sec2)", 9.81),
    ],
)
def test_plain_x_y_z(ingest, names, per_g):
    assert_axes(ingest(axes_table(names, per_g), "chest.csv"), "csv")


def test_x_y_z_of_something_else_are_no_accelerometer(ingest):
    assert codes(ingest(axes_table("x,y,z", 0.05), "data.csv")) == ["accelerometer-without-gravity"]
    gyroscope = ingest(axes_table("x,y,z"), "gyro.csv")
    assert (gyroscope.ingestion.status, codes(gyroscope)) == ("ignored", [])
    beside_belt = ingest(axes_table("x (mm),y (mm),z (mm)") | {"respiration": belt(TIMES)})
    assert (list(beside_belt.day.channels), codes(beside_belt)) == (["respiration"], [])


def test_an_accelerometer_with_unknown_names_asks_for_them(ingest):
    assert codes(ingest(axes_table("u,v,w"), "acc.csv")) == ["axis-unclear"]
    assert codes(ingest(axes_table("acc_ml,acc_v,acc_ap"), "day1.csv")) == ["axis-unclear"]
    columns = {"acc_x": "u", "acc_y": "v", "acc_z": "w"}
    assert_axes(ingest(axes_table("u,v,w"), "acc.csv", source={"columns": columns}), "csv")


@pytest.mark.parametrize("names", ["Lateral Acc,Vertical Acc,Longitudinal Acc", "LAT_ACC,VERT_ACC,LONG_ACC"])
def test_equivital(ingest, names):
    stamps = {"Date (M/d/yyyy)": "3/4/2025", "Time (HH:mm:ss.000)": local(TIMES).strftime("%H:%M:%S.%f")}
    values = dict(zip(names.split(","), np.rint(1000 * axes(TIMES)).T, strict=True))
    result = ingest(stamps | values | {"Breathing Wave": belt(TIMES)}, "vest.csv")
    assert_axes(result, "equivital")
    assert_belt(result, "equivital")


RECORDED = "sub-P001_ses-S001_task-Default_run-001_eeg.xdf"


def test_xdf_puts_each_senders_clock_on_the_recorders(ingest, xdf):
    late = TIMES + 20
    content = xdf(
        ("amp", "EEG", 25, ["Fp1", "Fp2"], 500 + TIMES, np.zeros((1500, 2)), 0),
        ("strap", "Respiration", 25, ["Ch1"], 90_000 + late, belt(late)[:, None], 500 - 90_000),
        ("strap", "Accelerometer", 25, "XYZ", 500 + TIMES, axes(TIMES), 0),
        ("strap", "Gyroscope", 25, "XYZ", 500 + TIMES, 0 * axes(TIMES), 0),
    )
    for packed in (content, gzip.compress(content)):
        assert_belt(result := ingest(packed, RECORDED), "xdf")
        assert_axes(result, "xdf")


def test_xdf_that_is_undated_cut_off_or_unclear(ingest, xdf):
    stream = ("strap", "Misc", 25, ["RESP"], 500 + TIMES, belt(TIMES)[:, None], 0)
    with pytest.raises(InputError, match="set start"):
        ingest(xdf(stream, began=None), RECORDED)
    assert_belt(ingest(xdf(stream, began=None), RECORDED, source={"start": BEGAN}), "xdf")
    cut = ingest(xdf(stream)[:-50], RECORDED)
    assert (codes(cut), cut.seconds()) == (["file-cut-off"], 56)
    with pytest.raises(InputError, match="Misc strain looks like breathing"):
        ingest(xdf(("strap", "Misc", 25, ["strain"], *stream[4:])), RECORDED)


def test_xdf_whose_samples_dont_fill_their_chunk_is_refused(ingest, xdf):
    content = xdf(("strap", "Misc", 25, ["RESP"], 500 + TIMES, belt(TIMES)[:, None], 0))
    stamp = np.float64(501).tobytes()
    with pytest.raises(InputError, match="is said to hold 100 samples"):
        ingest(content.replace(b"\x08" + stamp, b"\0" + stamp), RECORDED)


def strap(times=TIMES, zero=500, late_s=0):
    return "strap", "Respiration", 25, ["Ch1"], zero + times + late_s, belt(times)[:, None], 0


def amplifier(zero=500):
    return "amp", "EEG", 25, ["Fz"], zero + TIMES, np.zeros((1500, 1)), 0


def test_xdf_channels_may_have_a_name_for_a_label_and_axes_any_order(ingest, xdf):
    content = xdf(
        ("amp", "EEG", 25, ["Fz", "Resp"], 500 + TIMES, np.c_[0 * TIMES, belt(TIMES)], 0),
        ("Accelerometer", "Mocap", 25, "YXZ", 500 + TIMES, axes(TIMES)[:, [1, 0, 2]], 0),
    )
    result = ingest(content.replace(b"<label>", b"<name >").replace(b"</label>", b"</name >"), RECORDED)
    assert_belt(result, "xdf")
    assert_axes(result, "xdf")


@pytest.mark.parametrize(("own", "other"), [(500, 0.01), (500, START), (START, 500)])
def test_xdf_with_a_sender_that_stamps_by_its_own_clock(ingest, xdf, own, other):
    assert_belt(ingest(xdf(strap(zero=own), amplifier(other), noted_s=505), RECORDED), "xdf")


def test_xdf_belt_on_an_unknown_clock_warns(ingest, xdf):
    result = ingest(xdf(strap(zero=9000), amplifier(), noted_s=505), RECORDED)
    assert codes(result) == ["stream-on-own-clock"] and result.error(belt) < 5


def test_xdf_belt_without_a_steady_rate_may_be_the_first_stream(ingest, xdf):
    irregular = ("strap", "Respiration", 0, *strap()[3:])
    assert_belt(ingest(xdf(irregular, amplifier(530), noted_s=505), RECORDED), "xdf")


def test_xdf_joins_a_restarted_sender_but_not_two_of_one_name(ingest, xdf):
    assert_belt(ingest(xdf(strap(TIMES[:500]), strap(TIMES[750:])), RECORDED), "xdf", seconds=50)
    with pytest.raises(InputError, match="2 columns or channels are belts"):
        ingest(xdf(strap(), strap(TIMES[750:])), RECORDED)


def test_xdf_packets_that_overlap_keep_their_samples_in_order(ingest, xdf):
    late_s = np.repeat(np.random.default_rng(0).exponential(0.03, 125), 12)
    result = ingest(xdf(strap(late_s=late_s)), RECORDED)
    turns = [np.count_nonzero(np.diff(np.diff(wave) > 0)) for wave in (result.samples()[1], belt(TIMES))]
    assert not codes(result) and turns[0] == turns[1]


def in_packets(header, row):
    lines = [row.format(START + second, *belt(second + TIMES[:10]).astype(int)) for second in range(200)]
    return "\n".join([header, *lines, ""]).encode()


NOISE = np.random.default_rng(0).bytes(50_000)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (RECORDED, b"XDF:" + NOISE),
        (
            "sub-01_task-talk_eeg.vhdr",
            b"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n",
        ),
        ("sub-01_task-talk_eeg.eeg", NOISE),
        ("ecg.npz", NOISE),
        ("unisens.xml", b'<?xml version="1.0"?><unisens><signalEntry id="acc.bin"/></unisens>'),
        ("acc.bin", NOISE),
        ("vest_ecg.sem", NOISE),
        ("diary_day1.bin", NOISE),
        ("day.json", json.dumps([{"timestamp": 1, "x": 0.1, "y": 0.9, "z": 0.3}] * 500, indent=1).encode()),
        ("day.txt", b"time=0.04 force=2048\n" * 500),
        ("day.csv", in_packets("time,samples", '{},"[' + "{}, " * 9 + '{}]"')),
        ("day.csv", in_packets("time," + ",".join(f"v{n}" for n in range(10)), "{}" + ",{}" * 10)),
        (
            "belt.csv",
            pd.DataFrame({"time": START + TIMES, "pressure": belt(TIMES)}).to_csv(index=False).encode(),
        ),
        ("data.csv", b"2048," * 400_000),
        ("data.csv", b"2048," * 1500 + b"\n"),
        ("data.csv", b"time" + b",0.04" * 1500 + b"\nvalue" + b",2048" * 1500 + b"\n"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_recording_that_cant_be_read_fails(ingest, name, content):
    with pytest.raises(InputError):
        ingest(content, name)


@pytest.mark.parametrize(
    ("name", "sidecar"),
    [
        ("sub-01_task-a_recording-eye1_physio", {}),
        ("sub-01_task-a_recording-left_physio", {"PhysioType": "eyetrack"}),
        ("sub-01_task-a_recording-eye1_physioevents", {}),
        ("sub-01_task-a_stim", {}),
    ],
)
def test_bids_eye_tracking_and_stimuli_are_ignored(tmp_path, read, name, sidecar):
    columns = {"Columns": ["timestamp", "x_coordinate", "y_coordinate"], "SamplingFrequency": 1000}
    (tmp_path / f"{name}.json").write_text(json.dumps(columns | sidecar))
    rows = "".join(f"{row}\t{500 + row % 7}\t{300 + row % 5}\n" for row in range(1000))
    (tmp_path / f"{name}.tsv.gz").write_bytes(gzip.compress(rows.encode()))
    result = read(f"{name}.tsv.gz")
    assert (result.ingestion.status, codes(result)) == ("ignored", [])


def test_a_workbook_with_a_sheet_of_notes_and_a_column_without_a_name(tmp_path, read):
    book = openpyxl.Workbook()
    for row in (["Exported", "from", "Linedi"], ["Version", 2, 1]):
        book.active.append(row)
    samples = book.create_sheet("data")
    samples.append(["time", "BREATHINGWAVEFORM"])
    for row, seconds in enumerate(TIMES):
        samples.append([START + seconds, belt(seconds), row])
    book.save(tmp_path / "chest.xlsx")
    assert_belt(read("chest.xlsx"), "xlsx")
