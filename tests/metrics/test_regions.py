import numpy as np

from wideberth.core.forecast import Forecast
from wideberth.metrics.regions import region_levels


def test_a_gaussians_levels_follow_from_the_distance():
    radii = np.array([0.1, 1.0, 2.0, 2.45, 3.0, 6.0])
    forecast = Forecast(np.ones((6, 1)), np.zeros((6, 1, 2)), np.tile(np.diag([4.0, 1.0]), (6, 1, 1, 1)))
    levels = region_levels(forecast, np.column_stack([2 * radii, np.zeros(6)]))
    np.testing.assert_allclose(levels, 1 - np.exp(-(radii**2) / 2), atol=0.01)


def test_a_mixtures_own_samples_have_uniform_levels(rng):
    count, weights, means, roots = 4000, np.array([0.6, 0.3, 0.1]), rng.normal(0, 2, (3, 2)), rng.normal(size=(3, 2, 2))
    modes = rng.choice(3, count, p=weights)
    points = means[modes] + (roots[modes] @ rng.normal(size=(count, 2, 1)))[..., 0]
    forecast = Forecast(weights[None], means[None], (roots @ roots.mT)[None])[np.zeros(count, int)]
    levels = region_levels(forecast, points)
    np.testing.assert_allclose([(levels <= level).mean() for level in (0.5, 0.8)], [0.5, 0.8], atol=0.025)
    np.testing.assert_allclose([(levels <= level).mean() for level in (0.95, 0.99)], [0.95, 0.99], atol=0.01)
