"""Where on a path the ego's body would meet a static obstacle, the road's edge, or a road user who stands."""

import math

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import kernel
from ..core.geometry.polygons import separation
from .ego import Ego
from .paths import COS, ENOUGH_GAP, GAP, ROAD_MARGIN, ROW, SIN, D, X, Y

_BACK_ON_THE_ROAD = 12.0  # m, and a second's driving, within which an ego that is too near the edge must be clear.
_NO_NEARER = 0.03  # m by which a gap that is too small already may still shrink.


@kernel
def _outside(room: Array, s: float, d: float) -> float:
    row = min(max(int(s), 0), len(room) - 1)
    return max(room[row, 0] - d, d - room[row, 1], 0.0)


@kernel
def first_blocked(path: Array, first: float, ego: Ego, room: Array, margin: float) -> float:
    """The rear axle's s on coming within `margin` of a static obstacle, or on leaving the `room`; or inf.

    An ego that is too near one of them already need only get no nearer, for now.
    """
    now, nose = int((ego.s - first) / ROW), ego.vehicle.rear_to_centre + ego.vehicle.length / 2
    least_gap, excused = min(margin, path[now, GAP] - _NO_NEARER), 0.0
    for row in range(now, len(path) - 1):
        s, d = first + row * ROW, path[row, D]
        slope = (path[row + 1, D] - path[max(row - 1, 0), D]) / (ROW * min(row + 1, 2))
        outside = max(_outside(room, s, d), _outside(room, s + nose, d + nose * slope / math.hypot(1, slope)))
        if row == now:
            excused = outside
        elif s > ego.s + _BACK_ON_THE_ROAD + ego.speed:
            excused = 0.0
        if path[row, GAP] < least_gap or outside > excused + ROAD_MARGIN / 2:
            return s
    return np.inf


@njit(cache=True)
def first_contacts(path: Array, first: float, ego: Ego, footprints: Array, margin: float) -> Array:
    """For each of the `footprints [K, 5]`, the rear axle's s on coming within `margin` of it, or inf.

    The path's GAP is lowered to what they leave.
    """
    vehicle, now, contacts = ego.vehicle, int((ego.s - first) / ROW), np.full(len(footprints), np.inf)
    for number in range(len(footprints)):
        x, y, length, width, yaw = footprints[number]
        reach = (vehicle.length + vehicle.width + length + width) / 2 + ENOUGH_GAP
        cos, sin, least_gap = math.cos(yaw), math.sin(yaw), margin
        for row in range(now, len(path)):
            own_cos, own_sin = path[row, COS], path[row, SIN]
            dx = x - path[row, X] - vehicle.rear_to_centre * own_cos
            dy = y - path[row, Y] - vehicle.rear_to_centre * own_sin
            if max(abs(dx), abs(dy)) > reach:
                continue
            gap = separation(dx, dy, own_cos, own_sin, vehicle.length, vehicle.width, cos, sin, length, width)
            if row == now:
                least_gap = min(margin, gap - _NO_NEARER)
            if gap < least_gap:
                contacts[number] = first + row * ROW
                break
            path[row, GAP] = min(path[row, GAP], max(gap, 0.0))
    return contacts
