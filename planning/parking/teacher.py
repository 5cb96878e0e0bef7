"""The driver whom the network imitates: a feedback law that knows the lot exactly. It labels data and is never scored.

The optimiser's choices depend on a plan that a pupil cannot see. This driver's depend on the present scene and gear
alone, and smoothly. It keeps to the aisle, pulls past the bay and reverses in along `way_out`; if it is too far off
that line, it pulls forward and tries again. Poses are of the rear axle, in the `AisleFrame`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import uniform_filter1d

from ...core.errors import require
from ...core.geometry.boxes import Array, footprint_corners
from ...core.geometry.road import edges_of
from ...core.mission import Mission
from ...core.pedals import to_control
from ...core.vehicle import SPEED, Vehicle, along_arc, full_lock
from .entry import AisleFrame, way_out
from .hybrid_astar import clearance
from .movers import room_to_go
from .reference import driven, outline_edges
from .soundness import sound_actions

_LINE_BEHIND_GOAL = 1.0  # m that the line out of the bay starts behind the goal.
_LINE_ALONG_AISLE = 12.0  # m that it runs on after it has joined the aisle.
_PULL_PAST = 0.4  # m past that join, at which the ego may begin to reverse.
_PASSING_CLEARANCE = 0.85  # m beside what stands in the aisle.
_LEAST_CLEARANCE = 0.06  # m
_STRIDE = 0.3  # m between the poses that it looks ahead through.
_STRIDES = 44  # How many of those there are.


class _Lot(NamedTuple):
    """`line [P, 5]` runs out of the bay: x, y, yaw, smoothed curvature and the distance from the goal.

    It joins the aisle at x = `join`. `narrows [K, 3]` are the stretches of x over which the car keeps to another y.
    """

    vehicle: Vehicle
    line: Array
    join: float
    narrows: Array
    edges: Array


@njit(cache=True)
def _on_line(line: Array, x: float, y: float, yaw: float) -> tuple[float, float, float, float]:
    """The distance from the goal, the offset to the left, the heading's error, and the line's curvature."""
    row, least = 0, np.inf
    for other in range(len(line)):
        gap = (line[other, 0] - x) ** 2 + (line[other, 1] - y) ** 2
        if gap < least:
            row, least = other, gap
    cos, sin, dx, dy = math.cos(line[row, 2]), math.sin(line[row, 2]), x - line[row, 0], y - line[row, 1]
    return line[row, 4] + cos * dx + sin * dy, cos * dy - sin * dx, yaw - line[row, 2], line[row, 3]


@njit(cache=True)
def _is_in_mouth(lot: _Lot, x: float, y: float, yaw: float) -> bool:
    """Whether the car has left the aisle for the bay."""
    _, offset, error, _ = _on_line(lot.line, x, y, yaw)
    return abs(offset) < 1.5 and abs(error) < 0.6 and (yaw > 0.4 or y < -2.0)


@njit(cache=True)
def _lane(lot: _Lot, x: float) -> float:
    lane = 0.0
    for first, last, y in lot.narrows:
        lane += y * min(max(min((x - first + 13.5) / 3, (last + 1.5 - x) / 1.5), 0.0), 1.0)
    return lane


@njit(cache=True)
def _curvature(lot: _Lot, x: float, y: float, yaw: float, gear: float) -> float:
    if gear < 0 or _is_in_mouth(lot, x, y, yaw):
        _, offset, error, bend = _on_line(lot.line, x, y, yaw)
        wanted = bend - 1.1 * (gear * error + 0.3 * math.tanh(offset * 1.5))
    else:
        wanted = 0.8 * (0.45 * math.tanh(0.65 * (_lane(lot, x) - y)) - yaw)
    lock = full_lock(lot.vehicle)
    return min(max(wanted, -lock), lock)


@njit(cache=True)
def _is_time_to_reverse(lot: _Lot, x: float, y: float, yaw: float, was_reversing: bool) -> bool:
    s, offset, error, _ = _on_line(lot.line, x, y, yaw)
    tracking_error = math.hypot(offset, 2.5 * error)
    if was_reversing:
        return tracking_error < min(0.2 + 0.13 * max(s, 0.0), 1.3) and s > -0.3
    if _is_in_mouth(lot, x, y, yaw):
        return s > 1.5 and tracking_error < 0.06 * s + 0.06
    return x > lot.join + _PULL_PAST and tracking_error < min(0.4 + 0.25 * (x - lot.join), 1.1)


@njit(cache=True)
def _way_ahead(lot: _Lot, rear: Array, gear: float) -> Array:
    """The poses `[P, 3]` that the law leads through in this gear, a stride apart."""
    poses = np.empty((_STRIDES, 3))
    x, y, yaw = rear[:3]
    for row in range(_STRIDES):
        poses[row] = x, y, yaw
        if row > 2 and gear < 0 and _on_line(lot.line, x, y, yaw)[0] < 0:
            return poses[: row + 1]
        x, y, yaw = along_arc(x, y, yaw, _curvature(lot, x, y, yaw, gear), gear * _STRIDE)
    return poses


@njit(cache=True)
def _free_distance(lot: _Lot, way: Array, strides: int) -> float:
    """How far the car can go before it all but touches something that stands."""
    least = min(_LEAST_CLEARANCE, clearance(lot.vehicle, lot.edges, way[0, 0], way[0, 1], way[0, 2]))
    for row in range(1, min(strides + 1, len(way))):
        if clearance(lot.vehicle, lot.edges, way[row, 0], way[row, 1], way[row, 2]) < least:
            return (row - 1) * _STRIDE
    return np.inf


@njit(cache=True)
def _advise(lot: _Lot, rear: Array, was_reversing: bool, movers: Array) -> tuple[float, float]:
    """The signed speed and the steering angle to settle at."""
    vehicle, (x, y, yaw) = lot.vehicle, rear[:3]
    s, in_mouth = _on_line(lot.line, x, y, yaw)[0], _is_in_mouth(lot, x, y, yaw)
    gear = -1.0 if _is_time_to_reverse(lot, x, y, yaw, was_reversing) else 1.0
    way = _way_ahead(lot, rear, gear)
    if (in_mouth or gear < 0) and s > 0.4 and _free_distance(lot, way, 2) < np.inf:
        gear = -gear
        way = _way_ahead(lot, rear, gear)
    curvature = _curvature(lot, x, y, yaw, gear)
    if gear < 0:
        top, left = vehicle.max_reverse_speed, s + 0.03
    elif in_mouth:
        top, left = 0.7, np.inf
    else:
        top = vehicle.max_speed * min(max(1.35 - 4 * abs(curvature), 0.5), 1.0)
        left = max(lot.join + _PULL_PAST - x, 0.0) + 0.7
    left = min(left, _free_distance(lot, way, 10), room_to_go(vehicle, way, _STRIDE, gear * rear[SPEED], top, movers))
    left = max(left, 0.0)
    return gear * min(top, 0.9 * left, math.sqrt(1.1 * left)), math.atan(curvature * vehicle.wheelbase)


def _line(goal: Array, moves: Array, vehicle: Vehicle) -> tuple[Array, float]:
    start = np.array(along_arc(goal[0], goal[1], goal[2], moves[0, 0], -_LINE_BEHIND_GOAL))
    rows = driven(start, np.vstack([[moves[0, 0], _LINE_BEHIND_GOAL], moves, [0, _LINE_ALONG_AISLE]]), vehicle)[::2]
    # The wheels take time to turn, so in reverse the car begins each bend a little early.
    bends = uniform_filter1d(np.tan(rows[:, 3]) / vehicle.wheelbase, 9, mode="nearest", origin=1)
    return np.column_stack([rows[:, :3], bends, rows[:, 4] - _LINE_BEHIND_GOAL]), float(rows[-1, 0] - _LINE_ALONG_AISLE)


def _narrows(standing: Array, half_aisle: float, vehicle: Vehicle) -> Array:
    narrows = []
    for footprint, corners in zip(standing, footprint_corners(standing), strict=True):
        away = -np.sign(footprint[1])
        edge = (away * corners[:, 1]).max()
        lane = min(edge + vehicle.width / 2 + _PASSING_CLEARANCE, (edge + half_aisle) / 2)
        if lane > 0:
            narrows.append([corners[:, 0].min(), corners[:, 0].max(), away * lane])
    return np.reshape(narrows, (-1, 3))


class Teacher:
    """`standing [K, 5]` are the footprints of what stands. States and `movers [M, 7]` are in the world's frame too."""

    def __init__(self, mission: Mission, standing: Array) -> None:
        vehicle, frame, moves = mission.vehicle, AisleFrame.of(mission), way_out(mission)
        require(moves is not None, "the teacher knows only bays that are entered in reverse from an aisle.")
        assert moves is not None
        kerbs, standing = frame.points(edges_of(mission.road.area)), frame.footprints(standing)
        line, join = _line(frame.pose(vehicle.to_rear(mission.goal.pose)), moves * (frame.side, 1), vehicle)
        narrows = _narrows(standing, kerbs[..., 1].max(), vehicle)
        self._lot = _Lot(vehicle, line, join, narrows, np.concatenate([kerbs, outline_edges(standing)]))
        self._frame, self._period = frame, mission.period

    def label(self, state: Array, was_reversing: bool, movers: Array, seen: Array) -> tuple[Array, Array]:
        """Its own control, and which of the actions are sound.

        It yields only to the movers that are near one of the places `seen [N, 2]`, in the aisle's frame, since a
        pupil cannot learn to wait for what is hidden. An action that runs into a hidden one is unsound all the same.
        """
        frame, vehicle = self._frame, self._lot.vehicle
        rear, known = frame.pose(vehicle.to_rear(state)), movers
        if len(movers):
            movers = np.column_stack([frame.footprints(movers), frame.vectors(movers[:, 5:])])
            known = movers[np.linalg.norm(movers[:, None, :2] - seen, axis=2).min(axis=1, initial=np.inf) < 2.0]
        speed, steer = _advise(self._lot, rear, was_reversing, known)
        sound = sound_actions(vehicle, self._lot.edges, movers, rear, speed, steer, frame.side, self._period)
        return to_control(speed, frame.side * steer, vehicle), sound
