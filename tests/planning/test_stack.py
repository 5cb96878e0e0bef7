from dataclasses import replace

import numpy as np
import pytest

from wideberth.core.boxes import footprint_corners, rotate, rotate_covariance
from wideberth.core.obstacles import Obstacles
from wideberth.evaluation.episodes.episode import run_episode
from wideberth.evaluation.episodes.observers import LineOfSight
from wideberth.planning.stack import Stack, StackOptions, _widened
from wideberth.simulation.scenarios.snowy_junction import snowy_junction

pytestmark = pytest.mark.xdist_group("tube")

# Of a van that is tracked in heavy snow, along and across itself.
DEVIATIONS = np.array([0.35, 0.13, 0.5, 0.1, 0.07, 0.13, 0.13])


def unsure(obstacles):
    covariance = np.tile(np.diag(DEVIATIONS**2), (len(obstacles), 1, 1))
    return replace(obstacles, covariance=rotate_covariance(covariance, obstacles.footprints[:, 4]))


class UnsureSight(LineOfSight):
    def observe(self, scenario):
        observation = super().observe(scenario)
        return observation._replace(obstacles=unsure(observation.obstacles))


@pytest.mark.parametrize("p_safe", [0.8, 0.95])
def test_a_widened_side_holds_a_sampled_corner_as_often_as_asked(rng, p_safe):
    van = unsure(Obstacles.exact(np.array([[0, 0, 5.5, 2.0, 0.7]])))
    sampled = rng.multivariate_normal(van.footprints[0], van.covariance[0, :5, :5], 20_000)
    corner = np.abs(rotate(footprint_corners(sampled)[:, 0], -0.7))
    held = (corner <= _widened(van, p_safe).footprints[0, 2:4] / 2).mean(axis=0)
    assert held == pytest.approx([p_safe, p_safe], abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_the_frenet_stack_gives_way_in_its_lane_and_passes_an_unsure_car(seed):
    rng = np.random.default_rng(seed)
    scenario = snowy_junction(rng)
    mission = scenario.mission
    episode = run_episode(scenario, UnsureSight(50), lambda: Stack(mission, rng, StackOptions(planner="frenet")))
    s, d = np.transpose([mission.route.project(state) for state in episode.states])
    assert episode.outcome == "goal"
    assert np.abs(d[s < mission.stop_line]).max() < 0.3
    assert np.array(episode.states)[s < mission.stop_line, 3].min() < 3
