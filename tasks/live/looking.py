"""One look at a stream: its last few minutes, measured and classified as if they were a study's day."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals, Polarity, Quality, Screening
from breathtalk.tasks.belt.day import MeasuredBelt, measure_belt
from breathtalk.tasks.belt.likeness import breathing_windows
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.belt.quality import faint
from breathtalk.tasks.day_tables.episodes import judged_breaths
from breathtalk.tasks.runs import long_runs

HISTORY_S = 180  # whole minutes, as a day is. A test checks that no bundled network sees further back.
WARM_UP_S = 30  # of wear, before the first verdict
_LONGEST_WARM_UP_S = 44
_POLARITY_MEMORY_S = 900
_FAINT_S = 15  # longer than a breath is held


@dataclass(frozen=True)
class Judge:
    """All that a verdict depends on, beside the signal."""

    model: Model
    network: Arrays
    calibration: Calibration | None
    settings: StudySettings
    polarity: Polarity

    @property
    def description(self) -> str:
        if self.calibration is None:
            return f"the model {self.model.id}, without a site's calibration"
        return f"the model {self.model.id}, with the calibration {self.calibration.id}"


@dataclass(frozen=True)
class Wearing:
    """The latest stretch of wear, which may have begun long before the look."""

    start_s: int = 0
    end_s: int = -1
    upright_odds: float = 0.0  # log-odds, by the signal, that inhaling goes up

    @property
    def length_s(self) -> int:
        return max(self.end_s - self.start_s, 0)

    def inhales_up(self, polarity: Polarity) -> bool:
        """Whether inhaling goes up: as `polarity` says, or else by the signal."""
        return self.upright_odds >= 0 if polarity == "auto" else polarity == "inhale-up"


@dataclass(frozen=True)
class Look:
    """What was made of a stream's last few minutes.

    Times are seconds since the stream began, but those of `breaths` count from `screening.start_s`.
    """

    screening: Screening
    wave: NDArray[np.float64]  # as in a BeltDay
    breaths: pd.DataFrame  # those that were judged: start_s, peak_s, end_s and the fields of Verdicts
    wearing: Wearing

    @property
    def is_warmed_up(self) -> bool:
        """The network takes longer to recognise noise, so a signal that is unlike breathing must wait."""
        worn_s = self.wearing.length_s
        if WARM_UP_S <= worn_s < _LONGEST_WARM_UP_S:
            return bool(breathing_windows(self.wave[-worn_s * RATE_HZ :]).any())
        return worn_s >= WARM_UP_S


def look_at(history: Channel, end_s: int, judge: Judge, before: Wearing) -> Look:
    """Judge the history that ends at `end_s`. So a method's own windows end there too."""
    length_s = min(math.ceil(end_s / 60) * 60, HISTORY_S)
    kept = slice(-length_s * RATE_HZ, None)
    signals = DaySignals(end_s - length_s, {RESPIRATION: Channel(history.values[kept], history.state[kept])})

    def measured(wearing: Wearing) -> MeasuredBelt:
        polarity: Polarity = "inhale-up" if wearing.inhales_up(judge.polarity) else "inhale-down"
        return measure_belt(signals, polarity, judge.settings.quality, judge.network)

    belt = measured(before)
    wearing = _wearing(belt, before)
    if wearing.inhales_up(judge.polarity) != before.inhales_up(judge.polarity):
        belt = measured(wearing)
    verdicts = method_named(judge.model.method).classify(belt.day, judge.model, judge.calibration)
    screening, breaths = judged_breaths(_without_faint_time(belt.day), verdicts)
    return Look(screening, belt.day.wave, breaths, wearing)


def _without_faint_time(day: BeltDay) -> BeltDay:
    """A study needs a minute of noise to see that a belt is off, and then goes back to where it grew faint.

    A stream can't go back, so faintness alone must do.
    """
    usable = day.screening.usable
    earlier = usable & (np.cumsum(usable) <= usable.sum() / 2)
    is_off = long_runs(usable & faint(day.wave, earlier), _FAINT_S)
    quality = np.where(is_off, np.uint8(Quality.BELT_OFF), day.screening.quality)
    return replace(day, screening=replace(day.screening, quality=quality))


def _wearing(belt: MeasuredBelt, before: Wearing) -> Wearing:
    """A few minutes can mislead about polarity, so the looks at one stretch of wear are averaged."""
    if not len(belt.wear.stretches):
        return before
    start_s, end_s = (belt.day.screening.start_s + belt.wear.stretches[-1]).tolist()
    odds = float(belt.wear.upright_odds[-1])
    if start_s > before.end_s:
        return Wearing(start_s, end_s, odds)
    length_s = end_s - before.start_s
    if length_s <= HISTORY_S:  # this look has seen all of it
        return Wearing(before.start_s, end_s, odds)
    weight = max(end_s - before.end_s, 0) / min(length_s, _POLARITY_MEMORY_S)
    return Wearing(before.start_s, end_s, before.upright_odds + weight * (odds - before.upright_odds))
