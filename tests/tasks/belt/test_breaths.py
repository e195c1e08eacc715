import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breathtalk.schemas.signals import RATE_HZ, Activity, Quality, Screening
from breathtalk.tasks.belt.breaths import _overlong, detect_breaths


def detect(wave, quality=None, activity=Activity.STILL):
    seconds = len(wave) // RATE_HZ
    quality = np.full(seconds, Quality.OK, np.uint8) if quality is None else quality
    screening = Screening(0, quality, np.full(seconds, activity, np.uint8))
    return detect_breaths(wave[: seconds * RATE_HZ], screening) / RATE_HZ


def through(*corners):
    """A waveform of straight lines; each corner is (seconds since the last, height)."""
    lengths, heights = np.transpose(corners)
    times = np.cumsum(lengths)
    return np.interp(np.arange(0, times[-1], 1 / RATE_HZ), times, heights)


PLAIN = [(1.6, 1), (2.4, 0)]
TIME = np.arange(120 * RATE_HZ) / RATE_HZ


@pytest.mark.parametrize("per_minute", [6, 15, 40])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-4, 3), (1e5, -1e8)])
def test_finds_each_peak_at_any_rate_and_gain(per_minute, gain, offset):
    period = 60 / per_minute
    peaks = detect(offset - gain * np.cos(2 * np.pi * TIME / period))[:, 1]
    assert len(peaks) >= 2 * per_minute - 2
    np.testing.assert_allclose(peaks % period, period / 2, atol=0.1)


def test_a_valley_moves_past_the_expiratory_pause():
    breaths = detect(through(*[(1.5, 1), (1.5, 0), (2, 0.02)] * 12))
    np.testing.assert_allclose(np.diff(breaths[1:])[:, 0], 1.5, atol=0.25)


def test_a_peak_moves_back_to_the_notch_of_a_held_breath():
    breaths = detect(through(*[(1, 0.9), (0.5, 0.66), (0.7, 1), (2, 0)] * 12))
    np.testing.assert_allclose(np.diff(breaths[1:])[:, 0], 1, atol=0.25)


def test_a_clipped_top_is_marked_in_its_middle():
    peaks = detect(np.minimum(-np.cos(2 * np.pi * TIME / 5), 0.2))[:, 1]
    np.testing.assert_allclose(peaks % 5, 2.5, atol=0.1)


def test_a_shallow_breath_that_misses_the_centre_line_is_split_off():
    wave = through(*PLAIN * 8, (1.6, 1), (1.2, 0.3), (1.2, 0.65), (2, -0.6), (1.6, 1), (2.4, 0), *PLAIN * 8)
    assert np.abs(detect(wave)[:, 1] - 36).min() < 0.2


@pytest.mark.parametrize("activity", [Activity.UNKNOWN, Activity.WALKING])
def test_footsteps_are_not_breaths(activity):
    wave = -np.cos(2 * np.pi * TIME / 4) + 0.9 * np.sin(2 * np.pi * 1.7 * TIME)
    assert 28 <= len(detect(wave, activity=activity)) <= 30


def test_a_flat_signal_has_no_breaths():
    assert len(detect(np.zeros(1500))) == 0


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from([0.1, 1, 10]))
def test_breaths_are_ordered_and_avoid_lost_time_whatever_the_signal(seed, step):
    rng = np.random.default_rng(seed)
    wave = np.round(np.cumsum(rng.normal(size=len(TIME))) / step)
    quality = np.where(rng.random(120) < 0.06, Quality.ARTIFACT, Quality.OK).astype(np.uint8)
    breaths = detect(wave, quality)
    assert (np.diff(breaths) > 0).all()
    assert (breaths[1:, 0] >= breaths[:-1, 2]).all()
    assert all((quality[int(start) : int(end) + 1] == Quality.OK).all() for start, _, end in breaths)


def test_a_short_stretchs_usual_swing_is_the_median_of_its_mirror_image():
    """SciPy's filter for one dimension read past the end of five values, so results varied by chance."""
    for points in np.cumsum(np.random.default_rng(0).integers(10, 150, size=(300, 10)), axis=1):
        lengths = np.diff(points, append=points[-1])
        mirrored = np.pad(lengths.reshape(-1, 2), ((6, 5), (0, 0)), "symmetric")
        usual = np.ravel([np.sort(mirrored[k : k + 12], axis=0)[6] for k in range(5)])
        assert np.array_equal(_overlong(points), lengths > usual + 0.35 * (usual + np.roll(usual, 1)))
