"""The car and its kinematic bicycle model.

A state is `[x, y, yaw, speed, steer]`. Its position is the centre of the body unless a name says `rear`, the middle
of the rear axle. Speed is the rear axle's, and is negative in reverse.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .errors import require
from .geometry.boxes import Array
from .geometry.compiled import kernel

X, Y, YAW, SPEED, STEER = range(5)


class Vehicle(NamedTuple):
    """Sizes and limits, all as floats. `rear_to_centre` runs from the rear axle to the centre of the body."""

    length: float = 4.6
    width: float = 1.85
    wheelbase: float = 2.7
    rear_to_centre: float = 1.35
    max_steer: float = 0.6
    max_steer_rate: float = 0.9
    max_speed: float = 30.0
    max_reverse_speed: float = 0.0
    max_acceleration: float = 3.0
    max_braking: float = 8.0
    height: float = 1.6

    @classmethod
    def stated(cls, sizes: Mapping[str, float]) -> "Vehicle":
        """The default one but for these fields. Axles that are not stated keep their place in proportion."""
        unknown, usual = [name for name in sizes if name not in cls._fields], cls()
        require(not unknown, f"a vehicle has no {', '.join(unknown)}. It has {', '.join(cls._fields)}.")
        wheelbase = sizes.get("wheelbase", usual.wheelbase * sizes.get("length", usual.length) / usual.length)
        return usual._replace(**{"wheelbase": wheelbase, "rear_to_centre": wheelbase / 2} | dict(sizes)).checked()

    def checked(self) -> "Vehicle":
        """The same, as floats. Sizes and limits that no car has are refused."""
        for name, value in self._asdict().items():
            is_number = isinstance(value, Real) and math.isfinite(value)
            require(is_number, f"the vehicle's {name} must be a number, not {value!r}.")
            may_be_zero = name in ("rear_to_centre", "max_reverse_speed")
            require(value > 0 or (may_be_zero and value == 0), f"the vehicle's {name} must be above 0, not {value}.")
        require(self.max_steer < math.pi / 2, f"the vehicle's max_steer is in radians, so not {self.max_steer}.")
        return Vehicle(*map(float, self))

    def footprint(self, state: Array) -> Array:
        """`[x, y, length, width, yaw]`."""
        return np.array([state[X], state[Y], self.length, self.width, state[YAW]])

    def footprints(self, states: Array) -> Array:
        return np.column_stack([states[:, :2], np.tile([self.length, self.width], (len(states), 1)), states[:, YAW]])

    def to_rear(self, states: Array) -> Array:
        return shift_forward(states, -self.rear_to_centre)

    def to_centre(self, rear_states: Array) -> Array:
        return shift_forward(rear_states, self.rear_to_centre)


class Command(NamedTuple):
    """The wanted rate of change of the signed speed, and the wanted steering angle."""

    acceleration: float
    steer: float


@register_jitable
def full_lock(vehicle: Vehicle) -> float:
    """The curvature of the rear axle's sharpest turn."""
    return math.tan(vehicle.max_steer) / vehicle.wheelbase


def shift_forward(states: Array, distance: float) -> Array:
    """Poses or states `[..., 3 or more]`, moved along their own heading."""
    moved = np.array(states, dtype=float)
    moved[..., X] += distance * np.cos(moved[..., YAW])
    moved[..., Y] += distance * np.sin(moved[..., YAW])
    return moved


@njit(cache=True)
def along_arc(x: float, y: float, yaw: float, curvature: float, distance: float) -> tuple[float, float, float]:
    """The pose after a signed distance on a circle (Khaitan et al., eqs. 6 and 7 in one)."""
    half = curvature * distance / 2
    chord = distance * (math.sin(half) / half if abs(half) > 1e-6 else 1.0)
    return x + chord * math.cos(yaw + half), y + chord * math.sin(yaw + half), yaw + 2 * half


@kernel
def drive(rear: Array, acceleration: float, steer: float, vehicle: Vehicle, period: float, result: Array) -> None:
    """Write the rear-axle state after one period under a command, within the car's limits, into `result`."""
    turn = vehicle.max_steer_rate * period
    steer = min(max(steer, rear[STEER] - turn, -vehicle.max_steer), rear[STEER] + turn, vehicle.max_steer)
    acceleration = min(max(acceleration, -vehicle.max_braking), vehicle.max_acceleration)
    speed = min(max(rear[SPEED] + acceleration * period, -vehicle.max_reverse_speed), vehicle.max_speed)
    curvature = math.tan((rear[STEER] + steer) / 2) / vehicle.wheelbase
    distance = (rear[SPEED] + speed) / 2 * period
    result[X], result[Y], result[YAW] = along_arc(rear[X], rear[Y], rear[YAW], curvature, distance)
    result[SPEED], result[STEER] = speed, steer
