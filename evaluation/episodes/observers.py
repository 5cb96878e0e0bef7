"""From a scenario's ground truth to what a planner observes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.boxes import FOOTPRINT, Array, rotate
from ...core.detections import Detections
from ...core.mission import Observation, View
from ...core.obstacles import Obstacles
from ...core.timing import Stopwatch
from ...core.visibility import look_around
from ...perception.tracking import Tracker, TrackerOptions
from ...simulation.backends.built_in import Scenario
from ...simulation.scenery.world import Body, Ground, World
from ...simulation.sensing.lidar import Scan, cast_scan
from ...simulation.sensing.sensors import Sensor

SCAN_PERIOD = 0.2
TRUTH_RANGE = 80.0

_FLAT = Ground()
_STATE_RANGE, _TRACKED_SHARE = 120.0, 0.25

Detect = Callable[[Scenario], Detections]
"""One scan's detections, in the world's frame."""


class Observer:
    """Sees nothing but the car's own state."""

    def __init__(self) -> None:
        self.clock = Stopwatch()

    def observe(self, scenario: Scenario) -> Observation:
        return Observation(scenario.time, scenario.plant.state.copy(), Obstacles.none())


class Blindfold(Observer):
    """Another observer, less the obstacles."""

    def __init__(self, inner: Observer) -> None:
        self.clock, self._inner = inner.clock, inner

    def observe(self, scenario: Scenario) -> Observation:
        return self._inner.observe(scenario)._replace(obstacles=Obstacles.none())


class Snapshot(Observer):
    """The same obstacles at every step."""

    def __init__(self, obstacles: Obstacles) -> None:
        super().__init__()
        self._obstacles = obstacles

    def observe(self, scenario: Scenario) -> Observation:
        return super().observe(scenario)._replace(obstacles=self._obstacles)


class Tracking(Observer):
    """Detects at 5 Hz, and tracks in between. `latest` holds the last scan's detections."""

    def __init__(self, detect: Detect, options: TrackerOptions) -> None:
        super().__init__()
        self._detect, self._tracker = detect, Tracker(options)
        self.scanned_at = -np.inf
        self.latest = Detections.certain(np.zeros((0, 7)), np.zeros(0))

    def observe(self, scenario: Scenario) -> Observation:
        if scenario.time - self.scanned_at > SCAN_PERIOD - 1e-6:
            self.latest, self.scanned_at = self._detect(scenario), scenario.time
            with self.clock("track"):
                self._tracker.update(self.latest, scenario.time)
        return super().observe(scenario)._replace(obstacles=self._tracker.obstacles(scenario.time))


def road_users(scenario: Scenario) -> list[Body]:
    """The traffic's bodies where they are now."""
    bodies = []
    for body, footprint in zip(scenario.bodies, scenario.traffic.footprints, strict=True):
        box = body.box.copy()
        box[FOOTPRINT] = footprint
        bodies.append(replace(body, box=box))
    return bodies


def scan_of(scenario: Scenario, sensor: Sensor, rng: np.random.Generator, snow: float = 0.0) -> Scan:
    """What a LiDAR above the middle of the car sees."""
    pose = scenario.plant.state[:3]
    near = [
        body
        for body in road_users(scenario) + scenario.scenery
        if np.hypot(*(body.box[:2] - pose[:2])) < sensor.max_range
    ]
    return cast_scan(World(_FLAT, near), sensor, pose, rng, snow=snow)


def true_detections(scenario: Scenario) -> Detections:
    """The ceiling: every road user in range, hidden or not, exactly."""
    bodies = road_users(scenario)
    found = Detections.certain(np.array([body.box for body in bodies]), np.array([body.kind for body in bodies]))
    return found[np.hypot(*(found.boxes[:, :2] - scenario.plant.state[:2]).T) < TRUTH_RANGE]


class LineOfSight(Observer):
    """The observable polygon, and the exact state of each car that some part of is in view."""

    def __init__(self, reach: float) -> None:
        super().__init__()
        self._reach = float(reach)

    def observe(self, scenario: Scenario) -> Observation:
        state, traffic = scenario.plant.state.copy(), scenario.traffic
        ranges, seen = look_around(state, scenario.mission.road.walls, traffic.footprints, self._reach)
        obstacles = Obstacles.exact(traffic.footprints[seen], traffic.velocity[seen])
        return Observation(scenario.time, state, obstacles, View(state[:2], ranges))


class NoisyStates(Observer):
    """The car's own state and the traffic's present one, each off by up to `bounds` (x, y, yaw, speed, steer)."""

    def __init__(self, bounds: Array, rng: np.random.Generator) -> None:
        super().__init__()
        self._bounds, self._rng = bounds, rng

    def observe(self, scenario: Scenario) -> Observation:
        traffic, bounds = scenario.traffic, self._bounds
        errors = self._rng.uniform(-1, 1, (1 + len(traffic.footprints), 5)) * bounds
        near = np.hypot(*(traffic.footprints[:, :2] - scenario.plant.state[:2]).T) < _STATE_RANGE
        obstacles, (x, y, yaw, speed, _) = (
            Obstacles.exact(traffic.footprints[near], traffic.velocity[near]),
            errors[1:][near].T,
        )
        # Other cars are tracked, which takes out most of the noise; the covariance says how much is left.
        obstacles.footprints[:, [0, 1, 4]] += _TRACKED_SHARE * np.column_stack([x, y, yaw])
        obstacles.velocity[:] += rotate(
            np.column_stack([_TRACKED_SHARE * speed, 0 * speed]), obstacles.footprints[:, 4]
        )
        obstacles.covariance[:] = np.diag(_TRACKED_SHARE * np.r_[bounds[:2], 0, 0, bounds[[2, 3, 3]]]) ** 2 / 3
        return Observation(scenario.time, scenario.plant.state + errors[0], obstacles)
