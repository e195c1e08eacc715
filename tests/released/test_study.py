"""The study that each release wrote opens whole, and keeps its numbers. See `write_study.py`."""

import json
import shutil

import pandas as pd
import pyarrow.dataset
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process

pytestmark = pytest.mark.slow

BOOKKEEPING = {"files", "provenance", "runs"}  # the other tables hold results
ROW_KEYS = ("sensor", "site", "measure", "step", "unit", "hour", "length", "covariate", "level", "status")


def read(study, table):
    return pyarrow.dataset.dataset(study / f"tables/{table}.parquet")


def saved_models(study):
    return {path: path.read_bytes() for path in study.glob("models/**/*.npz")}


def by_part(summary):
    """A summary's JSON as frames. One of a single part is a bare list of rows."""
    parts = summary if isinstance(summary, dict) else {"": summary}
    return {name: pd.DataFrame(rows) for name, rows in parts.items()}


@pytest.fixture
def assert_same_tables(release, differences):
    def check(study):
        for name in release.tables.keys() - BOOKKEEPING:
            assert not differences(release.tables[name], read(study, name).to_table().to_pandas()), name
        data = breathtalk.open_study(study)
        assert not differences(release.tables["provenance"].drop(columns="run_id"), data.provenance)
        assert not differences(release.tables["files"][["path", "checksum", "status"]], data.files)
        assert set(release.tables["runs"].run_id) <= set(data.runs.run_id)

    return check


@pytest.fixture
def assert_same_summaries(release, cli, differences):
    def check(study, corrected_tolerance=1e-3):
        for options, released in release.summaries.items():
            status, output, errors = cli("summary", study, *options.split(), "--format", "json")
            assert status == 0, errors
            found = by_part(json.loads(output))
            # Refits for a correction are in single precision, which processors round differently.
            tolerance = corrected_tolerance if "--corrected" in options else 1e-6
            for name, rows in by_part(released).items():
                keys = [key for key in ROW_KEYS if key in rows]
                same_rows = rows[keys].merge(found[name], how="left", on=keys)  # later releases add measures
                assert not differences(rows, same_rows, tolerance), (options, name)

    return check


def test_every_table_opens_whole(release):
    assert len(release.tables) >= 11
    study = breathtalk.open_study(release.new_copy())
    for name, released in release.tables.items():
        for found in (getattr(study, name), study.query(f"SELECT * FROM {name}")):
            assert len(found) == len(released)
            assert found[released.columns].notna().sum().equals(released.notna().sum())


def test_every_days_signals_open(release):
    study = breathtalk.open_study(release.new_copy())
    for day in release.tables["daily"].itertuples():
        channel = "respiration" if day.sensor == "belt" else "acc_x"
        minutes = int(study.signals(day.participant, day.date)[channel].count()) / 25 / 60
        assert minutes == pytest.approx(day.recorded_minutes, abs=0.1)


def test_commands_read_it_before_any_run(release, cli):
    study = release.new_copy()
    expected = {
        ("status",): "Belt",
        ("summary", "--show", "all"): "Conversation",
        ("query", "SELECT DISTINCT sensor FROM participants"): "belt",
        ("export",): f"daily.csv: {len(release.tables['daily'])} rows",
        ("report", "--participant", "001"): "index.html",
        ("run", "--dry-run"): "run",
    }
    for (command, *options), words in expected.items():
        status, output, errors = cli(command, study, *options)
        assert status == 0, errors
        assert words in output


def test_its_summaries_are_the_same_before_any_run(release, assert_same_summaries):
    assert_same_summaries(release.new_copy())


def test_all_that_it_stored_verifies(release):
    pipeline = Pipeline(Plan(open_study(release.new_copy())), execute_in_process)
    stored = set(pipeline.plan.stored)
    pipeline.verify()
    assert any(item.endswith(".zarr") for item in stored)
    assert pipeline.plan.stored == stored and not pipeline.repaired


def test_a_run_keeps_its_numbers_and_models(
    release, run_in_process, assert_same_tables, assert_same_summaries
):
    study = release.new_copy()
    models = saved_models(study)
    run_in_process(study)
    assert_same_tables(study)
    assert_same_summaries(study)
    assert models.items() <= saved_models(study).items()
    assert not run_in_process(study)


def test_recomputing_everything_gives_the_same_numbers(
    release, assert_same_tables, assert_same_summaries, tmp_path
):
    assert_same_tables(release.recomputed)
    # Features that another processor rounds differently can move a refit's verdict on a few labelled seconds.
    study = shutil.copytree(release.recomputed, tmp_path / "study", symlinks=True)
    assert_same_summaries(study, corrected_tolerance=0.05)


def test_columns_keep_their_names_and_types(release):
    study = release.new_copy()
    for table in release.tables:
        released = {(field.name, field.type) for field in read(study, table).schema}
        assert released <= {(field.name, field.type) for field in read(release.recomputed, table).schema}
