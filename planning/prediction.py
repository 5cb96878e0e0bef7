"""Where obstacles will be, and how unsure that is: at constant speed, along a lane if they are in one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from ..core.boxes import Array, rotate_covariance, wrap_angle
from ..core.forecast import Paths
from ..core.forecaster import constant_velocity_mixture
from ..core.obstacles import Obstacles
from ..core.route import Route, pose_at, poses_at, project

_LANE_REACH, _LANE_HEADING, _LANE_DRIFT = 1.6, 0.35, 0.45
_STANDING = 0.7


@dataclass(frozen=True)
class PredictionOptions:
    """How fast uncertainty grows.

    Args:
        acceleration: The standard deviation of an obstacle's acceleration along its way.
        swerve: That of its acceleration sideways, where it is in no lane.
        wander: That of its speed sideways within a lane.
        forecaster: `fitted`, or `constant-speed` for one path at the present speed.
    """

    acceleration: float = 0.15
    swerve: float = 0.3
    wander: float = 0.05
    forecaster: str = "fitted"


@njit(cache=True)
def _lane_fit(table: Array, footprint: Array, velocity: Array) -> tuple[float, float, float]:
    """How badly an obstacle fits a lane, or inf; and its s and d."""
    s, d = project(table, footprint[0], footprint[1])
    heading = pose_at(table, s)[2]
    turned = abs((footprint[4] - heading + np.pi / 2) % np.pi - np.pi / 2)
    along = math.cos(heading) * velocity[0] + math.sin(heading) * velocity[1]
    across = math.cos(heading) * velocity[1] - math.sin(heading) * velocity[0]
    beyond = math.hypot(table[-1, 0] - footprint[0], table[-1, 1] - footprint[1]) if s > 0 else -s
    is_on = 0 <= s <= (len(table) - 1) / 4 or beyond < 1
    if (
        not is_on
        or abs(d) > _LANE_REACH
        or turned > _LANE_HEADING
        or along < -2
        or abs(across) > _LANE_DRIFT + 0.15 * along
    ):
        return np.inf, s, d
    # Where lanes part, going straight on is the likelier.
    return abs(d) + 4 * turned + 0.25 * abs(pose_at(table, s + 15)[2] - heading), s, d


@njit(cache=True)
def _bend_variance(table: Array, s: Array, variance: Array) -> Array:
    """An ellipse is straight, so it needs this much width to hold where a lane that bends is, 2σ along either way."""
    widths = np.zeros(len(s))
    for row in range(len(s)):
        x, y, yaw = pose_at(table, s[row])
        for sign in (-2, 2):
            far_x, far_y, _ = pose_at(table, s[row] + sign * math.sqrt(variance[row]))
            widths[row] = max(widths[row], abs(math.cos(yaw) * (far_y - y) - math.sin(yaw) * (far_x - x)) / 2)
    return widths**2


def predict(
    obstacles: Obstacles, times: Array, lanes: Sequence[Route], options: PredictionOptions
) -> tuple[Array, Array]:
    """Footprints `[T, K, 5]` at `times [T]` from now, and their covariances `[T, K, 5, 5]`."""
    footprints = np.tile(obstacles.footprints, (len(times), 1, 1))
    speed = np.hypot(*obstacles.velocity.T)
    footprints[..., :2] += times[:, None, None] * obstacles.velocity
    axis = obstacles.footprints[:, 4].copy()
    in_lane = np.zeros(len(obstacles), dtype=bool)
    turn, followed = np.zeros(footprints.shape[:2]), []
    for k, (footprint, velocity) in enumerate(zip(obstacles.footprints, obstacles.velocity, strict=True)):
        fits = [_lane_fit(lane.table, footprint, velocity) for lane in lanes]
        if fits and min(fits)[0] < np.inf:
            (_, s, d), table = min(fits), lanes[fits.index(min(fits))].table
            in_lane[k], axis[k] = True, pose_at(table, s)[2]
            along = max(math.cos(axis[k]) * velocity[0] + math.sin(axis[k]) * velocity[1], 0.0)
            poses = poses_at(table, s + along * times, np.full(len(times), d))
            followed.append((k, table, s + along * times))
            footprints[:, k, :2], turn[:, k] = poses[:, :2], poses[:, 2] - axis[k]
            # A moving car lines up with its lane.
            footprints[:, k, 4] += turn[:, k] + wrap_angle(axis[k] - footprint[4], np.pi) * (
                1 - np.exp(-along * times / 5)
            )

    # Along and across each obstacle's way. A lane holds a car sideways, whatever its velocity seems to be.
    state = rotate_covariance(obstacles.covariance, -axis)
    state = np.roll(rotate_covariance(np.roll(state, 2, axis=(1, 2)), -axis), -2, axis=(1, 2))
    motion = np.tile(np.eye(5, 7), (*turn.shape, 1, 1))
    motion[..., 0, 5], motion[..., 1, 6] = times[:, None], times[:, None] * ~in_lane
    covariance = motion @ state @ motion.mT
    restless = np.where(in_lane | (speed > _STANDING), 1.0, 0.2) * times[:, None] ** 2 / 2
    covariance[..., 0, 0] += (options.acceleration * restless) ** 2
    covariance[..., 1, 1] += np.where(in_lane, options.wander * times[:, None], options.swerve * restless) ** 2
    for k, table, places in followed:
        covariance[:, k, 1, 1] += _bend_variance(table, places, covariance[:, k, 0, 0].copy())
    return footprints, rotate_covariance(covariance, axis + turn)


def forecast_paths(obstacles: Obstacles, times: Array, lanes: Sequence[Route], options: PredictionOptions) -> Paths:
    """The paths that each obstacle may take, at `times [T]` from now, given that it exists."""
    if options.forecaster == "constant-speed":
        footprints, covariance = predict(obstacles, times, lanes, options)
        return Paths(np.ones((len(obstacles), 1)), footprints[:, :, None], covariance[:, :, None])
    return constant_velocity_mixture(obstacles, times)
