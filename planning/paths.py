"""A few paths beside the route, as quintics in its Frenet frame (Werling et al. 2010)."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numba import njit
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import kernel
from ..core.geometry.route import SPACING, curvature_at, pose_at
from ..core.mission import Mission
from ..core.solids import Solids, body_clearance, is_free
from ..core.vehicle import Vehicle
from .ego import Ego

ROW = 0.5  # m along the route, between a path's rows.

X, Y, YAW, COS, SIN, CURVATURE, D, STRETCH, GAP = map(np.intp, range(9))  # Numba compiles anew for each plain int.
"""A path's columns. They are the rear axle's, but for the body's GAP to solids. STRETCH is metres driven per s."""

ENOUGH_GAP = 0.9  # m from a solid, beyond which more room is worth nothing.
ROAD_MARGIN = 0.2  # m that the ego's sides keep from the road's edge.

_FURTHEST_EDGE = 12.0  # m from the route.
_STEERING_RATE_USED = 0.9
_SLOWEST_SWERVE = 3.3  # m/s for each rad/s of steering, below which the wheels lag too little to matter.
_SLOWEST_MANOEUVRE = 1.3  # The same, for a swerve that uses all of the steering.
_QUINTIC_PEAK = 5.77  # Its greatest second derivative, for a shift of 1 over a length of 1.
_STEERING_USED = 0.75


class Swerve(NamedTuple):
    """The ego is at `offset` left of the route from s = `out` to `back`, and on the route again from `end`.

    A manoeuvre out of a tight spot states the `bend`, d's second derivative, to which the wheels are turned at rest.
    """

    offset: float
    out: float
    back: float = math.inf
    end: float = math.inf
    bend: float = math.nan

    @property
    def is_a_manoeuvre(self) -> bool:
        return not math.isnan(self.bend)

    def from_now(self, ego: Ego, shortest: float) -> "Swerve":
        """What is left of it. A quintic to the same end, from a point on it, is the same curve."""
        is_over = ego.s >= (self.end if self.back < math.inf else self.out)
        bend = ego.bend if self.is_a_manoeuvre and not is_over else math.nan
        if ego.s < self.back:
            return self._replace(out=max(self.out, ego.s + shortest), bend=bend)
        return Swerve(0.0, max(self.end, ego.s + shortest), bend=bend)


def shift_length(ego: Ego, shift: float, sideways: float) -> float:
    """The metres in which the ego moves `shift` metres over, within its steering and `sideways` m/s²."""
    sharpest = _STEERING_USED * math.tan(ego.vehicle.max_steer) / ego.vehicle.wheelbase
    return max(math.sqrt(_QUINTIC_PEAK * abs(shift) * max(ego.speed**2 / sideways, 1 / sharpest)), 3.0)


@kernel
def _quintic(
    d: float, slope: float, bend: float, target: float, length: float, run: float
) -> tuple[float, float, float]:
    """The offset and its two derivatives, `run` metres into a move that ends level at `target`."""
    if run >= length:
        return target, 0.0, 0.0
    if run < 0:
        return d + slope * run, slope, bend
    shift, first, second, u = target - d, slope * length, bend * length**2 / 2, run / length
    cubic, quartic = 10 * shift - 6 * first - 3 * second, -15 * shift + 8 * first + 3 * second
    quintic = 6 * shift - 3 * first - second
    return (
        d + u * (first + u * (second + u * (cubic + u * (quartic + u * quintic)))),
        (first + u * (2 * second + u * (3 * cubic + u * (4 * quartic + u * 5 * quintic)))) / length,
        (2 * second + u * (6 * cubic + u * (12 * quartic + u * 20 * quintic))) / length**2,
    )


@kernel
def offset_at(ego: Ego, swerve: Swerve, s: float) -> tuple[float, float, float]:
    if s > max(swerve.back, swerve.out):
        back = max(swerve.back, swerve.out)
        return _quintic(swerve.offset, 0.0, 0.0, 0.0, swerve.end - swerve.back, s - back)
    bend = ego.bend if math.isnan(swerve.bend) else swerve.bend
    return _quintic(ego.d, ego.slope, bend, swerve.offset, swerve.out - ego.s, s - ego.s)


@njit(cache=True)
def lay_path(route: Array, ego: Ego, swerve: Swerve, first: float, solids: Solids, rows: int) -> Array:
    """`[rows, 9]`, from s = `first`."""
    path, vehicle = np.empty((rows, 9)), ego.vehicle
    for row in range(rows):
        s = first + row * ROW
        d, slope, bend = offset_at(ego, swerve, s)
        x, y, heading = pose_at(route, s, d)
        curvature = curvature_at(route, s)
        along = max(1 - curvature * d, 0.2)
        stretch, yaw = math.hypot(along, slope), heading + math.atan2(slope, along)
        cos, sin = math.cos(yaw), math.sin(yaw)
        curvature = (curvature + (bend * along + curvature * slope**2) / stretch**2) / stretch
        centre_x, centre_y = x + vehicle.rear_to_centre * cos, y + vehicle.rear_to_centre * sin
        gap = body_clearance(solids, centre_x, centre_y, yaw, vehicle.length, vehicle.width, ENOUGH_GAP)
        for column, value in enumerate((x, y, yaw, cos, sin, curvature, d, stretch, gap)):
            path[row, column] = value
    return path


@kernel
def column_at(path: Array, column: np.intp, run: float) -> float:
    """`run` metres of s from the path's first row."""
    row = min(max(int(run / ROW), 0), len(path) - 2)
    return path[row, column] + min(run / ROW - row, 1.0) * (path[row + 1, column] - path[row, column])


@kernel
def seen_run(path: Array, first_row: int, solids: Solids, vehicle: Vehicle) -> float:
    """How far the ego can follow the path with its front on ground that was seen to be free."""
    nose = vehicle.rear_to_centre + vehicle.length / 2
    for row in range(first_row, len(path)):
        x, y, cos, sin = path[row, X], path[row, Y], path[row, COS], path[row, SIN]
        for across in (-0.4 * vehicle.width, 0.0, 0.4 * vehicle.width):
            if not is_free(solids, x + cos * nose - sin * across, y + sin * nose + cos * across):
                return (row - first_row) * ROW
    return np.inf


@njit(cache=True)
def steering_limits(path: Array, vehicle: Vehicle, every: int, is_a_manoeuvre: bool) -> Array:
    """At `every` so many rows, the speed at which the wheels can turn as fast as the path asks."""
    limits, slowest = np.empty(len(path) // every), _SLOWEST_MANOEUVRE if is_a_manoeuvre else _SLOWEST_SWERVE
    for stage in range(len(limits)):
        twist = 1e-9  # rad/m
        for row in range(max((stage - 1) * every, 1), min((stage + 1) * every, len(path) - 1)):
            before, after = (vehicle.wheelbase * path[row - 1, CURVATURE], vehicle.wheelbase * path[row + 1, CURVATURE])
            twist = max(twist, abs(math.atan(after) - math.atan(before)) / (2 * ROW))
        limits[stage] = vehicle.max_steer_rate * max(_STEERING_RATE_USED / twist, slowest)
    return limits


def lateral_room(mission: Mission) -> Array:
    """`[S, 2]`, each metre of the route: the least and the greatest offset that keep the ego's sides on the road."""
    poses = mission.route.poses(np.arange(mission.route.length + 1))
    normals = np.column_stack([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])
    rays = poses[:, None, :2] + _FURTHEST_EDGE * np.array([-1, 1])[:, None] * normals[:, None]
    rows, edges = shapely.STRtree(shapely.linestrings(mission.road.kerbs)).query(
        shapely.linestrings(rays), "intersects"
    )
    ends = mission.road.kerbs[edges] - poses[rows, None, :2]
    across = (ends * normals[rows, None]).sum(axis=2)
    along = ends[..., 0] * normals[rows, None, 1] - ends[..., 1] * normals[rows, None, 0]
    share = np.abs(along[:, 0]) / np.abs(along).sum(axis=1).clip(1e-9)
    d = across[:, 0] + share * (across[:, 1] - across[:, 0])
    reach = np.full((len(poses), 2), _FURTHEST_EDGE)
    np.minimum.at(reach, (rows, (d > 0).astype(int)), np.abs(d))
    # In a bend the front runs wide of the rear axle's path.
    vehicle, curvature = mission.vehicle, mission.route.table[:: round(1 / SPACING), 3:]
    swing = (curvature * [1, -1]).clip(0) * (vehicle.rear_to_centre + vehicle.length / 2) ** 2 / 2
    room = reach[: len(swing)] - vehicle.width / 2 - maximum_filter1d(swing, 9, axis=0)
    return (minimum_filter1d(room, 5, axis=0) - ROAD_MARGIN).clip(0) * [-1, 1]
