"""Devices' own exports, made here. All begin at START and hold a minute of the same breathing."""

import json
from datetime import date, datetime, time, timedelta

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
import wfdb
from scipy.io import savemat

from breathtalk.schemas.errors import InputError
from breathtalk.tasks.ingest.readers import wfdb as wfdb_reader

START = 1_741_082_400
BEGAN = datetime(2025, 3, 4, 10)


def belt(times):
    return 2000 + 1000 * np.sin(2 * np.pi * 0.27 * times)


def minute(rate):
    return np.arange(round(60 * rate)) / rate


def assert_clean(result, format, seconds=60, offset=0):
    assert (result.ingestion.format, result.ingestion.status, result.ingestion.warning) == (format, "ok", "")
    assert result.seconds() == pytest.approx(seconds, abs=0.1)
    assert result.error(lambda times: belt(times) + offset) < 5


def labchart_block(late_s, titles=("Flow", "Resp"), dated=True, first_s=0.0):
    times = first_s + minute(50)
    day = (BEGAN - datetime(1899, 12, 30) + timedelta(seconds=late_s)) / timedelta(days=1)
    header = [
        "Interval=\t0.02 s",
        f"ExcelDateTime=\t{day:.16e}\t03/04/25 10:00:00",
        "TimeFormat=\tStartOfBlock",
    ]
    header = header if dated else header[:1]
    columns = {"time": times.round(2), "Flow": 0.5, "Resp": belt(late_s + times).round(1)}
    rows = pd.DataFrame(columns)[["time", *titles]].to_csv(sep="\t", index=False, header=False).splitlines()
    rows[7] += "\t#* begins to read, aloud"
    return "\n".join([*header, "\t".join(["ChannelTitle=", *titles]), *rows, ""])


@pytest.mark.parametrize("mark", ".,")
def test_labchart_blocks_have_their_own_start_and_channels(tmp_path, read, mark):
    text = labchart_block(0) + labchart_block(600, ("Resp", "Flow"), first_s=30)
    (tmp_path / "a.txt").write_text(text.replace(".", mark), newline="\r\n")
    assert_clean(result := read("a.txt"), "labchart", 120)
    assert result.ingestion.end_s == START + 690
    assert read("a.txt", start=BEGAN + timedelta(hours=1)).ingestion.end_s == START + 3600 + 690


def test_labchart_blocks_without_dates_warn(tmp_path, read):
    (tmp_path / "a.txt").write_text(labchart_block(0, dated=False) + labchart_block(60, dated=False))
    with pytest.raises(InputError, match="set start"):
        read("a.txt")
    result = read("a.txt", start=BEGAN)
    assert result.seconds() == 120 and "read as one" in result.ingestion.warning


def test_shimmer_with_its_accelerometer(tmp_path, read):
    columns = {("Timestamp_Unix_CAL", "ms"): 1000 * (START + minute(64))}
    for kind, size in (("WR", 2.0), ("LN", 9.80665)):
        columns |= {(f"Accel_{kind}_{axis}_CAL", "m/(s^2)"): size * (axis == "Y") for axis in "XYZ"}
    columns |= {("ECG_LA-RA_24BIT_CAL", "mV"): 1.5, ("ECG_RESP_24BIT_CAL", "mV"): belt(minute(64))}
    text = pd.DataFrame(columns).rename(columns="S1_{}".format, level=0).to_csv(sep="\t", index=False)
    (tmp_path / "a.csv").write_text('"sep=\t"\n' + text.replace("\n", "\t\n"))
    assert_clean(result := read("a.csv"), "shimmer")
    assert result.samples("acc_y")[1] == pytest.approx(1)
    for name, other in (("alone.csv", "Temperature"), ("hand.csv", "GSR_Skin_Conductance")):
        (tmp_path / name).write_text(text.replace("ECG_RESP_24BIT", other))
    assert list(read("alone.csv").day.channels) == ["acc_x", "acc_y", "acc_z"]
    assert read("hand.csv").ingestion.status == "ignored"


def test_zephyrs_standard_log_and_its_other_files(tmp_path, read):
    times = minute(1 / 0.056)
    stamps = [f"{BEGAN + timedelta(seconds=t):%d/%m/%Y %H:%M:%S.%f}"[:-3] for t in times]
    beats = np.where(times // 0.8 % 2, 0.8, -0.8)
    tables = {
        "BR_RR": {"Timestamp": stamps, "BR": (belt(times) - 2000).astype(int) % 2**16, "RtoR": beats},
        "BB": {"Time": stamps, "BtoB": 3000},
        "RR": {"Time": stamps, "RtoR": 800},
        "General": {"Timestamp": stamps[::18], "HR": 70, "BR": 15.2, "BRAmplitude": 0.02},
    }
    tables["sorted"] = {name: tables["BR_RR"][name] for name in ("RtoR", "BR", "Timestamp")}
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(tmp_path / f"a_{name}.csv", index=False)
    for name in ("BR_RR", "sorted"):
        assert_clean(read(f"a_{name}.csv"), "zephyr", offset=-2000)
    for name in ("BB", "RR", "General"):
        found = read(f"a_{name}.csv").ingestion
        assert (found.status, found.warning) == ("ignored", "")


def test_hexoskins_belts_are_unsigned(tmp_path, read):
    (tmp_path / "info.json").write_text(json.dumps({"start": START * 256, "user": 1}))
    signed = (belt(minute(128)) + 30500).round().astype(np.uint16).view(np.int16)
    soundfile.write(tmp_path / "respiration_thoracic.wav", signed, 128)
    np.savetxt(tmp_path / "respiration_thoracic.csv", np.c_[minute(128), signed], "%.8f", ",")
    for suffix in ("wav", "csv"):
        assert_clean(result := read(f"respiration_thoracic.{suffix}", "Asia/Tokyo"), "hexoskin", offset=30500)
        assert result.day.device_polarity == "inhale-down"


@pytest.mark.parametrize(("unit", "per_second"), [("s", 1), ("s/256", 256)])
def test_hexoskins_csv_with_a_header_needs_no_sidecar(tmp_path, read, unit, per_second):
    name = "respiration_thoracic [NA](/api/datatype/4129/)"
    table = {f"time [{unit}]": (START + minute(128)) * per_second, name: belt(minute(128)).round()}
    pd.DataFrame(table).to_csv(tmp_path / "respiration_thoracic.csv", index=False)
    assert_clean(read("respiration_thoracic.csv"), "hexoskin")


def test_hexoskins_edf_is_read_as_utc_with_a_warning(tmp_path, read):
    signals = [
        edfio.EdfSignal(-belt(minute(128)), 128, label="4130:resp_abdomi"),
        edfio.EdfSignal(belt(minute(128)), 128, label="4129:resp_thorac"),
        edfio.EdfSignal(np.full(3840, -256.0), 64, label="4146:accel_Y", physical_range=(-32768, 32767)),
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=BEGAN.date()), starttime=time(10)).write(
        tmp_path / "a.edf"
    )
    unsure = read("a.edf", "Asia/Tokyo").ingestion
    assert unsure.start_s == START and 'timezone = "UTC"' in unsure.warning
    assert_clean(result := read("a.edf"), "edf")
    assert result.day.device_polarity == "inhale-down" and set(result.samples("acc_y")[1]) == {-1}


@pytest.mark.parametrize(("stated", "hours"), [("UTC", 0), ("Asia/Tokyo", -9)])
def test_the_zone_of_hexoskins_edf_can_be_settled(tmp_path, ingest, stated, hours):
    signal = edfio.EdfSignal(belt(minute(128)), 128, label="4129:resp_thorac")
    edf = edfio.Edf([signal], recording=edfio.Recording(startdate=BEGAN.date()), starttime=time(10))
    found = ingest(edf.to_bytes(), "a.edf", "Asia/Tokyo", {"timezone": stated}).ingestion
    assert found.start_s == START + 3600 * hours and not found.warning


def test_an_edf_without_a_date_keeps_its_time_of_day(tmp_path, read):
    edfio.Edf([edfio.EdfSignal(belt(minute(32)), 32, label="Chest")], starttime=time(10)).write(
        tmp_path / "a"
    )
    assert b"Startdate X" in (tmp_path / "a").read_bytes()
    with pytest.raises(InputError, match=r'began at 10:00:00.*start = "YYYY-MM-DD" '):
        read("a")
    assert_clean(read("a", start=date(2025, 3, 4)), "edf")


def test_biopacs_matlab_export(tmp_path, read):
    saved = {"data": np.c_[np.zeros(6000), belt(minute(100))], "labels": ["ECG100C", "RSP100C"]}
    savemat(tmp_path / "a.mat", saved | {"units": ["mV", "Volts"], "isi": 10, "isi_units": "ms"})
    assert_clean(read("a.mat", start=BEGAN), "biopac")
    savemat(tmp_path / "other.mat", saved)
    with pytest.raises(InputError, match="no format that breathtalk reads"):
        read("other.mat", start=BEGAN)


@pytest.mark.parametrize("device", ["biosignalsplux", "bitalino_rev"])
def test_opensignals_hdf5_and_what_its_counter_can_show(tmp_path, read, device):
    ticks = np.delete(np.arange(6000), np.s_[1000:1012])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("00:07:80:3B:46:61")
        group.attrs.update({"sampling rate": 100, "date": "2025-3-4", "time": "10:0:0.0", "device": device})
        group["raw/nSeq"] = ticks[:, None] % (16 if "bitalino" in device else 2**16)
        for number, (sensor, values) in enumerate(
            {"ECG": ticks % 7, "RESPIRATION": belt(ticks / 100)}.items()
        ):
            group[f"raw/channel_{number + 1}"] = values.round().astype(np.uint16)[:, None]
            group[f"raw/channel_{number + 1}"].attrs["sensor"] = sensor
    result = read("a.h5")
    assert result.seconds() == pytest.approx(59.88, abs=0.05) and result.error(belt) < 5
    assert ("modulo 16" in result.ingestion.warning) == ("bitalino" in device)


def test_a_bitalinos_counter_that_stands_still_is_a_loss(tmp_path, read):
    ticks = np.delete(np.arange(6000), np.s_[1000:1015])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("00:07:80:3B:46:61")
        group.attrs.update({"sampling rate": 100, "date": "2025-3-4", "time": "10:0:0", "device": "bitalino"})
        group["raw/nSeq"], group["raw/channel_1"] = ticks[:, None] % 16, belt(ticks / 100)[:, None]
        group["raw/channel_1"].attrs["sensor"] = "RESPIRATION"
    assert "Samples were lost" in read("a.h5").ingestion.warning


@pytest.mark.parametrize("packet", [1, 25])
def test_json_lines(tmp_path, read, packet):
    samples = belt(minute(25)).round(1).reshape(-1, packet).tolist()
    rows = [{"device": "a", "firmware": 3}]
    for seconds, values in zip(minute(25)[::packet], samples, strict=True):
        stamp = (BEGAN + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
        rows.append({"ts": f"{stamp}Z", "resp": values if packet > 1 else values[0], "acc": {"y": -1}})
    (tmp_path / "a.jsonl").write_text(text := "".join(json.dumps(row) + "\n" for row in rows))
    assert_clean(result := read("a.jsonl", "Asia/Tokyo"), "jsonl")
    assert set(result.samples("acc_y")[1]) == {-1}
    (tmp_path / "a.json").write_text("// exported today\n[\n" + text.replace("\n", ",\n") + "]")
    assert_clean(read("a.json"), "jsonl")
    (tmp_path / "a.jsonl").write_text(text[:-9])
    assert "not being JSON objects: 1" in read("a.jsonl").ingestion.warning


@pytest.mark.parametrize("name", ["belt.wav", "belt.flac"])
def test_a_belt_at_a_sound_cards_rate(tmp_path, read, name):
    soundfile.write(tmp_path / name, belt(minute(20_000)[:400_000]).astype(np.int16), 20_000)
    with pytest.raises(InputError, match="set sound = false"):
        read(name, start=BEGAN)
    assert_clean(read(name, start=BEGAN, sound=False), "wav", 20)


def test_wfdb_with_flac_signal_files(tmp_path, read):
    options = {"fmt": ["516"], "base_datetime": BEGAN, "write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 50, ["mV"], ["RESP"], belt(minute(50))[:, None], **options)
    assert_clean(read("r.hea"), "wfdb")
    assert "with its header" in read("r.dat", start=BEGAN).ingestion.message


@pytest.mark.parametrize("count", [3000, 0])
def test_wfdb_differences_run_on_from_block_to_block(tmp_path, read, monkeypatch, count):
    monkeypatch.setattr(wfdb_reader, "BLOCK_ROWS", 700)
    counts = belt(minute(50)).round()
    (tmp_path / "r.dat").write_bytes(np.diff(counts, prepend=counts[0]).astype(np.int8).tobytes())
    (tmp_path / "r.hea").write_text(f"r 1 50 {count} 10:00:00\nr.dat 8 1(0)/mV 12 0 2000 0 0 RESP\n")
    with pytest.raises(InputError, match="began at 10:00:00"):
        read("r.hea")
    assert_clean(read("r.hea", start=date(2025, 3, 4)), "wfdb")


def test_a_date_in_the_settings_is_local_though_the_header_is_in_utc(tmp_path, read):
    (tmp_path / "info.json").write_text(json.dumps({"start": START * 256, "user": 1}))
    soundfile.write(tmp_path / "respiration_thoracic.wav", belt(minute(128)).astype(np.int16), 128)
    late_on_the_third = read("respiration_thoracic.wav", "Pacific/Pago_Pago", start=date(2025, 3, 3))
    assert_clean(late_on_the_third, "hexoskin")


def test_rate_hz_replaces_a_sound_cards_rate(tmp_path, read):
    soundfile.write(tmp_path / "belt.wav", belt(minute(100)).astype(np.int16), 8000)
    assert_clean(read("belt.wav", start=BEGAN, sound=False, rate_hz=100), "wav")


def test_rate_hz_is_the_belts_and_slower_channels_keep_in_step(tmp_path, read):
    wfdb.wrsamp(
        "r",
        10,
        ["mV", "g"],
        ["RESP", "acc_x"],
        e_p_signal=[belt(minute(100)), belt(minute(50)) / 4000],
        samps_per_frame=[2, 1],
        fmt=["16", "16"],
        base_datetime=BEGAN,
        write_dir=str(tmp_path),
    )
    assert_clean(result := read("r.hea", rate_hz=100), "wfdb")
    assert result.seconds(channel="acc_x") == pytest.approx(60, abs=0.1)
