"""The figures on posture and sleep in docs/accuracy.md.

python benchmarks/sleep.py DATA [constants] [days] [chat] [study] [speed] [--split dev]

constants  fits the coefficients in tasks/sleep/talk.py, on `train`
days       holds detected sleep, and the check of diaries, against built days
chat       counts the rests with chat that comes and goes that are taken for sleep
study      runs such days as a study, with detection and with a true diary
speed      times the stages of a run
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from sleep_days import MINUTE, SIDES, WAKES_AT, BuiltDay, Wearer, belts_by_person, build_day, wearers

import breathtalk
from breathtalk.catalog.store import Record
from breathtalk.catalog.study import open_study
from breathtalk.flows.bundling.recordings import read_corpus
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import Work, execute_in_process
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, DaySignals, Posture
from breathtalk.tasks.linear import balanced, fit_logistic
from breathtalk.tasks.sleep import talk
from breathtalk.tasks.sleep.body_minutes import BodyMinutes, body_minutes, slow_minutes
from breathtalk.tasks.sleep.detection import find_sleeps, wakefulness
from breathtalk.tasks.sleep.posture import postures

_WALKING_G = QualitySettings().walking_g
_PENALTY = 0.01
_SETTINGS = """name = "sleep"
daily.detect_sleep = {}
adaptation.min_participants = 999
sites.main.timezone = "UTC"
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("parts", nargs="*", default=["days", "chat", "study", "speed"])
    parser.add_argument("--split", default="dev")
    options = parser.parse_args()
    if "constants" in options.parts:
        return constants(options.data)
    people = list(wearers(options.data, options.split))
    if "days" in options.parts:
        days(people)
        real_night(options.data)
    if "chat" in options.parts:
        chat(people)
    if "study" in options.parts:
        study(people)
    if "speed" in options.parts:
        speed(people[0])


def constants(data: Path) -> None:
    rows, talks = [], []
    for belt in belts_by_person(data, "train").values():
        for label, wave in belt.items():
            slow, _ = slow_minutes([wave[: len(wave) // MINUTE * MINUTE]])
            rows += list(talk.belt_features(slow[0])[0])
            talks += [label == "conversation"] * slow.shape[1]
    _print_fit("BELT_COEFFICIENTS", rows, talks)

    rows, talks, rng = [], [], np.random.default_rng(0)
    for wearer in wearers(data, "train"):
        for (label, posture), clip in wearer.clips.items():
            if posture not in SIDES:
                continue
            for axes in _as_other_sensors(clip[:, np.arange(MINUTE) % clip.shape[1]], rng):
                slow, _ = slow_minutes(list(axes))
                rows += list(talk.accelerometer_features(slow, axes[:, None]))
                talks.append(label == "speech")
    _print_fit("ACCELEROMETER_COEFFICIENTS", rows, talks)


def _as_other_sensors(axes: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """As it is, noisier, and slower."""
    noisy = axes + rng.normal(0, rng.uniform(0, 0.004), axes.shape)
    low_pass = signal.butter(6, rng.uniform(5, 8), fs=RATE_HZ, output="sos")
    return [axes, noisy, signal.sosfiltfilt(low_pass, axes)]


def _print_fit(name: str, rows: list[np.ndarray], talks: list[bool]) -> None:
    labels = np.array(talks)
    fitted = fit_logistic(np.array(rows), labels, balanced(labels, np.ones(len(labels))), _PENALTY)
    print(f"{name} = np.array({fitted.round(2).tolist()})")


def _built_days(people: Sequence[Wearer]) -> Iterator[tuple[str, BuiltDay]]:
    rng = np.random.default_rng(0)
    for wearer in people:
        for sleeper in WAKES_AT:
            yield f"{wearer.name}-{sleeper}", build_day(wearer, sleeper, rng)


def days(people: Sequence[Wearer]) -> None:
    rows = []
    for name, day in _built_days(people):
        body = body_minutes(day.signals, _WALKING_G)
        is_worn = day.doing != "on a table"
        is_lying = np.isin(day.doing, ("sleep", "talk lying"))
        true_posture = np.where(is_lying, Posture.LYING, Posture.UPRIGHT)
        alone = replace(day.signals, channels={axis: day.signals.channels[axis] for axis in ACCELEROMETER})
        start_s, end_s = day.sleeps[0]
        posture = postures(body)[is_worn]
        rows.append(
            {
                "sleeper": name.rpartition("-")[2],
                "with a belt": _wrong_minutes(day, day.signals),
                "alone": _wrong_minutes(day, alone),
                "posture right": (posture == true_posture[is_worn]).mean(),
                "posture unknown": (posture == Posture.UNKNOWN).mean(),
                "true diary doubted": any(wakefulness(body, sleep).is_too_much for sleep in day.sleeps),
                "6 h late doubted": wakefulness(body, (start_s + 6 * 3600, end_s + 6 * 3600)).is_too_much,
            }
        )
    table = pd.DataFrame(rows)
    for sleeper, own in table.groupby("sleeper"):
        for sensors in ("with a belt", "alone"):
            wrong = own[sensors]
            print(
                f"{sleeper} sleepers, {sensors}: {(wrong <= 30).sum()} of {len(own)} within 30 min; "
                f"median {wrong.median():.0f}, worst {wrong.max()}"
            )
    print(
        table[["posture right", "posture unknown", "true diary doubted", "6 h late doubted"]]
        .mean()
        .round(3)
        .to_string()
    )


def _wrong_minutes(day: BuiltDay, signals: DaySignals) -> int:
    """Sleep that is missed, plus waking time that is taken for sleep."""
    body = body_minutes(signals, _WALKING_G)
    found = np.zeros(len(body), bool)
    for sleep in find_sleeps(body, postures(body)):
        found[body.places_of(sleep)] = True
    return int((found != day.asleep).sum())


def chat(people: Sequence[Wearer], repeats: int = 10) -> None:
    """Lying with conversations of about 4 minutes for a third of the time, by the belt alone."""
    rng, rows = np.random.default_rng(0), []
    for wearer in people:
        odds = {}
        for label, wave in wearer.belt.items():
            odds[label] = talk.belt_odds(slow_minutes([wave[: len(wave) // MINUTE * MINUTE]])[0][0])
        for _ in range(repeats):
            lengths = rng.exponential([8, 4], (100, 2)).round().astype(int)
            is_talk = np.repeat([False, True] * len(lengths), lengths.ravel())[:120]
            sofa = np.where(is_talk, np.resize(odds["conversation"], 120), np.resize(odds["quiet"], 120))
            night = np.resize(odds["quiet"], 480)
            rows.append(
                {
                    "2 h of chat give any sleep": _slept_minutes(sofa) > 0,
                    "2 h of silence give any sleep": _slept_minutes(night[:120]) > 0,
                    "1 h of chat adds over 30 min to a night": _slept_minutes(np.r_[sofa[:60], night]) > 510,
                }
            )
    print(pd.DataFrame(rows).mean().round(2).to_string())


def _slept_minutes(talk_odds: np.ndarray) -> int:
    """Of somebody who lies still throughout."""
    body = BodyMinutes.blank(0, len(talk_odds))
    body.movement_g[:], body.talk_odds[:] = 0, talk_odds
    sleeps = find_sleeps(body, np.full(len(body), Posture.LYING, np.uint8))
    return sum(end_s - start_s for start_s, end_s in sleeps) // 60


def real_night(data: Path) -> None:
    """The one real night has only a belt, so it shows only whether sleep passes for talk."""
    [night] = read_corpus(data / "belt" / "nights", "dev")
    body = body_minutes(night.signals, _WALKING_G)
    seen = wakefulness(body, (body.start_s, body.start_s + 60 * len(body)))
    print(f"a night with apnoea: {seen.talk_minutes} of {seen.recorded_minutes} min look like talk")


def study(people: Sequence[Wearer]) -> None:
    """One day at a time, so that little disk is needed."""
    rows = []
    for name, day in _built_days(people):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            _samples(day).to_parquet(_raw_file(folder, "day.parquet"))
            _run(folder, detect=True)
            detected = breathtalk.open_study(folder).daily.iloc[0]
            codes = sorted(breathtalk.open_study(folder).findings.code)
            sleeps = "".join(f"001,{start_s},{end_s},sleep\n" for start_s, end_s in day.sleeps)
            (folder / "diary.csv").write_text(f"participant,start,end,activity\n{sleeps}")
            _run(folder, detect=False)
            true = breathtalk.open_study(folder).daily.iloc[0]
        minutes = detected.sleep_minutes - true.sleep_minutes
        points = detected.conversation_percent - true.conversation_percent
        share = f"share {true.conversation_percent:.1f}%, {points:+.2f} points"
        print(f"{name}: sleep {minutes:+.0f} min; {share}", *codes)
        rows.append({"sleep, min": abs(minutes), "share, points": abs(points)})
    print(pd.DataFrame(rows).agg(["median", "max"]).round(2).to_string())


def speed(wearer: Wearer, count: int = 3) -> None:
    """Processor time of the units of a first run, on whole days of CSV with a belt and an accelerometer."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, rng = Path(scratch), np.random.default_rng(0)
        for number in range(count):
            samples = _samples(build_day(wearer, "night", rng))
            samples["time"] += 86400 * number
            samples.round(4).to_csv(_raw_file(folder, f"{number}.csv"), index=False)
        _run(folder, detect=True)  # so that nothing is imported or compiled in the timed runs
        for detect in (False, True, False, True):
            for output in ("store", "tables"):
                (folder / output).rename(tempfile.mkdtemp(dir=folder) + "/old")
            spent = _run(folder, detect)
            own = spent["movement"] + spent["sleep"]
            print(
                f"detect_sleep {detect}: {spent.total() / count:.2f} s a day, {own / count:.3f} s to detect"
            )


def _samples(day: BuiltDay) -> pd.DataFrame:
    channels = {name: channel.values for name, channel in day.signals.channels.items()}
    seconds = np.arange(day.signals.seconds * RATE_HZ) / RATE_HZ
    return pd.DataFrame({"time": day.signals.start_s + seconds} | channels)


def _raw_file(folder: Path, name: str) -> Path:
    (folder / "raw/main/001").mkdir(parents=True, exist_ok=True)
    return folder / "raw/main/001" / name


def _run(folder: Path, detect: bool) -> Counter[str]:
    """Run the study in this process. Gives the processor seconds of each stage."""
    (folder / "study.toml").write_text(_SETTINGS.format(str(detect).lower()))
    spent: Counter[str] = Counter()

    def execute(stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        started = time.process_time()
        done = list(execute_in_process(stage, jobs))
        spent[stage] += time.process_time() - started
        yield from done

    Pipeline(Plan(open_study(folder)), execute).run()
    return spent


if __name__ == "__main__":
    main()
