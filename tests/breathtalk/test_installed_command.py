"""The one slow test: the installed command, through a real Prefect server and a real Dask cluster."""

import os
import shutil
import subprocess
import sysconfig

import pandas as pd
import psutil

from breathtalk.flows.simulated_study import write_simulated_study
from breathtalk.schemas.tables import TABLES
from breathtalk.tasks.simulate import DayPlan


def processes_with(variable, value):
    found = psutil.process_iter(["environ"])
    return [process for process in found if (process.info["environ"] or {}).get(variable) == value]


def test_run_gives_the_tables_of_an_in_process_run_and_leaves_nothing_behind(tmp_path, run_in_process):
    study, scratch = tmp_path / "study", tmp_path / "scratch"
    scratch.mkdir()
    write_simulated_study(study, [DayPlan(participant=f"00{k}", hours=0.2, seed=k) for k in range(3)])
    (study / "raw/main/001/empty.csv").touch()
    reference = shutil.copytree(study, tmp_path / "reference")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}

    run = subprocess.run(
        [shutil.which("breathtalk", path=sysconfig.get_path("scripts")), "run", study, "--workers", "2"],
        env=environment | {"TMPDIR": str(scratch), "TZ": "Pacific/Auckland"},
        capture_output=True,
        text=True,
    )

    assert run.returncode == 1, run.stderr
    assert "classified 3 days" in run.stdout and "empty.csv" in run.stdout
    assert not any(noise in run.stderr for noise in ("Traceback", "INFO", "WARNING", "ERROR")), run.stderr
    assert psutil.wait_procs(processes_with("TMPDIR", str(scratch)), timeout=30)[1] == []
    assert list(scratch.iterdir()) == []
    run_in_process(reference)
    for name in TABLES:
        tables = [pd.read_parquet(folder / "tables" / f"{name}.parquet") for folder in (study, reference)]
        pd.testing.assert_frame_equal(*tables, check_exact=True)
