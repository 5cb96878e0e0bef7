import numpy as np
import pytest
import torch
from torch.nn import functional

from wideberth.models.detector.pillar_net import Coarsening, PillarNet, RingConvolution
from wideberth.models.detector.pillars import PILLAR_FEATURES, PillarMaker
from wideberth.models.detector.points import Points, bundle_max, count_of, owners, range_sums, runs_of, spread_evenly
from wideberth.models.muon import Muon, orthogonalised


def pillars_of(cloud, numbers=None):
    cloud = torch.as_tensor(cloud, dtype=torch.float32)
    numbers = torch.zeros(len(cloud), dtype=torch.long) if numbers is None else numbers
    return PillarMaker(0.3, 0.1, 40, (-4, 3))(cloud, numbers)


@pytest.fixture
def posts(rng):
    """Sloping ground, and twenty posts in the middles of pillars."""
    xy = rng.uniform(-10, 10, (20_000, 2))
    feet = (rng.choice(60, (20, 2), replace=False) - 29.5) * 0.3
    xy = np.vstack([xy, feet.repeat(50, axis=0) + rng.uniform(-0.05, 0.05, (1000, 2))])
    z = -1.73 + 0.02 * xy[:, 0] + np.r_[np.zeros(20_000), rng.uniform(0, 1.5, 1000)]
    return np.column_stack([xy, z, rng.random(len(z))]), feet


def test_only_what_stands_becomes_a_pillar(posts):
    cloud, feet = posts
    found = pillars_of(cloud)
    assert len(found.features) == len(feet)
    assert torch.cdist(torch.tensor(feet).float(), found.points.xyz[:, :2]).amin(dim=1).max() < 0.06
    stands = found.pillar < len(feet)
    assert (found.fine.xyz[stands, :2] - found.points.xyz[found.pillar[stands], :2]).abs().max() < 0.3
    assert (~stands).sum() == len(np.unique(np.floor(cloud[:, :2] / 0.3), axis=0)) - len(feet)


def test_thinning_keeps_the_first_usable_point_of_each_voxel_in_order(rng):
    cloud = np.column_stack([rng.uniform(-1, 1, (9000, 2)), rng.uniform(-5, 4, 9000), rng.random(9000)]).repeat(2, 0)
    cloud[::7, 3], cloud[::11, 0] = np.nan, np.inf
    usable = cloud[np.isfinite(cloud).all(axis=1) & (cloud[:, 2] > -4) & (cloud[:, 2] < 3)]
    keys = np.floor(np.column_stack([usable[:, :2] / 0.3, usable[:, :2] / 0.1, (usable[:, 2] + 4) / 0.1]))
    expected = usable[np.unique(keys, axis=0, return_index=True)[1], :3]
    np.testing.assert_array_equal(pillars_of(cloud).fine.xyz, expected.astype(np.float32))


def test_a_quarter_turn_and_a_neighbour_in_the_batch_change_no_feature(posts):
    cloud, network = posts[0], PillarNet(PILLAR_FEATURES, (8, 8, 16), 0.3, 40).eval()
    turned = cloud[:, [1, 0, 2, 3]] * [-1, 1, 1, 1]
    found = pillars_of(np.vstack([cloud, turned]), torch.arange(2).repeat_interleave(len(cloud)))
    features, height = network(found.points, found.features), found.points.xyz[:, 2]
    first, second = (features[own][height[own].argsort()] for own in (found.points.cloud == 0, found.points.cloud == 1))
    assert first.std(dim=0).max() > 0.01
    torch.testing.assert_close(first, second, atol=1e-3, rtol=1e-3)


def test_straight_ahead_a_ring_convolution_is_a_dense_one():
    occupied = torch.rand(6, 6) < 0.6
    centres = occupied.nonzero() + torch.tensor([30.5, -2.5])
    level = Coarsening(1.0, 40)(Points(centres, torch.zeros(len(centres), dtype=torch.long)))
    dense, layer = torch.randn(1, 4, 6, 6) * occupied, RingConvolution(4).eval()
    kernel = layer.layer[0].weight.view(4, 9, 4)[:, [6, 5, 4, 7, 0, 3, 8, 1, 2]].transpose(1, 2).reshape(4, 4, 3, 3)
    expected = dense + functional.conv2d(dense, kernel, padding=1).relu()
    found = layer(dense[0][:, occupied].T, level.neighbours)
    torch.testing.assert_close(found, expected[0][:, occupied].T, atol=1e-4, rtol=1e-4)


def test_the_portable_operators_are_torchs_own():
    lengths = torch.tensor([0, 3, 0, 0, 2, 1, 0])
    assert torch.equal(owners(lengths), torch.repeat_interleave(lengths))
    assert torch.equal(count_of(owners(lengths), 7), lengths)
    assert spread_evenly(owners(lengths), 7, 4, multiple=2).tolist() == [0, 1, 1, 2, 3, 4, 5, 5]


@pytest.mark.parametrize("count", [0, 1, 100_000])
def test_sums_over_runs_lose_no_digits_late_in_a_long_list(rng, count):
    keys, values = np.sort(rng.integers(5000, size=count)), rng.uniform(0, 4, (2, count)).astype(np.float32)
    starts, lengths = runs_of(torch.from_numpy(keys))
    assert lengths.tolist() == np.unique(keys, return_counts=True)[1].tolist()
    expected = [np.bincount(keys, row)[np.unique(keys)] for row in values]
    np.testing.assert_allclose(range_sums(torch.from_numpy(values), starts, starts + lengths), expected, atol=1e-4)


def test_bundle_max_and_its_gradient():
    values, weights = torch.randn(24, 5, requires_grad=True), torch.randn(6, 5)
    found, expected = bundle_max(values, 4), values.view(6, 4, 5).amax(dim=1)
    assert torch.equal(found, expected)
    assert torch.equal(bundle_max(values.detach(), 4), expected)
    assert torch.equal(*(torch.autograd.grad((each * weights).sum(), values)[0] for each in (found, expected)))


def test_muon_steps_along_the_singular_vectors_and_resumes():
    torch.manual_seed(0)
    gradient = torch.randn(40, 20) * torch.linspace(1, 5, 20)
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    assert (orthogonalised(gradient) - left @ right).norm() < 0.35 * (left @ right).norm()

    layer, target = torch.nn.Linear(20, 40), torch.nn.Linear(20, 40).requires_grad_(False)
    inputs, optimiser = torch.randn(200, 20), Muon(layer.parameters(), 0.02)
    for step in range(120):
        if step == 60:
            state, optimiser = optimiser.state_dict(), Muon(layer.parameters())
            optimiser.load_state_dict(state)
        optimiser.zero_grad()
        (loss := functional.mse_loss(layer(inputs), target(inputs))).backward()
        optimiser.step()
    assert loss < 0.01
