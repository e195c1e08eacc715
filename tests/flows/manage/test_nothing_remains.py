"""After a withdrawal from a study that uses every feature, no byte that we wrote tells of the person."""

import hashlib
import io
import json
import shutil
import subprocess
import sys
import tempfile
import unicodedata
import zipfile
from dataclasses import replace
from datetime import datetime
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import soundfile

from breathtalk.flows.manage.demo import write_simulated_day
from breathtalk.schemas.tables import TABLES
from breathtalk.tasks.simulate import DayPlan, simulate_day
from breathtalk.tasks.simulate.sound import simulate_sound

pytestmark = pytest.mark.slow

PERSON = "Zoë-leaver"
DECOMPOSED = unicodedata.normalize("NFD", PERSON)  # as macOS spells a folder
# The last three live together, so that the person is the first of one pair and the second of another.
PEOPLE = ["000", "001", "002", "003", "004", PERSON, "zz"]
# What only they have, other than their id.
ZONE, JOB, HOBBY = "Asia/Kathmandu", "lighthouse keeper", "bellringing"

SETTINGS = f"""name = "everything"
model.method = "network"
daily = {{ min_usable_hours = 0.02, detect_sleep = true }}
adaptation = {{ min_participants = 3, min_usable_hours = 0.1 }}
accelerometer.fill_belt = true
throat = {{ min_usable_hours = 0.01, training = {{ penalties = [4], kernel_scales = [0.5] }} }}
windows.early = "08:00-08:05"

[sites.main]
timezone = "UTC"
trips = [{{ participant = "{PERSON}", first_day = 2025-03-05, last_day = 2025-03-05, timezone = "{ZONE}" }}]
sources = [
    {{ pattern = "*.flac", start_in_name = "throat_%Y%m%d_%H%M%S" }},
    {{ pattern = "{PERSON}/*.csv", polarity = "inhale-up" }},
]
labels = [{{ pattern = "throat_*.csv", sensor = "throat", start = "recording" }}]
"""
HOMES = dict.fromkeys(PEOPLE, "") | dict.fromkeys(PEOPLE[-3:], "home")
SHEETS = {
    "participants.csv": [
        "participant,visit,first_day,talk_group,job",
        f"{PERSON},later,2025-06-02,,",
        *(f"{name},first,2025-03-04,{HOMES[name]},{JOB if name == PERSON else 'clerk'}" for name in PEOPLE),
    ],
    "diary.csv": [
        "participant,start,end,activity",
        f"{PERSON},2025-03-04 08:00,2025-03-04 08:01,sleep",
        f"{DECOMPOSED},2025-03-04 08:02,2025-03-04 08:04,{HOBBY}",
        f"{PERSON},some time,2025-03-04 08:04,{HOBBY}",
    ],
    "events.csv": ["participant,time,doing", f"{PERSON},2025-03-04 08:05,{HOBBY}", "001,2025-03-04 08:05,x"],
    "labels.csv": ["participant,time,label", f"{PERSON},2025-03-05 08:01:30,yes", f"{PERSON},never,no"],
    "fitting.csv": [
        "participant,start,end,activity",
        f"{PERSON},2025-03-04 08:30,2025-03-04 08:33,quiet",
        f"{PERSON},2025-03-04 08:33,2025-03-04 08:36,chat",
    ],
    "excluded_days.csv": ["participant,date", f"{PERSON},2025-03-05"],
}
# An export that dies while openpyxl holds its rows in a temporary file.
KILLED_EXPORT = """
import os, openpyxl
from breathtalk.cli import main
def die(book, path):
    book.worksheets[0].close()
    os._exit(9)
openpyxl.Workbook.save = die
main()
"""


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, "utf-8")


def write_person(study, name, seed):
    plan = DayPlan(
        participant=name, timezone="UTC", hours=0.15, seed=seed, conversation_share=0.5, rate_hz=10
    )
    if HOMES[name]:  # they talk with each other
        first = replace(plan, participant="004", hours=0.6, seed=0)
        plan = first if name == "004" else replace(plan, hours=0.6, conversation_share=0, partner=first)
    day = simulate_day(plan)
    write_simulated_day(study, plan, day)
    labels = study / "labels/main" / (DECOMPOSED if name == PERSON else name)
    breaths = day.breaths
    marks = pd.DataFrame({"start": breaths.start_s + plan.start_s, "end": breaths.end_s + plan.start_s})
    marks["label"] = np.select(
        [breaths.speaking, breaths.in_conversation], ["speaking", "listening"], "quiet"
    )
    write(labels / "belt.csv", marks.round(2).to_csv(index=False))
    if name in PEOPLE[-3:]:
        activities = ["quiet", "speaking", "coughing"] * 4
        sound = simulate_sound(activities, 1200, seed)
        soundfile.write(study / f"raw/main/{name}/throat_20250304_080100.flac", sound, 1200)
        rows = [f"{5 * place},{5 * place + 5},{label}" for place, label in enumerate(activities)]
        write(labels / "throat_20250304_080100.csv", "\n".join(["start_s,end_s,label", *rows]))
    if name == PERSON:
        abroad = DayPlan(participant=name, timezone=ZONE, start=datetime(2025, 3, 5, 8), hours=0.05)
        write_simulated_day(study, abroad)
        write(study / f"raw/main/{name}/broken.edf", "not a recording")


def contents(name, content):
    """A file's bytes, and all that is packed in them."""
    yield content
    if name.endswith(".parquet"):
        table = pq.read_table(io.BytesIO(content))
        yield table.to_pandas().to_csv().encode() + b"".join(table.schema.metadata.values())
    elif zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                yield from contents(member, archive.read(member))


def telling_files(root, traces, theirs):
    """The files below root that hold a trace in their path or bytes, other than the user's own."""
    spellings = set()
    for trace in traces:
        for text in (trace, quote(trace, safe=""), json.dumps(trace)[1:-1]):
            spellings |= {text.encode(), text.encode("utf-32-le")}  # NumPy's text is UTF-32
    found = set()
    for path in set(root.rglob("*")) - theirs:
        name = path.relative_to(root).as_posix()
        texts = [name.encode(), *(contents(name, path.read_bytes()) if path.is_file() else ())]
        if any(spelling in text for text in texts for spelling in spellings):
            found.add(name)
    return found


def test_every_byte(tmp_path, cli, without_servers, monkeypatch):
    study, temporary = tmp_path / "study", tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    write(study / "study.toml", SETTINGS)
    for name, lines in SHEETS.items():
        write(study / name, "\n".join(lines))
    for seed, name in enumerate(PEOPLE):
        write_person(study, name, seed)
    typed = set(tmp_path.rglob("*"))
    checksums = [hashlib.sha256(file.read_bytes()).hexdigest() for file in study.glob(f"raw/main/{PERSON}/*")]
    traces = ["leaver", ZONE, JOB, HOBBY, *checksums]

    def do(command, *options):
        status, output, errors = cli(command, study, *options)
        assert status in (0, 1), errors
        return output

    do("train", "--sensor", "throat", "--folds", 2)
    do("train", "--method", "network", "--folds", 2)
    do("run")
    do("adapt", "--site", "main")
    do("sample", "--people", len(PEOPLE), "--stretches", 2, "--minutes", 1, "--seed", 1)
    do("run")
    do("summary", "--corrected")
    do("report", "--participant", PERSON, "--date", "2025-03-04")
    do("export", "--format", "csv,xlsx")
    do("export", "--deidentify")
    export = [sys.executable, "-c", KILLED_EXPORT, "export", study, "--format", "xlsx"]
    assert subprocess.run(export).returncode == 9

    # Every table, and every other place, has them. So a new feature must be added to this study.
    before = telling_files(tmp_path, traces, typed)
    assert {name for name in TABLES if not any(f"/{name}.parquet" in path for path in before)} == set()
    for place in (
        "temporary/",
        "store/ledger/",
        "models/",
        "reports/",
        "pseudonyms.csv",
        "validation_sample.json",
    ):
        assert any(place in path for path in before), place

    said = do("withdraw", PERSON)

    # It says where the user's own files are. Exports are the user's too.
    for place in (f"raw/main/{PERSON}", f"labels/main/{DECOMPOSED}", "study.toml", "exports", *SHEETS):
        assert place in said
    shutil.rmtree(study / "exports")
    assert telling_files(tmp_path, traces, typed) == {"study/withdrawn.json"}
    assert telling_files(tmp_path, traces[1:], typed) == set()
    assert set(pd.read_parquet(study / "tables/daily.parquet").participant) == set(PEOPLE) - {PERSON}
