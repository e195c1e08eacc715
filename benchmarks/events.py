"""The processor time of a run in which only events.csv is new.

    python benchmarks/events.py [EVENTS] [PEOPLE]

Each person has one simulated quarter of an hour. The run is in one process, without Prefect or Dask.
"""

import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.tasks.simulate import DayPlan

SPREAD_S = 14 * 86_400


def run_s(folder: Path) -> float:
    """Run a study, and give the processor's seconds."""
    began = time.process_time()
    Pipeline(Plan(open_study(folder)), execute_in_process).run()
    return time.process_time() - began


def main(events: int = 100_000, people: int = 20) -> None:
    """Print the time that the events take."""
    plans = [DayPlan(participant=f"{number:03}", hours=0.25, seed=number) for number in range(people)]
    rng = np.random.default_rng(0)
    rows = ["participant,time,stress"]
    for number in range(events):
        plan = plans[number % people]
        moment = plan.start + timedelta(seconds=int(rng.integers(SPREAD_S)))
        rows.append(f"{plan.participant},{moment},{number % 7}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_simulated_study(folder, plans)
        run_s(folder)
        (folder / "events.csv").write_text("\n".join(rows))
        print(f"{events:,} events of {people} people: {run_s(folder):.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
