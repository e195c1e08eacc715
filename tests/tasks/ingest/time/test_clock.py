from pathlib import Path

import numpy as np
import pytest

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.signals import SampleState

AUTOSENSE = Path(__file__).parents[5] / "shared/data/formats/autosense/rip.csv.gz"


def in_packets(times, size, rng, jitter_s, spacing_s=0.0):
    packet, place = np.divmod(np.arange(len(times)), size)
    return times[packet * size] + rng.uniform(-jitter_s, jitter_s, len(times))[packet] + place * spacing_s


def stalled(times, rng):
    """Two seconds of silence each minute, after which the backlog arrives at once."""
    phase = times % 60
    return np.where((phase > 20) & (phase < 22), times - phase + 21.99 + (phase - 20) / 400, times)


STAMPING = {
    "80 Hz in milliseconds": (80, lambda t, rng: t.round(3)),
    "80 Hz in hundredths": (80, lambda t, rng: t.round(2)),
    "50 Hz on a 64 Hz clock": (50, lambda t, rng: np.round(t * 64) / 64),
    "jitter": (30, lambda t, rng: t + rng.uniform(-0.012, 0.012, len(t))),
    "slow and jittery": (5, lambda t, rng: t + rng.uniform(-0.03, 0.03, len(t))),
    "whole seconds": (25, lambda t, rng: np.floor(t)),
    "whole seconds at 21.33 Hz": (64 / 3, lambda t, rng: np.floor(t) + 1 / 64),
    "whole seconds at 21.9 Hz": (21.9, lambda t, rng: np.floor(t) + 1 / 64),
    "packets": (25, lambda t, rng: in_packets(t, 5, rng, 0.03)),
    "bursts": (50, lambda t, rng: in_packets(t, 18, rng, 0.05, 0.001)),
    "stalls": (25, stalled),
}


@pytest.mark.parametrize("name", STAMPING)
def test_untidy_stamps_lose_nothing_and_bend_nothing(name, record, breathing):
    rate, stamp = STAMPING[name]
    times = np.arange(0, 700, 1 / rate)
    result = record(stamp(times, np.random.default_rng(0)), breathing(times))
    assert result.seconds() == pytest.approx(700, abs=0.3)
    assert result.error(breathing) < 0.02


@pytest.mark.parametrize("name", STAMPING)
def test_a_gap_shows_through_untidy_stamps(name, record, breathing):
    rate, stamp = STAMPING[name]
    times = np.arange(0, 300, 1 / rate)
    kept = (times < 89.999) | (times > 107.999)
    result = record(stamp(times, np.random.default_rng(0))[kept], breathing(times)[kept])
    assert result.seconds() == pytest.approx(282, abs=0.3)
    assert result.error(breathing) < 0.02


def test_whole_second_stamps_may_begin_and_end_mid_second(record, breathing):
    times = np.arange(15, 3010) / 25
    result = record(np.floor(times), breathing(times))
    assert result.samples()[0] == pytest.approx(times)
    assert result.error(breathing) < 1e-4


def test_a_drifting_rate_is_followed(record, breathing):
    times = np.cumsum(1 / np.linspace(24.5, 25.5, 45_000))
    result = record(times.round(3), breathing(times))
    assert result.seconds(SampleState.INTERPOLATED) == 0
    assert result.error(breathing) < 0.003


@pytest.mark.parametrize("rate", [10, 64 / 3, 25, 100])
@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
@pytest.mark.parametrize("noise", [0, 1])
def test_the_share_interpolated_is_the_share_lost(rate, share, noise, record, breathing):
    rng = np.random.default_rng(1)
    times = np.arange(0, 300, 1 / rate)
    kept = rng.random(len(times)) > share
    values = breathing(times) + rng.normal(0, noise, len(times))
    result = record(times[kept].round(3), values[kept])
    holes = np.diff(times[kept]) - 1 / rate
    assert result.seconds(SampleState.INTERPOLATED) == pytest.approx(holes[holes < 1.001].sum(), abs=1)


@pytest.mark.parametrize("rate", [25, 100])
def test_regular_loss_is_not_taken_for_a_slower_rate(rate, record, breathing):
    times = np.delete(np.arange(0, 300, 1 / rate), np.s_[2::4])
    assert record(times, breathing(times)).seconds(SampleState.INTERPOLATED) == pytest.approx(75, abs=0.5)


def test_lost_packets_are_counted(record, breathing):
    rng = np.random.default_rng(2)
    times = np.arange(0, 500, 0.04)
    kept = np.repeat(rng.random(len(times) // 5) > 0.15, 5)
    result = record(in_packets(times, 5, rng, 0.01)[kept], breathing(times)[kept])
    assert result.seconds() == pytest.approx(kept.sum() / 25, rel=0.005)
    assert result.error(breathing) < 0.02


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [(np.arange(300.0), "taken at 1 Hz"), (np.arange(7500) // 1500 * 60.0, "have the same time.*rate_hz")],
)
def test_too_slow_a_clock_is_refused(stamps, cause, record):
    with pytest.raises(InputError, match=cause):
        record(stamps, np.sin(np.arange(len(stamps))))


@pytest.mark.skipif(not AUTOSENSE.exists(), reason="needs the public recordings")
def test_autosense_loses_what_its_gaps_lose(ingest):
    stamps = np.loadtxt(AUTOSENSE, delimiter=",")[:, 0] / 1e6
    period = 3 / 64
    holes = np.diff(stamps) - period
    result = ingest(AUTOSENSE.read_bytes(), "rip.csv.gz")
    assert result.seconds() == pytest.approx(len(stamps) * period, rel=0.006)
    recorded = result.seconds() + result.seconds(SampleState.INTERPOLATED)
    assert np.ptp(stamps) - recorded == pytest.approx(holes[holes > 1].sum(), abs=6)
