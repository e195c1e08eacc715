import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from breathtalk.catalog.study.participants import Participant
from breathtalk.flows.manage.demo import raw_path, write_simulated_day, write_simulated_study
from breathtalk.flows.plan.silence import silence
from breathtalk.tasks.belt.drift import judge
from breathtalk.tasks.simulate import DayPlan
from breathtalk.tasks.simulate.plan import Event


def topic(page, name):
    return re.search(f'<section[^>]* id="{name}".*?</section>', page, re.S)[0]


@pytest.mark.parametrize(
    ("last", "first_day", "last_day", "newest", "stopped"),
    [
        (-2, None, 5, -1, False),  # a late upload
        (-3, None, 5, -1, True),
        (-30, None, 0, -30, True),  # still due, though everyone is silent
        (-5, None, -1, -1, False),  # finished
        (-5, None, None, -1, True),
        (-5, None, None, -5, False),  # the study has ended
        (-400, None, None, -390, False),
        (-20, None, None, -1, False),  # old news
        (None, -4, 5, -1, True),  # never began
        (None, 2, 9, -1, False),
        (None, None, None, -1, False),
    ],
)
def test_only_someone_who_should_be_sending_has_stopped(last, first_day, last_day, newest, stopped):
    today = date(2025, 6, 1)
    last, first_day, last_day, newest = (
        None if days is None else today + timedelta(days) for days in (last, first_day, last_day, newest)
    )
    listed = Participant("p", first_day=first_day, last_day=last_day)
    assert bool(silence(last, listed, newest, today)) == stopped


@pytest.mark.slow
def test_the_first_screen_names_each_problem_and_nobody_else(small, refresh):
    loose = DayPlan(participant="slack", hours=0.5, events=(Event("loose", 300, 1500),))
    write_simulated_day(small.folder, loose)
    (small.folder / "raw/main/008/bad.csv").write_text("time,respiration\nsoon,1\n")
    people = "007,2025-03-01,2025-03-20\n008,2025-03-01,2025-03-05\nslack,,\nabsent,2025-03-02,2025-03-20\n"
    (small.folder / "participants.csv").write_text(f"participant,first_day,last_day\n{people}")

    page = refresh(small.folder, date(2025, 3, 9))

    assert "raw/main/008/bad.csv" in topic(page, "file-failed") and "soon" in topic(page, "file-failed")
    assert re.findall("<b>(.*?)</b>", topic(page, "stopped-sending")) == ["absent", "main/007"]
    assert re.search(r"main/slack/2025-03-04.*loose for (19|20) min", topic(page, "belt-loose"))
    assert "007" not in topic(page, "belt-loose")
    assert "stopped-sending" not in refresh(small.folder, date(2025, 4, 1), run=False)


def test_a_day_in_the_future_is_not_a_sites_newest(small, refresh):
    write_simulated_day(small.folder, DayPlan(participant="007", start=datetime(2031, 5, 5, 9), hours=0.05))
    sites = refresh(small.folder).partition('id="sites"')[2].partition("</table>")[0]
    assert re.findall(r"(\d{4})-\d\d-\d\d", sites) == ["2025"]


def test_drift_needs_a_large_change_that_people_share():
    assert judge([0.9, 1.0, 1.1], 0.1, 8).verdict == "drifted"
    assert judge([-0.9, -1.0, -1.1], 0.1, 8).verdict == "drifted"
    assert judge([0.3, 0.3, 0.3], 0.1, 8).verdict == "stable"
    assert judge([0.0, 0.1, 2.0], 0.1, 8).verdict == "unclear"
    assert judge([2.0, 2.0], 0.1, 8).verdict == "unknown"


@pytest.mark.slow
def test_a_site_with_noisier_belts_has_drifted_and_one_that_talks_more_has_not(tmp_path, refresh):
    def plans(site, start, seeds, share):
        return [DayPlan(site, f"p{n}", start, hours=0.4, seed=n, conversation_share=share) for n in seeds]

    march, may = datetime(2025, 3, 4, 8), datetime(2025, 5, 4, 8)
    first = [plan for site in ("noisy", "chatty") for plan in plans(site, march, range(3), 0.25)]
    write_simulated_study(tmp_path, first, "adaptation = { min_usable_hours = 1, min_participants = 3 }")
    assert refresh(tmp_path).count(">stable<") == 2

    for plan in plans("chatty", may, range(3, 7), 0.6):
        write_simulated_day(tmp_path, plan)
    for plan in plans("noisy", may, range(3, 7), 0.25):
        write_simulated_day(tmp_path, plan)
        samples = pd.read_csv(tmp_path / raw_path(plan))
        noise = ndimage.gaussian_filter1d(np.random.default_rng(plan.seed).normal(size=len(samples)), 5)
        samples["respiration"] += 0.15 * plan.gain * noise / noise.std()
        samples.to_csv(tmp_path / raw_path(plan), index=False)
    page = refresh(tmp_path)

    assert re.findall("<b>(.*?)</b>", topic(page, "site-drifted")) == ["noisy"]
    assert page.count(">stable<") == 1
    site = (tmp_path / "reports/sites/noisy.html").read_text()
    assert "Drift: drifted" in site and topic(site, "weighting").count("<circle") == 2 * 3  # features

    for file in tmp_path.glob("store/work/noisy/p3/*/measured-*"):
        file.write_bytes(b"damaged")
    (tmp_path / "reports/.state.json").unlink()
    assert 'id="site-drifted"' in refresh(tmp_path, run=False)  # the report reads no signal for it
