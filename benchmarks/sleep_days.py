"""Days of 24 hours for `sleep.py`, pieced together from real recordings.

One person's postures, 30 s each, are repeated for as long as a made-up timetable says, beside another
person's belt. Nobody in them is asleep: sleep is their quiet lying.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from breathtalk.flows.bundling.recordings import read_corpus
from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, Channel, DaySignals, SampleState
from breathtalk.schemas.spans import Bounds

Floats = NDArray[np.floating]
Timetable = list[tuple[str, int]]  # what the wearer does, and for how many minutes

MIDNIGHT_S = 1_741_132_800  # 2025-03-05, UTC
MINUTE = 60 * RATE_HZ
SIDES = ("lyingBack", "lyingLeft", "lyingRight", "lyingStomach")
_DAY_MINUTES = 24 * 60
_BELT_MINUTES = 10  # of each kind, which are repeated
_TABLE_NOISE_G = 0.004
# The minute at which the timetable, which begins with waking, is set on the clock.
WAKES_AT = {"night": 7 * 60, "day": 16 * 60}


@dataclass(frozen=True)
class Wearer:
    """The real recordings that a day is made of."""

    name: str
    clips: dict[tuple[str, str], Floats]  # three axes, by label and posture
    belt: dict[str, Floats]  # `conversation` and `quiet`


@dataclass(frozen=True)
class BuiltDay:
    """A day's signals, and what a true diary would say of it."""

    signals: DaySignals
    doing: NDArray[np.str_]  # in each minute
    sleeps: list[Bounds]  # with the night's two halves whole

    @property
    def asleep(self) -> NDArray[np.bool_]:
        return np.isin(self.doing, ("sleep", "rise"))


def wearers(data: Path, split: str) -> Iterator[Wearer]:
    """Everybody in the split who has all the postures, each with the belt of one of BinD's people."""
    clips: dict[str, dict[tuple[str, str], Floats]] = {}
    for corpus in ("respeck", "lying"):
        for recording in read_corpus(data / "accelerometer" / corpus, split):
            axes = np.array([recording.signals.channels[name].values for name in ACCELEROMETER])
            for row in recording.intervals.itertuples():
                clip = axes[:, round(row.start_s * RATE_HZ) : round(row.end_s * RATE_HZ)]
                clip = clip[:, np.isfinite(clip).all(axis=0)]
                clips.setdefault(recording.name, {})[row.label, row.context] = clip
    belts = list(belts_by_person(data, split).values())
    for number, (name, own) in enumerate(clips.items()):
        yield Wearer(name, own, belts[number % len(belts)])


def belts_by_person(data: Path, split: str) -> dict[str, dict[str, Floats]]:
    """Some minutes of each of BinD's people, in conversation and quiet."""
    belts: dict[str, dict[str, Floats]] = {}
    for recording in read_corpus(data / "belt" / "bind", split):
        row = recording.intervals.iloc[0]
        wave = recording.signals.channels[RESPIRATION].values[round(row.start_s * RATE_HZ) :]
        wave = wave[np.isfinite(wave)][: _BELT_MINUTES * MINUTE]
        belts.setdefault(recording.person, {}).setdefault(row.label, wave - np.median(wave))
    return {person: own for person, own in belts.items() if len(own) == 2}


def build_day(wearer: Wearer, sleeper: str, rng: np.random.Generator) -> BuiltDay:
    """A calendar day of a night or day sleeper, with the sensor turned at random."""
    timetable = _timetable(rng)
    axes = np.hstack([_acceleration(wearer, doing, minutes, rng) for doing, minutes in timetable])
    axes = Rotation.random(random_state=rng).as_matrix() @ axes
    belt = np.concatenate([_belt(wearer, doing, minutes, rng) for doing, minutes in timetable])
    doing = np.repeat(*zip(*timetable, strict=True))

    wakes_at = WAKES_AT[sleeper] + int(rng.integers(-45, 45))
    channels = {}
    for name, values in zip((*ACCELEROMETER, RESPIRATION), (*axes, belt), strict=True):
        state = np.full(len(values), SampleState.OBSERVED, np.uint8)
        channels[name] = Channel(np.roll(values, wakes_at * MINUTE).astype(np.float32), state)
    length_s = 60 * int(np.isin(doing, ("sleep", "rise")).sum())
    ends = [MIDNIGHT_S + 60 * (wakes_at + days * _DAY_MINUTES) for days in (0, 1)]
    sleeps = [(end - length_s, end) for end in ends if end - length_s < MIDNIGHT_S + 60 * _DAY_MINUTES]
    return BuiltDay(DaySignals(MIDNIGHT_S, channels), np.roll(doing, wakes_at), sleeps)


def _timetable(rng: np.random.Generator) -> Timetable:
    """From waking to waking. It has three things that must not pass for sleep, and a rise that must."""
    night = [("sleep", int(minutes)) for minutes in rng.integers(60, 100, 6)]  # each on another side
    night.insert(3, ("rise", 8))
    evening = [("talk lying", 100), ("walk", 3), ("stand", 30), ("talk lying", 45)]
    morning = [("stand", 10), ("walk", 5), ("on a table", 100), ("walk", 5)]
    left = _DAY_MINUTES - sum(minutes for _, minutes in morning + evening + night)
    daytime = []
    while left:
        doing = rng.choice(["sit", "stand", "walk", "eat", "talk"], p=[0.3, 0.15, 0.1, 0.1, 0.35])
        daytime.append((str(doing), min(left, int(rng.integers(5, 25)))))
        left -= daytime[-1][1]
    return morning + daytime + evening + night


def _acceleration(wearer: Wearer, doing: str, minutes: int, rng: np.random.Generator) -> Floats:
    samples = minutes * MINUTE
    if doing == "on a table":
        flat = wearer.clips["quiet", "lyingBack"].mean(axis=1, keepdims=True)
        return flat / np.linalg.norm(flat) + rng.normal(0, _TABLE_NOISE_G, (3, samples))
    side = str(rng.choice(SIDES))
    wanted = {
        "sleep": ("quiet", side),
        "talk lying": ("speech", side),
        "rise": ("quiet", "standing"),
        "stand": ("quiet", "standing"),
        "sit": ("quiet", "sitting"),
        "walk": ("quiet", "walking"),
        "eat": ("eating", "sitting"),
        "talk": ("speech", "sitting"),
    }
    clip = wearer.clips[wanted[doing]]
    return clip[:, np.arange(samples) % clip.shape[1]]


def _belt(wearer: Wearer, doing: str, minutes: int, rng: np.random.Generator) -> Floats:
    if doing == "on a table":
        return rng.normal(0, wearer.belt["quiet"].std() / 1000, minutes * MINUTE)
    wave = wearer.belt["conversation" if doing.startswith("talk") else "quiet"]
    return np.resize(np.roll(wave, rng.integers(len(wave))), minutes * MINUTE)
