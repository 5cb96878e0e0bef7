"""Fitting a route to a vehicle: its rear axle follows the route, so in a bend its front runs wide of it."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numba import njit
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from ..core.geometry.boxes import Array, rotate
from ..core.geometry.road import edges_of
from ..core.geometry.route import SPACING, Route, distances_along, resample
from ..core.vehicle import Vehicle, full_lock

STEP = 0.5  # m between the points of a line that is to be smoothed.
KERB_ROOM = 0.25  # m from the road's edge that a route should keep.
ROUNDING = 1.2  # m, the σ that takes out a map's corners.

_EASING = 3.5  # m, the σ for slight ones.
_MOST_EASED = 0.3  # m
_PADDING = 40  # Points.
_STEERING_USED = 0.95
_STEERING_AIMED_AT = 0.78
_LANE_ROOM = 0.2  # m from its own lane's edge.
_FURTHEST_EDGE = 5.0  # m
_POSES_A_BLOCK = 16
_LANE_WEIGHT = 30.0  # Against 1 for a metre from the lane's centre.
_START_WEIGHT = 200.0
_ROAD_WEIGHT = 1000.0
_STEERING_WEIGHT = 1e6
_ROUNDS = 16
_INNER_ROUNDS = 8
_LONGEST_MOVE = 0.8  # m in a round.
_SETTLED = 0.02  # m


def smoothed(points: Array) -> Array:
    """Maps have corners, and cars cannot steer round them. A slight one is eased further, as far as the lane allows."""
    padded = np.pad(resample(points, STEP), ((_PADDING, _PADDING), (0, 0)), "reflect", reflect_type="odd")
    rounded, eased = (gaussian_filter1d(padded, metres / STEP, axis=0) for metres in (ROUNDING, _EASING))
    share = (2 - np.hypot(*(eased - rounded).T) / _MOST_EASED).clip(0, 1)
    share = gaussian_filter1d(minimum_filter1d(share, _PADDING), _EASING / STEP)
    return (rounded + share[:, None] * (eased - rounded))[_PADDING:-_PADDING]


@njit(cache=True)
def _side_room(edges: Array, poses: Array, stations: Array) -> Array:
    """`[P, S, 2]`: from each station on the body's axis, the metres to the area's edge on the right and on the left.

    The area lies to the left of its `edges [E, 2, 2]`. From outside it, the way back in counts as negative.
    """
    room = np.full((len(poses), len(stations), 2), _FURTHEST_EDGE)
    reach, near = _FURTHEST_EDGE + np.abs(stations).max() + _POSES_A_BLOCK, np.zeros(0, np.int64)
    low, high = np.minimum(edges[:, 0], edges[:, 1]) - reach, np.maximum(edges[:, 0], edges[:, 1]) + reach
    for row, (x, y, yaw) in enumerate(poses):
        if row % _POSES_A_BLOCK == 0:
            near = np.flatnonzero((low[:, 0] < x) & (x < high[:, 0]) & (low[:, 1] < y) & (y < high[:, 1]))
        cos, sin = math.cos(yaw), math.sin(yaw)
        for edge in near:
            ax, ay, bx, by = edges[edge, 0, 0] - x, edges[edge, 0, 1] - y, edges[edge, 1, 0] - x, edges[edge, 1, 1] - y
            first, last = cos * ax + sin * ay, cos * bx + sin * by
            for column, station in enumerate(stations):
                if (first <= station) != (last <= station):
                    share = (station - first) / (last - first)
                    aside = (1 - share) * (cos * ay - sin * ax) + share * (cos * by - sin * bx)
                    side = int(aside > 0)
                    if abs(aside) < abs(room[row, column, side]):
                        is_way_out = (last < first) == (aside > 0)
                        room[row, column, side] = abs(aside) if is_way_out else -abs(aside)
    for sides in room.reshape(-1, 2):
        if sides.min() < 0:
            inwards = int(abs(sides[1]) < abs(sides[0])) if sides.max() < 0 else int(sides[1] < 0)
            sides[1 - inwards], sides[inwards] = sides[inwards], _FURTHEST_EDGE
    return room


def _stations(vehicle: Vehicle) -> Array:
    """Places on the body's axis, from the rear axle."""
    nose = vehicle.rear_to_centre + vehicle.length / 2
    return np.array([nose - vehicle.length, 0.0, nose / 2, nose])


class Limits(NamedTuple):
    """The `road` that the body must keep to, and the `lanes` that it should, as their edges.

    They hold while the rear axle is between `first` and `last`, in metres along the route.
    """

    road: Array
    lanes: Array
    first: float
    last: float

    @classmethod
    def of(cls, road: shapely.Geometry, lanes: shapely.Geometry, first: float, last: float) -> "Limits":
        return cls(edges_of(shapely.orient_polygons(road)), edges_of(shapely.orient_polygons(lanes)), first, last)


class Squeeze(NamedTuple):
    """The least `room` between the body and the road's edge, and the greatest share of the `steering` that may be used.

    Each comes with its place along the route.
    """

    room: float
    room_at: float
    steering: float
    steering_at: float


def squeeze_of(route: Route, limits: Limits, vehicle: Vehicle) -> Squeeze:
    s = np.linspace(limits.first, limits.last, int((limits.last - limits.first) / STEP) + 1)
    room = _side_room(limits.road, route.poses(s), _stations(vehicle)).min(axis=(1, 2)) - vehicle.width / 2
    bends = np.abs(route.table[(s / SPACING).astype(int).clip(0, len(route.table) - 1), 3])
    return Squeeze(room.min(), s[room.argmin()], bends.max() / full_lock(vehicle) / _STEERING_USED, s[bends.argmax()])


class _Terms(NamedTuple):
    """Costs of weight × (value + stencil · moves)², where the stencil of row i starts at point i.

    A term that `is_one_sided` counts only while it is positive.
    """

    stencil: Array
    values: Array
    weights: Array | float
    is_one_sided: bool


def _best_moves(terms: list[_Terms], count: int) -> Array:
    """By Newton's method, which needs a few rounds to settle which of the one-sided terms count."""
    moves = np.zeros(count)
    for _ in range(_INNER_ROUNDS):
        bands, slope, before = np.zeros((4, count)), np.zeros(count), moves
        for stencil, values, weights, is_one_sided in terms:
            counted = weights * (values + np.correlate(moves, stencil) > 0 if is_one_sided else np.ones(len(values)))
            if not counted.any():
                continue
            slope += np.convolve(counted * values, stencil)
            for band in range(len(stencil)):
                bands[band, : count - band] += np.convolve(counted, stencil[: len(stencil) - band] * stencil[band:])
        moves = -solveh_banded(bands, slope, lower=True)
        if np.abs(moves - before).max() < _SETTLED / 2:
            break
    return moves


def _body_terms(poses: Array, step: float, limits: Limits, vehicle: Vehicle) -> list[_Terms]:
    s, stations, terms = step * np.arange(1, len(poses) + 1), _stations(vehicle), []
    holds = (s > limits.first - step / 2) & (s < limits.last + step / 2)
    for edges, margin, weight in (
        (limits.road, KERB_ROOM + 0.1, _ROAD_WEIGHT),
        (limits.lanes, _LANE_ROOM, _LANE_WEIGHT),
    ):
        room = _side_room(edges, poses, stations)
        short = vehicle.width / 2 + margin - room
        weights = weight * holds[:, None, None] * np.ones(short.shape)
        if edges is limits.lanes:
            # A lane narrower than the vehicle says nothing of where to be, and one that must be left pulls no harder.
            weights *= (room.sum(axis=2, keepdims=True) > vehicle.width) / np.maximum(short / _LANE_ROOM, 1.0)
        for column, station in enumerate(stations):
            leftwards = np.array([-station / (2 * step), 1.0, station / (2 * step)])
            for side, sign in enumerate((-1, 1)):
                if short[:, column, side].max() > -_LONGEST_MOVE / 2:
                    terms.append(_Terms(sign * leftwards, short[:, column, side], weights[:, column, side], True))
    return terms


def fitted(centre: Array, limits: Limits, vehicle: Vehicle, smoothing: float, start: Array | None = None) -> Route:
    """The line near `centre` that the vehicle can steer, with its body in its lanes or else on the road.

    Each round moves the points sideways, by Gauss-Newton. Wiggles shorter than about `smoothing` metres go. It keeps
    close to the pose `start`, where a vehicle that stands can do nothing about being beside its route.
    """
    # Beside each point is where on the centre line it came from.
    points = resample(np.hstack([centre, centre]), 1.0)
    if len(points) < 6:
        return Route.through(centre)
    for _ in range(_ROUNDS):
        points = resample(points, 1.0)
        step, runs = distances_along(points)[-1] / (len(points) - 1), np.diff(points[:, :2], axis=0)
        courses = np.unwrap(np.arctan2(runs[:, 1], runs[:, 0]))
        yaw, bends = np.r_[courses[0], (courses[1:] + courses[:-1]) / 2, courses[-1]], np.diff(courses) / step
        normals, bending = np.column_stack([-np.sin(yaw), np.cos(yaw)]), np.array([1.0, -2, 1]) / step**2
        terms = [
            _Terms(np.ones(1), ((points[:, :2] - points[:, 2:]) * normals).sum(axis=1), 1.0, False),
            _Terms(np.array([-1.0, 3, -3, 1]) / step**3, np.diff(bends) / step, smoothing**6, False),
            *(
                _Terms(sign * bending, sign * bends - _STEERING_AIMED_AT * full_lock(vehicle), _STEERING_WEIGHT, True)
                for sign in (-1, 1)
            ),
            *_body_terms(np.column_stack([points[:, :2], yaw])[1:-1], step, limits, vehicle),
        ]
        if start is not None:
            along, aside = rotate(points[:, :2] - start[:2], -start[2]).T
            is_there = (np.abs(step * np.arange(len(points)) - limits.first) < vehicle.length) & (np.abs(aside) < 3)
            is_there &= np.abs(along + vehicle.rear_to_centre / 2) < max(vehicle.rear_to_centre, 1.0)
            terms.append(_Terms(np.ones(1), aside, _START_WEIGHT * is_there, False))
        moves = _best_moves(terms, len(points))
        furthest = np.abs(moves).max()
        points[:, :2] += normals * moves[:, None] * min(_LONGEST_MOVE / max(furthest, 1e-9), 1.0)
        if furthest < _SETTLED:
            break
    return Route.through(points[:, :2])
