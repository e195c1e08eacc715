"""A pair's day, on simulated partners whose conversations are known. This shows plumbing, not accuracy."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest
from pytest import approx

from breathtalk.catalog.models import bundled_model
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.schemas.tables.pairs import PairKey
from breathtalk.tasks.pairs.day import judge_pair
from breathtalk.tasks.pairs.tables import pair_tables
from breathtalk.tasks.pairs.wearer import Wearer, laid_out
from breathtalk.tasks.simulate import DayPlan, simulate_day
from breathtalk.tasks.simulate.body import with_partner

FIRST = DayPlan(hours=4, conversation_share=0.5, accelerometer=False)
SECOND = replace(FIRST, seed=1, conversation_share=0, partner=FIRST)
STRANGER = replace(FIRST, seed=2, conversation_share=0.9)
TRUE_MINUTES = with_partner(SECOND).sum() / 60
KEY = PairKey("main", "001", date(2025, 3, 4), "main", "002", date(2025, 3, 4))


@cache
def wearer(plan):
    day, middles = simulate_day(plan), np.arange(plan.duration_s) + 0.5
    breaths = day.breaths.iloc[np.searchsorted(day.breaths.start_s, middles, "right") - 1]
    flags = breaths.in_conversation.to_numpy(), breaths.speaking.to_numpy()
    return Wearer(plan.start_s, day.samples.respiration.to_numpy(float), np.ones(len(middles), bool), *flags)


def judged(own, *partners):
    tables = pair_tables(KEY, judge_pair(own, partners, bundled_model("pairs")), "model")
    return tables["pair_days"].to_pandas(), tables["pair_episodes"].to_pandas()


def start_seconds(episodes):
    return episodes.start_time.map(lambda time: int(time.timestamp()) - FIRST.start_s)


def test_talk_with_each_other_is_told_from_talk_at_the_same_time():
    days, episodes = judged(wearer(FIRST), wearer(SECOND))
    [day] = days.itertuples()
    is_true = with_partner(SECOND)[start_seconds(episodes) + 10]
    probability = episodes.together_probability
    assert probability[is_true].mean() > 0.7 and probability[~is_true].mean() < 0.4
    assert day.together_minutes == approx(TRUE_MINUTES, rel=0.35)  # all their overlap would be twice as much
    assert day.together_minutes == approx(episodes.duration_s @ episodes.together_probability / 60)
    assert day.together_minutes + day.apart_minutes == approx(episodes.duration_s.sum() / 60)
    assert day.both_usable_minutes == approx(240, abs=0.1)


def test_shares_of_the_speaking_are_of_the_time_together():
    talkative = replace(wearer(FIRST), speaking=with_partner(SECOND))
    [day] = judged(talkative, wearer(SECOND))[0].itertuples()
    assert 55 < day.participant_speaking_percent < 70  # over all their talk, it would be about 50
    assert day.participant_speaking_percent + day.partner_speaking_percent == approx(100)


@pytest.mark.parametrize("ahead_s", [-60, 7, 45])
def test_the_clocks_offset_is_found_and_allowed_for(ahead_s):
    agreed, _ = judged(wearer(FIRST), wearer(SECOND))
    days, _ = judged(wearer(FIRST), replace(wearer(SECOND), start_s=SECOND.start_s + ahead_s))
    assert days.clock_offset_s[0] == approx(ahead_s, abs=1)
    assert days.together_minutes[0] == approx(agreed.together_minutes[0], rel=0.05)


def test_a_clock_that_is_set_during_the_day_is_followed():
    morning = laid_out([wearer(SECOND)], SECOND.start_s, 7200)
    later = laid_out([wearer(SECOND)], SECOND.start_s + 7200, 7200)
    _, episodes = judged(wearer(FIRST), morning, replace(later, start_s=later.start_s + 30))
    found = episodes.clock_offset_s.dropna()
    assert (found.iloc[0], found.iloc[-1]) == approx((0, 30), abs=1.5)


@pytest.mark.parametrize("other, ahead_s", [(STRANGER, 0), (SECOND, 100)])
def test_searching_finds_no_offset_where_none_fits(other, ahead_s):
    days, episodes = judged(wearer(FIRST), replace(wearer(other), start_s=other.start_s + ahead_s))
    assert days.clock_offset_s.isna().all() and episodes.clock_offset_s.isna().all()
    assert days.together_minutes[0] < 0.3 * days.apart_minutes[0]


def test_a_short_stretch_is_near_even_odds_and_counts_as_unsure():
    brief = np.zeros(FIRST.duration_s, bool)
    brief[with_partner(SECOND).argmax() + 20 :][:8] = True
    days, episodes = judged(replace(wearer(FIRST), in_conversation=brief), wearer(SECOND))
    assert episodes.together_probability.tolist() == approx([0.5], abs=0.2)
    assert days.unsure_minutes[0] == approx(8 / 60)
    assert days.participant_speaking_percent.isna().all()


def test_dropping_out_together_is_no_sign_of_talk():
    usable = np.random.default_rng(0).random(FIRST.duration_s // 5).repeat(5) > 0.15

    def patchy(plan):
        changes = np.diff(wearer(plan).wave, prepend=0) * usable.repeat(RATE_HZ)
        return replace(wearer(plan), wave=np.cumsum(changes), usable=usable)

    days, _ = judged(patchy(FIRST), patchy(STRANGER))
    assert days.together_minutes[0] < 0.6 * days.apart_minutes[0]


def test_a_silent_day_is_zero_and_one_without_shared_time_has_no_row():
    silent = replace(wearer(SECOND), in_conversation=np.zeros(SECOND.duration_s, bool))
    days, episodes = judged(wearer(FIRST), silent)
    assert episodes.empty and days[["together_minutes", "apart_minutes"]].values.tolist() == [[0, 0]]
    days, episodes = judged(wearer(FIRST), replace(wearer(SECOND), start_s=SECOND.start_s + 5 * 3600))
    assert days.empty and episodes.empty
