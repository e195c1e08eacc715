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


@pytest.fixture
def run_in_process() -> Callable[[Path], dict[str, int]]:
    """Run a study without Prefect or Dask. Gives the number of units done, by stage."""
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.execution import execute_in_process
    from breathtalk.flows.pipeline import Pipeline
    from breathtalk.flows.planning import Plan

    def run(folder: Path) -> dict[str, int]:
        pipeline = Pipeline(Plan(open_study(folder)), execute_in_process)
        pipeline.run()
        return dict(pipeline.done)

    return run
