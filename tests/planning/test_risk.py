import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from tests import reference
from wideberth.core.forecast import Paths
from wideberth.core.geometry.boxes import rotate
from wideberth.core.solids import Solids
from wideberth.planning.risk import hazards_of, mixture_hazards, tail_table, tracked_risk
from wideberth.planning.risk_bound import monte_carlo, path_risks, risk_bound_of
from wideberth.planning.rrt.ellipses import uncertainty_ellipses

EGO, GAUSSIAN = np.array([0, 0, 4.6, 1.85, 0.0]), tail_table()
BODY = (0.0, 0.0, 1.0, 0.0, 4.6, 1.85)


def bound(others, covariance, tail=GAUSSIAN):
    return path_risks(hazards_of(others[None], covariance[None], tail), EGO[None])[0]


def random_pair(rng):
    """An obstacle near the car, and the root of a covariance that ranges from a detection's to a long forecast's."""
    other = rng.uniform([-9, -6, 3.3, 1.5, -np.pi], [9, 6, 5.5, 2.1, np.pi])
    other[4] *= rng.choice([0.01, 1])
    other[2:4] *= rng.choice([0.2, 1, 1])
    mixing = np.linalg.cholesky(np.corrcoef(rng.normal(size=(5, 12))))
    deviations = rng.uniform(0.02, [1, 1, other[2] / 8, other[3] / 8, 0.5]) * rng.uniform(0.1, 1, 5)
    deviations[:2] *= rng.choice([1, 6], 2)
    root = deviations[:, None] * mixing
    root[:2] = rotate(root[:2].T, other[4]).T
    return other, root


def test_the_bound_is_never_under_monte_carlo_and_within_five_times_it(rng):
    noise, ratios = rng.normal(size=(10_000, 5)), []
    for _ in range(3000):
        other, root = random_pair(rng)
        claimed = bound(other[None], (root @ root.T)[None])
        draws = len(noise) if 0.01 < claimed < 0.3 else 600
        hits = reference.overlaps(EGO, other + noise[:draws] @ root.T).sum()
        assert hits == 0 or binom.sf(hits - 1, draws, claimed) > 1e-6, (other, root)
        if claimed > 0.01:
            ratios.append(claimed * draws / max(hits, 1))
    assert len(ratios) > 1000
    assert max(ratios) < 5


def test_the_quick_bound_is_never_under_monte_carlo(rng):
    noise, informative = rng.normal(size=(600, 5)), 0
    for _ in range(5000):
        other, root = random_pair(rng)
        quick = tracked_risk(hazards_of(other[None, None], (root @ root.T)[None, None], GAUSSIAN), 0, BODY)
        hits = reference.overlaps(EGO, other + noise @ root.T).sum()
        assert hits == 0 or binom.sf(hits - 1, len(noise), min(quick, 1)) > 1e-6, (other, root)
        informative += hits > 5 and quick < 0.5
    assert informative > 300


def test_with_only_position_unsure_it_is_at_most_the_papers_bound(rng):
    for _ in range(200):
        other = rng.uniform([5.5, -4, 4, 1.7, -3], [8, 4, 5, 2, 3])[None]
        covariance = np.diag([*rng.uniform(0.1, 1, 2), 0, 0, 0])[None]
        assert bound(other, covariance) <= 1.05 * reference.position_risk(EGO, other, covariance) + 2e-5


def test_a_whole_path_past_a_mixture_counts_each_obstacle_once(rng):
    path = np.tile(EGO, (30, 1)) + np.outer(np.arange(30), [0.6, 0, 0, 0, 0])
    for _ in range(10):
        places = rng.uniform([4, 2.3, 4, 1.7, -0.1], [14, 3, 5, 2, 0.1], (2, 3, 5))
        weights, existence = rng.dirichlet(np.ones(3), 2), np.array([1.0, 0.4])
        deviations = rng.uniform(0.3, 1, (2, 3, 5)) * [1, 0.5, 0.3, 0.1, 0.05]
        paths = Paths(weights, places[None], (deviations[..., None] ** 2 * np.eye(5))[None])
        hazards = mixture_hazards(paths, existence, GAUSSIAN)
        hits = np.zeros((4000, len(path)), bool)
        for owner in range(2):
            modes = rng.choice(3, len(hits), p=weights[owner])
            drawn, exists = rng.normal(places[owner, modes], deviations[owner, modes]), rng.random(len(hits))
            hits |= np.transpose([reference.overlaps(own, drawn) & (exists < existence[owner]) for own in path])
        bound, frequency = risk_bound_of(hazards, path), hits.any(axis=1).mean()
        assert 0.9 * frequency < bound.whole < min(3 * frequency, bound.steps.sum() / 2)
        assert (bound.steps > hits.mean(axis=0) - 0.01).all()
        np.testing.assert_allclose(monte_carlo(hazards, path, 4000, rng).mean(axis=0), hits.mean(axis=0), atol=0.035)


def test_sharing_what_was_sampled_changes_no_bound(rng):
    others = rng.uniform([4, 2.3, 4, 1.7, -0.1], [14, 3, 5, 2, 0.1], (6, 5))
    hazards, known = hazards_of(others[None], np.tile(0.03 * np.eye(5), (1, 6, 1, 1)), GAUSSIAN), {}
    for step in [0.5, 0.6, 0.5, 0.6]:
        path = EGO + np.outer(np.arange(20), [step, 0, 0, 0, 0])
        weighted = hazards._replace(weights=rng.uniform(0, 0.2, 6))
        assert risk_bound_of(weighted, path, known).whole == risk_bound_of(weighted, path).whole < 1
    assert known


def test_solids_specks_and_unseen_ground_each_count():
    solid, free = np.zeros((200, 50), bool), np.ones((200, 50), bool)
    solid[50, 25], free[150:] = True, False
    solids = Solids.of_cells(np.array([0.0, -5]), 0.2, solid, free, np.array([[20, 0.3, 0.25]]))
    nobody = hazards_of(np.zeros((1, 0, 5)), np.zeros((1, 0, 5, 5)), GAUSSIAN)
    path = np.tile(EGO, (4, 1)) + np.outer([4, 10, 20, 35], [1, 0, 0, 0, 0])
    risks = path_risks(nobody._replace(solids=solids, unseen=0.02, untracked=np.array([0, 0.001])), path)
    np.testing.assert_allclose(risks, [0, 1, 0.251, 0.021], atol=1e-6)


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
