"""The controller's model (eqs. 6 and 7), its linearisation, and the filter built on it.

Here a state is `[x, y, yaw, speed]` of the rear axle, and a control is `[acceleration, steer]`.
"""

import math

import numpy as np
from numba import njit

from ...core.geometry.boxes import Array
from ...core.vehicle import along_arc

LISTENING_STEPS = 4
"""For this long the filter only learns the noise, and passes measurements through."""

_NOISE_MEMORY = 60  # Steps over which the sensors' noise is averaged.
_LEAST_NOISE = 1e-8  # A floor on its variances.


@njit(cache=True)
def advance(state: Array, control: Array, wheelbase: float, period: float) -> Array:
    distance = state[3] * period + control[0] * period**2 / 2
    x, y, yaw = along_arc(state[0], state[1], state[2], math.tan(control[1]) / wheelbase, distance)
    return np.array([x, y, yaw, state[3] + control[0] * period])


@njit(cache=True)
def linearise(state: Array, control: Array, wheelbase: float, period: float) -> tuple[Array, Array]:
    """The Jacobians A `[4, 4]` and B `[4, 2]` of `advance`, to second order in the turn of one step."""
    curvature, distance = math.tan(control[1]) / wheelbase, state[3] * period + control[0] * period**2 / 2
    middle, end, by_steer = (
        state[2] + curvature * distance / 2,
        state[2] + curvature * distance,
        1 / (wheelbase * math.cos(control[1]) ** 2),
    )
    a, b = np.zeros((4, 4)), np.zeros((4, 2))
    for row, by_distance in enumerate((math.cos(end), math.sin(end), curvature)):
        a[row, row], a[row, 3], b[row, 0] = 1.0, by_distance * period, by_distance * period**2 / 2
    a[0, 2], a[1, 2], a[3, 3] = -distance * math.sin(middle), distance * math.cos(middle), 1.0
    b[0, 1], b[1, 1] = a[0, 2] * distance / 2 * by_steer, a[1, 2] * distance / 2 * by_steer
    b[2, 1], b[3, 0] = distance * by_steer, period
    return a, b


@njit(cache=True)
def difference(first: Array, second: Array) -> Array:
    turn = (first[2] - second[2] + math.pi) % (2 * math.pi) - math.pi
    return np.array([first[0] - second[0], first[1] - second[1], turn, first[3] - second[3]])


def _advanced(state: Array, control: Array, wheelbase: float, period: float) -> Array:
    """Brakes hold a car; they do not reverse it."""
    return advance(state, np.array([max(control[0], -state[3] / period), control[1]]), wheelbase, period)


def _process_noise(state: Array, period: float) -> Array:
    """What a kinematic model misses in one step grows with the speed."""
    speed, cos, sin = abs(state[3]), math.cos(state[2]), math.sin(state[2])
    along, across = (0.06 * period) ** 2, ((0.02 + 0.01 * speed) * period) ** 2
    noise = np.zeros((4, 4))
    noise[0, 0], noise[1, 1] = along * cos**2 + across * sin**2, along * sin**2 + across * cos**2
    noise[0, 1] = noise[1, 0] = (along - across) * cos * sin
    noise[2, 2], noise[3, 3] = ((0.01 + 0.005 * speed) * period) ** 2, (0.15 * period) ** 2
    return noise


def _corrected(covariance: Array, innovation: Array, noise: Array) -> Array:
    """The Kalman correction, one sensor at a time since their noises are independent. It updates `covariance`."""
    correction = np.zeros(4)
    for k in range(4):
        gain = covariance[k] / (covariance[k, k] + noise[k])
        correction += gain * (innovation[k] - correction[k])
        covariance -= np.outer(gain, covariance[k])
    return correction


class StateFilter:
    """An extended Kalman filter that learns its sensors' noise from how successive measurements disagree."""

    def __init__(self, measurement: Array, wheelbase: float, period: float) -> None:
        self._wheelbase, self._period = wheelbase, period
        self.state, self.covariance = measurement.copy(), _LEAST_NOISE * np.eye(4)
        self._last, self._noise, self._count = measurement, np.zeros(4), 0

    def update(self, measurement: Array, control: Array, elapsed: float | None = None) -> Array:
        """Take in one step, of `elapsed` seconds if it was not a period.

        Returns the residual: the new estimate minus the model's prediction of it.
        """
        period = self._period if elapsed is None else elapsed
        self._count = min(self._count + 1, _NOISE_MEMORY)
        mismatch = difference(measurement, _advanced(self._last, control, self._wheelbase, period))
        self._noise += (mismatch**2 / 2 + _LEAST_NOISE - self._noise) / self._count
        self._last = measurement
        if self._count <= LISTENING_STEPS:
            self.state, self.covariance = measurement, np.diag(self._noise)
            return np.zeros(4)

        motion = linearise(self.state, control, self._wheelbase, period)[0]
        predicted = _advanced(self.state, control, self._wheelbase, period)
        covariance = motion @ self.covariance @ motion.T + _process_noise(self.state, period)
        residual = _corrected(covariance, difference(measurement, predicted), self._noise)
        self.state, self.covariance = predicted + residual, (covariance + covariance.T) / 2
        return residual
