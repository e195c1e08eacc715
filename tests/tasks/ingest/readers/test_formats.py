"""A small file of each format, made here. All begin at START and hold a minute of the same breathing."""

import gzip
import json
import struct
import zipfile
from datetime import date, datetime, time, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
import soundfile
import wfdb

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import SourceSettings
from breathtalk.tasks.ingest import IngestContext, companions, ingest_file, limits
from breathtalk.tasks.ingest.readers import edf as edf_reader
from breathtalk.tasks.ingest.readers import wav as wav_reader
from breathtalk.tasks.ingest.readers import wfdb as wfdb_reader

START = 1_741_082_400
BEGAN = datetime(2025, 3, 4, 10)


def belt(times):
    return 2000 + 1000 * np.sin(2 * np.pi * 0.27 * times)


def minute(rate):
    return np.arange(round(60 * rate)) / rate


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def assert_is_the_belt(result, format, seconds=60):
    assert (result.ingestion.format, result.ingestion.status) == (format, "ok")
    assert result.seconds() == pytest.approx(seconds, abs=0.1)
    assert result.error(belt) < 5


def write_edf(path, labels=("ECG", "Resp nasal", "Resp abdomen", "Resp chest"), bdf=False):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(belt(minute(32)) * (1 if label == labels[-1] else -1), 32, label=label) for label in labels
    ]
    recording = edfio.Recording(startdate=BEGAN.date())
    file(signals, recording=recording, starttime=time(10), annotations=()).write(path)


def write_hexoskin(folder):
    folder.mkdir()
    (folder / "info.json").write_text(json.dumps({"start": START * 256, "user": 1}))
    padded = belt(minute(128)).round()
    padded[:128], padded[128], padded[-129], padded[-128:] = 0, 400, 900, 0
    channels = {"respiration_thoracic": (padded, 128), "respiration_abdominal": (padded * 2, 128)}
    channels |= {"acceleration_Y": (np.full(3840, -256), 64), "ECG_I": (padded, 256)}
    for name, (counts, rate) in channels.items():
        soundfile.write(folder / f"{name}.wav", counts.astype(np.int16), rate)


@pytest.mark.parametrize("bdf", [False, True])
def test_edf_and_bdf_give_the_chest_in_any_block_size(bdf, tmp_path, read, monkeypatch):
    monkeypatch.setattr(edf_reader, "CHUNK_BYTES", 500)
    write_edf(tmp_path / "night", bdf=bdf)
    (tmp_path / "night.gz").write_bytes(gzip.compress((tmp_path / "night").read_bytes()))
    for name in ("night", "night.gz"):
        assert_is_the_belt(result := read(name), "edf")
        assert "'Resp chest'" in result.ingestion.message


def test_the_abdomen_stands_in_but_no_other_channel_does(tmp_path, read):
    write_edf(tmp_path / "a.edf", ("Chest ECG", "Resp nasal", "ABD"))
    assert_is_the_belt(result := read("a.edf"), "edf")
    assert "abdomen" in result.ingestion.message
    write_edf(tmp_path / "b.edf", ("Chest ECG", "Resp nasal", "Resp rate"))
    assert read("b.edf").ingestion.status == "ignored"
    write_edf(tmp_path / "c.edf", ("ECG", "Aux 1"))
    with pytest.raises(InputError, match='channel = "Aux 1"'):
        read("c.edf")
    assert_is_the_belt(read("c.edf", channel="aux 1"), "edf")


def test_a_discontinuous_edf_keeps_its_gap(tmp_path, read):
    write_edf(path := tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(59, 29, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 40))
    path.write_bytes(content)
    times = read("a.edf").samples()[0]
    assert (len(times), times[749], times[750]) == (1500, 29.96, 70)


def test_an_edf_that_is_cut_off_or_anonymised(tmp_path, read):
    write_edf(path := tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-100].replace(b"04-MAR-2025 X X X", b"X X X X".ljust(17)))
    with pytest.raises(InputError, match="set start"):
        read("a.edf")
    assert_is_the_belt(result := read("a.edf", start=BEGAN), "edf", 59)
    assert "cut off" in result.ingestion.message


def test_counted_samples_run_on_when_the_clocks_change(tmp_path, read):
    write_edf(tmp_path / "a.edf")
    result = read("a.edf", "America/Chicago", start=datetime(2025, 3, 9, 1, 59, 30))
    assert result.seconds() == result.ingestion.end_s - result.ingestion.start_s == 60


def test_wfdb(tmp_path, read, monkeypatch):
    monkeypatch.setattr(wfdb_reader, "BLOCK_ROWS", 700)
    signals = np.c_[-belt(minute(50)), belt(minute(50))]
    options = {"fmt": ["16", "16"], "base_datetime": BEGAN, "write_dir": str(tmp_path)}
    wfdb.wrsamp("r1", 50, ["mV", "mV"], ["II", "RESP"], signals, **options)
    assert_is_the_belt(read("r1.hea"), "wfdb")
    assert "r1.hea" in read("r1.dat").ingestion.message
    names = ["r1.hea", "r1.dat", "r2.hea", "r2.dat", "old/r1.dat"]
    assert [companions(name, names) for name in names[:2]] == [["r1.dat"], ["r1.hea"]]
    (tmp_path / "r1.dat").rename(tmp_path / "orphan.dat")
    for name, cause in {"r1.hea": "r1.dat, is missing", "orphan.dat": "no format"}.items():
        with pytest.raises(InputError, match=cause):
            read(name)


def test_biopac(tmp_path, read):
    def header(length, *fields):
        content = bytearray(length)
        for layout, offset, value in fields:
            struct.pack_into("<" + layout, content, offset, value)
        return bytes(content)

    graph = header(2976, ("i", 2, 42), ("i", 6, 2976), ("h", 10, 2), ("d", 16, 20.0))
    shared = [("i", 0, 256), ("i", 88, 3000), ("d", 92, 0.5), ("d", 100, 2000.0), ("h", 250, 1)]
    channels = b"".join(header(256, ("40s", 6, name), *shared) for name in (b"EKG", b"RSP100C"))
    counts = (np.c_[np.zeros(3000), belt(minute(50)) - 2000] * 2).round().astype("<i2")
    types = struct.pack("<6h", 4, 0, 2, 2, 2, 2)
    no_markers, no_journal = bytes(8), bytes.fromhex("44332211") + bytes(100)
    (tmp_path / "a.acq").write_bytes(graph + channels + types + counts.tobytes() + no_markers + no_journal)
    assert_is_the_belt(read("a.acq", start=BEGAN), "biopac")
    with pytest.raises(InputError, match="set start"):
        read("a.acq")


def test_hexoskin_without_its_padding(tmp_path, read, monkeypatch):
    monkeypatch.setattr(wav_reader, "BLOCK_ROWS", 128)
    write_hexoskin(tmp_path / "r")
    result = read("r/respiration_thoracic.wav", "Asia/Tokyo")
    assert_is_the_belt(result, "hexoskin", 58)
    assert result.day.device_polarity == "inhale-down" and result.samples()[1].min() > 990
    assert set(read("r/acceleration_Y.wav").samples("acc_y")[1]) == {-1}
    assert {read(f"r/{n}").ingestion.status for n in ("respiration_abdominal.wav", "ECG_I.wav")} == {
        "ignored"
    }
    names = [f"r/{path.name}" for path in (tmp_path / "r").iterdir()]
    assert companions("r/respiration_abdominal.wav", names) == ["r/info.json", "r/respiration_thoracic.wav"]
    (tmp_path / "r/respiration_thoracic.wav").unlink()
    assert "abdomen" in read("r/respiration_abdominal.wav").ingestion.message


def test_plain_wav_and_sound(tmp_path, read):
    soundfile.write(tmp_path / "belt_20250304_1000.wav", belt(minute(50)), 50, "FLOAT")
    assert_is_the_belt(read("belt_20250304_1000.wav", start_in_name="%Y%m%d_%H%M"), "wav")
    soundfile.write(tmp_path / "belt.wav", np.zeros(100), 16000)
    with pytest.raises(InputError, match="stored as sound"):
        read("belt.wav")


def test_autosense_counts_need_their_scale(tmp_path, read):
    for name, rate, values in [("rip", 64 / 3, belt), ("accelx", 64 / 6, lambda times: 2448 + 0 * times)]:
        stamps = ((START + minute(rate)) * 1000).round().astype(int) * 1000
        (tmp_path / f"{name}.csv").write_text(lines(stamps, values(minute(rate)).astype(int)))
    assert_is_the_belt(read("rip.csv"), "autosense")
    unscaled = read("accelx.csv").ingestion
    assert unscaled.status == "ignored" and "counts_per_g" in unscaled.message
    assert set(read("accelx.csv", counts_per_g=400).samples("acc_x")[1]) == {1}


def test_mcerebrum_streams_are_told_by_their_rate(tmp_path, read):
    for number, rate in enumerate((64 / 3, 64, 30)):
        stamps = ((START + minute(rate)) * 1000).round().astype(int)
        text = lines(stamps, [-21600000] * len(stamps), belt(minute(rate)).round()).encode()
        members = gzip.compress(text[:9000]) + gzip.compress(text[9000:])
        (tmp_path / f"2025030404_{number}.csv.gz").write_bytes(members)
    assert_is_the_belt(read("2025030404_0.csv.gz"), "autosense")
    assert read("2025030404_1.csv.gz").ingestion.status == "ignored"
    with pytest.raises(InputError, match="channel = 3"):
        read("2025030404_2.csv.gz")


def test_zephyr_writes_the_day_first(tmp_path, read):
    stamps = [f"{BEGAN + timedelta(seconds=t):%d/%m/%Y %H:%M:%S.%f}"[:-3] for t in minute(25)]
    (tmp_path / "a.csv").write_text("Time,BreathingWaveform\n" + lines(stamps, belt(minute(25)).round()))
    assert_is_the_belt(read("a.csv"), "zephyr")
    (tmp_path / "a_ECG.csv").write_text("Time,EcgWaveform\n" + lines(stamps, belt(minute(25))))
    assert read("a_ECG.csv").ingestion.status == "ignored"


def test_opensignals_counter_shows_lost_samples(tmp_path, read):
    device = {"device": "bitalino_rev", "sensor": ["ECG", "PZT"], "column": ["nSeq", "I1", "A1", "A2"]}
    device |= {"sampling rate": 100, "date": "2025-3-4", "time": "10:0:0.0"}
    ticks = np.delete(np.arange(6000), np.s_[1000:1012])
    rows = lines(
        ticks % 16, 0 * ticks, ticks % 7, belt(ticks / 100).round(), [""] * len(ticks), separator="\t"
    )
    header = f"# OpenSignals Text File Format\n# {json.dumps({'mac': device})}\n# EndOfHeader\n"
    (tmp_path / "a.txt").write_text(header + rows)
    assert_is_the_belt(read("a.txt"), "opensignals", 59.88)


def test_bids_inherits_its_sidecar_and_takes_the_scans_time(tmp_path, read):
    name = "func/sub-1_task-a_physio.tsv.gz"
    (tmp_path / "func").mkdir()
    (tmp_path / name).write_bytes(gzip.compress(lines(minute(50), belt(minute(50)), separator="\t").encode()))
    with pytest.raises(InputError, match=r"_physio\.json"):
        read(name)
    sidecar = {"SamplingFrequency": 50, "StartTime": -30, "Columns": ["cardiac", "respiratory"]}
    (tmp_path / "task-a_physio.json").write_text(json.dumps(sidecar))
    (tmp_path / "func/task-b_physio.json").write_text(json.dumps({"SamplingFrequency": 10}))
    assert_is_the_belt(read(name, start=BEGAN), "bids")
    (tmp_path / "sub-1_scans.tsv").write_text(
        "filename\tacq_time\nfunc/sub-1_task-a_bold.nii.gz\t2025-03-04T10:00:30\n"
    )
    assert_is_the_belt(read(name), "bids")
    assert companions(name, ["task-a_physio.json", "x/task-a_physio.json"]) == ["task-a_physio.json"]


def test_xlsx_with_a_title_and_a_sheet_of_notes(tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["Checked by", "the site"])
    sheet = book.create_sheet("Data")
    for row in (["Belt export"], [], ["Date", "Time", "Resp (V)"]):
        sheet.append(row)
    for t in minute(10):
        sheet.append([date(2025, 3, 4), (BEGAN + timedelta(seconds=t)).time(), belt(t)])
    book.save(tmp_path / "a.xlsx")
    assert_is_the_belt(read("a.xlsx"), "xlsx")


def test_a_zip_is_read_like_its_folder(tmp_path, read):
    write_hexoskin(tmp_path / "r")
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        for path in (tmp_path / "r").iterdir():
            archive.write(path, f"r/{path.name}")
        archive.writestr("__MACOSX/r/._info.json", b"\0\5")
    result = read("r.zip")
    assert_is_the_belt(result, "zip", 58)
    assert (list(result.day.channels), result.day.device_polarity) == (
        ["respiration", "acc_y"],
        "inhale-down",
    )
    assert list(read("r.zip", pattern="acceleration_*", ignore=True).day.channels) == ["respiration"]
    assert read("r.zip", pattern="*.zip", clock_offset_s=60).ingestion.start_s == START + 60


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"../up.csv": b"x"}, "outside"),
        ({f"{n}.txt": b"" for n in range(4)}, "4 members"),
        ({"flat.csv": bytes(2_000_000)}, "unpacks to more"),
        ({"belt.csv": b"time,respiration\n"}, "belt.csv: .*no usable samples"),
    ],
)
def test_bad_archives_fail_and_write_nothing(members, cause, tmp_path, read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MEMBERS", 3)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=cause):
        read("a.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_files_beyond_the_size_limit_are_refused(tmp_path, read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    text = b"time,respiration\n" + b"1741082400,1\n" * 100_000
    (tmp_path / "a.csv").write_bytes(text)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text))
    for name, cause in {"a.csv": "larger than the limit", "a.csv.gz": "unpacks to more"}.items():
        with pytest.raises(InputError, match=cause):
            read(name)


@pytest.mark.parametrize("name", ["a.edf", "r/respiration_thoracic.wav", "a.zip"])
def test_damage_anywhere_gives_samples_or_a_cause(name, tmp_path):
    write_edf(tmp_path / "a.edf", ("Resp chest",))
    write_hexoskin(tmp_path / "r")
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.edf", "a.edf")
    whole, random, causes = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(40):
        place = int(random.integers(768 if name == "a.edf" else 44))
        damaged = whole[:place] + (random.bytes(4) + whole[place + 4 :]) * (trial % 4 > 0)
        (tmp_path / name).write_bytes(damaged)
        context = IngestContext(name, "UTC", sources=(SourceSettings(channel=1),))
        try:
            assert list(ingest_file(tmp_path / name, context).pieces)
        except InputError:
            causes += 1
    assert 0 < causes < 40
