"""From scans and the car's state to commands."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core.boxes import Array, rotate
from ..core.errors import require
from ..core.mission import Mission, Observation, View
from ..core.vehicle import YAW, Command
from ..core.visibility import look_around
from ..perception.pipeline import Perception
from ..perception.scene import Scene
from ..perception.tracking import TrackerOptions
from ..planning.interface import Planner, Sketch
from ..planning.stack import Stack

DRIVING_TRACKER = TrackerOptions(min_score=0.6, max_new_entropy=0.08)
"""It starts tracks only from sure detections, since stray flakes can pass for a doubtful car."""

_TRUSTED_RANGE = 50.0


class Driver(Planner):
    """Perception, a planner and a controller. Call `step` every `mission.period` seconds.

    Args:
        mission: Where to drive, in the frame of the states.
        perception: The default has the shipped models.
        planner: Makes a `Planner` from the mission and a random generator. The default is PU-RRT under tube MPC.
        mount: The sensor's x, y and yaw from the centre of the body. Its height and tilt are found from the ground.
        seed: For the planner's samples.
    """

    def __init__(
        self,
        mission: Mission,
        perception: Perception | None = None,
        *,
        planner: Callable[[Mission, np.random.Generator], Planner] | None = None,
        mount: tuple[float, float, float] = (0.0, 0.0, 0.0),
        seed: int | np.random.Generator = 0,
    ) -> None:
        super().__init__(mission, np.random.default_rng(seed))
        self.perception = perception or Perception(tracker=DRIVING_TRACKER)
        planner = planner or partial(Stack, tail_quantiles=getattr(self.perception.detector, "tail_quantiles", None))
        self.planner = planner(mission, self.rng)
        self.scene: Scene | None = None
        self._mount = np.array(mount, dtype=float)

    def step(self, cloud: Array | None, time: float, state: Array) -> Command:
        """The command for the next period, from the car's `state` (x, y, yaw, speed, steer) at `time`.

        `cloud [N, 4]` is the newest scan, or None if none has come since the last step.
        """
        return self.act(self.observe(cloud, time, state))

    def observe(self, cloud: Array | None, time: float, state: Array) -> Observation:
        """The first half of `step`: what the planner is told."""
        state = np.array(state, dtype=float)
        require(state.shape == (5,) and np.isfinite(state).all(), "a state is five numbers: x, y, yaw, speed, steer.")
        require(math.isfinite(time), f"the time must be a number of seconds, not {time}.")
        sensor = state[:3] + rotate(self._mount, state[YAW])
        if cloud is not None:
            self.scene = self.perception.update(cloud, time, sensor)
        obstacles = self.perception.obstacles(time)
        ranges, _ = look_around(sensor, self.mission.road.walls, obstacles.footprints, _TRUSTED_RANGE)
        return Observation(time, state, obstacles, View(sensor[:2], ranges))

    def act(self, observation: Observation) -> Command:
        """The second half of `step`."""
        return Command(*map(float, self.planner.act(observation)))

    def sketch(self) -> Sketch:
        return self.planner.sketch()

    def statistics(self) -> dict[str, Any]:
        return self.planner.statistics()
