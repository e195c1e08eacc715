"""From a belt's signal to breaths and their features: everything that no classifier affects."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.features import BeltDay
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.settings.quality import QualitySettings
from breathtalk.schemas.signals import RESPIRATION, DaySignals, Polarity, Screening
from breathtalk.tasks.breaths import detect_breaths
from breathtalk.tasks.encoder.network import encode
from breathtalk.tasks.features import breath_features
from breathtalk.tasks.polarity import upright_odds, wear_stretches
from breathtalk.tasks.quality import screen, without_noise
from breathtalk.tasks.waveform import at_halved_rate, bridged, halved_rate


@dataclass(frozen=True)
class Wear:
    stretches: NDArray[np.intp]  # start and stop second
    upright_odds: NDArray[np.float64]  # infinite where the polarity was given
    source: str  # of the polarity: settings, device or signal


def measure_belt(
    signals: DaySignals, polarity: Polarity, settings: QualitySettings, encoder: Arrays
) -> tuple[BeltDay, Wear]:
    source = "settings" if polarity != "auto" else "device" if signals.device_polarity else "signal"
    sign = -1 if (signals.device_polarity if source == "device" else polarity) == "inhale-down" else 1
    screening = screen(signals, settings)
    slow = sign * halved_rate(bridged(signals.channels[RESPIRATION].values, screening.usable))
    network = encode(slow, at_halved_rate(screening.usable), encoder)
    screening = without_noise(screening, signals, network)

    stretches, usable = wear_stretches(screening), at_halved_rate(screening.usable)
    if source == "signal":
        wear = Wear(stretches, upright_odds(slow, usable, stretches, encoder), source)
    else:
        wear = Wear(stretches, np.full(len(stretches), sign * np.inf), source)
    wave = upright_wave(signals, screening, wear)
    if (sign * wear.upright_odds < 0).any():
        network = encode(halved_rate(wave), usable, encoder)

    breaths = detect_breaths(wave, screening)
    return BeltDay(screening, wave, breaths, breath_features(wave, breaths, network)), wear


def upright_wave(signals: DaySignals, screening: Screening, wear: Wear) -> NDArray[np.float64]:
    weights = screening.usable.astype(np.int8)
    for start, stop in wear.stretches[wear.upright_odds < 0]:
        weights[start:stop] *= -1
    return bridged(signals.channels[RESPIRATION].values, weights)
