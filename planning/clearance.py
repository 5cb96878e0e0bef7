"""Where on a path the ego's body would meet a static obstacle, the road's edge, or a road user who stands."""

import math
from functools import lru_cache

import numpy as np
import shapely
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import kernel
from ..core.geometry.polygons import separation
from ..core.geometry.road import Road, edges_of
from ..core.vehicle import Vehicle
from .ego import Ego
from .paths import COS, ENOUGH_GAP, GAP, ROAD_MARGIN, ROW, SIN, D, X, Y

_BACK_ON_THE_ROAD = 12.0  # m, and a second's driving, within which an ego that is too near the edge must be clear.
_NO_NEARER = 0.03  # m by which a gap that is too small already may still shrink.


@lru_cache(maxsize=8)
def kerb_footprints(road: Road) -> tuple[Array, shapely.STRtree]:
    """The road's edges as footprints with no width, and a tree of them."""
    edges = edges_of(road.area.simplify(0.02))
    run = edges[:, 1] - edges[:, 0]
    footprints = np.column_stack(
        [edges.mean(axis=1), np.hypot(*run.T), 0 * run[:, 0], np.arctan2(run[:, 1], run[:, 0])]
    )
    return footprints, shapely.STRtree(shapely.linestrings(edges))


@kernel
def _gap(path: Array, row: int, vehicle: Vehicle, footprint: Array) -> float:
    """From the body at a row of the path to a footprint, or inf if that is plainly more than enough."""
    cos, sin, (x, y, length, width, yaw) = path[row, COS], path[row, SIN], footprint
    dx, dy = x - path[row, X] - vehicle.rear_to_centre * cos, y - path[row, Y] - vehicle.rear_to_centre * sin
    if max(abs(dx), abs(dy)) > (vehicle.length + vehicle.width + length + width) / 2 + ENOUGH_GAP:
        return np.inf
    return separation(dx, dy, cos, sin, vehicle.length, vehicle.width, math.cos(yaw), math.sin(yaw), length, width)


@kernel
def _least_gap(path: Array, row: int, vehicle: Vehicle, footprints: Array) -> float:
    least = np.inf
    for number in range(len(footprints)):
        least = min(least, _gap(path, row, vehicle, footprints[number]))
    return least


@kernel
def _outside(room: Array, s: float, d: float) -> float:
    row = min(max(int(s), 0), len(room) - 1)
    return max(room[row, 0] - d, d - room[row, 1], 0.0)


@kernel
def first_blocked(
    path: Array, first: float, ego: Ego, room: Array, kerbs: Array, margin: float, is_a_manoeuvre: bool
) -> float:
    """The rear axle's s on coming within `margin` of a static obstacle, or on leaving the road; or inf.

    An ego that is too near one of them already need only get no nearer, for now. The `room` is a safe guess at the
    road, which a manoeuvre may leave. Outside it, the body must keep clear of the `kerbs` themselves.
    """
    now, nose = int((ego.s - first) / ROW), ego.vehicle.rear_to_centre + ego.vehicle.length / 2
    least_gap, excused = min(margin, path[now, GAP] - _NO_NEARER), 0.0
    least_kerb_gap = min(ROAD_MARGIN, _least_gap(path, now, ego.vehicle, kerbs) - _NO_NEARER)
    for row in range(now, len(path) - 1):
        s, d = first + row * ROW, path[row, D]
        slope = (path[row + 1, D] - path[max(row - 1, 0), D]) / (ROW * min(row + 1, 2))
        outside = max(_outside(room, s, d), _outside(room, s + nose, d + nose * slope / math.hypot(1, slope)))
        if row == now:
            excused = outside
        elif s > ego.s + _BACK_ON_THE_ROAD + ego.speed:
            excused = 0.0
        is_off = outside > excused + ROAD_MARGIN / 2 and not is_a_manoeuvre
        if outside > ROAD_MARGIN / 2 and not is_off:
            is_off = _least_gap(path, row, ego.vehicle, kerbs) < least_kerb_gap
        if is_off or path[row, GAP] < least_gap:
            return s
    return np.inf


@njit(cache=True)
def first_contacts(path: Array, first: float, ego: Ego, footprints: Array, margin: float) -> Array:
    """For each of the `footprints [K, 5]`, the rear axle's s on coming within `margin` of it, or inf.

    The path's GAP is lowered to what they leave.
    """
    vehicle, now, contacts = ego.vehicle, int((ego.s - first) / ROW), np.full(len(footprints), np.inf)
    for number in range(len(footprints)):
        least_gap = margin
        for row in range(now, len(path)):
            gap = _gap(path, row, vehicle, footprints[number])
            if row == now:
                least_gap = min(margin, gap - _NO_NEARER)
            if gap < least_gap:
                contacts[number] = first + row * ROW
                break
            path[row, GAP] = min(path[row, GAP], max(gap, 0.0))
    return contacts
