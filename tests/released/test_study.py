"""A study that the release wrote opens whole, and keeps its numbers. `write_study.py` says what it holds."""

import pyarrow.dataset
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.runtime.execution import execute_in_process

pytestmark = pytest.mark.slow

RESULTS = [
    "participants",
    "daily",
    "episodes",
    "minutes",
    "breaths",
    "wear",
    "activities",
    "daily_activities",
]
TABLES = [*RESULTS, "files", "provenance", "runs"]


@pytest.fixture
def assert_unchanged(released_tables, differences):
    def check(study):
        for name in RESULTS:
            found = pyarrow.dataset.dataset(study / f"tables/{name}.parquet").to_table().to_pandas()
            assert not differences(released_tables[name], found), name
        data = breathtalk.open_study(study)
        sources = released_tables["provenance"].drop(columns="run_id")
        assert not differences(sources, data.provenance)
        assert not differences(released_tables["files"][["path", "checksum", "status"]], data.files)
        assert set(released_tables["runs"].run_id) <= set(data.runs.run_id)

    return check


def saved_models(study):
    return {path: path.read_bytes() for path in study.glob("models/**/*.npz")}


def test_every_table_opens_whole(released_study, released_tables):
    assert released_tables.keys() == set(TABLES)
    study = breathtalk.open_study(released_study)
    for name, released in released_tables.items():
        for found in (getattr(study, name), study.query(f"SELECT * FROM {name}")):
            assert len(found) == len(released) > 0
            assert found[released.columns].notna().sum().equals(released.notna().sum())


def test_every_days_signals_open(released_study, released_tables):
    study = breathtalk.open_study(released_study)
    for day in released_tables["daily"].itertuples():
        channel = "respiration" if day.sensor == "belt" else "acc_x"
        minutes = int(study.signals(day.participant, day.date)[channel].count()) / 25 / 60
        assert minutes == pytest.approx(day.recorded_minutes, abs=0.1)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["status"], "Belt"),
        (["summary", "--show", "all"], "Conversation"),
        (["query", "SELECT DISTINCT sensor FROM participants"], "throat"),
        (["export"], "daily.csv: 8 rows"),
        (["report", "--participant", "001"], "index.html"),
        (["run", "--dry-run"], ""),
    ],
)
def test_commands_read_it_before_any_run(released_study, cli, command, expected):
    status, output, errors = cli(command[0], released_study, *command[1:])
    assert status == 0, errors
    assert output and expected in output


def test_all_that_it_stored_verifies(released_study):
    pipeline = Pipeline(Plan(open_study(released_study)), execute_in_process)
    stored = set(pipeline.plan.stored)
    pipeline.verify()
    assert any(item.endswith(".zarr") for item in stored)
    assert pipeline.plan.stored == stored and not pipeline.repaired


def test_a_run_keeps_its_numbers_and_models(released_study, run_in_process, assert_unchanged):
    models = saved_models(released_study)
    run_in_process(released_study)
    assert_unchanged(released_study)
    assert models.items() <= saved_models(released_study).items()
    assert not run_in_process(released_study)


def test_recomputing_everything_gives_the_same_numbers(recomputed_study, assert_unchanged):
    assert_unchanged(recomputed_study)


@pytest.mark.parametrize("table", TABLES)
def test_columns_keep_their_names_and_types(released_study, recomputed_study, table):
    released, now = (
        pyarrow.dataset.dataset(study / f"tables/{table}.parquet").schema
        for study in (released_study, recomputed_study)
    )
    assert not {(field.name, field.type) for field in released} - {(field.name, field.type) for field in now}
