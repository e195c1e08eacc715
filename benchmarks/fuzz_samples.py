"""A small, sound file of each format and sheet, for `fuzz.py` to spoil. All signals are made up.

    python benchmarks/fuzz_samples.py FOLDER

writes them out, a folder for each.
"""

import gzip
import io
import json
import struct
import sys
import zipfile
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import Path

import edfio
import h5py
import numpy as np
import pandas as pd
import soundfile
from scipy.io import savemat

START_S = 1_741_082_400  # 2025-03-04 10:00 UTC
TIMES = np.arange(750) / 25
BELT = np.rint(2000 + 700 * np.sin(1.7 * TIMES) + 200 * np.sin(1.1 * TIMES))
AXES = (np.array([0.1, -0.95, 0.3]) + 0.03 * np.sin(TIMES[:, None] + np.arange(3))).round(3)
CLOCK = pd.to_datetime(1000 * START_S + 40 * np.arange(len(TIMES)), unit="ms")
GIVEN_START = {"start": "2025-03-04 10:00:00"}


@dataclass(frozen=True)
class Sample:
    """Files that belong together. The first is the one that is opened."""

    files: dict[str, bytes]
    settings: dict[str, object] = field(default_factory=dict)  # the source settings that it needs


def rows(*columns, separator=",", end="\n") -> str:
    return "".join(separator.join(map(str, row)) + end for row in zip(*columns, strict=True))


def text(name: str, content: str, **settings) -> Sample:
    return Sample({name: content.encode()}, settings)


def saved(write) -> bytes:
    """What a function writes to the file that it is given."""
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(members: dict[str, bytes]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tables() -> dict[str, Sample]:
    table = pd.DataFrame({"time": CLOCK, "participant": "007", "respiration": BELT})
    table[["acc_x", "acc_y", "acc_z"]] = AXES
    plain = table.to_csv(index=False)
    european = "Datum;Zeit;tz;Atmung\n" + rows(
        CLOCK.strftime("%d.%m.%Y"), CLOCK.strftime("%H:%M:%S,%f"), ["UTC"] * len(BELT), BELT, separator=";"
    ).replace(".0\n", ",5\n")
    packets = [
        {
            "time": START_S + TIMES[row],
            "resp": BELT[row : row + 5].tolist(),
            "acc": AXES[row : row + 5].tolist(),
        }
        for row in range(0, len(TIMES), 5)
    ]
    return {
        "csv": text("chest.csv", plain),
        "csv-european": text("chest.csv", european),
        "csv-relative": text(
            "chest.csv", "time (ms),resp\n" + rows(40 * np.arange(750), BELT), **GIVEN_START
        ),
        "csv-counted": text("resp.txt", rows(BELT), rate_hz=25, **GIVEN_START),
        "gzip": Sample({"chest.csv.gz": gzip.compress(plain.encode(), mtime=0)}),
        "zip": Sample({"day.zip": zipped({"a/chest.csv": plain.encode(), "notes.txt": b"Worn all day."})}),
        "jsonl": text("chest.jsonl", "".join(json.dumps(packet) + "\n" for packet in packets)),
        "parquet": Sample({"chest.parquet": saved(lambda file: table.to_parquet(file, compression=None))}),
        "xlsx": Sample({"chest.xlsx": saved(lambda file: table[["time", "respiration"]].to_excel(file))}),
    }


def device_texts() -> dict[str, Sample]:
    milli_g = np.rint(1000 * AXES).astype(int).T
    iso, counts = CLOCK.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3], BELT.astype(int)
    device = {"device": "bitalino", "sensor": ["PZT"], "column": ["nSeq", "A1"], "sampling rate": 25}
    device |= {"date": "2025-3-4", "time": "10:0:0.0"}
    bids = {"Columns": ["respiratory"], "SamplingFrequency": 25, "StartTime": -1.5}
    return {
        "autosense": text("rip.csv", rows(1000 * START_S + 47 * np.arange(750), counts)),
        "zephyr": text(
            "a_Breathing.csv",
            "Time,BreathingWaveform\n" + rows(CLOCK.strftime("%d/%m/%Y %H:%M:%S.%f"), counts),
        ),
        "shimmer": text(
            "unit.csv",
            "S_Timestamp_Unix_CAL,S_ECG_RESP_24BIT_CAL\nms,mV\n" + rows(1000 * (START_S + TIMES), BELT),
        ),
        "polar": text(
            "Polar_H10_ACC.txt",
            "Phone timestamp;sensor timestamp [ns];X [mg];Y [mg];Z [mg]\n"
            + rows(iso, 6 * 10**17 + 40_000_000 * np.arange(750), *milli_g, separator=";"),
        ),
        "equivital": text(
            "vest.csv", "Time,Lateral Acc,Vertical Acc,Longitudinal Acc\n" + rows(iso, *milli_g)
        ),
        "labchart": text(
            "export.txt",
            "Interval=\t0.04 s\nExcelDateTime=\t4.5720416666666667e+004\nChannelTitle=\tCO2\tResp\n"
            + rows(TIMES, AXES[:, 0], BELT, separator="\t"),
        ),
        "biopac-text": text(
            "export.txt",
            "p.acq\nRecording on: 2025-03-04 10:00:00.000\n40 msec/sample\n1 channels\nRSP100C\nVolts\n"
            "sec\tCH1\t\n\t750\t\n" + rows(TIMES, BELT, separator="\t", end="\t\n"),
        ),
        "opensignals": text(
            "opensignals.txt",
            f"# OpenSignals Text File Format\n# {json.dumps({'mac': device})}\n# EndOfHeader\n"
            + rows(np.arange(750) % 16, counts, separator="\t"),
        ),
        "bids": Sample(
            {
                "sub-1_task-a_physio.tsv": rows(BELT).encode(),
                "sub-1_task-a_physio.json": json.dumps(bids).encode(),
                "sub-1_scans.tsv": b"filename\tacq_time\nsub-1_task-a_bold.nii\t2025-03-04T10:00:01.5\n",
            }
        ),
    }


def wav(values: np.ndarray, rate_hz: int, format: str = "WAV") -> bytes:
    return saved(lambda file: soundfile.write(file, values.astype(np.int16), rate_hz, format=format))


def edf() -> bytes:
    signal = edfio.EdfSignal(BELT, 25, label="Resp chest")
    recording = edfio.Recording(startdate=date(2025, 3, 4))
    notes = [edfio.EdfAnnotation(1, None, "talks")]
    content = saved(edfio.Edf([signal], recording=recording, starttime=time(10), annotations=notes).write)
    return content.replace(b"EDF+C", b"EDF+D")


def acq() -> bytes:
    def header(length: int, *fields: tuple[str, int, object]) -> bytes:
        content = bytearray(length)
        for layout, offset, value in fields:
            struct.pack_into("<" + layout, content, offset, value)
        return bytes(content)

    graph = header(2976, ("i", 2, 42), ("i", 6, 2976), ("h", 10, 1), ("d", 16, 40.0))
    channel = header(
        256, ("i", 0, 256), ("40s", 6, b"RSP100C"), ("i", 88, 750), ("d", 92, 1.0), ("h", 250, 1)
    )
    types, no_markers, no_journal = struct.pack("<4h", 4, 0, 2, 2), bytes(8), b"\x44\x33\x22\x11" + bytes(100)
    return graph + channel + types + BELT.astype("<i2").tobytes() + no_markers + no_journal


def opensignals_hdf5(file: io.BytesIO) -> None:
    with h5py.File(file, "w") as content:
        group = content.create_group("device")
        group.attrs.update({"sampling rate": 25, "date": "2025-3-4", "time": "10:0:0.0"})
        group["raw/nSeq"] = np.arange(750, dtype=np.uint16)[:, None]
        group["raw/channel_1"] = BELT.astype(np.uint16)[:, None]
        group["raw/channel_1"].attrs["sensor"] = "RESPIRATION"


def xdf() -> bytes:
    def chunk(tag: int, content: bytes) -> bytes:
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    stream = struct.pack("<I", 1)
    header = (
        b"<info><name>strap</name><type>Respiration</type><channel_count>1</channel_count>"
        b"<nominal_srate>25</nominal_srate><channel_format>float32</channel_format></info>"
    )
    parts = [
        chunk(1, b"<info><datetime>2025-03-04T10:00:00+0000</datetime></info>"),
        chunk(2, stream + header),
    ]
    for first in range(0, len(TIMES), 125):
        samples = [struct.pack("<Bdf", 8, 500 + TIMES[row], BELT[row]) for row in range(first, first + 125)]
        parts.append(chunk(4, stream + struct.pack("<dd", 500 + TIMES[first], 0.0)))
        parts.append(chunk(3, stream + struct.pack("<BI", 4, 125) + b"".join(samples)))
    return b"XDF:" + b"".join(parts)


def binaries() -> dict[str, Sample]:
    matrix = {"data": BELT[:, None], "labels": ["RSP100C"], "units": ["Volts"], "isi": 40, "isi_units": "ms"}
    voice = 3000 * np.sin(np.arange(16_000) / 9)
    header = b"r 2 25 750 10:00:00 04/03/2025\nr.dat 16 200/mV 16 0 0 0 0 II\n"
    header += b"r.dat 16x1:0+0 1(0)/mV 16 0 0 0 0 RESP\n"
    info = json.dumps({"user": 1, "start": 256 * START_S}).encode()
    return {
        "edf": Sample({"night.edf": edf()}),
        "wfdb": Sample({"r.hea": header, "r.dat": np.c_[-BELT, BELT].astype("<i2").tobytes()}),
        "biopac-acq": Sample({"p.acq": acq()}, GIVEN_START),
        "biopac-mat": Sample({"p.mat": saved(lambda file: savemat(file, matrix))}, GIVEN_START),
        "opensignals-h5": Sample({"opensignals.h5": saved(opensignals_hdf5)}),
        "xdf": Sample({"session.xdf": xdf()}),
        "wav": Sample({"resp.wav": wav(BELT, 25)}, GIVEN_START),
        "hexoskin": Sample({"respiration_thoracic.wav": wav(np.repeat(BELT, 5), 128), "info.json": info}),
        "audio-wav": Sample({"throat.wav": wav(voice, 8000)}, GIVEN_START),
        "audio-flac": Sample({"throat.flac": wav(voice, 8000, "FLAC")}, GIVEN_START),
    }


def recordings() -> dict[str, Sample]:
    """A raw file of each format."""
    return tables() | device_texts() | binaries()


def sheets() -> dict[str, Sample]:
    """Each sheet that people type."""
    contents = {
        "participants": "participant,site,first_day,last_day,timezone,age (years),group\n"
        "007,lab,2025-03-01,2025-03-09,Europe/Berlin,41.5,a\n008,lab,2025-03-02,2025-03-10,,-99,b\n",
        "diary": "participant,date,start,end,activity,timezone\n"
        "007,2025-03-04,09:00,17:30,work,\n008,24/03/2025,11:00 PM,7:00 AM,sleep,+01:00\n",
        "excluded_days": "participant,date,end_date,reason\n007,2025-03-04,2025-03-05,ill\n",
        "events": "participant,time,mood,note\n007,2025-03-04 10:15,3.5,ok\n008,2025-03-04T18:00:00Z,-99,\n",
        "fitting": "participant,start,end,label\n007,2025-03-04 09:00,2025-03-04 09:03,quiet\n",
        "labels": "participant,date,time,start,end,label,coder\n"
        "007,2025-03-04,10:15,,,yes,a\n007,45720,,0.5,0.51,quiet,b\n",
        "sound": "participant,start,end\n007,2025-03-04 09:00:00,2025-03-04 09:00:30\n",
        "acknowledged": "finding_id,code,acknowledged_on,note\n0a1b2c3d4e,values-held,2025-03-04,seen\n",
    }
    log = "ID,D1_date,D1_wakeup,D1_inbed,D2_date,D2_wakeup\n007,2025-03-04,07:00,23:15,2025-03-05,06:45\n"
    samples = {name: text(f"{name}.csv", content) for name, content in contents.items()}
    return samples | {"sleep-log": text("diary.csv", log)}


def labels() -> dict[str, Sample]:
    """A file of labels in each format."""
    grid = (
        'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n30\n<exists>\n1\n'
        '"IntervalTier"\n"007"\n0\n30\n2\n0\n12.5\n"speech"\n12.5\n30\n""\n'
    )
    elan = (
        '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT><TIME_ORDER>\n'
        '<TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="0"/>\n'
        '<TIME_SLOT TIME_SLOT_ID="b" TIME_VALUE="12500"/>\n</TIME_ORDER><TIER TIER_ID="007"><ANNOTATION>\n'
        '<ALIGNABLE_ANNOTATION ANNOTATION_ID="a1" TIME_SLOT_REF1="a" TIME_SLOT_REF2="b">\n'
        "<ANNOTATION_VALUE>speech</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION>\n"
        "</ANNOTATION></TIER></ANNOTATION_DOCUMENT>\n"
    )
    table = "start,end,label\n2025-03-04 10:00:00,2025-03-04 10:00:12,speech\n"
    return {
        "labels-table": text("a.csv", table + "2025-03-04 10:00:12,2025-03-04 10:00:30,quiet\n"),
        "labels-textgrid": text("a.TextGrid", grid, **GIVEN_START),
        "labels-elan": text("a.eaf", elan, **GIVEN_START),
        "labels-audacity": text("a.txt", "0.000\t12.500\tspeech\n14.000\t20.250\tspeech\n", **GIVEN_START),
        "labels-rttm": text(
            "a.rttm", "SPEAKER a 1 0.50 12.00 <NA> <NA> 007 <NA> <NA>\n", wearer="007", **GIVEN_START
        ),
    }


def write(files: dict[str, bytes], folder: Path) -> Path:
    """Put files in a folder, and return the first."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder / next(iter(files))


if __name__ == "__main__":
    for kind, sample in (recordings() | sheets() | labels()).items():
        write(sample.files, Path(sys.argv[1]) / kind)
