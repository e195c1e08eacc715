"""Damage, passing faults and interruptions, without servers."""

import errno
import itertools
import shutil
from pathlib import Path

import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors import belt
from breathtalk.flows.stages import ingest
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.flows.stages.run_log import run_rows
from breathtalk.flows.status.study import preview
from breathtalk.schemas.errors import InputError, StoredDataError


def spoil(folder, pattern):
    """Change bytes in the middle of each file, and keep its size."""
    files = [path for path in folder.glob(pattern) if path.is_file()]
    assert files
    for path in files:
        content = path.read_bytes()
        path.write_bytes(content[:20] + bytes(byte ^ 0xFF for byte in content[20:-20]) + content[-20:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern",
    [
        "store/work/**/respiration/c.0",
        "store/work/**/*.npz",
        "store/work/*/*/2025-03-04/tables-*/*",
        "store/work/*/*/2025-03/tables-*/*",
        "store/work/**/*",
        "store/ledger/*",
    ],
)
@pytest.mark.parametrize("need", ["setting", "file"])
def test_damage_is_mended_by_the_run_that_meets_it(small, run_in_process, assert_as_fresh, pattern, need):
    spoil(small.folder, pattern)
    if need == "setting":
        small.set("daily.max_pause_s = 30")
    else:
        small.noon.with_name("next.csv").write_text(
            "time,respiration\n" + "".join(f"{1741200000 + k / 25},{k % 100}\n" for k in range(3000))
        )
    run_in_process(small.folder)
    status, pending = preview(open_study(small.folder))
    assert not status.failures and not pending
    assert_as_fresh(small.folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern", ["store/work/**/*.npz", "tables/.parts/breaths/*", "tables/.versions/*/daily.parquet"]
)
def test_verifying_finds_damage_that_no_run_needs(small, run_in_process, assert_as_fresh, pattern):
    spoil(small.folder, pattern)
    assert run_in_process(small.folder) == {}
    pipeline = Pipeline(Plan(open_study(small.folder)), execute_in_process)
    pipeline.verify()
    pipeline.run()
    assert len(small.table("runs")) == 2
    assert_as_fresh(small.folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern", ["tables/.parts/breaths/*", "tables/.versions/*/daily.parquet", "tables/manifest.json"]
)
def test_a_truncated_table_is_published_again(small, run_in_process, assert_as_fresh, pattern):
    next(small.folder.glob(pattern)).write_bytes(b"")
    run_in_process(small.folder)
    assert_as_fresh(small.folder)


def failing(function, error, times):
    calls = itertools.count()

    def fail_at_first(*arguments):
        if next(calls) < times:
            raise error
        return function(*arguments)

    return fail_at_first


@pytest.mark.parametrize(("times", "days"), [(2, 2), (3, 1)])
def test_a_passing_fault_is_retried_twice(small, run_in_process, monkeypatch, times, days):
    monkeypatch.setattr(belt, "measure_day", failing(belt.measure_day, TimeoutError(), times))
    small.noon.unlink()
    run_in_process(small.folder, prune=True)
    assert len(small.table("daily")) == days


def test_a_fault_of_the_system_is_not_held_against_a_file(small, run_in_process, monkeypatch):
    error = InputError("reading it failed")
    error.__cause__ = OSError(errno.EIO, "Input/output error")
    monkeypatch.setattr(ingest, "ingest_file", failing(ingest.ingest_file, error, 1))
    small.set("ingest.max_interpolated_gap_s = 2")
    run_in_process(small.folder)
    assert set(small.table("files").status) == {"ok"}


def test_storage_that_does_not_answer_is_not_taken_for_damage(small, run_in_process, monkeypatch):
    read = Folder.read
    fail = failing(read, OSError(errno.ESTALE, "Stale file handle"), 1)
    monkeypatch.setattr(
        Folder, "read", lambda folder, name: (fail if ".zarr" in folder.root else read)(folder, name)
    )
    shutil.rmtree(small.folder / "raw")
    small.set("daily.max_pause_s = 30")
    run_in_process(small.folder)
    assert len(small.table("daily")) == 2


@pytest.mark.slow
def test_a_run_that_stops_at_any_write_leaves_one_set_of_tables(
    small, run_in_process, assert_as_fresh, monkeypatch
):
    """From the n-th rename on nothing more is written: as on a full disk and as after a kill, by turns."""
    faults = itertools.cycle([OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
    rename, settings = Path.replace, (small.folder / "study.toml").read_text()
    for allowed, fault in enumerate(faults):
        hours = 0.001 if allowed % 2 == 0 else 1.0  # so that every round changes the tables
        (small.folder / "study.toml").write_text(f"daily.min_usable_hours = {hours}\n{settings}")
        calls = itertools.count()

        def replace(path, target, calls=calls, allowed=allowed, fault=fault):
            if next(calls) >= allowed:
                raise fault
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", replace)
            try:
                run_in_process(small.folder)
                break
            except (OSError, StoredDataError, KeyboardInterrupt):
                pass
        [seen] = set(small.table("daily").valid_day)
        made_by = small.table("provenance").merge(small.table("runs"))
        assert len(made_by) == 3 and seen == all('"min_usable_hours":0.001' in s for s in made_by.settings)
        assert "ingest" not in run_in_process(small.folder)
        assert list(small.table("daily").valid_day) == [hours < 1] * 2
    assert allowed > 30
    assert_as_fresh(small.folder)


@pytest.mark.parametrize("stage", ["calibrate", "publish"])
def test_a_run_has_its_row_before_its_first_unit_ends(small, stage):
    """So one that is killed during a long unit leaves a trace."""
    if stage == "calibrate":
        small.set("adaptation = { min_participants = 1, min_usable_hours = 0.01 }")
    else:
        small.noon.unlink()
    study, on_disk = open_study(small.folder), {}

    def killed(stage, jobs):
        on_disk[stage] = [row["status"] for row in run_rows(Plan(study))]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Pipeline(Plan(study), killed).run()
    assert on_disk == {stage: ["completed", "interrupted"]}
