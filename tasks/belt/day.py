"""A belt's day in the two steps whose results are stored.

Measuring finds which way is inhaling, the breaths and their features: all that no classifier affects.
Classifying gives the day's rows.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay, PersonalReference
from breathtalk.schemas.model import Arrays, Calibration, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, DaySignals, Polarity, Screening
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.belt.breaths import detect_breaths
from breathtalk.tasks.belt.encoder.network import encode
from breathtalk.tasks.belt.features import breath_features
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.belt.methods.network.threshold import takes_references
from breathtalk.tasks.belt.polarity import Wear, assumed_polarity, find_wear, wear_table
from breathtalk.tasks.belt.quality import screen, without_breathless_time, without_movement, without_noise
from breathtalk.tasks.belt.waveform import at_halved_rate, bridged, halved_rate
from breathtalk.tasks.day_tables.episodes import judged_breaths
from breathtalk.tasks.day_tables.filling import AccelerometerResult
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.day_tables.tables import day_tables
from breathtalk.tasks.days import day_bounds


@dataclass(frozen=True)
class MeasuredBelt:
    """All that is known of a day before it is classified."""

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
    """Screen a day, turn it the right way up, and find and describe its breaths.

    Args:
        signals: The day, with a belt and perhaps an accelerometer.
        polarity: The site's setting.
        settings: The limits for screening.
        encoder: The waveform network's weights.
        parts: The time to leave out.
    """
    screening = parts.applied_to(screen(signals, settings))
    assumed, source = assumed_polarity(polarity, signals.device_polarity)
    assumed_wave = halved_rate(bridged(signals.channels[RESPIRATION].values, screening.usable))
    if assumed == "inhale-down":
        assumed_wave = -assumed_wave
    network = encode(assumed_wave, at_halved_rate(screening.usable), encoder)
    screening = without_movement(without_noise(screening, signals, network), network)

    wear = find_wear(assumed_wave, screening, assumed, source, encoder)
    wave = upright_wave(signals, screening, wear)
    was_overturned = wear.upright != (assumed == "inhale-up")
    if was_overturned.any():
        network = encode(halved_rate(wave), at_halved_rate(screening.usable), encoder)

    found = detect_breaths(wave, screening)
    screening = without_breathless_time(screening, found)
    judged = screening.wholly_usable(found)
    day = BeltDay(screening, wave, found[judged], breath_features(wave, found[judged], network))
    return MeasuredBelt(day, wear, found[~judged])


def upright_wave(signals: DaySignals, screening: Screening, wear: Wear) -> NDArray[np.float64]:
    """The belt's signal, rising on inhaling, and level through the time that can't be counted."""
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
    """What `measure_belt` finds from the same arguments, as arrays to store."""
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


def with_reference(measured: Arrays, reference: PersonalReference | None) -> Arrays:
    """A day's measurements, with the reference by which its wearer is to be judged."""
    if reference is None:
        return measured
    return measured | {"reference": np.array([reference.quiet, reference.talk])}


def belt_day(signals: DaySignals, measured: Arrays) -> BeltDay:
    """The day as a method takes it, from what `measure_day` gave, and `with_reference` added."""
    screening = Screening(signals.start_s, measured["quality"], measured["activity"])
    wave = upright_wave(signals, screening, _wear(measured))
    reference = None
    if "reference" in measured:
        quiet, talk = measured["reference"].tolist()
        reference = PersonalReference(tuple(quiet), tuple(talk))
    return BeltDay(screening, wave, measured["breaths"], measured["features"].astype(np.float32), reference)


def field_rows(measured: Arrays, model: Model) -> NDArray[np.float32]:
    """The sample of a measured day that stands for it in a calibration. No waveform has to be read for it."""
    screening = Screening(0, measured["quality"], measured["activity"])
    day = BeltDay(screening, np.empty(0), measured["breaths"], measured["features"].astype(np.float32))
    return method_named(model.method).field_rows(day, model)


def classify_day(
    key: DayKey,
    signals: DaySignals,
    measured: Arrays,
    model: Model,
    calibration: Calibration | None,
    settings: StudySettings,
    filling: AccelerometerResult | None = None,
    parts: DayParts = NO_PARTS,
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
        personal_reference=day.reference is not None and takes_references(model),
        parts=parts,
    )


def _wear(measured: Arrays) -> Wear:
    source = measured["polarity_source"].item()
    return Wear(measured["wear"], measured["upright"], measured["upright_odds"], source)
