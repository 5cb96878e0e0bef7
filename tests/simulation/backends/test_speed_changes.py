import numpy as np
import pytest

from wideberth.datasets.collections.kitti_drives import open_drives
from wideberth.evaluation.scoring.forecasts import Trajectories
from wideberth.simulation.backends.speed_changes import SpeedDrift, shipped_speed_changes
from wideberth.simulation.scenarios.moving_traffic import lane_change, left_turn
from wideberth.simulation.scenarios.snowy_junction import snowy_junction
from wideberth.training.forecasting.examples import own_path
from wideberth.training.forecasting.speed_changes import fit_speed_changes, real_changes

FAR = np.full(5, -1e4)


def speeds_of(scenario, steps):
    speeds = []
    for _ in range(steps):
        scenario.traffic.step(0.1, FAR, FAR)
        speeds.append(np.hypot(*scenario.traffic.velocity.T))
    return np.array(speeds)


@pytest.mark.parametrize("period", [0.05, 0.2])
def test_drawn_changes_have_the_spread_of_the_model(rng, period):
    drift, model = SpeedDrift(np.full(4000, 15.0), np.arange(4000), rng), shipped_speed_changes()
    for _ in range(round(2 / period)):
        drift.step(period)
    assert drift.change.std() == pytest.approx(model.deviation(2.0) * np.exp(model.variety**2), rel=0.12)


def test_a_seed_starts_the_same_scene_with_either_traffic():
    for scenario in (lane_change, left_turn):
        real, constant = (scenario(np.random.default_rng(1), traffic) for traffic in ("real", "constant"))
        np.testing.assert_array_equal(real.traffic.footprints, constant.traffic.footprints)
        assert np.ptp(speeds_of(real, 60)[:, 0]) > 0.3 > 1e-6 > np.ptp(speeds_of(constant, 60)[:, 0])
    real, constant = (speeds_of(snowy_junction(np.random.default_rng(1), kind), 60) for kind in ("real", "constant"))
    assert np.ptp(real[:, 1:], axis=0).min() > 0.1 > 1e-6 > np.ptp(constant, axis=0).max()


def test_simulated_traffic_changes_speed_as_the_real_does(samples):
    drives = open_drives(samples / "kitti-motion")
    paths = [path for drive in drives for path in (Trajectories.labelled(drive), own_path(drive.name, drive.poses))]
    assert fit_speed_changes(paths) == shipped_speed_changes()
    speeds = np.hstack([speeds_of(left_turn(np.random.default_rng(seed)), 100) for seed in range(20)])
    for lag in (1, 3):
        simulated = (speeds[10 * lag :] - speeds[: -10 * lag])[speeds[: -10 * lag] > 3]
        assert simulated.std() == pytest.approx(real_changes(paths)[lag].std(), rel=0.25)
