"""The weighing of a day's evidence, on scores that are drawn as it assumes."""

import numpy as np
from pytest import approx

from breathtalk.tasks.pairs.clocks import weigh
from breathtalk.tasks.pairs.interlocking import OFFSETS_S

STRENGTH = 3.0


def log_ratios(together, offsets_s, rng):
    scores = rng.standard_normal((len(together), len(OFFSETS_S)))
    true_places = np.abs(OFFSETS_S - offsets_s[:, None]).argmin(axis=1)
    scores[np.arange(len(together)), true_places] += STRENGTH * together
    return STRENGTH * scores - STRENGTH**2 / 2


def test_without_evidence_every_piece_has_even_odds_and_no_offset():
    belief = weigh(np.zeros((5, len(OFFSETS_S))), 600.0 * np.arange(5))
    assert belief.together == approx(np.full(5, 0.5)) and np.isnan(belief.offset_s).all()


def test_the_best_of_many_offsets_is_not_taken_for_a_match():
    rng, apart = np.random.default_rng(0), np.zeros(1, bool)
    days = [log_ratios(apart, np.zeros(1), rng) for _ in range(200)]
    assert np.median([day.max() for day in days]) > 3  # odds of 20 to 1, if the search were forgotten
    assert np.mean([weigh(day, np.zeros(1)).together for day in days]) < 0.4


def test_a_drifting_offset_is_followed_through_the_day():
    times_s = np.linspace(0, 50_000, 60)
    offsets_s, together = -20 + 100e-6 * times_s, np.arange(60) % 3 > 0
    belief = weigh(log_ratios(together, offsets_s, np.random.default_rng(0)), times_s)
    assert belief.offset_s == approx(offsets_s, abs=1)
    assert ((belief.together > 0.5) == together).mean() > 0.85
