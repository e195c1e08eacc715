import gzip
import shutil
import zipfile
from datetime import datetime

import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow

IDS = ["Zorro17", "Quill42", "Xenia99"]
PEOPLE = """participant,first_day,group,talk_group,sex,dob,email,remark,enrolled
Zorro17,2025-03-03,placebo,Okonkwo,f,1961-07-23,zed@example.org,plays the oboe,2025-02-11
Quill42,2025-03-03,placebo,okonkwo,m,1958-11-02,qui@example.org,,2025-02-12
Xenia99,2025-03-03,active,,f,1990-01-30,xen@example.org,,2025-02-13
"""
SECRETS = [*IDS, "konkwo", "placebo", "example.org", "oboe", "1961-", "1958-", "2025-", "2026-", "Berlin"]
SECRETS += ["dr hyde", "quarrel", "raw/main", "Tokyo", "lostfolder"]


@pytest.fixture(scope="module")
def example(tmp_path_factory, run_in_process):
    folder = tmp_path_factory.mktemp("shared") / "study"
    start = datetime(2025, 3, 4, 8)
    plans = [
        DayPlan("main", name, start, "Europe/Berlin", hours=0.15, seed=seed, conversation_share=0.6)
        for seed, name in enumerate(IDS)
    ]
    write_simulated_study(folder, plans, "daily.min_usable_hours = 0")
    with (folder / "study.toml").open("a") as file:
        file.write('\n[[sites.main.trips]]\nparticipant = "Xenia99"\ntimezone = "Asia/Tokyo"\n')
        file.write("first_day = 2025-03-03\nlast_day = 2025-03-06\n")
    (folder / "participants.csv").write_text(PEOPLE)
    (folder / "events.csv").write_text("participant,time,stress,note\nZorro17,2025-03-04 08:05,4,a quarrel\n")
    (folder / "diary.csv").write_text(
        "participant,date,start,end,activity\nQuill42,2025-03-04,8:00,9:00,Dr Hyde\n"
    )
    (folder / "raw/main/Zorro17/bad.csv").write_text("time,respiration\nsoon,1\n")
    (folder / "raw/lostfolder/Quill42").mkdir(parents=True)
    (folder / "raw/lostfolder/Quill42/a.csv").write_text("time,respiration\nsoon,1\n")
    run_in_process(folder)
    return folder


@pytest.fixture
def study(example, tmp_path):
    return shutil.copytree(example, tmp_path / "study", symlinks=True)


def all_that_it_holds(file):
    """A file's bytes, those that it packs, and its values as text, since dates may be stored as numbers."""
    held = file.read_bytes()
    if file.suffix == ".rds":
        held += gzip.decompress(held) if held[:2] == b"\x1f\x8b" else b""
    elif file.suffix == ".xlsx":
        with zipfile.ZipFile(file) as archive:  # but for the date of the export itself
            held += b"".join(archive.read(name) for name in archive.namelist() if name != "docProps/core.xml")
        held += pd.read_excel(file).to_csv().encode()
    elif file.suffix == ".parquet":
        held += pd.read_parquet(file).to_csv().encode() + str(pq.read_schema(file).metadata).encode()
    elif file.suffix in (".dta", ".sav"):
        read = pyreadstat.read_dta if file.suffix == ".dta" else pyreadstat.read_sav
        held += read(file)[0].to_csv().encode()
    return held.lower()


def leaks(folder):
    held = b"".join(all_that_it_holds(file) for file in folder.iterdir() if file.is_file())
    return {secret for secret in SECRETS if secret.lower().encode() in held}


def test_no_byte_of_any_format_holds_an_id_a_date_or_an_identifier(study, cli):
    assert cli("export", study, "--tables", "all")[0] == 0
    assert leaks(study / "exports") >= set(SECRETS) - {"2026-"}  # so the search can find them
    flags = ("--deidentify", "--tables", "all", "--format", "all", "--keep", "sex,stress,enrolled")
    status, output, _ = cli("export", study, *flags)
    assert status == 0 and "pseudonymous, not anonymous" in output
    assert not leaks(study / "exports/deidentified")


def test_codes_last_and_clock_times_weekdays_and_measures_are_kept(study, cli):
    def shared(name, *flags):
        assert cli("export", study, "--deidentify", "--format", "parquet", "--tables", name, *flags)[0] == 0
        return pd.read_parquet(study / f"exports/deidentified/{name}.parquet")

    days = shared("days", "--keep", "sex,group")
    key = pd.read_csv(study / "pseudonyms.csv").set_index("participant")
    assert key.shift_days.Zorro17 == key.shift_days.Quill42 and (key.shift_days % 7 == 0).all()
    couple = days[days.participant.isin(key.code[IDS[:2]])]
    assert couple.talk_group.nunique() == 1 and list(couple.talk_group) == list(couple.talk_cluster)
    assert days.talk_cluster.notna().all() and {"sex", "remark"} & set(days) == {"sex"}
    assert set(days.group) == {"active", "placebo"} and list(days.participant) == sorted(key.code)

    episodes, true = shared("episodes"), pd.read_parquet(study / "tables/episodes.parquet")
    for name in IDS:
        own, truth = episodes[episodes.participant == key.code[name]], true[true.participant == name]
        expected = pd.to_datetime(truth.local_start) + pd.Timedelta(days=key.shift_days[name])
        assert len(own) and list(pd.to_datetime(own.local_start)) == list(expected)
        assert list(own.start_time.dt.tz_localize(None).dt.floor("s")) == list(expected)
        assert list(own.duration_s) == list(truth.duration_s)


@pytest.mark.parametrize("cell", ["Quill42", "with quill42 and Sam", "1741338360", "2025-03-04 08:06"])
def test_a_column_with_ids_or_timestamps_is_not_kept(study, cli, cell):
    (study / "events.csv").write_text(f"participant,time,extra\nZorro17,2025-03-04 08:05,{cell}\n")
    status, _, errors = cli("export", study, "--deidentify", "--keep", "extra")
    assert status == 2 and "holds participants' ids" in errors


def test_a_visit_named_by_its_date_gets_a_code_and_an_arm_shares_no_shift(study, cli, run_in_process):
    rows = ["participant,group,visit,first_day"]
    for name in IDS:
        rows += [f"{name},drug,March 2025,2025-03-01", f"{name},drug,week 9,2025-05-01"]
    (study / "participants.csv").write_text("\n".join(rows))
    run_in_process(study)
    assert cli("export", study, "--deidentify")[0] == 0
    coded, kept = sorted(set(pd.read_csv(study / "exports/deidentified/visits.csv").visit))
    assert coded.isalpha() and kept == "week 9"
    assert pd.read_csv(study / "pseudonyms.csv").shift_days.nunique() > 1


def test_identifiers_and_a_lost_key_are_refused(study, cli, tmp_path):
    assert "looks like an identifier" in cli("export", study, "--deidentify", "--keep", "dob")[2]
    assert "Did you mean 'sex'" in cli("export", study, "--deidentify", "--keep", "sx")[2]
    assert cli("export", study, "--out", tmp_path / "out", "--tables", "files")[0] == 0
    assert "other files" in cli("export", study, "--deidentify", "--out", tmp_path / "out")[2]
    (study / "pseudonyms.key").unlink()
    status, _, errors = cli("export", study, "--deidentify")
    assert status == 2 and "is gone" in errors
