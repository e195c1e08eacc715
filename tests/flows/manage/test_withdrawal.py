import contextlib
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import breathtalk
from breathtalk.catalog.models import bundled_model, model_to_bytes
from breathtalk.catalog.study import open_study
from breathtalk.flows.learning.flow import TRAINED_ON, traces_of
from breathtalk.flows.manage.demo import write_simulated_day
from breathtalk.flows.manage.withdrawal import withdraw
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import SettingsError, StoredDataError
from breathtalk.tasks.simulate import DayPlan

PERSON = "leaver"


@pytest.fixture
def study(small, run_in_process, without_servers):
    """A calibrated study with an earlier version of its tables, whose commands start no servers."""
    write_simulated_day(small.folder, DayPlan(participant=PERSON, hours=0.1, seed=7))
    run_in_process(small.folder)
    small.set("adaptation = { min_usable_hours = 0.05, min_participants = 2 }")
    run_in_process(small.folder)
    return small


def mentions(folder):
    """Files outside raw/ that have the id in their path or content."""
    found = set()
    for path in folder.rglob("*"):
        if path.is_file() and not path.is_relative_to(folder / "raw"):
            text = pd.read_parquet(path).to_csv().encode() if path.suffix == ".parquet" else path.read_bytes()
            if PERSON.encode() in text + bytes(path.relative_to(folder)):
                found.add(str(path.relative_to(folder)))
    return found


def test_nothing_derived_remains_and_later_runs_leave_them_out(study, cli, run_in_process, assert_as_fresh):
    pages = study.folder / "reports/participants/main"
    (pages / PERSON).mkdir(parents=True)
    (pages / PERSON / "2025-03-04.html").touch()
    (study.folder / "exports").mkdir()
    (study.folder / "exports/saved-elsewhere.txt").write_text("2025-03-05\t/shared/for-stata\n")
    [calibration] = study.folder.glob("models/calibrations/main/*.npz")
    (earlier := calibration.parent / "earlier").mkdir()
    shutil.copy(calibration, earlier)
    assert len(mentions(study.folder)) > 20

    status, out, _ = cli("withdraw", study.folder, PERSON)

    assert status == 0 and "calibrated 1 site" in out
    for place in (f"raw/main/{PERSON}", f"participants/main/{PERSON}", "earlier/", "for-stata"):
        assert place in out
    assert mentions(study.folder) == {"withdrawn.json"}
    assert {page.name for page in pages.iterdir()} == {"007", "008"} and not any(earlier.iterdir())
    assert (study.folder / f"raw/main/{PERSON}").exists()

    write_simulated_day(study.folder, DayPlan(participant=PERSON, hours=0.1, seed=8))
    assert run_in_process(study.folder) == {}
    assert_as_fresh(study.folder)
    assert set(study.table("daily").participant) == {"007", "008"}
    assert cli("withdraw", study.folder, PERSON)[0] == 0


def test_a_dry_run_promises_a_calibration_only_if_enough_people_are_left(study, cli):
    assert "is calibrated again" in cli("withdraw", study.folder, PERSON, "--dry-run")[1]
    settings = study.folder / "study.toml"
    settings.write_text(settings.read_text().replace("min_participants = 2", "min_participants = 3"))
    said = cli("withdraw", study.folder, PERSON, "--dry-run")[1]
    assert "too few people" in said and "is calibrated again" not in said


def test_a_calibration_stays_only_if_it_is_known_to_lack_them(study, run_in_process):
    write_simulated_day(study.folder, DayPlan(participant="later", hours=0.1, seed=9))
    run_in_process(study.folder)
    opened = open_study(study.folder)
    assert withdraw(opened, "later", None, dry_run=True).removed["calibrations"] == []
    shutil.rmtree(study.folder / "models/calibrations/main/fitted-on")
    assert len(withdraw(opened, "later", None, dry_run=True).removed["calibrations"]) == 1


def test_the_next_run_finishes_an_interrupted_withdrawal_even_of_archived_files(study, run_in_process):
    shutil.rmtree(study.folder / f"raw/main/{PERSON}")
    withdraw(open_study(study.folder), PERSON, None, dry_run=False)
    assert "withdraw" in preview(open_study(study.folder))[1]
    run_in_process(study.folder)
    assert mentions(study.folder) == {"withdrawn.json"}
    assert preview(open_study(study.folder))[1] == {}


def test_pages_of_people_with_longer_ids_stay(small):
    (small.folder / "raw/main/007-b").mkdir()
    pages = small.folder / "reports/participants/main"
    for name in ("007", "0071", "007-b"):
        (pages / name).mkdir(parents=True)
        (pages / name / "index.html").touch()
    withdraw(open_study(small.folder), "007", None, dry_run=False)
    assert sorted(path.name for path in pages.iterdir()) == ["007-b", "0071"]


def test_models_that_may_know_them_are_named(small, cli):
    bundled, plan = bundled_model("belt"), Plan(open_study(small.folder))
    for name, person in (("theirs", "007"), ("others", "008"), ("unknown", None)):
        settings = {TRAINED_ON: sorted(traces_of(plan, f"main/{person}"))} if person else {}
        model = replace(bundled, card=bundled.card.model_copy(update={"settings": settings}))
        plan.study.models.write(f"{name}.npz", model_to_bytes(model))
    before = set(small.folder.rglob("*"))
    _, out, _ = cli("withdraw", small.folder, "007", "--dry-run")
    assert "theirs.npz was trained" in out and "unknown.npz may have" in out and "others.npz" not in out
    assert set(small.folder.rglob("*")) == before


def test_an_unknown_or_ambiguous_id_changes_nothing(small, cli):
    small.set('sites.second.timezone = "UTC"')
    (small.folder / "raw/second/007").mkdir(parents=True)
    for given, expected in (("007", "--site"), ("0008", "Did you mean '008'"), ("..", "no participant")):
        status, _, errors = cli("withdraw", small.folder, given)
        assert status == 2 and expected in errors
    assert not (small.folder / "withdrawn.json").exists()


@pytest.mark.parametrize("given", ["../../../raw", "..", ".", "007/2025-03-04", "./007", "/", "x" * 300])
def test_an_id_is_never_taken_for_a_path(small, given):
    (small.folder / "participants.csv").write_text(f"participant\n007\n008\n{given}\n")
    theirs = {*small.folder.glob("raw/**/*"), *small.folder.glob("store/work/**/*")}
    with contextlib.suppress(SettingsError):  # it may be refused as a slip for 007
        withdraw(open_study(small.folder), given, None, dry_run=False)
    assert all(path.exists() for path in theirs)


def test_nothing_is_deleted_through_a_link(small, run_in_process, tmp_path):
    (kept := tmp_path / "elsewhere/2025-03-04/notes.txt").parent.mkdir(parents=True)
    kept.touch()
    (small.folder / "store/work/main/stray").symlink_to(tmp_path / "elsewhere")
    small.noon.unlink()
    run_in_process(small.folder, prune=True)
    (small.folder / "reports/participants").mkdir(parents=True)
    (small.folder / "reports/participants/main").symlink_to(small.folder / "raw/main")
    with pytest.raises(StoredDataError, match="deletes nothing outside"):
        withdraw(open_study(small.folder), "007", None, dry_run=False)
    assert kept.exists() and small.morning.exists()


@pytest.mark.parametrize("name", ["参" * 25, "参" * 85, "a,b%2C"])
def test_any_name_of_a_folder_is_published_reported_and_withdrawn(study, cli, run_in_process, name):
    (study.folder / f"raw/main/{PERSON}").rename(study.folder / f"raw/main/{name}")
    run_in_process(study.folder)
    assert name in set(study.table("minutes").participant)
    assert cli("report", study.folder, "--participant", name)[0] == 0
    assert (study.folder / f"reports/participants/main/{name}/index.html").exists()
    assert cli("withdraw", study.folder, name)[0] == 0
    assert set(study.table("minutes").participant) == {"007", "008"}


@pytest.mark.parametrize("given", ["7", "7.0", "P007", "07"])
def test_an_id_without_data_is_refused_if_a_near_one_has_some(small, cli, given):
    (small.folder / "participants.csv").write_text(f"participant\n{given}\n008\n")
    (small.folder / f"labels/main/{given}").mkdir(parents=True)
    (small.folder / f"raw/main/{given}").mkdir()
    status, _, errors = cli("withdraw", small.folder, given)
    assert status == 2 and "Did you mean '007'" in errors
    assert not (small.folder / "withdrawn.json").exists()
    assert f"the same person: main/{given}" in cli("withdraw", small.folder, "007", "--dry-run")[1]


def test_misfiled_recordings_are_named_and_our_own_list_is_not(small):
    misfiled = ["main/007_day2.csv", "mian/007/day1.csv"]
    for name in (*misfiled, "main/1007.csv", "main/008/007.csv", "../pseudonyms.csv"):
        (small.folder / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
        (small.folder / "raw" / name).write_text("time,respiration\n")
    remaining = withdraw(open_study(small.folder), "007", None, dry_run=True).remaining
    [named] = [places for kind, places in remaining.items() if kind.startswith("Misfiled")]
    assert named == ", ".join(str(small.folder / "raw" / name) for name in misfiled)
    assert "pseudonyms.csv" not in str(remaining)


def test_nothing_shows_the_tables_until_an_interrupted_withdrawal_is_finished(small, cli, run_in_process):
    withdraw(open_study(small.folder), "007", None, dry_run=False)
    for folder in (small.folder, small.folder / "tables"):
        for command in (("query", folder, "FROM daily"), ("export", folder)):
            status, out, errors = cli(*command)
            assert (status, out) == (2, "") and "withdrawal is unfinished" in errors
        with pytest.raises(SettingsError, match="withdrawal is unfinished"):
            breathtalk.open_study(folder).table("daily")
    run_in_process(small.folder)
    assert (
        cli("query", small.folder, "SELECT participant FROM daily", "--format", "csv")[1]
        == "participant\n008\n"
    )
