"""Write `study-COMMIT.zip`: a small simulated study, as the release of that commit stores it.

It also writes `summaries-COMMIT.json`, with what that release's `summary` says of the study. Run it with the
Python of a checkout of the commit, whose internals it uses:

    CHECKOUT/.venv/bin/python tests/released/write_study.py COMMIT
"""

import contextlib
import io
import json
import socket
import sys
import tempfile
import zipfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import soundfile

from breathtalk import cli
from breathtalk.flows import run
from breathtalk.flows.execution import execute_in_process
from breathtalk.flows.pipeline import Pipeline
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day
from breathtalk.tasks.simulate.sound import simulate_sound

HERE = Path(__file__).parent

# The first study has every sensor and method, and many mishaps.
SETTINGS = """name = "released"

[daily]
min_usable_hours = 0.05

[adaptation]
min_participants = 3
min_usable_hours = 0.3

[accelerometer]
fill_belt = true

[throat]
min_usable_hours = 0.01
training = { penalties = [4], kernel_scales = [0.5] }

[sites.north]
timezone = "Europe/Amsterdam"

[[sites.north.sources]]
pattern = "*.flac"
start_in_name = "throat_%Y%m%d_%H%M%S"

[[sites.north.labels]]
pattern = "throat_*.csv"
sensor = "throat"
start = "recording"

[sites.south]
timezone = "America/Chicago"
"""
PARTICIPANTS = """participant,site,first_day,last_day,sex,age
001,north,2025-03-04,2025-03-10,f,34
002,north,2025-03-04,2025-03-10,m,51
003,north,2025-03-04,2025-03-10,f,47
101,south,2025-03-04,2025-03-08,m,29
102,south,2025-03-04,2025-03-10,f,62
103,south,2025-03-04,2025-03-10,m,40
"""
NORTH = DayPlan("north", timezone="Europe/Amsterdam", hours=0.2, accelerometer=False, conversation_share=0.5)
SOUTH = replace(NORTH, site="south", timezone="America/Chicago", hours=0.1)
CLOCKS_CHANGE = datetime(2025, 3, 9, 1, 57)
MISHAPS = (Event("walking", 20, 70), Event("belt_off", 230, 360))
DAYS = [
    (replace(NORTH, participant="001", seed=1, rate_hz=64 / 3, events=(Event("gap", 300, 330),)), "csv"),
    (replace(NORTH, participant="001", seed=2, start=datetime(2025, 3, 8, 23, 56), hours=0.15), "edf"),
    (replace(NORTH, participant="002", seed=3, upside_down=True, packet_loss=0.02), "csv"),
    (replace(NORTH, participant="003", seed=4, rate_hz=16, events=(Event("clipping", 60, 120),)), "csv"),
    (replace(SOUTH, participant="101", seed=5, accelerometer=True, events=MISHAPS), "csv"),
    (replace(SOUTH, participant="101", seed=6, start=CLOCKS_CHANGE, rate_hz=50), "csv"),
    (replace(SOUTH, participant="102", seed=7, belt=False, accelerometer=True), "csv"),
]
ACTIVITIES = ["quiet", "speaking", "coughing"] * 4
SOUND_RATE_HZ = 1200

# The second has a diary, windows, a trip, a withdrawal, a drawn sample, a trained model and its cross-fits.
SECOND_SETTINGS = """name = "released"
model.method = "network"
daily.min_usable_hours = 0.05
adaptation = { min_participants = 3, min_usable_hours = 0.3 }
windows.early = "08:00-08:05"

[sites.north]
timezone = "Europe/Amsterdam"
trips = [{ participant = "002", first_day = 2025-03-05, last_day = 2025-03-06, timezone = "Europe/London" }]
"""
SECOND_PEOPLE = [f"{number:03}" for number in range(1, 15)]
DIARY = """participant,start,end,activity
001,2025-03-04 08:00,2025-03-04 08:02,sleep
003,2025-03-04 08:05,2025-03-04 08:07,exclude
004,2025-03-04 08:01,2025-03-04 08:08,work
"""

SUMMARIES = {
    "271066f": ["--show all", "--by site"],
    "6e53492": [
        "--show all",
        "--window early",
        "--compare group=control",
        "--corrected",
        "--corrected --compare group=control",
    ],
}


def name_of(plan):
    return f"{plan.site}/{plan.participant}/{plan.start:%Y-%m-%d}"


def write_day(study, plan, suffix):
    day, name = simulate_day(plan), name_of(plan)
    samples = day.samples.round({"respiration": 0})
    if suffix == "edf":
        signal = edfio.EdfSignal(samples.respiration.to_numpy(), plan.rate_hz, label="Resp")
        recording = edfio.Recording(startdate=plan.start.date())
        edfio.Edf([signal], recording=recording, starttime=plan.start.time()).write(file := io.BytesIO())
        write(study / f"raw/{name}.edf", file.getvalue())
    else:
        times = pd.to_datetime(samples.time.round(3), unit="s", utc=True).dt.round("ms")
        samples["time"] = times.dt.tz_convert(plan.timezone).dt.tz_localize(None)
        write(study / f"raw/{name}.csv", samples.to_csv(index=False).encode())
    return day


def write_labels(study, day):
    breaths, plan = day.breaths, day.plan
    labels = (breaths[["start_s", "end_s"]] + plan.start_s).round(2).set_axis(["start", "end"], axis=1)
    labels["label"] = np.select(
        [breaths.speaking, breaths.in_conversation], ["speaking", "listening"], "quiet"
    )
    write(study / f"labels/{name_of(plan)}.csv", labels.to_csv(index=False).encode())


def write_sound(study, participant):
    name = f"north/{participant}/throat_20250304_080100"
    sound = simulate_sound(ACTIVITIES, SOUND_RATE_HZ, int(participant))
    soundfile.write(file := io.BytesIO(), sound, SOUND_RATE_HZ, format="FLAC")
    write(study / f"raw/{name}.flac", file.getvalue())
    starts = 5 * np.arange(len(ACTIVITIES))
    labels = pd.DataFrame({"start_s": starts, "end_s": starts + 5, "label": ACTIVITIES})
    write(study / f"labels/{name}.csv", labels.to_csv(index=False).encode())


def write(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)


def without_servers(name, plan, phases, *_):
    pipeline = Pipeline(plan, execute_in_process, name)
    for phase in phases(pipeline):
        phase()
    return pipeline


def breathtalk(*arguments):
    sys.argv = ["breathtalk", *map(str, arguments)]
    try:
        cli.main()
    except SystemExit as ending:
        if ending.code:
            raise


def pack(study, file):
    with zipfile.ZipFile(file, "w") as archive:
        for path in sorted(study.rglob("*")):
            entry = zipfile.ZipInfo(path.relative_to(study).as_posix())
            entry.external_attr = path.lstat().st_mode << 16
            if path.is_symlink():
                archive.writestr(entry, str(path.readlink()))
            elif path.is_file():
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_LZMA)


def write_first_study(study):
    write(study / "study.toml", SETTINGS.encode())
    write(study / "participants.csv", PARTICIPANTS.encode())
    for plan, suffix in DAYS:
        write_labels(study, write_day(study, plan, suffix))
    for participant in ("001", "002", "003"):
        write_sound(study, participant)
    for method in ("network", "rconverse", "chain_crf", "mconverse"):
        breathtalk("train", study, "--method", method, "--folds", 2)
    breathtalk("train", study, "--sensor", "accelerometer", "--method", "logistic", "--folds", 2)
    breathtalk("train", study, "--sensor", "throat", "--folds", 2)
    breathtalk("run", study)


def write_second_study(study):
    write(study / "study.toml", SECOND_SETTINGS.replace('model.method = "network"\n', "").encode())
    rows, days = ["participant,group,talk_group,age"], {}
    for number, participant in enumerate(SECOND_PEOPLE):
        arm, share = ("club", 0.5) if number % 2 else ("control", 0.3)
        rows.append(f"{participant},{arm},,{30 + number}")
        plan = replace(NORTH, participant=participant, seed=number, rate_hz=10, conversation_share=share)
        days[participant] = write_day(study, plan, "csv")
    abroad = replace(
        NORTH, participant="002", timezone="Europe/London", start=datetime(2025, 3, 5, 8), seed=20
    )
    write_day(study, replace(abroad, hours=0.1, rate_hz=10), "csv")
    write_day(
        study, replace(NORTH, participant="005", start=datetime(2025, 3, 5, 8), hours=0.1, rate_hz=10), "csv"
    )
    write(study / "participants.csv", "\n".join([*rows, ""]).encode())
    write(study / "diary.csv", DIARY.encode())
    write(study / "excluded_days.csv", b"participant,date\n005,2025-03-05\n")
    breathtalk("run", study)
    breathtalk("sample", study, "--people", 12, "--stretches", 3, "--minutes", 2, "--seed", 1)
    drawn = sorted(set(pd.read_csv(study / "validation_sample.csv", dtype=str).participant))
    breathtalk("withdraw", study, drawn.pop())
    for participant in drawn:
        write_labels(study, days[participant])
    breathtalk("train", study, "--method", "network", "--folds", 2)
    write(study / "study.toml", SECOND_SETTINGS.encode())
    breathtalk("run", study)


def summaries(study, commit):
    """Those that are corrected also leave their cross-fits in the study."""
    found = {}
    for options in SUMMARIES[commit]:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            breathtalk("summary", study, *options.split(), "--format", "json")
        found[options] = json.loads(printed.getvalue())
    return found


def main(study, commit):
    socket.gethostname = lambda: "example"  # `runs` records it
    run._as_flow = without_servers
    {"271066f": write_first_study, "6e53492": write_second_study}[commit](study)
    (HERE / f"summaries-{commit}.json").write_text(json.dumps(summaries(study, commit)) + "\n")
    pack(study, HERE / f"study-{commit}.zip")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1])
