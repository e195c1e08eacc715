"""Measure live detection: its accuracy and delays against the nightly run, its first minute, and its cost.

    python benchmarks/live.py DATA [--split dev] [--tables accuracy mconverse enrolment processor memory]

Prints Markdown. The tables `processor` and `memory` use a simulated belt, and the others BinD.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from accuracy import lab_days, recordings, row

import breathtalk
from breathtalk.catalog.models import bundled_model, model_to_bytes
from breathtalk.catalog.study import open_study
from breathtalk.flows.bundling.lab_days import lab_recordings, second_labels
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.flows.live.page import REDRAW_S
from breathtalk.flows.live.replay import Replay
from breathtalk.flows.live.session import Session
from breathtalk.flows.live.stream import choose_judge
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import execute_in_process
from breathtalk.schemas.model import Model
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.runs import runs
from breathtalk.tasks.simulate import DayPlan, simulate_day

LIVE = [sys.executable, "-c", "from breathtalk.cli import main; main()", "live", "-"]
MIDNIGHT = pd.Timestamp("2025-01-01", tz="UTC")
CLEAR_QUIET_S = 120  # beside a conversation, so that its start or end can be told from its neighbour's
LATE_S = 30  # a start may be told this long after a short conversation has ended


def main() -> None:
    tables = {each.__name__: each for each in (accuracy, mconverse, enrolment, processor, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds belt/bind")
    parser.add_argument("--split", choices=["train", "dev"], default="dev")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    for name in options.tables:
        for line in tables[name](options.data, options.split):
            print(line, flush=True)


def table(title: str, *columns: str) -> list[str]:
    return ["", f"### {title}", "", row(*columns), row(*["---"] * len(columns))]


@dataclass(frozen=True)
class Followed:
    """One person's day: by second, its label and what a Stream said; by minute, what the nightly run said."""

    group: str
    seconds: pd.DataFrame  # the fields of Second, `label`, and `told_s`: the signal heard when it was told
    nightly: pd.DataFrame  # usable_s and conversation_s

    def conversations(self) -> list[tuple]:
        events = list(self.seconds.dropna(subset="event").itertuples())
        return list(zip(events[::2], events[1::2], strict=True))


def accuracy(data: Path, split: str) -> Iterator[str]:
    yield from compared(data, split, "the bundled model")


def mconverse(data: Path, split: str) -> Iterator[str]:
    model = method_named("mconverse").fit(
        lab_days(data, "bind", "train"), TrainingSettings(method="mconverse")
    )
    model = replace(model, parameters=model.parameters | {"encoder": bundled_model("encoder").id})
    yield from compared(data, split, "mconverse, trained on `train`", model)


def compared(data: Path, split: str, title: str, model: Model | None = None) -> Iterator[str]:
    days = followed_days(lab_recordings(recordings(data, "bind", split)), model)
    yield from accuracy_table(days, f"{title}, {len(days)} people")
    yield from delay_table(days, title)


def followed_days(days: list[Recording], model: Model | None) -> list[Followed]:
    """Run the days as a study, and then give each to a Stream of that study, a second at a time."""
    with tempfile.TemporaryDirectory() as folder:
        study, lines = Path(folder), ['name = "live"', 'sites.lab.timezone = "UTC"']
        if model:
            (study / "model.npz").write_bytes(model_to_bytes(model))
            lines.append('model.file = "model.npz"')
        (study / "study.toml").write_text("\n".join(lines))
        for day in days:
            values = day.signals.channels[RESPIRATION].values
            times = MIDNIGHT.timestamp() + np.arange(len(values)) / RATE_HZ
            (study / "raw/lab" / day.person).mkdir(parents=True)
            samples = pd.DataFrame({"time": times, RESPIRATION: values}).dropna()
            samples.to_parquet(study / "raw/lab" / day.person / "belt.parquet")
        Pipeline(Plan(open_study(study)), execute_in_process).run()
        minutes = pd.read_parquet(study / "tables/minutes.parquet")
        minutes.index = (minutes.start_time - MIDNIGHT) // pd.Timedelta(minutes=1)
        return [
            Followed(day.group, streamed(day, study), minutes[minutes.participant == day.person])
            for day in days
        ]


def streamed(day: Recording, study: Path) -> pd.DataFrame:
    stream, rows = breathtalk.Stream(RATE_HZ, study=study), []
    for number, samples in enumerate(day.signals.channels[RESPIRATION].values.reshape(-1, RATE_HZ)):
        rows += [vars(second) | {"told_s": number + 1} for second in stream.push(samples)]
    rows += [vars(second) | {"told_s": day.signals.seconds} for second in stream.finish()]
    return pd.DataFrame(rows).assign(label=second_labels(day)[0])


def by_minute(day: Followed) -> pd.DataFrame:
    """The minutes that both judged for 30 s or more. Each is conversation if most of its judged time is."""
    seconds = day.seconds[(day.seconds.state != "unusable") & (day.seconds.label >= 0)]
    between_events = np.zeros(len(seconds), bool)
    for start, end in day.conversations():
        between_events |= seconds.time_s.between(start.event_time_s, end.event_time_s - 1).to_numpy()
    flags = {"label": seconds.label, "state": seconds.state != "quiet", "events": between_events}
    grouped = pd.DataFrame(flags).groupby(seconds.time_s // 60)
    nightly = day.nightly[day.nightly.usable_s >= 30]
    minutes = (grouped.mean() > 0.5)[grouped.size() >= 30]
    minutes = minutes.join((nightly.conversation_s > nightly.usable_s / 2).rename("nightly"), how="inner")
    return minutes.assign(group=day.group)


def accuracy_table(days: list[Followed], title: str) -> Iterator[str]:
    minutes = pd.concat(map(by_minute, days))
    groups = [own for _, own in minutes.groupby("group")]
    draws = np.random.default_rng(0).integers(len(groups), size=(1000, len(groups)))
    resampled = [pd.concat([groups[k] for k in draw]) for draw in draws]

    def rates(of: pd.DataFrame, column: str) -> tuple[float, float, float]:
        recall, false_alarms = of[column][of.label].mean(), of[column][~of.label].mean()
        return (recall + 1 - false_alarms) / 2, recall, false_alarms

    columns = ("", "Balanced accuracy", "Recall", "False alarms", "Against nightly")
    yield from table(f"By minute: {title}, {len(minutes)} minutes", *columns)
    for column in ("nightly", "state", "events"):
        gap, *gaps = (rates(of, column)[0] - rates(of, "nightly")[0] for of in (minutes, *resampled))
        low, high = np.quantile(gaps, [0.025, 0.975])
        against = "" if column == "nightly" else f"{gap:+.3f} ({low:+.3f} to {high:+.3f})"
        yield row(column, *(f"{rate:.3f}" for rate in rates(minutes, column)), against)
    labelled_s = sum((day.seconds.label >= 0).sum() for day in days)
    live_s = sum((day.seconds.state != "unusable").sum() for day in days)
    nightly_s = sum(day.nightly.usable_s.sum() for day in days)
    yield f"\nUsable: {live_s / labelled_s:.1%} of the time live, and {nightly_s / labelled_s:.1%} nightly."


def delay_table(days: list[Followed], title: str) -> Iterator[str]:
    starts, ends, false_starts, early_ends = [], [], 0, 0
    for day in days:
        label, found = day.seconds.label.to_numpy(), day.conversations()
        for start_s, end_s in runs(label == 1):
            overlapping = [
                (a, b) for a, b in found if a.event_time_s < end_s + LATE_S and b.event_time_s > start_s
            ]
            first, last = (overlapping[0][0], overlapping[-1][1]) if overlapping else (None, None)
            early_ends += max(len(overlapping) - 1, 0)
            if start_s >= CLEAR_QUIET_S and (label[start_s - CLEAR_QUIET_S : start_s] == 0).all():
                starts.append(lateness(first, start_s))
            if (label[end_s : end_s + CLEAR_QUIET_S] == 0).sum() == CLEAR_QUIET_S:
                ends.append(lateness(last, end_s))
        false_starts += sum(
            not (label[int(a.event_time_s) : int(b.event_time_s)] == 1).any() for a, b in found
        )

    columns = (
        "",
        "Labelled",
        "Missed",
        "Told before it",
        "Median delay",
        "90% within",
        "Median error of time",
    )
    yield from table(f"Delays: {title}", *columns)
    for name, each in (("Start", starts), ("End", ends)):
        delays, errors = np.array(each).T
        timely = delays >= 0
        counts = len(delays), np.isnan(delays).sum(), (delays < 0).sum()
        figures = *np.quantile(delays[timely], [0.5, 0.9]), np.median(np.abs(errors[timely]))
        yield row(name, *map(str, counts), *(f"{figure:.0f} s" for figure in figures))
    quiet_h, talk_h = (sum((day.seconds.label == kind).sum() for day in days) / 3600 for kind in (0, 1))
    yield f"\nConversations told wholly within {quiet_h:.1f} h of quiet: {false_starts}."
    yield f"Ends told in the middle of {talk_h:.1f} h of conversation: {early_ends}."


def lateness(event, true_s: int) -> tuple[float, float]:
    """How long after the truth an event was told, and how far off the time that it gave was."""
    return (event.told_s - true_s, event.event_time_s - true_s) if event else (np.nan, np.nan)


def enrolment(data: Path, split: str) -> Iterator[str]:
    """The first labelled minute of each recording. Its belt is the right way up."""
    rows = []
    for recording in recordings(data, "bind", split):
        interval = recording.intervals.iloc[0]
        values = recording.signals.channels[RESPIRATION].values[round(interval.start_s) * RATE_HZ :]
        source = Replay(recording.name, recording.signals, (), speed=0)
        session, first_s = Session(source, choose_judge(None, None, "auto")), np.nan
        for number in range(60):
            seconds = session.push(values[number * RATE_HZ : (number + 1) * RATE_HZ].astype(float))
            if np.isnan(first_s) and any(second.state != "unusable" for second in seconds):
                first_s = number + 1
        advice = session.advice()
        is_told = advice["Polarity"].outcome == "good"
        is_up = session.detector.wearing.upright_odds > 0
        rows.append(
            {
                "label": interval.label,
                "Recordings": 1,
                "First verdict at 30 s": first_s <= 30,
                "Within 45 s": first_s <= 45,
                "Fit good": advice["Fit"].outcome == "good",
                "Polarity right": is_told and is_up,
                "Polarity wrong": is_told and not is_up,
                "Speech found": advice["Speech"].outcome == "good",
            }
        )
    counts = pd.DataFrame(rows).groupby("label").sum()
    yield from table("After a minute", "", *counts.columns)
    for label, figures in counts.iterrows():
        yield row(str(label), *map(str, figures))


def simulated_lines(hours: float, rate_hz: float, seed: int = 0) -> list[bytes]:
    plan = DayPlan(hours=hours, rate_hz=rate_hz, seed=seed, accelerometer=False)
    return [b"%.2f\n" % value for value in simulate_day(plan).samples.respiration]


def processor(*_: object) -> Iterator[str]:
    """Standard input in real time, after three minutes that fill the history. The samples are saved too."""
    yield from table("Share of one core", "Output", "Rate", "Share")
    for output, rate_hz in (("jsonl", 25), ("page", 25), ("page", 1000)):
        lines, step = simulated_lines(5 / 60, rate_hz), round(rate_hz * 0.2)
        with live_process("--rate", str(rate_hz), "--format", output, stdout=subprocess.PIPE) as process:
            view = process.stdout.readline().split()[-1].decode() + "view" if output == "page" else None
            process.stdin.write(b"".join(lines[: 180 * rate_hz]))
            began = fetched = time.monotonic()
            for first in range(180 * rate_hz, 300 * rate_hz, step):
                if first == 240 * rate_hz:
                    before = sum(process.cpu_times()[:2]), time.monotonic()
                process.stdin.write(b"".join(lines[first : first + step]))
                process.stdin.flush()
                while view and fetched < time.monotonic():
                    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(view).read()
                    fetched += REDRAW_S
                time.sleep(max(began + (first + step) / rate_hz - 180 - time.monotonic(), 0))
            share = (sum(process.cpu_times()[:2]) - before[0]) / (time.monotonic() - before[1])
            process.communicate()
        yield row(output, f"{rate_hz} Hz", f"{share:.1%}")


def memory(*_: object) -> Iterator[str]:
    """The page's process, given a day as fast as it takes it."""
    yield from table("Resident memory", "Hours sent", "MB")
    with live_process("--rate", "25", stdout=subprocess.DEVNULL) as process:
        for hour in range(1, 25):
            process.stdin.write(b"".join(simulated_lines(1, 25, seed=hour)))
            if hour in (1, 2, 6, 12, 18, 24):
                yield row(str(hour), f"{process.memory_info().rss / 1e6:.1f}")
        process.communicate()


@contextlib.contextmanager
def live_process(*arguments: str, stdout: int) -> Iterator[psutil.Popen]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*LIVE, *arguments, "--save", f"{folder}/belt.csv"]
        with psutil.Popen(command, stdin=subprocess.PIPE, stdout=stdout) as process:
            yield process
        if process.returncode:
            sys.exit("`breathtalk live` failed.")


if __name__ == "__main__":
    main()
