"""What a planner is told before it starts, and at each step. None of it is ground truth about other road users."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import shapely

from .boxes import Array, wrap_angle
from .obstacles import Obstacles
from .road import Road
from .route import Route
from .vehicle import SPEED, YAW, Vehicle


@dataclass(frozen=True, eq=False)
class Goal:
    """Met when the body's centre is in `region` and the heading, speed and time all fit. `pose` is its middle."""

    pose: Array
    region: shapely.Geometry | None
    heading_tolerance: float = math.pi
    speed: tuple[float, float] = (-math.inf, math.inf)
    time: tuple[float, float] = (0.0, math.inf)

    def is_met(self, state: Array, time: float) -> bool:
        return bool(
            abs(wrap_angle(state[YAW] - self.pose[2])) <= self.heading_tolerance
            and self.speed[0] <= state[SPEED] <= self.speed[1]
            and self.time[0] - 1e-6 <= time <= self.time[1] + 1e-6
            and (self.region is None or shapely.intersects_xy(self.region, state[0], state[1]))
        )


@dataclass(frozen=True, eq=False)
class Mission:
    """`route` leads to the goal, at the wanted `speed`. The planner acts every `period` seconds.

    `lane_offsets` are the lanes that run beside the route, as distances to its left. Where a junction lies ahead,
    `stop_line` is the distance along the route at which it begins.
    """

    vehicle: Vehicle
    road: Road
    route: Route
    goal: Goal
    speed: float
    period: float = 0.1
    lane_offsets: tuple[float, ...] = ()
    stop_line: float | None = None


class View(NamedTuple):
    """The observable polygon: from `origin [2]`, the free `ranges [R]` along rays evenly spread from azimuth 0."""

    origin: Array
    ranges: Array


class Observation(NamedTuple):
    """The measured `state` (x, y, yaw, speed, steer), and what perception has to offer."""

    time: float
    state: Array
    obstacles: Obstacles
    view: View | None = None
    image: Array | None = None
