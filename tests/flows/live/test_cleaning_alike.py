"""`analyse`, `Stream` and a study leave out the same values."""

import numpy as np
import pandas as pd
import pytest

from breathtalk import Stream, analyse
from breathtalk.schemas.findings.python_warnings import FindingWarning
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION
from breathtalk.tasks.ingest import IngestContext, ingest_file
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.gridding import Gridder
from breathtalk.tasks.ingest.signal.windows import even_windows
from breathtalk.tasks.live.grid import RollingGrid
from breathtalk.tasks.simulate import DayPlan, simulate_day

PLAN = DayPlan(hours=4 / 60, seed=2, conversation_share=0.4, accelerometer=False, rate_hz=RATE_HZ)
MIDNIGHT_S = 1_741_046_400


@pytest.fixture(scope="module")
def belt():
    return simulate_day(PLAN).samples.respiration.to_numpy(float)


def marked(belt):
    return np.where(np.random.default_rng(0).random(len(belt)) < 0.005, -9999, belt)


def garbled(belt):
    return np.where(np.arange(len(belt)) % 700 == 350, 3.4e38, belt)


def held(belt):
    return pd.Series(belt).mask(np.arange(len(belt)) % 500 >= 430).ffill().to_numpy()


@pytest.mark.parametrize("spoil", [marked, garbled, held])
def test_a_file_an_array_and_a_stream_reach_the_grid_alike(belt, spoil, tmp_path):
    values, path = spoil(belt)[: 120 * RATE_HZ], tmp_path / "belt.parquet"
    pd.DataFrame({"time": MIDNIGHT_S + np.arange(len(values)) / RATE_HZ, RESPIRATION: values}).to_parquet(
        path
    )
    ingestion = ingest_file(path, IngestContext(path.name, "UTC"))
    [(_, day)] = ingestion.pieces
    of_file = day.channels[RESPIRATION]
    assert ingestion.findings

    remarks = Remarks()
    [of_array] = Gridder(IngestSettings(), remarks).stretches(even_windows(values, RATE_HZ))
    assert remarks.findings == ingestion.findings

    rolling = RollingGrid(RATE_HZ, 120, IngestSettings())
    for end_s in range(2, 121, 2):
        rolling.add(values[rolling.count : rolling.samples_before(end_s)])
        of_stream = rolling.advance(end_s)

    for channel in (of_array.channel, of_stream):
        np.testing.assert_array_equal(channel.state[: len(values)], of_file.state)
        np.testing.assert_allclose(channel.values[: len(values)], of_file.values, rtol=1e-5)


def test_marks_for_lost_samples_cost_analyse_no_conversation(belt):
    clean = analyse(belt, RATE_HZ).daily.conversation_minutes[0]
    with pytest.warns(FindingWarning, match=r"-9999.*\[values-mark-loss\]"):
        spoilt = analyse(marked(belt), RATE_HZ).daily.conversation_minutes[0]
    assert clean > 1
    assert spoilt == pytest.approx(clean, abs=0.2)


def test_marks_for_lost_samples_cost_a_stream_no_verdicts(belt):
    def states(values):
        stream = Stream(RATE_HZ)
        return np.array([second.state for second in stream.push(values[: 150 * RATE_HZ]) + stream.finish()])

    clean = states(belt)
    assert "speaking" in clean
    assert np.mean(states(marked(belt)) == clean) > 0.95
