"""fitting.csv: staged minutes, personal references, and what is said when a fitting is no good."""

import json
from datetime import datetime

import pandas as pd
import pytest

import breathtalk
from breathtalk.catalog.bundled_models import generations
from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.store import Ledger
from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow

HEADER = "participant,start,end,label\n"
SILENCE, CHAT = "2025-03-03 10:00,2025-03-03 10:02", "2025-03-03 10:02,2025-03-03 10:04"
GOOD = f"007,{SILENCE},quiet\n007,{CHAT},chat\n"
SETTINGS = "daily.min_usable_hours = 0.01\nsummary.min_valid_days = 1"


def minutes(participant, count, start, share, seed):
    return DayPlan(
        participant=participant, hours=count / 60, start=start, conversation_share=share, seed=seed
    )


@pytest.fixture
def study(tmp_path):
    """007 was fitted on the day before their one real day. 008 was not."""
    plans = [
        minutes("007", 2, datetime(2025, 3, 3, 10, 0), share=0, seed=1),
        minutes("007", 2, datetime(2025, 3, 3, 10, 2), share=1, seed=2),
        minutes("007", 6, datetime(2025, 3, 4, 8, 0), share=0.5, seed=3),
        minutes("008", 3, datetime(2025, 3, 4, 8, 0), share=0.5, seed=4),
    ]
    write_simulated_study(tmp_path / "study", plans, SETTINGS)
    return tmp_path / "study"


@pytest.fixture
def run_with(study, run_in_process):
    def run(rows):
        (study / "fitting.csv").write_text(HEADER + rows)
        return run_in_process(study)

    return run


def table(study, name):
    return pd.read_parquet(study / f"tables/{name}.parquet")


def codes(study):
    findings = table(study, "findings")
    own = findings[findings.code.str.startswith("fitting") | (findings.path == "fitting.csv")]
    return list(zip(own.code, own.participant.fillna(""), strict=True))


def test_a_fitting_is_staged_and_judges_its_persons_days(study, run_in_process, run_with, assert_as_fresh):
    run_in_process(study)
    before = (
        table(study, "breaths").query("date > date.min()").groupby("participant").conversation_probability
    )

    done = run_with(GOOD)

    assert (done["measure"], done["fitting"], done["classify"]) == (1, 1, 2)
    daily = table(study, "daily")
    assert daily.staged_minutes.tolist() == [4, 0, 0] and daily.usable_minutes[0] == 0
    assert daily.personal_reference.tolist() == [True, True, False]
    assert table(study, "participants").personal_reference.tolist() == [True, False]
    after = table(study, "breaths").groupby("participant").conversation_probability
    assert (before.sum() != after.sum()).tolist() == [True, False]
    assert codes(study) == []
    assert "classify" not in run_in_process(study)
    assert_as_fresh(study)

    run_with("")
    assert not table(study, "daily").personal_reference.any()
    assert_as_fresh(study)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (f"007,{SILENCE},conversation\n007,{CHAT},quiet\n", ["fitting-indistinct"]),
        (f"007,{SILENCE},quiet\n", ["fitting-too-short"]),
        (GOOD.replace("03-03", "02-03"), ["fitting-too-short"]),
        (GOOD.replace("chat", "reading"), ["fitting-too-short", "unreadable-row"]),
        (GOOD.replace("03-03 10:04", "03-04 10:04"), ["fitting-too-short", "unreadable-row"]),
    ],
)
def test_a_bad_fitting_gives_a_finding_and_no_reference(study, run_with, rows, expected):
    run_with(rows)
    assert sorted(codes(study)) == [(code, "007") for code in expected]
    daily = table(study, "daily")
    assert not daily.personal_reference.any() and daily.usable_minutes[1] > 5


def test_an_earlier_model_keeps_its_numbers_and_says_so(study, run_in_process, run_with):
    (study / "models").mkdir(exist_ok=True)
    record = {"format_version": 1, "models": {"belt": generations("belt")[1].id}}
    (study / "models/bundled.json").write_text(json.dumps(record))
    run_in_process(study)
    before = table(study, "daily")[1:]
    run_with(GOOD)
    pd.testing.assert_frame_equal(table(study, "daily")[1:], before, check_dtype=False)
    assert codes(study) == [("fitting-unused", "")]


def test_summaries_warn_if_groups_differ_in_their_references(study, run_with):
    def warned():
        return "references-uneven" in [each.code for each in breathtalk.open_study(study).cohort.findings()]

    run_with(GOOD)
    assert not warned()
    (study / "participants.csv").write_text("participant,group\n007,a\n008,b\n")
    assert warned()
    (study / "participants.csv").write_text("participant,sex\n007,f\n008,m\n")
    with pytest.warns(UserWarning, match="personal reference differs by sex"):
        breathtalk.open_study(study).cohort.estimates(["sex"])


def test_a_withdrawal_erases_the_reference(study, run_with, run_in_process):

    run_with(GOOD)
    assert list(Ledger(open_study(study).store)["fitting"]) == ["main/007"]
    begin_withdrawal(open_study(study), "main", "007")
    run_in_process(study)
    assert not Ledger(open_study(study).store)["fitting"]
    assert codes(study) == []
