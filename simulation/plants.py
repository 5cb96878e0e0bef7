"""How the ego car answers commands. A plant holds the true `state` (x, y, yaw, speed, steer) of the body's centre."""

import math

import numpy as np

from ..core.boxes import Array
from ..core.route import Route, curvature_at, pose_at
from ..core.vehicle import SPEED, Command, Vehicle, drive


class Plant:
    """The kinematic bicycle."""

    def __init__(self, vehicle: Vehicle, state: Array) -> None:
        self.vehicle, self.state = vehicle, np.asarray(state, dtype=float)

    def step(self, command: Command, period: float) -> None:
        """`state` is replaced, never changed, so that a history can keep it."""
        rear = np.empty(5)
        drive(
            self.vehicle.to_rear(self.state),
            float(command.acceleration),
            float(command.steer),
            self.vehicle,
            period,
            rear,
        )
        self.state = self.vehicle.to_centre(rear)


class RailPlant(Plant):
    """Keeps to a route and takes only the acceleration, as in Yu's thesis (eq. 3.13)."""

    def __init__(self, vehicle: Vehicle, route: Route, s: float, speed: float) -> None:
        self._table, self._s = route.table, s
        super().__init__(vehicle, np.r_[route.pose(s), speed, 0])

    def step(self, command: Command, period: float) -> None:
        vehicle, before = self.vehicle, self.state[SPEED]
        acceleration = min(max(command.acceleration, -vehicle.max_braking), vehicle.max_acceleration)
        speed = min(max(before + acceleration * period, 0.0), vehicle.max_speed)
        self._s += (before + speed) / 2 * period
        steer = math.atan(vehicle.wheelbase * curvature_at(self._table, self._s))
        self.state = np.array([*pose_at(self._table, self._s), speed, steer])
