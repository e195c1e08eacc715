import numpy as np
import pytest

from breathtalk.tasks.belt.adaptation import (
    estimate_share,
    evidence_shift,
    importance_weights,
    select_features,
)


def domains(shift, rows=4000):
    rng = np.random.default_rng(0)
    lab = rng.normal(size=(rows, 3))
    return lab, lab[:, 1] + rng.normal(size=rows) > 0, rng.normal([shift, 0, 0], size=(rows, 3))


def test_weights_move_the_lab_towards_the_field():
    lab, labels, field = domains(1.0)
    weighting = importance_weights(lab, labels, field)
    assert weighting.fault is None
    # The paper's 1 / (1 - Q) makes the lab an even mixture of both.
    assert np.average(lab[:, 0], weights=weighting.weights) == pytest.approx(0.5, abs=0.08)
    assert weighting.figures["lab_field_auc"] == pytest.approx(0.76, abs=0.03)
    assert weighting.figures["lab_field_auc_weighted"] < weighting.figures["lab_field_auc"] - 0.08
    assert 2000 < weighting.figures["effective_sample_size"] < 3500


def test_weights_are_clipped():
    weighting = importance_weights(*domains(2.2))
    assert weighting.weights.max() == pytest.approx(10 * np.median(weighting.weights))
    assert weighting.figures["clipped_share"] > 0


@pytest.mark.parametrize(
    ("shift", "rows", "cause"), [(5, 4000, "overlap"), (0, 50, "only 50"), (1, 220, "few")]
)
def test_degenerate_weights_are_refused(shift, rows, cause):
    assert cause in importance_weights(*domains(shift, rows)).fault


def test_selection_finds_the_feature_that_tells_the_classes_apart():
    lab, labels, _ = domains(0)
    assert select_features(lab * [100, 0.01, 1], labels, np.ones(len(lab)), 1).tolist() == [1]


@pytest.mark.parametrize("share", [0.15, 0.6])
def test_the_share_is_recovered_without_labels(share):
    rng = np.random.default_rng(0)
    values = rng.normal(np.where(rng.random(8000) < share, 1, -1))
    assert estimate_share(2 * values) == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(
    ("quiet", "talk", "share", "expected"),
    [
        pytest.param(-4, 4, 0.3, 0, id="like the laboratory"),
        pytest.param(-5, 1, 0.4, -1.7, id="people who say little"),
        pytest.param(-2, 2, 0.3, 0, id="a belt that blurs the classes"),
        pytest.param(-7, 4, 0.3, 0, id="only the quiet is clearer"),
        pytest.param(-2, 6, 0.3, 0, id="more evidence never raises the threshold"),
        pytest.param(-7, 4, 0.0, 0, id="a silent site"),
        pytest.param(-8, -2, 0.4, 0, id="a silent site with two kinds of people"),
        pytest.param(-4, 1, 1.0, 0, id="talk throughout"),
        pytest.param(-12, 1, 0.4, -2, id="the limit"),
    ],
)
def test_the_threshold_is_lowered_only_for_faint_talk_beside_clear_quiet(quiet, talk, share, expected):
    rng = np.random.default_rng(0)
    labels = rng.random(8000) < 0.5
    field = rng.normal(np.where(rng.random(8000) < share, talk, quiet), 2)
    assert evidence_shift(rng.normal(np.where(labels, 4, -4), 2), labels, field) == pytest.approx(
        expected, abs=0.2
    )
