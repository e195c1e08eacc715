"""Measure breathtalk's speed, memory and size against their targets, and print a Markdown table.

    pip install ".[benchmarks]"
    python benchmarks/speed.py [--rows day,neurokit,workers,growth,cohort,help] [--scale 0.1]
                               [--cpu-time] [--repeats 3] [--against OTHER/bin/breathtalk]

docs/benchmarks.md describes the method. Use an idle machine, or --cpu-time.
"""

import os

# Before NumPy loads: every baseline gets one thread, as each of breathtalk's workers does.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"))

import argparse
import itertools
import platform
import shutil
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv
import zarr
from speed_studies import (
    INSTALLED,
    SITES,
    Clock,
    Timing,
    breathtalk,
    cpu_time,
    enrol,
    fill_store,
    real_day,
    simulate,
)

from breathtalk.catalog.study import open_study
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.breaths import detect_breaths
from breathtalk.tasks.belt.day import belt_day

Row = tuple[str, str, str, bool | None]  # measure, result, target, and whether it is met, if there is one
VERDICTS = {True: "yes", False: "**no**", None: ""}
SHORT_HOURS = 1 / 6
DAYS_EACH = 10
FIRST_DAYS, FIRST_SITES = 36, 4  # so that each of those sites has the people to be calibrated
RECORDINGS = Path(__file__).parents[2] / "shared/data"
# Three people with full days calibrate a site; these settings let one do so, however short the days.
CALIBRATED = "adaptation = { min_participants = 1, min_usable_hours = 0.1 }"
UNCALIBRATED = "adaptation.min_participants = 1000000"


def median_s(action: Callable[[], object], times: int, clock: Clock = time.perf_counter) -> float:
    seconds = []
    for _ in range(times):
        began = clock()
        action()
        seconds.append(clock() - began)
    return statistics.median(seconds)


def parse_and_store(file: Path, target: Path) -> None:
    table = pyarrow.csv.read_csv(file, pyarrow.csv.ReadOptions(use_threads=False))
    group = zarr.create_group(target, overwrite=True)
    for name in table.column_names:
        group.create_array(name, data=table[name].to_numpy(), chunks=(len(table),))


class DayCost(NamedTuple):
    """What a day costs, by the difference between a run of many days and a run of one."""

    seconds: float
    floors: float  # as a multiple of what pyarrow and Zarr alone took during those runs
    fixed_s: float  # a run's seconds apart from its days

    @classmethod
    def between(cls, one: Timing, many: Timing, more_days: int) -> "DayCost":
        seconds = (many.seconds - one.seconds) / more_days
        one_floors, many_floors = (run.seconds / statistics.mean(run.yardstick_s) for run in (one, many))
        return cls(seconds, (many_floors - one_floors) / more_days, one.seconds - seconds)


def against_floor(measure: str, costs: Sequence[DayCost]) -> Row:
    """The median of some measurements of a day, and their range."""
    seconds, floors = sorted(cost.seconds for cost in costs), sorted(cost.floors for cost in costs)
    result = (
        f"{statistics.median(seconds):.2f} s ({seconds[0]:.2f} to {seconds[-1]:.2f}), or "
        f"{statistics.median(floors):.2f} times as long ({floors[0]:.2f} to {floors[-1]:.2f})"
    )
    return f"{measure}, against only pyarrow and Zarr", result, "at most 2", statistics.median(floors) <= 2


@dataclass
class Benchmarks:
    folder: Path
    scale: float
    growth_hours: float
    recordings: Path | None  # of real waveforms
    against: Path | None  # another version's command
    clock: Clock  # for `day` and `neurokit`
    repeats: int  # of `day`
    worker_bytes: dict[Path, int] = field(default_factory=dict)  # the most in `classify`, by program

    def scaled(self, number: int) -> int:
        return max(1, round(number * self.scale))

    def files(self, hours: float, days: int) -> list[Path]:
        return simulate(self.folder / f"files-{hours:.2f}", hours, days)

    def full_day(self) -> Path:
        return real_day(self.folder / "real", self.recordings) if self.recordings else self.files(12, 1)[0]

    def calibrated_study(self, program: Path = INSTALLED) -> Path:
        """One full day at each site. Running it also fills the caches of compiled code."""
        if not (study := self.folder / ("ours" if program == INSTALLED else "other")).exists():
            enrol(study, [self.full_day()], range(len(SITES)), CALIBRATED)
            breathtalk("run", study, program=program)
        return study

    def classify(self, study: Path, days: int, program: Path) -> Timing:
        """Time one worker over a study's new days, beside the floor: only parsing and storing such a day."""
        floor = partial(parse_and_store, self.full_day(), self.folder / "floor.zarr")
        run = breathtalk("run", study, "--workers", 1, program=program, clock=self.clock, yardstick=floor)
        if f"classified {days} day" not in run.output:
            raise RuntimeError(f"a run of {days} new days did something else:\n{run.output}")
        self.worker_bytes[program] = max(run.worker_bytes, self.worker_bytes.get(program, 0))
        return run

    def add_days(self, days: int, program: Path) -> Timing:
        """Give the calibrated study so many more people, with a full day each."""
        study = self.calibrated_study(program)
        enrolled = len(list(study.glob("raw/*/*")))
        enrol(study, [self.full_day()], range(enrolled, enrolled + days), CALIBRATED)
        return self.classify(study, days, program)

    def first_run(self, days: int, program: Path) -> Timing:
        """Run a new study of full days, with the default settings."""
        people = (number for number in itertools.count() if number % len(SITES) < FIRST_SITES)
        study = enrol(self.folder / "first", [self.full_day()], itertools.islice(people, days))
        run = self.classify(study, days, program)
        shutil.rmtree(study)
        return run

    def later_day(self, program: Path) -> DayCost:
        """One more full day in a calibrated study."""
        more = self.scaled(30)
        return DayCost.between(self.add_days(1, program), self.add_days(1 + more, program), more)

    def first_day(self, program: Path) -> DayCost:
        """Each day of a first run, which also calibrates the sites."""
        more = self.scaled(FIRST_DAYS - 1)
        return DayCost.between(self.first_run(1, program), self.first_run(1 + more, program), more)

    def day(self) -> Iterator[Row]:
        programs = {"": INSTALLED}
        if self.against:
            programs[" (the other version)"] = self.against
        later: dict[Path, list[DayCost]] = defaultdict(list)
        first: dict[Path, list[DayCost]] = defaultdict(list)
        for _ in range(self.repeats):
            for program in programs.values():
                later[program].append(self.later_day(program))
                first[program].append(self.first_day(program))
        for whose, program in programs.items():
            yield against_floor(f"One more day{whose}", later[program])
            yield against_floor(f"A day of a first run{whose}", first[program])
            fixed_s = statistics.median(cost.fixed_s for cost in later[program])
            yield f"A run's fixed cost{whose}", f"{fixed_s:.1f} s", "", None
            peak = self.worker_bytes[program]
            yield f"Peak memory of a worker{whose}", f"{peak / 1e9:.2f} GB", "under 1 GB", 0 < peak < 1e9
        study, file = self.calibrated_study(), self.full_day()
        days = len(list(study.glob("raw/*/*")))
        kept = [f for part in ("store", "tables") for f in (study / part).rglob("*") if not f.is_symlink()]
        stored, csv = sum(f.stat().st_size for f in kept if f.is_file()) / days, file.stat().st_size
        result = f"{stored / 1e6:.1f} MB against {csv / 1e6:.1f} MB: {stored / csv:.0%}"
        yield "Stored size of a day, against its CSV", result, "under 25%", stored / csv < 0.25

    def neurokit(self) -> Iterator[Row]:
        import neurokit2

        ours = self.later_day(INSTALLED).seconds
        file = self.full_day()
        theirs = median_s(
            lambda: neurokit2.rsp_process(pd.read_csv(file).respiration, RATE_HZ), 1, self.clock
        )
        yield (
            "One more day, against pandas and NeuroKit2's `rsp_process`",
            f"{ours:.2f} s against {theirs:.1f} s: {theirs / ours:.1f} times faster",
            "at least 10",
            theirs / ours >= 10,
        )
        study = open_study(self.calibrated_study())
        day = belt_day(*Plan(study).measured_days()[0].load(study))
        ours = median_s(lambda: detect_breaths(day.wave, day.screening), 7, self.clock)
        theirs = median_s(
            lambda: neurokit2.rsp_peaks(neurokit2.rsp_clean(day.wave, RATE_HZ), RATE_HZ), 7, self.clock
        )
        yield (
            "Breath detection, against `rsp_clean` and `rsp_peaks`",
            f"{ours:.3f} s against {theirs:.3f} s: {theirs / ours:.1f} times faster",
            "at least 2",
            theirs / ours >= 2,
        )

    def workers(self) -> Iterator[Row]:
        breathtalk("run", enrol(self.folder / "warm-up", [self.full_day()], range(1), CALIBRATED))
        days, runs = self.scaled(100), []
        for workers in (1, 2):
            study = enrol(self.folder / "workers", [self.full_day()], range(days))
            runs.append(breathtalk("run", study, "--workers", workers))
            shutil.rmtree(study)
        one, two = (run.seconds for run in runs)
        result = f"{two:.0f} s against {one:.0f} s: {one / two:.2f} times faster"
        yield f"Two workers against one, {days} days", result, "at least 1.7", one / two >= 1.7

    def growth(self) -> Iterator[Row]:
        files, seconds = self.files(self.growth_hours, 2), {}
        for people in (self.scaled(50), self.scaled(50) * 4, self.scaled(50) * 10):
            study = enrol(self.folder / "growth", files, range(people), UNCALIBRATED)
            seconds[people * len(files)] = breathtalk("run", study, "--workers", 2).seconds
            shutil.rmtree(study)
        few, some, many = seconds
        early, late = ((seconds[b] - seconds[a]) / (b - a) for a, b in ((few, some), (some, many)))
        yield (
            f"Time for {few}, {some} and {many:,} days of {self.growth_hours * 60:.0f} minutes",
            f"{', '.join(f'{s:.0f} s' for s in seconds.values())}: {early:.3f}, then {late:.3f} s a day",
            "linear (within 25%)",
            0 < late <= 1.25 * early,
        )

    def cohort(self) -> Iterator[Row]:
        *files, new = self.files(SHORT_HOURS, DAYS_EACH + 1)
        people = self.scaled(1000)
        fill_store(study := enrol(self.folder / "cohort", files, range(people), CALIBRATED))
        breathtalk("report", study)  # as the run that stored them would have
        stored = f"With {people * DAYS_EACH:,} short days stored"
        idle = breathtalk("run", study)
        added = breathtalk("run", enrol(study, [new], range(1), CALIBRATED))
        sql = "SELECT count(*) AS days, avg(conversation_minutes) FROM daily"
        asked = breathtalk("query", study, sql, "--format", "csv")
        for what, run, proof, limit_s in (
            ("a run with nothing to do", idle, "Nothing to redo", 10),
            ("one new day", added, "classified 1 day.", 45),
            ("a `daily` query", asked, f"\n{people * DAYS_EACH + 1},", 2),
        ):
            if proof not in run.output:
                raise RuntimeError(f"{what} did something else:\n{run.output}")
            yield f"{stored}: {what}", f"{run.seconds:.1f} s", f"under {limit_s} s", run.seconds < limit_s

    def help(self) -> Iterator[Row]:
        seconds = median_s(lambda: breathtalk("--help"), 7)
        yield "`breathtalk --help`", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5


def main() -> None:
    rows = ("day", "neurokit", "workers", "growth", "cohort", "help")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", default=",".join(rows), help="which to measure, with commas between")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of days")
    parser.add_argument("--growth-hours", type=float, default=SHORT_HOURS, help="a day's length in `growth`")
    parser.add_argument("--recordings", type=Path, help=f"the public recordings; else {RECORDINGS}")
    parser.add_argument("--against", type=Path, help="another version's command, for `day` to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="how often `day` is measured")
    parser.add_argument("--cpu-time", action="store_true", help="use processor time in `day` and `neurokit`")
    options = parser.parse_args()
    recordings = options.recordings or (RECORDINGS if RECORDINGS.exists() else None)
    if unknown := set(options.rows.split(",")) - set(rows):
        parser.error(f"there is no row {min(unknown)!r}. Use {', '.join(rows)}.")
    pa.set_cpu_count(1)
    zarr.config.set({"threading.max_workers": 1})
    print(
        f"breathtalk {version('breathtalk')}, Python {platform.python_version()}, {platform.machine()}, "
        f"{psutil.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"load {psutil.getloadavg()[0]:.1f} at the start, scale {options.scale:g}, "
        f"{'real' if recordings else 'simulated'} full days, "
        f"{'processor' if options.cpu_time else 'elapsed'} time.\n\n"
        "| Measure | Result | Target | Met |\n|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory(prefix="breathtalk-speed-") as folder:
        clock = cpu_time if options.cpu_time else time.perf_counter
        benchmarks = Benchmarks(
            Path(folder),
            options.scale,
            options.growth_hours,
            recordings,
            options.against,
            clock,
            options.repeats,
        )
        for name in options.rows.split(","):
            began = time.perf_counter()
            for *cells, met in getattr(benchmarks, name)():
                print("| " + " | ".join([*cells, VERDICTS[met]]) + " |", flush=True)
            print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)


if __name__ == "__main__":
    main()
