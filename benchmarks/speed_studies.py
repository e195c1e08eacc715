"""Studies for speed.py, built from few files so that they take little time and disk."""

import hashlib
import itertools
import os
import subprocess
import sysconfig
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet

from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import open_study
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.manage.demo import raw_path, write_settings, write_simulated_day
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.runtime.execution import attempt  # by its released path, for `--against`
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ
from breathtalk.schemas.tables import DAY_TABLES, SPLIT_TABLES
from breathtalk.tasks.simulate import DayPlan

SITES = ("a", "b", "c", "d", "e")
INSTALLED = Path(sysconfig.get_path("scripts"), "breathtalk")
_TEMPLATE = "a/p0000"
_COPIED_STAGES = ("checksum", "ingest", "measure", "classify", "gather")

Clock = Callable[[], float]


def simulate(folder: Path, hours: float, days: int) -> list[Path]:
    """A CSV for each of consecutive days."""
    plans = [DayPlan(hours=hours, seed=k, start=datetime(2025, 3, 4, 8) + timedelta(k)) for k in range(days)]
    for plan in plans:
        if not (folder / raw_path(plan)).exists():
            write_simulated_day(folder, plan)
    return [folder / raw_path(plan) for plan in plans]


def real_day(folder: Path, recordings: Path) -> Path:
    """A CSV of 12 hours at 25 Hz: BinD's belt recordings end to end, beside a chest accelerometer's."""
    plan = DayPlan(hours=12)
    if (file := folder / raw_path(plan)).exists():
        return file
    rows = 12 * 3600 * RATE_HZ
    belts, level, held = [], 0.0, 0
    for recording in _on_the_grid(recordings / "belt/bind"):
        belt = recording["respiration"] / recording["respiration"].std()
        belts.append(belt - belt.iloc[0] + level)  # a step at each join would be an artifact
        level, held = belts[-1].iloc[-1], held + len(belt)
        if held >= rows:
            break
    movement = pd.concat(_on_the_grid(recordings / "belt/events"))
    start_s = pd.Timestamp(plan.start, tz=plan.timezone).timestamp()
    day = {"time": start_s + np.arange(rows) / RATE_HZ, "respiration": np.concatenate(belts)[:rows]}
    day |= {axis: np.resize(movement[axis], rows) for axis in ACCELEROMETER}
    file.parent.mkdir(parents=True)
    pd.DataFrame(day).round(3).to_csv(file, index=False)
    return file


def _on_the_grid(folder: Path) -> Iterator[pd.DataFrame]:
    intervals = pd.read_csv(folder / "intervals.csv")
    for name in intervals[intervals.split == "train"].file.unique():
        recording = pd.read_csv(folder / name).dropna()
        seconds = recording.pop("seconds")
        grid = np.arange(seconds.iloc[0], seconds.iloc[-1], 1 / RATE_HZ)
        yield pd.DataFrame({channel: np.interp(grid, seconds, recording[channel]) for channel in recording})


def enrol(study: Path, files: list[Path], people: Iterable[int], settings: str = "") -> Path:
    """Give each person a link to every file. People go to the sites in turn."""
    write_settings(study, [DayPlan(site=site) for site in SITES], settings)
    for number in people:
        folder = study / f"raw/{SITES[number % len(SITES)]}/p{number:04}"
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            (folder / file.name).symlink_to(file)
    return study


@dataclass(frozen=True)
class Timing:
    seconds: float
    worker_bytes: int  # the largest resident size of any worker
    output: str
    yardstick_s: list[float]  # what the yardstick took each time


def cpu_time() -> float:
    """The seconds of processor time used by this process, and by those of its descendants that have ended."""
    return time.process_time() + os.times().children_user + os.times().children_system


def breathtalk(
    *arguments: object,
    program: Path = INSTALLED,
    clock: Clock = time.perf_counter,
    yardstick: Callable[[], object] | None = None,
) -> Timing:
    """Run the command as a user would, with its own temporary Prefect server.

    A shared machine's speed changes within seconds. So to compare the command with other work, give that as
    `yardstick`. The command is then paused every two seconds, and the yardstick is timed.
    """
    command = [str(program), *map(str, arguments)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    began, peak, yardstick_s = clock(), 0, []
    with psutil.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for look in itertools.count():
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.5)[0]
                break
            peak = max([peak, *_worker_peaks(process)])
            if yardstick and look % 4 == 0:
                with _paused(process):
                    paused_at = clock()
                    yardstick()
                    yardstick_s.append(clock() - paused_at)
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with {process.returncode}:\n{output}")
    return Timing(clock() - began - sum(yardstick_s), peak, output, yardstick_s)


@contextmanager
def _paused(run: psutil.Process) -> Iterator[None]:
    with ExitStack() as resuming:
        with suppress(psutil.NoSuchProcess):
            for process in [run, *run.children(recursive=True)]:
                process.suspend()
                resuming.callback(_resume, process)
        yield


def _resume(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.resume()


def _worker_peaks(run: psutil.Process) -> Iterator[int]:
    with suppress(psutil.Error, OSError, IndexError):
        for child in run.children():
            if "spawn_main" in " ".join(child.cmdline()):
                status = Path(f"/proc/{child.pid}/status")  # Linux keeps the true peak; elsewhere we sample
                kilobytes = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else 0
                yield int(kilobytes) * 1024 or child.memory_info().rss


def fill_store(folder: Path) -> None:
    """Bring a study of identical people up to date by processing one and copying the results.

    The ledger and the tables are whole. The copies' day-level items are links, which a run lists
    like any others, and never reads while those days stay unchanged.
    """
    study, first = open_study(folder), dict[tuple[str, str], Record]()
    store = WorkStore(study.store)

    def execute(stage: str, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Record]]:
        for name, job in jobs.items():
            if stage not in _COPIED_STAGES:
                yield name, attempt(job)
                continue
            site, participant, rest = name.split("/")
            if f"{site}/{participant}" == _TEMPLATE:
                first[stage, rest] = attempt(job)
                yield name, first[stage, rest]
            elif stage == "gather":
                yield name, copy_month(name, job.inputs["days"], first[stage, rest])
            else:
                yield name, link_items(f"{site}/{participant}", first[stage, rest])

    def link_items(person: str, record: Record) -> Record:
        items = {item.replace(_TEMPLATE, person, 1): item for item in record.outputs}
        for item, source in items.items():
            (link := Path(store.folder.path(item))).parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(store.folder.path(source))
        facts = dict(record.facts)
        for digest in facts.keys() & {"checksum", "signals"}:  # or each file would be a doubtful duplicate
            facts[digest] = hashlib.sha256(f"{person}{facts[digest]}".encode()).hexdigest()
        return record.model_copy(update={"outputs": list(items), "facts": facts})

    def copy_month(month: str, content_id: str, record: Record) -> Record:
        item, parts = f"{month}/tables-{content_id}", {}
        for table in DAY_TABLES:
            if table in SPLIT_TABLES:
                rows = pyarrow.parquet.read_table(
                    study.tables.path(record.facts["parts"][table.name]["path"])
                )
                part = PublishedTables(study.tables).stage_part(
                    month, content_id, table, [_renamed(rows, month)]
                )
                parts[table.name] = part.model_dump()
            else:
                store.write_table(item, table, [_renamed(store.read_table(record.outputs[0], table), month)])
        return Record(outputs=[item], facts={"parts": parts})

    Pipeline(Plan(study), execute).run()


def _renamed(rows: pa.Table, month: str) -> pa.Table:
    for place, value in enumerate(month.split("/")[:2]):  # site and participant
        rows = rows.set_column(place, rows.field(place), pa.repeat(value, len(rows)))
    return rows
