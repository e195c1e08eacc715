"""Which way a belt's signal goes on inhaling, for each stretch in which it was worn."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import KnownPolarity, Polarity, Quality, Screening
from breathtalk.tasks.belt.encoder.inputs import STEP_S, STEP_SAMPLES, WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.network import SPEECH_PREFIX, Output, encode
from breathtalk.tasks.belt.waveform import at_halved_rate
from breathtalk.tasks.runs import long_runs, runs

PolaritySource = Literal["settings", "device", "signal"]

DOUBTFUL_BELOW = 0.95
_REFIT_S = 60  # time enough to take a belt off and put it back on
_MAYBE_UNWORN = (
    Quality.GAP,
    Quality.BELT_OFF,
    Quality.BELT_LOOSE,
    Quality.SLEEP,
    Quality.EXCLUDED,
    Quality.STAGED,
)
_EXCERPT_SAMPLES, _EXCERPTS = 100 * STEP_SAMPLES, 16
_FULL_EVIDENCE_S = 120.0
_SAME_AS_DAY_ODDS = 2.0  # log-odds that a stretch is the same way up as the rest of its day


@dataclass(frozen=True)
class Wear:
    """A day's stretches of wear; each array has a value for each."""

    stretches: NDArray[np.intp]  # start and stop second
    upright: NDArray[np.bool_]  # whether inhaling is taken to go up
    upright_odds: NDArray[np.float64]  # what the signal says of that
    source: PolaritySource  # of `upright`


def assumed_polarity(setting: Polarity, device: KnownPolarity | None) -> tuple[KnownPolarity, PolaritySource]:
    """Return which way up to read the belt at first, and who says so."""
    if setting != "auto":
        return setting, "settings"
    if device:
        return device, "device"
    return "inhale-up", "signal"  # a first guess, which the waveform may overturn


def find_wear(
    wave: NDArray[np.float64],
    screening: Screening,
    assumed: KnownPolarity,
    source: PolaritySource,
    encoder: Arrays,
) -> Wear:
    """Find a day's stretches of wear, and decide the polarity of each.

    Args:
        wave: The signal at WAVE_RATE_HZ, already turned over if `assumed` is "inhale-down".
        screening: The day's verdicts by second.
        assumed: The polarity that was assumed.
        source: Who said so. Only a guess is overturned.
        encoder: The waveform network's weights.
    """
    stretches = wear_stretches(screening)
    odds = upright_odds(wave, at_halved_rate(screening.usable), stretches, encoder)
    if assumed == "inhale-down":
        odds = -odds
    if source == "signal":
        return Wear(stretches, odds >= 0, odds, source)
    return Wear(stretches, np.full(len(odds), assumed == "inhale-up"), odds, source)


def wear_stretches(screening: Screening) -> NDArray[np.intp]:
    """The start and stop second of each stretch in which the belt can't have been refitted."""
    unworn = np.isin(screening.quality, _MAYBE_UNWORN)
    countable, stretches = screening.countable, []
    for start, stop in runs(~long_runs(unworn, _REFIT_S)):
        seconds = start + np.flatnonzero(countable[start:stop])
        if len(seconds):
            stretches.append((seconds[0], seconds[-1] + 1))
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
    others_s = np.maximum(lengths.sum() - lengths, _FULL_EVIDENCE_S)
    others = ((own * lengths).sum() - own * lengths) / others_s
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
    excerpts = math.ceil(len(wave) / _EXCERPT_SAMPLES)
    stride = math.ceil(excerpts / _EXCERPTS)
    chosen = np.repeat(np.arange(excerpts) % stride == 0, _EXCERPT_SAMPLES)[: len(wave)]
    joined = np.cumsum(np.diff(wave, prepend=wave[0])[chosen])
    usable = usable[chosen]
    as_is = encode(joined, usable, encoder)[:, Output.UPSIDE_DOWN]
    turned = encode(-joined, usable, encoder)[:, Output.UPSIDE_DOWN]
    votes = (turned - as_is)[usable[::STEP_SAMPLES]] / 2
    return float(votes.sum() / max(len(votes), _FULL_EVIDENCE_S / STEP_S))
