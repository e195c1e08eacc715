import numpy as np

from breathtalk.tasks.pairs.inputs import pair_inputs

WAVE = np.random.default_rng(0).normal(size=4000).cumsum()
USABLE = np.arange(len(WAVE)) % 2000 < 1200


def test_gain_offset_and_unusable_time_change_nothing():
    changes = np.diff(WAVE, prepend=0)
    jolted = np.cumsum(np.where(np.roll(USABLE, -1) | USABLE, changes, 50 * changes))
    inputs = pair_inputs(WAVE, USABLE)
    np.testing.assert_allclose(pair_inputs(1e-6 * jolted + 3, USABLE), inputs, atol=1e-4)
    assert not inputs[~USABLE].any() and inputs[USABLE].std(axis=0).min() > 0.1


def test_a_flat_or_wholly_unusable_wave_gives_finite_inputs():
    half_flat = np.append(WAVE, np.full(len(WAVE), WAVE[-1]))
    for wave in (half_flat, np.zeros(len(half_flat))):
        for is_usable in (True, False):
            assert np.isfinite(pair_inputs(wave, np.full(len(wave), is_usable))).all()
