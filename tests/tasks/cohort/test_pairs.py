"""Estimates over talk groups."""

import pandas as pd
from pytest import approx

from breathtalk.tasks.cohort.pairs import pair_estimates, rests_on_unsure_talk

# A couple with two days, and a team of three with one.
DAYS = pd.DataFrame(
    {
        "talk_group": ["couple", "couple", "team", "team", "team"],
        "participant": ["a", "a", "c", "c", "d"],
        "partner": ["b", "b", "d", "e", "e"],
        "together_minutes": [80.0, 120.0, 10.0, 20.0, 30.0],
        "clock_offset_s": [1.0, None, 2.0, 2.0, 0.0],
    }
).assign(
    site="main",
    partner_site="main",
    both_usable_minutes=400.0,
    apart_minutes=5.0,
    unsure_minutes=1.0,
    participant_speaking_percent=30.0,
    partner_speaking_percent=70.0,
)
OWN = pd.DataFrame({"sensor": "belt", "floor": [1, 1, 1, 1, 2]})
PARTNERS = OWN.assign(floor=[1, 1, 2, 2, 2])
SENSOR = OWN[["sensor"]]


def test_each_talk_group_counts_once():
    rows = pair_estimates(DAYS, SENSOR, SENSOR, 0).set_index("measure")
    assert rows.loc["together_minutes", ["mean", "talk_groups", "days"]].tolist() == [60, 2, 5]
    means = rows["mean"][["together_percent", "larger_speaking_percent", "offset_found_percent"]]
    assert means.tolist() == approx([15, 70, 75])


def test_a_pair_whose_people_differ_is_mixed():
    rows = pair_estimates(DAYS, OWN, PARTNERS, 0).query("measure == 'together_minutes'")
    assert dict(zip(rows.floor, rows["mean"], strict=True)) == {"1": 100, "2": 30, "mixed": 15}


def test_figures_of_few_talk_groups_are_hidden():
    rows = pair_estimates(DAYS, SENSOR, SENSOR, 3)
    assert rows.suppressed.all() and rows["mean"].isna().all()


def test_unsure_talk_is_noticed_in_any_one_group():
    days = DAYS.assign(unsure_minutes=[1.0, 1.0, 10.0, 10.0, 10.0])
    assert not rests_on_unsure_talk(pair_estimates(days, SENSOR, SENSOR, 0))
    assert rests_on_unsure_talk(pair_estimates(days, OWN, PARTNERS, 0))
    assert not rests_on_unsure_talk(pair_estimates(days, OWN, PARTNERS, 2))  # nothing is told of hidden cells
