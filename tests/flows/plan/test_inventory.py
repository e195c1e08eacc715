"""Raw files that vanish, move, can't be opened, or are still on their way."""

import shutil

import pandas as pd
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages import ingest as ingest_stage
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.status.study import preview, study_status
from breathtalk.schemas.errors import MissingFilesError, SettingsError
from breathtalk.tasks import ingest

pytestmark = pytest.mark.slow


def minutes(small):
    return list(small.table("daily").recorded_minutes.round())


def test_a_missing_file_stays_in_its_day_until_it_is_pruned(small, run_in_process, assert_as_fresh):
    small.noon.unlink()
    assert run_in_process(small.folder) == {}
    assert list(small.table("files").status) == ["ok", "missing", "ok"]
    assert preview(open_study(small.folder))[1] == {}

    small.set("quality.walking_g = 0.2")
    assert run_in_process(small.folder)["measure"] == 2
    assert minutes(small) == [6, 3]

    assert run_in_process(small.folder, prune=True)["measure"] == 1
    assert minutes(small) == [3, 3]
    assert_as_fresh(small.folder)


def test_a_share_that_comes_back_is_not_read_again(small, tmp_path, run_in_process, assert_as_fresh):
    before = small.table("daily")
    (small.folder / "raw").rename(tmp_path / "away")
    run_in_process(small.folder)
    assert set(small.table("files").status) == {"missing"}
    pd.testing.assert_frame_equal(small.table("daily"), before)
    (tmp_path / "away").rename(small.folder / "raw")
    assert run_in_process(small.folder) == {"checksum": 3}
    assert_as_fresh(small.folder)


def test_a_share_that_is_away_is_not_pruned(small, run_in_process):
    shutil.rmtree(small.folder / "raw")
    with pytest.raises(SettingsError, match="raw: it doesn't exist"):
        run_in_process(small.folder, prune=True)
    assert minutes(small) == [6, 3]


@pytest.mark.parametrize("prune", [False, True])
def test_a_site_whose_files_all_vanish_is_warned_of(small, prune):
    def warnings():
        return preview(open_study(small.folder), prune)[0].warnings

    shutil.rmtree(small.folder / "raw/main/007")
    assert not warnings()
    shutil.rmtree(small.folder / "raw/main/008")
    assert "Every file of the site main is gone from raw/ (3 in all)" in warnings()[0]


def test_a_site_whose_files_all_moved_has_not_vanished(small):
    (small.folder / "raw/main/007").rename(small.folder / "raw/main/107")
    (small.folder / "raw/main/008").rename(small.folder / "raw/main/108")
    plan = Plan(open_study(small.folder))
    Pipeline(plan, execute_in_process).run()
    assert not study_status(plan).warnings


def test_a_file_that_can_not_be_opened_keeps_its_results(small, run_in_process):
    small.noon.unlink()
    small.noon.symlink_to("unmounted")
    run_in_process(small.folder)
    assert small.table("files").status[1] == "failed" and "results stay" in small.table("files").message[1]
    assert minutes(small) == [6, 3]


@pytest.mark.parametrize("target", ["007/renamed.csv", "008/was-misfiled.csv"])
def test_a_moved_file_is_not_missing(small, run_in_process, assert_as_fresh, target):
    small.noon.rename(small.folder / "raw/main" / target)
    run_in_process(small.folder)
    assert_as_fresh(small.folder)


def test_removing_a_bad_file_mends_the_study(small, run_in_process, assert_as_fresh):
    (bad := small.noon.with_name("empty.csv")).touch()
    run_in_process(small.folder)
    bad.unlink()
    run_in_process(small.folder)
    assert_as_fresh(small.folder)


def rename_site(small):
    file = small.folder / "study.toml"
    file.write_text(file.read_text().replace("main", "mian"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda small: small.set('day_starts_at = "10:00"'), "another time zone or day_starts_at"),
        (rename_site, "no longer in study.toml"),
        (lambda small: shutil.rmtree(small.folder / "store"), "ledger"),
        (lambda small: next(small.folder.glob("store/ledger/*")).write_text("{"), "ledger"),
    ],
)
def test_a_run_that_would_lose_a_missing_file_is_refused(
    small, run_in_process, assert_as_fresh, change, cause
):
    small.noon.unlink()
    change(small)
    assert cause in preview(open_study(small.folder))[0].obstacle
    with pytest.raises(MissingFilesError, match=f"{cause}.*1200.csv.*--prune"):
        run_in_process(small.folder)
    assert minutes(small) == [6, 3]
    run_in_process(small.folder, prune=True)
    assert_as_fresh(small.folder)


def test_a_setting_that_can_not_reach_a_missing_file_is_said(small, run_in_process):
    small.noon.unlink()
    small.set("ingest.max_interpolated_gap_s = 2")
    run_in_process(small.folder)
    assert "ingest settings did not reach" in preview(open_study(small.folder))[0].warnings[0]


def test_a_day_whose_missing_file_lost_its_signals_fails_rather_than_shrinks(small, run_in_process):
    small.noon.unlink()
    for store in small.folder.glob("store/work/main/007/*/signals-*"):
        shutil.rmtree(store)
    small.set("daily.max_pause_s = 30")
    run_in_process(small.folder)
    assert minutes(small) == [3]
    assert "--prune" in preview(open_study(small.folder))[0].failures["day main/007/2025-03-04"]


def test_a_file_is_read_again_with_its_companion_but_never_without(small, run_in_process, monkeypatch):
    def companions(path, paths):
        return [other for other in paths if other.endswith("notes.txt") and path.endswith("1200.csv")]

    monkeypatch.setattr(ingest, "companions", companions)
    (notes := small.noon.with_name("notes.txt")).write_text("worn upside down")
    assert run_in_process(small.folder)["ingest"] == 2
    notes.unlink()
    assert "ingest" not in run_in_process(small.folder)
    assert list(small.table("files").status) == ["ok", "ok", "missing", "ok"]
    assert run_in_process(small.folder, prune=True)["ingest"] == 1


def test_a_temporary_name_waits_and_a_fresh_file_does_not(small, run_in_process):
    upload = small.folder / "raw/main/008/noon.csv.filepart"
    upload.write_text("".join(small.noon.read_text().splitlines(keepends=True)[:3001]))
    assert run_in_process(small.folder) == {}
    assert "uploaded" in small.table("files").message.iloc[-1]
    upload.rename(upload.with_suffix(""))
    run_in_process(small.folder)
    assert minutes(small) == [6, 5] and set(small.table("files").status) == {"ok"}


@pytest.mark.parametrize("reader", ["file_checksum", "ingest_file"])
@pytest.mark.parametrize("is_new", [True, False])
def test_a_file_that_grows_while_it_is_read_waits(
    small, run_in_process, assert_as_fresh, monkeypatch, reader, is_new
):
    content, read = small.noon.read_bytes(), getattr(ingest_stage, reader)
    if is_new:
        small.noon.unlink()
        run_in_process(small.folder, prune=True)
    before = minutes(small)
    small.noon.write_bytes(content[: len(content) // 2])

    def read_while_it_grows(*arguments):
        with small.noon.open("ab") as file:
            file.write(content[len(content) // 2 :][:100])
        return read(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ingest_stage, reader, read_while_it_grows)
        run_in_process(small.folder)
    assert minutes(small) == before
    assert "next run reads it" in small.table("files").message[1]
    assert set(small.table("runs").status) == {"completed"}
    small.noon.write_bytes(content)
    run_in_process(small.folder)
    assert_as_fresh(small.folder)
