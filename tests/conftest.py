import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest

from breathtalk.cli import main

Cli = Callable[..., tuple[int, str, str]]


@pytest.fixture
def cli(monkeypatch: pytest.MonkeyPatch, capfd: pytest.CaptureFixture[str]) -> Cli:
    """Run the command line in this process. Gives its exit status, output and errors."""

    def run(*arguments: object) -> tuple[int, str, str]:
        monkeypatch.setattr("sys.argv", ["breathtalk", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return int(ending.value.code or 0), *capfd.readouterr()

    return run


@pytest.fixture(scope="session")
def run_in_process() -> Callable[..., dict[str, int]]:
    """Run a study without Prefect or Dask. Gives the number of units done, by stage."""
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.plan.planning import Plan
    from breathtalk.flows.stages.execution import execute_in_process

    def run(folder: Path, prune: bool = False) -> dict[str, int]:
        pipeline = Pipeline(Plan(open_study(folder), prune), execute_in_process)
        pipeline.run()
        return dict(+pipeline.done)

    return run


@pytest.fixture(scope="session")
def leave_out_servers():
    """Gives a function that patches Prefect out, and has the units done in this process or by an executor."""
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.stages.execution import execute_in_process

    def patch_out(patch, executor=execute_in_process):
        def as_flow(name, plan, phases, *_):
            pipeline = Pipeline(plan, executor, name)
            with pipeline.recorded():
                for phase in phases(pipeline):
                    phase()
            return pipeline

        patch.setattr("breathtalk.flows.run._as_flow", as_flow)

    return patch_out


@pytest.fixture
def without_servers(leave_out_servers, monkeypatch):
    """Commands in this test start neither Prefect nor Dask."""
    leave_out_servers(monkeypatch)


@pytest.fixture
def assert_as_fresh(tmp_path_factory: pytest.TempPathFactory, run_in_process) -> Callable[[Path], None]:
    """Check a study's tables and store against a first run on the same files, settings and calibrations."""
    import pandas as pd

    from breathtalk.schemas.tables import TABLES

    def check(study: Path) -> None:
        fresh = tmp_path_factory.mktemp("fresh") / "study"
        shutil.copytree(study, fresh, ignore=shutil.ignore_patterns("store", "tables"))
        run_in_process(fresh)
        for name in TABLES.keys() - {"runs"}:
            tables = [pd.read_parquet(s / f"tables/{name}.parquet") for s in (study, fresh)]
            pd.testing.assert_frame_equal(
                *(table.drop(columns="run_id", errors="ignore") for table in tables), check_exact=True
            )
        stored = [{path.relative_to(s) for path in s.glob("store/work/*/*/*/*")} for s in (study, fresh)]
        assert stored[0] == stored[1]

    return check


@pytest.fixture
def run_r():
    """Run R code in a folder, and give what it prints. `.ci/run` installs R; without it, the test skips."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R, with survey, haven and nlme")

    def run(code, folder):
        (folder / "script.R").write_text(code, "utf-8")
        settings = os.environ | {"LC_ALL": "C.UTF-8", "TZ": "Asia/Tokyo"}
        done = subprocess.run(
            ["Rscript", "script.R"], cwd=folder, env=settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
