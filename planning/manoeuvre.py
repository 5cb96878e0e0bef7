"""A way out for an ego that is stuck: a search over paths that use all of its steering, driven at a creep."""

import math
from itertools import product

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.route import SPACING
from ..core.solids import Solids
from .clearance import first_blocked, first_contacts
from .ego import Ego
from .paths import CURVATURE, ENOUGH_GAP, GAP, ROW, Swerve, lay_path, shift_length

_OFFSETS = np.arange(-4.5, 4.6, 0.3)  # m from the route.
_LENGTHS = (3.5, 5.0, 7.0, 10.0)  # m in which it moves over.
_HOLDS = (0.0, 5.0, 11.0)  # m for which it stays there.
_WHEELS = (-0.9, 0.0, 0.9)  # Shares of the full lock, to which they are turned before it sets off.
_LOOKS_AHEAD = 22.0  # m
_WORTH_A_TRY = 7.0  # m of free way.
_TIGHTNESS = 0.6  # m of free way that a metre with no gap is worth.
_OFFSET_COST = 0.3  # m of free way that a metre from the route is worth.


@njit(cache=True)
def _merit(
    route: Array, ego: Ego, swerve: Swerve, room: Array, solids: Solids, standing: Array, margin: float
) -> float:
    """The metres of free way, less what its narrow places are worth."""
    path = lay_path(route, ego, swerve, ego.s, solids, int(_LOOKS_AHEAD / ROW))
    end = min(first_blocked(path, ego.s, ego, room, margin), ego.s + _LOOKS_AHEAD)
    for contact in first_contacts(path, ego.s, ego, standing, margin / 2):
        end = min(end, contact)
    merit, lock = 0.0, math.tan(ego.vehicle.max_steer) / ego.vehicle.wheelbase
    for row in range(min(int((end - ego.s) / ROW), len(path))):
        if abs(path[row, CURVATURE]) > lock:
            return -np.inf
        merit += ROW * (1 - _TIGHTNESS * (1 - path[row, GAP] / ENOUGH_GAP) ** 2)
    return merit - _OFFSET_COST * abs(swerve.offset)


@njit(cache=True)
def _merits(
    route: Array, ego: Ego, swerves: Array, room: Array, solids: Solids, standing: Array, margin: float
) -> Array:
    merits = np.empty(len(swerves))
    for row in range(len(swerves)):
        offset, out, back, end, bend = swerves[row]
        merits[row] = _merit(route, ego, Swerve(offset, out, back, end, bend), room, solids, standing, margin)
    return merits


def way_out(route: Array, ego: Ego, room: Array, solids: Solids, standing: Array, margin: float) -> Swerve | None:
    """The path with the most free way between the footprints of the `standing` road users, if one has enough."""
    lock = math.tan(ego.vehicle.max_steer) / ego.vehicle.wheelbase
    near = room[max(int(ego.s), 0) :][: int(_LOOKS_AHEAD)]
    if not len(near):
        return None
    offsets = _OFFSETS[(near[:, 0].min() - 0.1 < _OFFSETS) & (near[:, 1].max() + 0.1 > _OFFSETS)].tolist()
    bend = route[min(max(int(ego.s / SPACING), 0), len(route) - 1), 3]
    swerves = []
    for offset in offsets:
        return_length = shift_length(ego, offset, 1.0)
        for length, hold, wheels in product(_LENGTHS, _HOLDS, _WHEELS):
            out = ego.s + length
            swerves.append((offset, out, out + hold, out + hold + return_length, wheels * lock - bend * abs(wheels)))
    merits = _merits(route, ego, np.array(swerves), room, solids, standing, margin)
    return Swerve(*swerves[merits.argmax()]) if merits.max() > _WORTH_A_TRY else None
