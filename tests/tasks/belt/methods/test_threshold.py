"""The wearer's own threshold, on days whose features are made by hand."""

from dataclasses import replace

import numpy as np
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.schemas.belt import FEATURES, NETWORK_FEATURES, BeltDay, PersonalReference
from breathtalk.schemas.signals import RATE_HZ, Screening
from breathtalk.tasks.belt.methods import network
from breathtalk.tasks.day_tables.doubts import misreading

BREATH_S, BREATHS_A_MINUTE = 4, 15


def features(level):
    """Of a breath that is the laboratory's usual quiet at 0, and its usual talk at 1."""
    quiet, talk = (bundled_model("belt").arrays[f"usual_{name}"][0] for name in ("quiet", "talk"))
    row = np.zeros(len(FEATURES), np.float32)
    row[[FEATURES.index(name) for name in NETWORK_FEATURES]] = quiet + level * (talk - quiet)
    return row


def day_of(*stretches):
    """Each stretch is its minutes and its level."""
    rows = np.vstack([np.tile(features(level), (BREATHS_A_MINUTE * count, 1)) for count, level in stretches])
    starts = np.arange(len(rows)) * BREATH_S * RATE_HZ
    seconds = np.ones(len(rows) * BREATH_S, np.uint8)
    breaths = starts[:, None] + np.array([0, RATE_HZ, BREATH_S * RATE_HZ])
    return BeltDay(Screening(0, seconds, seconds), np.zeros(0), breaths, rows)


def judged(day, fitted_at=None):
    if fitted_at:
        day = replace(day, reference=PersonalReference(*(tuple(features(level)) for level in fitted_at)))
    return network.classify(day, bundled_model("belt"), None)


def test_a_reference_finds_the_talk_of_someone_who_says_little():
    day = day_of((20, 0), (10, 0.33))
    assert not judged(day).in_conversation.any()
    assert judged(day, fitted_at=(0, 0.33)).in_conversation.mean() == pytest.approx(1 / 3, abs=0.03)


def test_a_reference_silences_someone_whose_quiet_looks_like_talk():
    day = day_of((30, 0.65))
    assert judged(day).in_conversation.all()
    assert not judged(day, fitted_at=(0.65, 1.2)).in_conversation.any()


def test_hours_of_calm_sleep_do_not_make_waking_quiet_into_talk():
    assert not judged(day_of((120, -0.8), (10, 0.2))).in_conversation.any()


def test_only_time_near_the_threshold_is_borderline():
    assert judged(day_of((20, 0), (10, 1))).borderline.mean() < 0.02
    assert judged(day_of((20, 0), (10, 0.47))).borderline.mean() > 0.3


@pytest.mark.parametrize(
    ("minutes", "conversation", "borderline", "cause"),
    [
        (600, 0, 0, None),
        (600, 30, 5, None),
        (60, 100, 0, None),
        (600, 95, 0, "Nearly all"),
        (600, 0, 30, "Much of"),
    ],
)
def test_people_are_called_misread_in_either_direction(minutes, conversation, borderline, cause):
    found = misreading(minutes, conversation, borderline)
    assert found is None if cause is None else found.startswith(cause)
