"""Fit the scale that turns a match into a probability, and measure how good that probability is.

A true piece is two partners in the same minutes. A false one has the partner from another part of the same
conversation. Both come in many lengths, as recorded and as other belts would have recorded them.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize, signal, special
from sklearn.metrics import roc_auc_score

from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.encoder.augmentation import disturb
from breathtalk.tasks.belt.waveform import halved_rate
from breathtalk.tasks.pairs.dialogues import Dialogue
from breathtalk.tasks.pairs.interlocking import (
    CODE_SAMPLES,
    CODE_STEP_S,
    REACH_STEPS,
    Codes,
    Floats,
    Scale,
    codes_of,
    match,
)
from breathtalk.tasks.pairs.wearer import Wearer

_LENGTHS_S = (15, 30, 60, 120, 240)
_DISTURBANCE = 0.5
_FIRST_GUESS = (0.1, 0.3)  # of the strength and its spread
_PROBABILITY_BINS = 10


def trial_pieces(dialogue: Dialogue, weights: Arrays, rng: np.random.Generator) -> pd.DataFrame:
    """Match true and false pieces of a dialogue, at the true offset of the clocks.

    Args:
        dialogue: Of a pair whom the network never saw.
        weights: The network's.
        rng: For the disturbances.

    Returns:
        A row for each piece: pair, kind, disturbed, length_s, together, score, energy and chance_variance.
    """
    first, second = (belts[0] for belts in dialogue.belts)
    # A true offset can lie anywhere between two steps.
    second = np.roll(second, rng.integers(-CODE_SAMPLES, CODE_SAMPLES + 1))
    rows = []
    for disturbed in (False, True):
        own, partners = (
            _codes(_disturbed(wave, rng) if disturbed else wave, weights) for wave in (first, second)
        )
        about = {"pair": dialogue.pair, "kind": dialogue.kind, "disturbed": disturbed}
        elsewhere = np.roll(partners, len(partners) // 2, axis=0)
        for together, theirs in ((True, partners), (False, elsewhere)):
            rows += [about | {"together": together} | piece for piece in _matched_pieces(own, theirs)]
    return pd.DataFrame(rows)


def fit_scale(pieces: pd.DataFrame) -> Scale:
    """The scale that gives these `trial_pieces` the least log loss. Each kind and length weighs the same."""
    least_variance = float(pieces.chance_variance.median())
    weights = 1 / pieces.groupby(["kind", "length_s"]).score.transform("size").to_numpy()
    signs = np.where(pieces.together, 1, -1)

    def scale_of(logarithms: Floats) -> Scale:
        return Scale(least_variance, *np.exp(logarithms).tolist())

    def loss(logarithms: Floats) -> float:
        return -np.average(
            special.log_expit(signs * _log_odds(pieces, scale_of(logarithms))), weights=weights
        )

    return scale_of(optimize.minimize(loss, np.log(_FIRST_GUESS), method="Nelder-Mead").x)


def figures(pieces: pd.DataFrame, scale: Scale) -> dict[str, float]:
    """How well a scale judges `trial_pieces`, each piece alone and at even prior odds.

    Returns:
        By kind of dialogue: the AUC of each length as recorded, such as `chat.auc_60s`, and
        `calibration_error`, the mean gap between the probability and the share of true pieces that have it.
    """
    judged = pieces.assign(probability=special.expit(_log_odds(pieces, scale)))
    found = {}
    for kind, own in judged.groupby("kind"):
        for length_s, rows in own[~own.disturbed].groupby("length_s"):
            found[f"{kind}.auc_{length_s}s"] = float(roc_auc_score(rows.together, rows.probability))
        gaps = (own.together - own.probability).groupby((own.probability * _PROBABILITY_BINS).astype(int))
        found[f"{kind}.calibration_error"] = float(gaps.sum().abs().sum() / len(own))
    return found


def _log_odds(pieces: pd.DataFrame, scale: Scale) -> Floats:
    return scale.log_ratio(*(pieces[name].to_numpy() for name in ("score", "energy", "chance_variance")))


def _disturbed(wave: Floats, rng: np.random.Generator) -> Floats:
    return signal.resample_poly(disturb(halved_rate(wave), rng, _DISTURBANCE), 2, 1)


def _codes(wave: Floats, weights: Arrays) -> Codes:
    throughout = np.ones(len(wave) // RATE_HZ, bool)
    wearer = Wearer(0, wave, usable=throughout, in_conversation=throughout, speaking=~throughout)
    return codes_of(wearer, throughout, weights)


def _matched_pieces(own: Codes, partners: Codes) -> Iterator[dict[str, float]]:
    steps = len(own)
    own, partners = (np.pad(codes, ((REACH_STEPS, REACH_STEPS), (0, 0))) for codes in (own, partners))
    for length_s in _LENGTHS_S:
        length = round(length_s / CODE_STEP_S)
        for start in range(REACH_STEPS, REACH_STEPS + steps - length + 1, length):
            found = match(own, partners, start, start + length)
            yield {
                "length_s": length_s,
                "score": found.score[REACH_STEPS],
                "energy": found.energy[REACH_STEPS],
                "chance_variance": found.chance_variance()[REACH_STEPS],
            }
