"""The rolling grid, and the starts and ends of conversations."""

import numpy as np
import pytest

from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION
from breathtalk.tasks.ingest.signal.resampling import to_grid
from breathtalk.tasks.ingest.time.clock import Clock
from breathtalk.tasks.live.conversations import Conversations
from breathtalk.tasks.live.grid import RollingGrid


@pytest.mark.parametrize("rate_hz", [4, 21.33, 25, 250])
def test_the_grid_is_what_resampling_the_whole_signal_gives(rate_hz):
    times = np.arange(int(101 * rate_hz)) / rate_hz
    values = np.sin(times) + 0.2 * np.sin(7 * times)
    values[((times > 51) & (times < 51.7)) | ((times > 69) & (times < 75))] = np.nan
    grid = RollingGrid(rate_hz, 60, IngestSettings())
    for end_s in range(2, 101, 2):
        grid.add(values[grid.count : grid.samples_before(end_s)])
        shown = grid.until(end_s)
        rolled = grid.advance(end_s)
        np.testing.assert_allclose(shown.values, rolled.values, atol=1e-3)

    ticks = np.flatnonzero(~np.isnan(values[: grid.count]))
    clock = Clock(1 / rate_hz, times[ticks], np.diff(ticks) - 1)
    whole = to_grid(clock, {RESPIRATION: values[ticks]}, 100 * RATE_HZ, 1.0)[RESPIRATION]
    np.testing.assert_allclose(rolled.values, whole.values[40 * RATE_HZ :], atol=1e-3)
    np.testing.assert_array_equal(rolled.state == 0, whole.state[40 * RATE_HZ :] == 0)


def events(*lengths_s):
    """For quiet and conversation in turn: when each event is told, and when it is said to have been."""
    flags = np.repeat(np.arange(len(lengths_s)) % 2 == 1, lengths_s)
    conversations = Conversations(max_pause_s=60)
    news = [conversations.follow(time_s, flag, time_s == len(flags) - 1) for time_s, flag in enumerate(flags)]
    return [(time_s, *each) for time_s, each in enumerate(news) if each]


def test_only_a_long_pause_ends_a_conversation():
    assert events(5, 20, 60, 15, 100) == [(9, "conversation_start", 5), (160, "conversation_end", 100)]
    assert len(events(5, 20, 61, 15, 100)) == 4


def test_a_moment_of_talk_starts_nothing_and_the_end_of_the_signal_ends_what_is_open():
    assert events(5, 3, 2, 3, 100) == []
    assert events(5, 20) == [(9, "conversation_start", 5), (24, "conversation_end", 25)]
