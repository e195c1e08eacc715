import numpy as np
import pandas as pd
import pytest

from breathtalk.tasks.events import around_events

START_S = 1_741_000_020  # on a whole minute


def measured(usable, talking, instants_s, window_s=600):
    """The measures from flags for each second."""
    edges = np.flatnonzero(np.diff(talking, prepend=False, append=False)) + START_S
    minutes = pd.DataFrame({"start_s": START_S + 60 * np.arange(len(usable) // 60)})
    minutes["usable_s"] = usable.reshape(-1, 60).sum(axis=1)
    minutes["conversation_s"] = (talking & usable).reshape(-1, 60).sum(axis=1)
    conversations = pd.DataFrame({"start_s": edges[::2], "end_s": edges[1::2]})
    instants_s = START_S + np.array(instants_s, float)
    return pd.DataFrame(around_events(instants_s, minutes[minutes.usable_s > 0], conversations, window_s))


def flags(*stretches):
    seconds = np.zeros(7200, bool)
    for start, end in stretches:
        seconds[start:end] = True
    return seconds


def test_without_gaps_it_is_exact_to_the_second():
    talking = flags((95, 410), (1500, 1533), (3010, 4444))
    instants = np.random.default_rng(0).integers(600, 6600, 200)
    found = measured(flags((0, 7200)), talking, instants)
    for at, row in zip(instants, found.itertuples(), strict=True):
        since = 0 if talking[at] else at - np.flatnonzero(talking[:at])[-1] - 1
        expected = talking[at - 600 : at].sum(), 600, talking[at : at + 600].sum(), 600, since
        assert 60 * np.array(row[1:]) == pytest.approx(expected, abs=0.001)


def test_what_a_gap_could_hide_is_null():
    usable = flags((0, 1000), (1020, 2000), (2300, 2420), (2430, 4000), (6000, 7200))
    found = measured(usable, flags((600, 900), (3000, 3060)), [300, 1500, 2425, 2900, 3120, 5000, 9000])
    assert found.minutes_since_conversation.tolist() == pytest.approx(
        [np.nan, 10, np.nan, np.nan, 1, np.nan, np.nan], nan_ok=True
    )
    assert found.usable_minutes_before.tolist()[:2] == pytest.approx([5, 10 - 1 / 3])
    assert found.conversation_minutes_before.isna().tolist() == [False] * 5 + [True] * 2


def test_a_person_without_usable_time_has_no_conversation_figures():
    [row] = measured(flags(), flags(), [100]).to_numpy()
    assert row == pytest.approx([np.nan, 0, np.nan, 0, np.nan], nan_ok=True)
