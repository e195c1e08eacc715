"""Peak memory of a run on one CSV file of 14 days.

    python benchmarks/long_file.py [--days 14] [--rate 64]

It writes about 3 GB to the temporary folder, needs as much again while reading, and removes both.
The signal is simulated: this measures cost, not accuracy.
"""

import argparse
import contextlib
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from breathtalk.tasks.simulate import DayPlan, simulate_day

START_MS = 1_741_046_400_000  # 2025-03-04 00:00 UTC
LIMIT_BYTES = 10**9


def write_study(folder: Path, days: int, rate_hz: float) -> Path:
    """One simulated hour, repeated."""
    (folder / "study.toml").write_text('name = "long"\n[sites.main]\ntimezone = "UTC"\n')
    path = folder / "raw/main/1/long.csv"
    path.parent.mkdir(parents=True)
    simulated = simulate_day(DayPlan(hours=1, rate_hz=rate_hz)).samples
    seconds, own = np.arange(0, 3600, 1 / rate_hz), simulated.pop("time").to_numpy()
    hour = {name: np.interp(seconds, own - own[0], values).round(6) for name, values in simulated.items()}
    with path.open("wb") as file:
        for number in range(24 * days):
            stamps = START_MS + np.rint((3600 * number + seconds) * 1000).astype(np.int64)
            options = pyarrow.csv.WriteOptions(include_header=not number, quoting_style="none")
            pyarrow.csv.write_csv(pa.table({"time": stamps} | hour), file, options)
    return path


def breathtalk(*arguments: object) -> list[str]:
    return [str(Path(sys.executable).with_name("breathtalk")), *map(str, arguments)]


def run_and_watch(folder: Path) -> tuple[int, int]:
    """The exit status, and the most resident memory of any one of the run's processes."""
    run, peak = psutil.Popen(breathtalk("run", folder, "--workers", 1)), 0
    while run.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, *(process.memory_info().rss for process in (run, *run.children(recursive=True))))
        time.sleep(0.05)
    return run.returncode, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--rate", type=float, default=64)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        size = write_study(Path(name), options.days, options.rate).stat().st_size
        began = time.monotonic()
        status, peak = run_and_watch(Path(name))
        print(f"{size / 1e9:.2f} GB in {time.monotonic() - began:.0f} s; largest process {peak / 1e6:.0f} MB")
        query = "select count(*) as days, sum(recorded_minutes) as recorded_minutes from daily"
        subprocess.run(breathtalk("query", name, query), check=True)
    sys.exit(status or peak > LIMIT_BYTES)


if __name__ == "__main__":
    main()
