import numpy as np
import pytest
from scipy import spatial, stats

from breathtalk.tasks.accelerometer.earth_movers import earth_movers_distance


@pytest.mark.parametrize("sizes", [(30, 30), (41, 40), (12, 50), (1, 7)])
def test_the_distance_is_that_of_the_whole_linear_programme(sizes):
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=(size, 5)) * rng.gamma(2, 1, (size, 1)) for size in sizes)
    found = earth_movers_distance(spatial.distance.cdist(first, second))
    assert found == pytest.approx(stats.wasserstein_distance_nd(first, second), rel=1e-7)


@pytest.mark.parametrize("apart", [0, 3])
def test_samples_of_one_repeated_point_are_as_far_apart_as_the_points(apart):
    assert earth_movers_distance(np.full((20, 30), float(apart))) == pytest.approx(apart)
