"""Days of made-up evidence, which show what the rules do, and nothing of accuracy."""

from dataclasses import replace

import numpy as np
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.schemas.belt import FEATURES, BeltDay
from breathtalk.schemas.model import Calibration
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.signals import RATE_HZ, Screening
from breathtalk.tasks.belt.methods import network

BREATH_S = 4
USUAL_QUIET = -4.0
BUNDLED = bundled_model("belt")
# The evidence is the network's output as it stands.
MODEL = replace(
    BUNDLED,
    arrays=BUNDLED.arrays
    | {"conversation": np.array([1.0, 0, 0, 0]), "usual_quiet": np.array([[USUAL_QUIET, 0, 0]])},
)


def found_s(*stretches, model=MODEL, calibration=None):
    """The seconds of conversation in each stretch, which is given as its seconds and its evidence."""
    counts = [seconds // BREATH_S for seconds, _ in stretches]
    features = np.zeros((sum(counts), len(FEATURES)), np.float32)
    features[:, FEATURES.index("network_conversation")] = np.repeat([odds for _, odds in stretches], counts)
    breaths = (np.arange(len(features))[:, None] * BREATH_S + (0, 1, BREATH_S)) * RATE_HZ
    seconds = np.zeros(len(features) * BREATH_S, np.uint8)
    day = BeltDay(Screening(0, seconds, seconds), np.zeros(len(seconds) * RATE_HZ), breaths, features)
    found = network.classify(day, model, calibration).in_conversation
    return [part.sum() * BREATH_S for part in np.split(found, np.cumsum(counts)[:-1])]


@pytest.mark.parametrize(("quiet", "is_talk"), [(-8, True), (USUAL_QUIET, False)])
def test_the_same_evidence_counts_for_more_beside_clearer_quiet(quiet, is_talk):
    unlimited = replace(MODEL, parameters=MODEL.parameters | {"most_calm": np.inf})  # as the second model is
    assert (found_s((1800, quiet), (120, -0.4), (1800, quiet), model=unlimited)[1] > 60) == is_talk
    assert found_s((1800, quiet), (120, -0.4), (1800, quiet)) == [0, 0, 0]


def test_someone_whose_quiet_is_like_talk_needs_more_evidence():
    assert found_s((1800, USUAL_QUIET), (120, 0.9), (1800, USUAL_QUIET))[1] > 100
    assert found_s((1800, -1.5), (120, 0.9), (1800, -1.5)) == [0, 0, 0]


def test_a_nights_sleep_sets_no_level_for_the_day():
    day = ((7200, USUAL_QUIET), (120, -0.4), (1800, USUAL_QUIET))
    assert found_s((8 * 3600, -12), *day) == [0, 0, 0, 0]


def test_talk_throughout_stays_talk_and_silence_stays_silence():
    assert found_s((3600, 1.0)) == [3600]
    assert [found_s((3600, quiet)) for quiet in (-12, USUAL_QUIET, -1)] == [[0]] * 3


def test_faint_talk_counts_only_if_it_lasts():
    quiet = (1200, USUAL_QUIET)
    day = (quiet, (120, -0.04), quiet, (600, -0.04), quiet)
    found = found_s(*day)
    assert found[:3] == [0, 0, 0] and found[3] > 400 and found[4] == 0  # its edges are blurred
    strict = replace(MODEL, parameters=MODEL.parameters | {"faint_talk_odds": 0})
    assert not any(found_s(*day, model=strict))


def test_a_calibrations_threshold_is_not_taken_for_the_wearers_own_level():
    lenient = Calibration(MODEL.id, "adapted", "", {}, {"conversation": np.array([1.0, 0, 0, 2])})
    quiet = (1800, USUAL_QUIET)
    assert found_s(quiet, (120, -1.1), quiet, calibration=lenient)[1] > 100


def test_a_model_without_a_usual_quiet_is_judged_in_one_pass():
    earlier = replace(MODEL, arrays={k: v for k, v in MODEL.arrays.items() if k != "usual_quiet"})
    assert found_s((1800, -8), (300, -0.3), (1800, -8), model=earlier) == [0, 0, 0]


@pytest.mark.parametrize(
    ("share", "status"), [("model", "lab-model"), ("estimate", "lab-model"), (0.5, "adapted")]
)
def test_the_laboratory_model_is_said_to_be_kept_only_if_nothing_changes(share, status):
    too_few = BUNDLED.arrays["reference.features"][:10].astype(np.float32)
    calibration = network.calibrate(BUNDLED, too_few, AdaptationSettings(conversation_share=share))
    assert calibration.status == status
    assert bool(calibration.arrays) == (status == "adapted")
    assert ("is kept" in calibration.message) == (status == "lab-model")
