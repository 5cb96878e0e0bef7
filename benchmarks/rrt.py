"""PU-RRT's replans among 20 obstacles at the default budget, beside the same search in plain Python and NumPy."""

import copy
import math
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import spread
from tests import reference
from wideberth import Observation
from wideberth.core.obstacles import Obstacles
from wideberth.evaluation.episodes.episode import run_episode
from wideberth.evaluation.episodes.observers import Observer
from wideberth.planning.rrt import tree
from wideberth.planning.rrt.planner import RrtPlanner
from wideberth.simulation.scenarios.moving_traffic import lane_change

TRACKED = np.diag([0.15, 0.08, 0.2, 0.05, 0.02, 0.35, 0.1]) ** 2


class NearestTwenty(Observer):
    def observe(self, scenario):
        traffic, observation = scenario.traffic, super().observe(scenario)
        rows = np.hypot(*(traffic.footprints[:, :2] - observation.state[:2]).T).argsort()[:20]
        obstacles = Obstacles.exact(traffic.footprints[rows], traffic.velocity[rows])
        return observation._replace(obstacles=replace(obstacles, covariance=np.tile(TRACKED, (20, 1, 1))))


def numpy_risk(hazards, step, body):
    (x, y, cos, sin, length, width), shapes = body, hazards.shapes[step]
    others = np.column_stack([shapes[:, :4], np.arctan2(shapes[:, 5], shapes[:, 4])])
    own = np.array([x, y, length, width, math.atan2(sin, cos)])
    return reference.position_risk(own, others, hazards.covariance[step], hazards.weights)


def moments() -> list[tuple[RrtPlanner, Observation]]:
    """The planner as it stood before each replan of ten lane changes."""
    found = []

    class Kept(RrtPlanner):
        def plan(self, observation):
            found.append((copy.copy(self), observation))
            super().plan(observation)

    for seed in range(10):
        rng = np.random.default_rng(seed)
        scenario = lane_change(rng)
        run_episode(scenario, NearestTwenty(), lambda mission=scenario.mission, rng=rng: Kept(mission, rng))
    return found


def timed(planner: RrtPlanner, observation: Observation) -> float:
    planner, started = copy.copy(planner), time.perf_counter()
    RrtPlanner.plan(planner, observation)
    return time.perf_counter() - started


def run(scan: Path | None) -> None:
    replans = moments()
    spread("a replan, prediction included", [timed(*moment) for moment in replans])
    loops = {name: value for name, value in vars(tree).items() if hasattr(value, "__wrapped__")}
    plain = {name: loop.__wrapped__ for name, loop in loops.items()}
    with mock.patch.multiple(tree, **plain | {"tracked_risk": numpy_risk}):
        spread("  in Python and NumPy", [timed(*moment) for moment in replans[::20]])
