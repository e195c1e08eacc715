import pytest

from breathtalk.schemas.signals import Quality
from breathtalk.tasks.live.advice import on_fit, on_polarity
from breathtalk.tasks.live.detector import NO_BREATH, Second
from breathtalk.tasks.live.looking import Wearing


def fit(*reasons, is_stalled=False):
    return on_fit([Second(0, "unusable" if each else "quiet", reason=each) for each in reasons], is_stalled)


def test_fit_waits_for_a_verdict_and_overlooks_a_moment():
    assert fit().outcome == fit(*["warming_up"] * 20).outcome == "waiting"
    assert fit(*["clipped"] * 30, *[None] * 8, "artifact", "artifact").outcome == "waiting"
    assert fit(*["clipped"] * 30, "artifact", "artifact", *[None] * 8).outcome == "good"
    assert "Loosen" in fit(None, *["clipped"] * 5, "artifact").text
    assert "No samples" in fit(*[None] * 10, is_stalled=True).text


def test_fit_stops_blaming_a_fault_that_is_over_but_not_one_that_recurs():
    assert fit(*["belt_off"] * 30, None, None).outcome == "waiting"
    assert fit(*["belt_off"] * 30, None, "belt_off", None).outcome == "bad"


def test_every_reason_has_a_remedy():
    never_live = (Quality.OK, Quality.VIGOROUS, Quality.SLEEP, Quality.EXCLUDED, Quality.STAGED)
    of_a_belt = [each.name.lower() for each in Quality if each not in never_live]
    assert {fit(*[reason] * 10).outcome for reason in (*of_a_belt, NO_BREATH)} == {"bad"}


@pytest.mark.parametrize(
    ("worn_s", "odds", "given", "outcome", "words"),
    [
        (20, 9, "auto", "waiting", "not yet clear"),
        (90, -0.2, "inhale-up", "waiting", "not yet clear"),
        (90, 9, "auto", "good", "goes up"),
        (90, -9, "auto", "good", "goes down"),
        (90, -9, "inhale-down", "good", "down, as set"),
        (90, -9, "inhale-up", "bad", "set to inhale-up"),
    ],
)
def test_polarity(worn_s, odds, given, outcome, words):
    advice = on_polarity(Wearing(0, worn_s, odds), given)
    assert advice.outcome == outcome and words in advice.text
