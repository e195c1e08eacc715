"""A belt's day in the two steps whose results are stored.

Measuring finds which way is inhaling, the breaths and their features: all that no classifier affects.
Classifying gives the day's rows.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.belt import BeltDay
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, DaySignals, Polarity, Quality, Screening
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.belt.breaths import detect_breaths
from breathtalk.tasks.belt.encoder.inputs import STEP_S, STEP_SAMPLES, WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.network import SPEECH_PREFIX, Output, encode
from breathtalk.tasks.belt.features import breath_features
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.belt.quality import screen, without_breathless_time, without_noise
from breathtalk.tasks.belt.waveform import at_halved_rate, bridged, halved_rate
from breathtalk.tasks.day_tables.episodes import judged_breaths
from breathtalk.tasks.day_tables.filling import AccelerometerResult
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.day_tables.tables import day_tables
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.runs import long_runs, runs

DOUBTFUL_BELOW = 0.95
_REFIT_S = 60  # time enough to take a belt off and put it back on
_MAYBE_UNWORN = (Quality.GAP, Quality.BELT_OFF, Quality.BELT_LOOSE, Quality.SLEEP, Quality.EXCLUDED)
_EXCERPT_SAMPLES, _EXCERPTS = 100 * STEP_SAMPLES, 16
_FULL_EVIDENCE_S = 120.0
_SAME_AS_DAY_ODDS = 2.0  # log-odds that a stretch is the same way up as the rest of its day


@dataclass(frozen=True)
class Wear:
    """A day's stretches of wear; each array has a value for each."""

    stretches: NDArray[np.intp]  # start and stop second
    upright: NDArray[np.bool_]  # whether inhaling is taken to go up
    upright_odds: NDArray[np.float64]  # what the signal says of that
    source: str  # of `upright`: settings, device or signal


@dataclass(frozen=True)
class MeasuredBelt:
    day: BeltDay
    wear: Wear
    clipped_breaths: NDArray[np.int32]  # counted, but not judged


def measure_belt(
    signals: DaySignals,
    polarity: Polarity,
    settings: QualitySettings,
    encoder: Arrays,
    parts: DayParts = NO_PARTS,
) -> MeasuredBelt:
    source = "settings" if polarity != "auto" else "device" if signals.device_polarity else "signal"
    sign = -1 if (signals.device_polarity if source == "device" else polarity) == "inhale-down" else 1
    screening = parts.applied_to(screen(signals, settings))
    slow = sign * halved_rate(bridged(signals.channels[RESPIRATION].values, screening.usable))
    network = encode(slow, at_halved_rate(screening.usable), encoder)
    screening = without_noise(screening, signals, network)

    stretches, usable = wear_stretches(screening), at_halved_rate(screening.usable)
    odds = sign * upright_odds(slow, usable, stretches, encoder)
    wear = Wear(stretches, odds >= 0 if source == "signal" else np.full(len(odds), sign > 0), odds, source)
    wave = upright_wave(signals, screening, wear)
    if (wear.upright != (sign > 0)).any():
        network = encode(halved_rate(wave), usable, encoder)

    found = detect_breaths(wave, screening)
    screening = without_breathless_time(screening, found)
    judged = screening.wholly_usable(found)
    day = BeltDay(screening, wave, found[judged], breath_features(wave, found[judged], network))
    return MeasuredBelt(day, wear, found[~judged])


def upright_wave(signals: DaySignals, screening: Screening, wear: Wear) -> NDArray[np.float64]:
    weights = screening.countable.astype(np.int8)
    for start, stop in wear.stretches[~wear.upright]:
        weights[start:stop] *= -1
    return bridged(signals.channels[RESPIRATION].values, weights)


def measure_day(
    signals: DaySignals,
    polarity: Polarity,
    quality: QualitySettings,
    network: Arrays,
    parts: DayParts = NO_PARTS,
) -> Arrays:
    """The screening, breaths, features and polarity, as arrays to store."""
    belt = measure_belt(signals, polarity, quality, network, parts)
    day, wear = belt.day, belt.wear
    return {
        "quality": day.screening.quality,
        "activity": day.screening.activity,
        "breaths": day.breaths,
        "features": day.features.astype(np.float16),
        "clipped_breaths": belt.clipped_breaths,
        "wear": wear.stretches,
        "upright": wear.upright,
        "upright_odds": wear.upright_odds,
        "polarity_source": np.array(wear.source),
    }


def belt_day(signals: DaySignals, measured: Arrays) -> BeltDay:
    """The day as a method takes it, from what `measure_day` gave."""
    screening = Screening(signals.start_s, measured["quality"], measured["activity"])
    wave = upright_wave(signals, screening, _wear(measured))
    return BeltDay(screening, wave, measured["breaths"], measured["features"].astype(np.float32))


def classify_day(
    key: DayKey,
    signals: DaySignals,
    measured: Arrays,
    model: Model,
    calibration: Calibration | None,
    settings: StudySettings,
    filling: AccelerometerResult | None = None,
) -> dict[str, pa.Table]:
    """The day's rows of each table. `filling` is what an accelerometer found, for the unusable time."""
    day = belt_day(signals, measured)
    verdicts = method_named(model.method).classify(day, model, calibration)
    screening, breaths = judged_breaths(day, verdicts)
    lab_breaths = None
    if calibration and calibration.arrays:
        _, lab_breaths = judged_breaths(day, method_named(model.method).classify(day, model, None))
    unjudged = np.vstack([measured["clipped_breaths"], np.delete(day.breaths, breaths.index, axis=0)])
    return day_tables(
        key,
        signals,
        screening,
        breaths,
        wear_table(_wear(measured)),
        model.id,
        calibration.id if calibration else None,
        day_bounds(key.date, key.timezone, settings.day_starts_at, key.edges),
        settings.daily,
        unjudged / RATE_HZ,
        filling,
        lab_breaths,
    )


def _wear(measured: Arrays) -> Wear:
    source = measured["polarity_source"].item()
    return Wear(measured["wear"], measured["upright"], measured["upright_odds"], source)


def wear_stretches(screening: Screening) -> NDArray[np.intp]:
    """The start and stop second of each stretch in which the belt can't have been refitted."""
    unworn = np.isin(screening.quality, _MAYBE_UNWORN)
    stretches = [
        start + np.flatnonzero(screening.countable[start:stop])[[0, -1]] + (0, 1)
        for start, stop in runs(~long_runs(unworn, _REFIT_S))
        if screening.countable[start:stop].any()
    ]
    return np.array(stretches, np.intp).reshape(-1, 2)


def upright_odds(
    wave: NDArray[np.float64], usable: NDArray[np.bool_], stretches: NDArray[np.intp], encoder: Arrays
) -> NDArray[np.float64]:
    """Log-odds that inhaling goes up in each stretch. `wave` and `usable` are at WAVE_RATE_HZ."""
    spans = (slice(*edges) for edges in (stretches * WAVE_RATE_HZ).astype(int))
    # The speech network says nothing of polarity, so it isn't run.
    wide = {name: array for name, array in encoder.items() if not name.startswith(SPEECH_PREFIX)}
    own = np.array([_evidence(wave[span], usable[span], wide) for span in spans])
    lengths = np.diff(stretches).ravel()
    others = ((own * lengths).sum() - own * lengths) / np.maximum(lengths.sum() - lengths, _FULL_EVIDENCE_S)
    return own + others.clip(-_SAME_AS_DAY_ODDS, _SAME_AS_DAY_ODDS)


def wear_table(wear: Wear) -> pd.DataFrame:
    """The rows of `wear`. A given polarity is obeyed, and called doubtful if the signal firmly disagrees."""
    confidence = special.expit(np.where(wear.upright, 1, -1) * wear.upright_odds)
    limit = DOUBTFUL_BELOW if wear.source == "signal" else 1 - DOUBTFUL_BELOW
    return pd.DataFrame(
        {
            "start_s": wear.stretches[:, 0],
            "end_s": wear.stretches[:, 1],
            "polarity": np.where(wear.upright, "inhale-up", "inhale-down"),
            "polarity_source": wear.source,
            "polarity_confidence": confidence,
            "polarity_doubtful": confidence < limit,
        }
    )


def _evidence(wave: NDArray[np.float64], usable: NDArray[np.bool_], encoder: Arrays) -> float:
    """Ask the network both ways up, so that turning a belt over exactly reverses the answer."""
    excerpts = np.arange(len(wave)) // _EXCERPT_SAMPLES
    chosen = excerpts % (excerpts[-1] // _EXCERPTS + 1) == 0
    wave, usable = np.cumsum(np.diff(wave, prepend=wave[0])[chosen]), usable[chosen]
    as_is, turned = (encode(side, usable, encoder)[:, Output.UPSIDE_DOWN] for side in (wave, -wave))
    votes = (turned - as_is)[usable[::STEP_SAMPLES]] / 2
    return float(votes.sum() / max(len(votes), _FULL_EVIDENCE_S / STEP_S))
