from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import roc_auc_score

from breathtalk.tasks.accelerometer import transfer
from breathtalk.tasks.accelerometer.transfer import auc, axis_scale, compare, own_folds, paper_features


def crowd(count):
    """Two kinds of people, whose windows lie apart and whose speech goes opposite ways."""
    rng, people = np.random.default_rng(0), []
    for k in range(count):
        speaking, kind = np.arange(60) % 20 < 10, 1 if k % 2 else -1
        features = rng.normal(size=(60, 3)) + np.outer(speaking - 0.5, [3 * kind, 0, 0]) + [0, 0, 4 * kind]
        people.append(
            transfer.PersonWindows(f"p{k}", f"p{k}", features, features, speaking, 2 * np.arange(60))
        )
    return people


def test_the_seventy_features_against_scipy(wearers):
    windows = wearers[0].day.windows()
    features = paper_features(windows, axis_scale([windows]))
    axes = (windows - windows.mean(axis=(1, 2), keepdims=True, dtype=float)) / windows.std(
        axis=(1, 2), keepdims=True, dtype=float
    )
    assert features.shape == (359, 70)
    for first, series in ((0, axes[0]), (40, np.abs(axes[1])), (60, np.linalg.norm(axes, axis=0))):
        hz, density = signal.periodogram(series, 25, "hann")
        expected = [
            series.mean(axis=1),
            series.var(axis=1),
            density[:, 1],
            density[:, (hz > 5.2) & (hz < 8.1)].mean(axis=1),
        ]
        np.testing.assert_allclose(
            features[:, first + np.array([0, 1, 3, 9])].T, expected, rtol=1e-2, atol=1e-4
        )


def test_moving_a_distribution_costs_the_distance():
    sample = crowd(1)[0].sample
    assert transfer.compared(sample, sample[::-1] + np.array([3, 4, 0]), "emd") == pytest.approx(5)


def test_source_weights_are_kernel_ridge_regression_about_the_mean():
    points = np.random.default_rng(0).normal(size=(7, 4))
    gram, targets = np.exp(-np.abs(points[:, None] - points).sum(axis=2)), points[:6] ** 2
    ridge = KernelRidge(alpha=0.1, kernel="precomputed").fit(gram[:6, :6], targets - targets.mean(axis=0))
    found = transfer.source_weights(gram[:6, :6], gram[6, :6], 0.1) @ targets
    np.testing.assert_allclose(found, ridge.predict(gram[6:, :6])[0] + targets.mean(axis=0))


@pytest.mark.parametrize("kernel", ["emd", "density"])
@pytest.mark.slow
def test_transfer_wins_where_people_differ_as_their_distributions_do(kernel):
    means = {name: mean.value for name, mean in compare(crowd(6), kernel).means().items()}
    assert min(means["transferred"], means["person_dependent"]) > 0.9 > 0.6 > means["person_independent"]
    *sources, new = crowd(7)
    coefficients = transfer.transferred_classifier(new.sample, transfer.fit_transfer(sources, kernel), kernel)
    assert auc(new.features @ coefficients[:-1], new.speaking) > 0.9


def test_a_source_with_wrong_labels_ranks_last():
    people = crowd(12)[1::2]
    people[2] = replace(people[2], speaking=~people[2].speaking)
    assert list(compare(people, "density").sources)[-1] == people[2].name


def test_no_window_is_trained_on_beside_itself():
    start_s = np.append(2 * np.arange(45), 500)
    folds = own_folds(start_s)
    assert (sum(tested for tested, _ in folds) == 1).all()
    assert all(np.abs(start_s[tested, None] - start_s[trained]).min() == 4 for tested, trained in folds)


def test_auc_counts_ties_as_half():
    scores, positive = np.array([0, 0, 1, 2, 2, 3.0]), np.array([0, 1, 0, 1, 0, 1], bool)
    assert auc(scores, positive) == pytest.approx(roc_auc_score(positive, scores))


def test_a_long_day_gives_a_bounded_sample(wearer):
    assert transfer.scale_and_sample([wearer(hours=2).day])[1].shape == (300, 70)
