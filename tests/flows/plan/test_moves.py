"""Files that are moved, copied or misdated within a study, and people who travel."""

import gzip
import json
import shutil
import unicodedata
from datetime import date

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.withdrawal import withdraw
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import SettingsError

pytestmark = pytest.mark.slow

TEN = pd.Timestamp("2025-03-04 10:00")
SITES = """
name = "moves"
[sites.b]
timezone = "Asia/Tokyo"
[sites.a]
timezone = "UTC"
[[sites.a.sources]]
pattern = "at_*"
start_in_name = "%Y%m%d_%H%M"
"""


class Study:
    def __init__(self, folder, run):
        self.folder, self.raw, self._run = folder, folder / "raw", run
        self.set("")
        self._people = 0

    def set(self, more, top=""):
        sites = SITES if any(self.raw.rglob("at_*")) else SITES.partition("[[")[0]
        (self.folder / "study.toml").write_text(top + sites + more)

    def write(self, path, start=TEN, minutes=1):
        """Another person's breathing each time. Without a start, its times count from zero."""
        self._people += 1
        seconds = np.arange(minutes * 600) / 10
        times = seconds if start is None else pd.Timestamp(start) + pd.to_timedelta(seconds, "s")
        values = np.sin(2 * np.pi * (0.2 + self._people / 97) * seconds).round(4)
        (self.raw / path).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"time": times, "respiration": values}).to_csv(self.raw / path, index=False)

    def move(self, old, new):
        (self.raw / new).parent.mkdir(parents=True, exist_ok=True)
        (self.raw / old).rename(self.raw / new)

    def run(self):
        """Gives the warnings in `files`, by path below raw/."""
        self._run(self.folder)
        files = self.table("files").dropna(subset="warning")
        return dict(zip(files.path.str.removeprefix("raw/"), files.warning, strict=True))

    def table(self, name):
        return pd.read_parquet(self.folder / f"tables/{name}.parquet")

    def days(self):
        return [
            (d.site, d.participant, str(d.date), d.recorded_minutes) for d in self.table("daily").itertuples()
        ]


@pytest.fixture
def study(tmp_path, run_in_process):
    return Study(tmp_path, run_in_process)


def test_a_file_counts_once_however_it_is_now_read(study):
    study.write("a/1/belt.csv")
    study.write("a/2/at_20250304_0900.csv", None)
    study.set("")
    study.run()
    study.move("a/1", "b/1")
    study.move("a/2/at_20250304_0900.csv", "a/2/at_20250304_0930.csv")
    assert not study.run()
    assert study.days() == [("a", "2", "2025-03-04", 1), ("b", "1", "2025-03-04", 1)]
    assert set(study.table("files").status) == {"ok"}


def test_a_copy_read_at_another_time_warns_until_it_is_deleted(study):
    study.write("a/1/at_20250304_0900.csv", None)
    study.set("")
    study.run()
    copy = shutil.copy(study.raw / "a/1/at_20250304_0900.csv", study.raw / "a/1/at_20250305_0900.csv")
    assert ["read at another time" in warning for warning in study.run().values()] == [True, True]
    copy.unlink()
    assert not study.run() and study.days() == [("a", "1", "2025-03-04", 1)]


def test_a_stray_belt_warns_everywhere_until_it_is_moved(study, cli):
    study.write("a/1/belt.csv")
    study.write("a/1/stray.csv", minutes=2)
    assert list(study.run()) == ["a/1/belt.csv", "a/1/stray.csv"]
    cli("report", study.folder)
    for shown in (cli("status", study.folder)[1], (study.folder / "reports/index.html").read_text()):
        assert "different belt signals" in " ".join(shown.split())
    study.move("a/1/stray.csv", "a/2/stray.csv")
    assert not study.run() and [day[-1] for day in study.days()] == [1, 2]


def test_far_days_warn_until_they_are_enrolled(study):
    dates = {
        "jump": ["2025-03-04", "2025-03-05", "2025-04-20"],
        "visits": ["2025-03-04", "2025-03-05", "2025-03-06", "2025-09-01", "2025-09-02", "2025-09-03"],
        "gps": ["2015-02-28"],
        "pilot": ["2021-03-04"],
        "listed": ["2024-03-04", "2025-03-04", "2025-03-05"],
    }
    for person, own in dates.items():
        for day in own:
            study.write(f"a/{person}/{day}.csv", f"{day} 10:00")
    listing = study.folder / "participants.csv"
    listing.write_text("participant,first_day,last_day\nlisted,2024-03-01,2024-03-09\n")
    warnings = study.run()
    doubted = ["gps/2015-02-28", "jump/2025-04-20", "listed/2025-03-04", "listed/2025-03-05"]
    assert list(warnings) == [f"a/{name}.csv" for name in doubted]
    assert "clock_offset_s = 315964782" in warnings["a/gps/2015-02-28.csv"]
    assert "46 days from the participant's 2025-03-05" in warnings["a/jump/2025-04-20.csv"]

    listing.write_text(
        "participant,first_day,last_day\njump,2025-03-01,2025-04-30\nlisted,2024-03-01,2025-03-09"
    )
    study.set('[[sites.a.sources]]\npattern = "gps/*"\nclock_offset_s = 315964782')
    assert not study.run() and ("a", "gps", "2025-03-04") in [day[:3] for day in study.days()]


def test_ids_are_one_in_any_unicode_form_but_zeros_only_warn(study):
    composed, decomposed = (unicodedata.normalize(form, "José") for form in ("NFC", "NFD"))
    study.write(f"a/{composed}/belt.csv")
    study.write(f"a/{decomposed}/belt.csv", "2025-03-04 12:00")
    for name in ("144", "144.00"):
        study.write(f"a/{name}/belt.csv")
    (study.folder / "participants.csv").write_text(f"participant,sex\n{decomposed},m\n", "utf-8")
    assert list(study.run()) == ["a/144.00/belt.csv", "a/144/belt.csv"]
    assert study.days()[2:] == [("a", composed, "2025-03-04", 2)]
    assert study.table("participants").set_index("participant").sex[composed] == "m"
    withdraw(open_study(study.folder), decomposed, None, dry_run=False)
    study.run()
    assert len(study.days()) == 2 and not list(study.folder.glob("store/work/a/J*"))


def test_a_listed_id_that_differs_by_zeros_warns(study):
    study.write("a/144/belt.csv")
    (study.folder / "participants.csv").write_text("participant\n144\n144.00\n")
    assert "has '144.00', but the folder is a/144" in " ".join(preview(open_study(study.folder))[0].warnings)


@pytest.mark.parametrize(
    ("new", "run_between"), [("a/renamed", True), ("a/renamed", False), ("b/renamed", True)]
)
def test_a_withdrawal_follows_a_renamed_folder_to_its_calibration(study, new, run_between):
    for person in ("old", "2", "3"):
        study.write(f"a/{person}/belt.csv", minutes=2)
    study.set("", top="adaptation = { min_usable_hours = 0.05, min_participants = 2 }\n")
    study.run()
    assert list(study.folder.glob("models/calibrations/a/*.npz"))
    study.move("a/old", new)
    if run_between:
        study.run()
    withdraw(open_study(study.folder), "renamed", None, dry_run=False)
    assert not list(study.folder.glob("models/calibrations/a/*.npz"))
    study.run()
    assert [day[1] for day in study.days()] == ["2", "3"] and not list(
        study.folder.glob("store/work/a/old/*")
    )


def test_a_bids_data_set_may_be_a_sites_whole_folder(study):
    func = study.raw / "a/sub-01/ses-1/func"
    func.mkdir(parents=True)
    values = "".join(f"{value:.4f}\n" for value in np.sin(np.arange(1500) / 15))
    (func / "sub-01_ses-1_task-a_physio.tsv.gz").write_bytes(gzip.compress(values.encode()))
    sidecar = {"SamplingFrequency": 25, "StartTime": 0, "Columns": ["respiratory"]}
    (study.raw / "a/task-a_physio.json").write_text(json.dumps(sidecar))
    (study.raw / "a/dataset_description.json").write_text("{}")
    scans = "filename\tacq_time\nfunc/sub-01_ses-1_task-a_echo-1_bold.nii.gz\t2025-03-04T10:00:00\n"
    (func.parent / "sub-01_ses-1_scans.tsv").write_text(scans)
    assert not study.run() and study.days() == [("a", "sub-01", "2025-03-04", 1)]
    assert set(study.table("files").status) == {"ok", "ignored"}
    (study.raw / "a/task-a_physio.json").write_text(json.dumps(sidecar | {"SamplingFrequency": 12.5}))
    assert not study.run() and study.days()[0][-1] == 2


def trip(first_day, last_day):
    days = f"first_day = {first_day}\nlast_day = {last_day}"
    return f'[[sites.a.trips]]\nparticipant = "1"\n{days}\ntimezone = "America/Chicago"\n'


def test_a_trip_reads_local_times_and_cuts_days_in_its_zone(study):
    study.write("a/1/home.csv")
    study.write("a/1/long_day.csv", "2025-03-05 03:00Z")
    study.write("a/1/away.csv", "2025-03-05 23:00")
    study.write("a/1/back.csv", "2025-03-06 10:00")
    study.run()
    study.set(trip(date(2025, 3, 5), date(2025, 3, 5)))
    warnings = study.run()
    daily = study.table("daily")
    assert list(daily.timezone) == ["UTC", "America/Chicago", "UTC"] and not warnings
    assert list(daily.recorded_minutes) == [2, 1, 1]
    assert study.table("files").start_time[0] == pd.Timestamp("2025-03-06 05:00Z")


def test_trips_must_not_overlap(study):
    study.set(trip(date(2025, 3, 5), date(2025, 3, 9)) + trip(date(2025, 3, 9), date(2025, 3, 12)))
    with pytest.raises(SettingsError, match="two trips of '1' hold 2025-03-09"):
        open_study(study.folder)
