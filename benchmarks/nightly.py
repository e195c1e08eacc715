"""Measure what one new day costs as a study grows: processor time, memory and inodes.

    python benchmarks/nightly.py [--days 150,10000] [--hours 12] [--repeats 3]
                                 [--against OTHER/.venv/bin/python]

docs/benchmarks.md describes the method. It needs Linux.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from speed_studies import enrol, simulate

DAYS_EACH = 10
SETTINGS = "adaptation = { min_participants = 1, min_usable_hours = 0.1 }"
FILL = "import pathlib, sys, speed_studies; speed_studies.fill_store(pathlib.Path(sys.argv[1]))"
COMMAND = "from breathtalk.cli import main; main()"


@dataclass(frozen=True)
class Cost:
    """What a command used, with all the processes that it started."""

    processor_s: float
    peak_bytes: int  # of the largest process


def breathtalk(python: Path, *arguments: object, proof: str = "") -> Cost:
    """Run a version's command with its own Prefect server. Its output must hold `proof`."""
    command = [str(python), "-P", "-c", COMMAND, *map(str, arguments)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if process.returncode or proof not in output:
        raise RuntimeError(f"{arguments} ended with {process.returncode}:\n{output}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def build(study: Path, python: Path, files: list[Path], days: int) -> None:
    """Make a study of so many stored days, as this version's nightly runs would have left it."""
    enrol(study, files, range(days // DAYS_EACH), SETTINGS)
    subprocess.run([python, "-c", FILL, study], cwd=Path(__file__).parent, check=True)
    breathtalk(python, "report", study)


def add_day(study: Path, python: Path, file: Path) -> Cost:
    """Give one person another day, and run the study."""
    enrol(study, [file], range(1), SETTINGS)
    return breathtalk(python, "run", study, "--workers", 1, proof="classified 1 day")


def inodes_of_a_day(study: Path) -> int:
    """Those of the first person's first day, which is not made of links."""
    day = min(study.glob("store/work/a/p0000/????-??-??"))
    return 1 + len(list(day.rglob("*")))


def print_row(version: str, days: int, costs: list[Cost], first: list[Cost], inodes: int) -> None:
    """`first` are the same version's costs in the smallest study."""
    seconds = [cost.processor_s for cost in costs]
    median = statistics.median(seconds)
    ratio = median / statistics.median(cost.processor_s for cost in first)
    peak_mb = max(cost.peak_bytes for cost in costs) / 1e6
    spread = f"{median:.1f} s ({min(seconds):.1f} to {max(seconds):.1f})"
    print(f"| {version} | {days:,} | {spread} | {ratio:.2f} | {peak_mb:.0f} MB | {inodes} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", default="150,10000", help="the sizes of study, with commas between")
    parser.add_argument("--hours", type=float, default=12, help="the length of each day")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", type=Path, help="the Python that another version is installed in")
    parser.add_argument("--folder", type=Path, help="keep the studies here, and use any that are there")
    options = parser.parse_args()
    sizes = [int(days) for days in options.days.split(",")]
    pythons = {"this": Path(sys.executable)}
    if options.against:
        pythons["other"] = options.against.absolute()

    with tempfile.TemporaryDirectory(prefix="breathtalk-nightly-") as temporary:
        folder = (options.folder or Path(temporary)).absolute()
        studies = {(version, days): folder / f"{version}-{days}" for version in pythons for days in sizes}
        for (version, days), study in studies.items():
            if not study.exists():
                build(study, pythons[version], simulate(folder / "files", options.hours, DAYS_EACH), days)

        costs: dict[tuple[str, int], list[Cost]] = {key: [] for key in studies}
        for _ in range(options.repeats):  # in turn, so that a busy spell falls on all alike
            for (version, days), study in studies.items():
                stored = len(list(study.glob("raw/a/p0000/*")))
                new_file = simulate(folder / "files", options.hours, stored + 1)[-1]
                costs[version, days].append(add_day(study, pythons[version], new_file))

        print("| Version | Days stored | One new day | Against the fewest | Peak memory | Inodes a day |")
        print("|---|---|---|---|---|---|")
        for (version, days), study in studies.items():
            print_row(version, days, costs[version, days], costs[version, sizes[0]], inodes_of_a_day(study))


if __name__ == "__main__":
    main()
