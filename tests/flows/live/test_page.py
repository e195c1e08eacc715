"""The live page, and the server that it comes from."""

import os
import re
import shutil
import subprocess
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from breathtalk.flows.live.page import Page
from breathtalk.flows.live.server import serving
from breathtalk.flows.live.session import Session
from breathtalk.flows.live.sources import LiveSource
from breathtalk.flows.live.stream import choose_judge
from breathtalk.tasks.live.timeline import Heard


class Given(LiveSource):
    def __init__(self, values):
        super().__init__("<b>belt", 25)
        self._values = values

    def __iter__(self):
        yield Heard(np.arange(len(self._values)) / 25, self._values)


def heard(values, polarity="auto"):
    """A session that has heard these values, and has not ended."""
    session = Session(Given(values), choose_judge(None, None, polarity))
    next(_ for _ in session.follow() if session.heard_s == len(values) / 25)
    return session


def view(session):
    return Page(session).documents["view"]


def points(html):
    trace = re.search(r'class="trace" d="M([^"]+)"', html)[1]
    return np.array([point.split(",") for point in trace.split()], float)


def test_the_view_shows_the_wave_upright_with_its_breaths_features_and_advice(talking):
    upright, turned = view(heard(talking[:1490])), view(heard(-talking[:1490]))
    np.testing.assert_allclose(points(upright), points(turned), atol=0.11)
    assert np.corrcoef(points(upright)[:, 1], talking[:1490])[0, 1] < -0.99 and points(upright)[-1, 0] > 99.9
    peaks = np.array(re.findall(r'<circle cx="[\d.]+%" cy="([\d.]+)"', upright), float)
    assert len(peaks) > 8 and peaks.mean() < np.quantile(points(upright)[:, 1], 0.25)
    assert 8 < float(re.search(r"Breaths a minute</th>.*?</td><td[^>]*>([\d.]+)", upright)[1]) < 25
    assert "Inhaling goes up.</span></li>" in upright and "Inhaling goes down" in turned
    assert "clear breaths" in upright and "Speech has been found" in upright and "began at" in upright


def test_the_view_says_when_there_is_nothing_to_judge(talking):
    assert "waiting for a signal" in view(heard(np.empty(0)))
    flat = view(heard(np.full(1000, 7.0)))
    assert "unusable: belt off" in flat and "leads are plugged in" in flat and "nan" not in flat
    stalled = heard(talking[:1000])
    stalled.source.is_stalled = True
    assert "unusable: no signal" in view(stalled) and "Probability" not in view(stalled)


def test_the_page_says_at_once_that_a_signal_is_back_and_its_ticks_agree_with_its_advice(talking):
    session = heard(np.concatenate([talking[:1500], np.full(750, np.nan)]))
    assert "No samples are arriving" in view(session) and "✓" not in view(session)
    shown = []
    for second in talking[:1500].reshape(-1, 25):
        session.push(second)
        shown.append(view(session))
        assert not ("<h1>unusable" in shown[-1] and "The belt shows clear" in shown[-1])
    assert "the signal is back" in shown[2] and "The belt shows clear" in shown[-1]
    assert not any(
        "No samples" in page or "no signal</h1>" in page or "being lost" in page for page in shown[2:]
    )


def test_only_the_whole_address_is_answered():
    def status(address, path):
        connection = HTTPConnection(address.hostname, address.port)
        connection.request("GET", path)
        with connection.getresponse() as answer:
            return answer.status

    with serving({"": "page"}) as first, serving({}) as second:
        address = urlsplit(first)
        paths = (address.path, f"{address.path}other", "/", "/view", urlsplit(second).path, address.path[:-1])
        assert address.hostname == "127.0.0.1"
        assert [status(address, path) for path in paths] == [200, 404, 403, 403, 403, 307]


def test_the_demo_tells_its_story(cli):
    status, output, _ = cli("live", "--demo", "--speed", 0)
    story = "Open http://127.0.0.1:.*warming up.*quiet.*began at.*ended at.*belt off"
    assert status == 0 and re.match(story, output, re.DOTALL)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_chromium_fetches_and_draws_the_view(talking, tmp_path):
    command = ["chromium", "--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    command += ["--disable-component-update", "--enable-logging=stderr", f"--user-data-dir={tmp_path}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    with serving(Page(heard(talking)).documents) as address:
        command += ["--virtual-time-budget=600", "--dump-dom", address]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert ":CONSOLE" not in shown.stderr  # a script's error, a malformed SVG, or something blocked
    assert 'class="trace"' in shown.stdout and 'id="lost" hidden' in shown.stdout
    assert "From &lt;b&gt;belt" in shown.stdout
