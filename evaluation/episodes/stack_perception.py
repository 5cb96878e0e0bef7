"""From a snowy scan to what the whole stack observes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.boxes import Array
from ...core.detections import Detections
from ...core.mission import Observation, View
from ...core.visibility import look_around
from ...perception.tracking import TrackerOptions
from ...simulation.backends.built_in import Scenario
from ...simulation.scenarios.highway import STATE_NOISE
from ...simulation.sensing.sensors import SENSORS
from .observers import Tracking, scan_of

_POSE_NOISE = STATE_NOISE / 20  # Good localisation: a scan's boxes are only as well placed as the car is.
_TRUSTED_RANGE = 50.0
_PLAIN_NOISE = np.diag([0.2, 0.2, 0.1, 0.3, 0.1, 0.1, 0.05]) ** 2


class StackPerception(Tracking):
    """Cast, desnow, detect, track. The view comes from the map and the tracks, as far as the detector is trusted.

    Unless it `keeps_covariance`, the tracker weighs every detection alike. `shares` are the scans' shares of snow.
    """

    def __init__(
        self,
        remove_snow: Callable[[Array], Array] | None,
        detect: Callable[[Array], Detections] | None,
        snow: float,
        keeps_covariance: bool,
        options: TrackerOptions,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(self._scan, options)
        self._remove_snow, self._detector, self._snow, self._keeps_covariance = (
            remove_snow,
            detect,
            snow,
            keeps_covariance,
        )
        self._scan_rng, self._pose_rng = rng.spawn(2)
        self.shares: list[float] = []

    def _scan(self, scenario: Scenario) -> Detections:
        if self._detector is None:
            return self.latest
        with self.clock("cast"):
            scan = scan_of(scenario, SENSORS["hdl-64e"], self._scan_rng, self._snow)
        self.shares.append(float(scan.snow.mean()))
        cloud = scan.cloud
        if self._remove_snow:
            with self.clock("desnow"):
                cloud = cloud.compress(~self._remove_snow(cloud), axis=0)
        with self.clock("detect"):
            found = self._detector(cloud)
        if not self._keeps_covariance:
            found = replace(found, covariance=np.tile(_PLAIN_NOISE, (len(found), 1, 1)))
        return found.in_world(self._state[:3])

    def observe(self, scenario: Scenario) -> Observation:
        self._state = scenario.plant.state + self._pose_rng.uniform(-1, 1, 5) * _POSE_NOISE
        obstacles = super().observe(scenario).obstacles
        if self._detector is None:
            return Observation(scenario.time, self._state, obstacles)
        ranges, _ = look_around(self._state, scenario.mission.road.walls, obstacles.footprints, _TRUSTED_RANGE)
        return Observation(scenario.time, self._state, obstacles, View(self._state[:2], ranges))
