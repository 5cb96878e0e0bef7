import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from tests import reference
from wideberth.planning.ellipses import uncertainty_ellipses
from wideberth.planning.risk import hazards_of, path_risks, tail_table

EGO, GAUSSIAN = np.array([0, 0, 4.6, 1.85, 0.0]), tail_table()


def bound(others, covariance, tail=GAUSSIAN):
    return path_risks(hazards_of(others[None], covariance[None], tail), EGO[None])[0]


def test_the_bound_is_never_below_monte_carlo_on_10000_pairs(rng):
    draws, noise, informative = 600, rng.normal(size=(6000, 5)), 0
    for _ in range(10_000):
        other = rng.uniform([-7, -5, 3.3, 1.5, -np.pi], [7, 5, 5.5, 2.1, np.pi])
        other[4] *= rng.choice([0.01, 1])
        mixing = np.linalg.cholesky(np.corrcoef(rng.normal(size=(5, 12))))
        root = (rng.uniform(0.02, [1, 1, 0.5, 0.2, 0.5]) * rng.uniform(0.1, 1, 5))[:, None] * mixing
        claimed, first = bound(other[None], (root @ root.T)[None]), rng.integers(len(noise) - draws)
        if claimed < 1:
            hits = reference.overlaps(EGO, other + noise[first : first + draws] @ root.T).sum()
            assert hits == 0 or binom.sf(hits - 1, draws, claimed) > 1e-6, (other, root)
            informative += hits > 5 and claimed < 0.5
    assert informative > 300


def test_with_only_position_unsure_it_is_the_papers_bound_or_up_to_twice_that(rng):
    for _ in range(200):
        other = rng.uniform([5.5, -4, 4, 1.7, -3], [8, 4, 5, 2, 3])[None]
        covariance = np.diag([*rng.uniform(0.1, 1, 2), 0, 0, 0])[None]
        expected = reference.position_risk(EGO, other, covariance)
        assert expected - 1e-12 <= bound(other, covariance) <= 2.2 * expected + 1e-12


def test_with_no_uncertainty_it_is_the_overlap(rng):
    others = rng.uniform([-6, -4, 4, 1.7, -3], [6, 4, 5, 2, 3], (300, 5))
    np.testing.assert_array_equal(
        [bound(other[None], np.zeros((1, 5, 5))) for other in others], reference.overlaps(EGO, others)
    )


def test_heavy_tails_follow_the_quantiles_and_never_undercut_a_gaussian():
    tail = tail_table({0.5: 0.4, 0.99: 4.0})
    assert tail[400] == pytest.approx(0.005)
    assert (tail >= ndtr(-0.01 * np.arange(len(tail))) - 1e-12).all()


def test_the_ellipse_turns_with_its_box():
    footprint, covariance = np.array([[0, 0, 4, 2, np.pi / 2]]), np.diag([0.09, 0.0, 0, 0, 0])[None]
    np.testing.assert_allclose(uncertainty_ellipses(footprint, covariance, sigmas=1), [[2, 1.3]], atol=1e-7)
