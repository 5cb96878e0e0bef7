"""A way out for an ego that is stuck: a search over paths that use all of its steering, driven at a creep."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.route import curvature_at
from ..core.solids import Solids
from ..core.vehicle import full_lock
from .clearance import first_blocked, first_contacts
from .ego import Ego
from .paths import CURVATURE, ENOUGH_GAP, GAP, ROW, Swerve, lay_path, shift_length

LOOKS_AHEAD = 22.0  # m

_OFFSETS = np.arange(-4.5, 4.6, 0.3)  # m from the route.
_LENGTHS = (4.0, 6.0, 8.0, 10.0, 13.0)  # m in which it moves over.
_HOLDS = (0.0, 4.0, 10.0)  # m for which it stays there.
_WHEELS = (-0.9, 0.0, 0.9)  # Shares of the full lock, to which they are turned before it sets off.
_SPARE = 0.5  # m that the road may have beyond the room.
_WORTH_A_TRY = 10.0  # m of free way.
_TIGHTNESS = 3.0  # m of free way that a metre with no gap is worth.
_OFFSET_COST = 0.3  # m of free way that a metre from the route is worth.


class Surroundings(NamedTuple):
    """The route's table and its lateral `room`; and the footprints of the `kerbs` and of those `standing` nearby."""

    route: Array
    room: Array
    kerbs: Array
    solids: Solids
    standing: Array


@njit(cache=True)
def _merit(ego: Ego, swerve: Swerve, around: Surroundings, margin: float) -> float:
    """The metres of free way, less what its narrow places are worth."""
    path = lay_path(around.route, ego, swerve, ego.s, around.solids, int(LOOKS_AHEAD / ROW))
    end = min(first_blocked(path, ego.s, ego, around.room, around.kerbs, margin, True), ego.s + LOOKS_AHEAD)
    for contact in first_contacts(path, ego.s, ego, around.standing, margin / 2):
        end = min(end, contact)
    if end < ego.s + _WORTH_A_TRY:
        return -np.inf
    merit, lock = 0.0, full_lock(ego.vehicle)
    for row in range(min(int((end - ego.s) / ROW), len(path))):
        if abs(path[row, CURVATURE]) > lock:
            return -np.inf
        merit += ROW * (1 - _TIGHTNESS * (1 - path[row, GAP] / ENOUGH_GAP) ** 2)
    return merit - _OFFSET_COST * abs(swerve.offset)


@njit(cache=True)
def _merits(ego: Ego, swerves: Array, around: Surroundings, margin: float) -> Array:
    merits = np.empty(len(swerves))
    for row in range(len(swerves)):
        offset, out, back, end, bend = swerves[row]
        merits[row] = _merit(ego, Swerve(offset, out, back, end, bend), around, margin)
    return merits


def way_out(ego: Ego, around: Surroundings, margin: float) -> Swerve | None:
    """The path with the most free way, if one has enough."""
    lock = full_lock(ego.vehicle)
    near = around.room[max(int(ego.s), 0) :][: int(LOOKS_AHEAD)]
    offsets = _OFFSETS[(near.min(initial=0) - _SPARE < _OFFSETS) & (near.max(initial=0) + _SPARE > _OFFSETS)].tolist()
    curvature = curvature_at(around.route, ego.s)
    along = max(1 - curvature * ego.d, 0.2)
    stretch = math.hypot(along, ego.slope)
    # The inverse of the curvature in `lay_path`.
    turns = [share * lock * stretch - curvature for share in _WHEELS]
    bends = [(turn * stretch**2 - curvature * ego.slope**2) / along for turn in turns]
    swerves = []
    for offset in offsets:
        return_length = shift_length(ego, offset, 1.0)
        for length, hold, bend in product(_LENGTHS, _HOLDS, bends):
            out = ego.s + length
            if abs(offset - ego.d) < lock * length**2 / 4:  # No two arcs move it over further.
                swerves.append((offset, out, out + hold, out + hold + return_length, bend))
    if not swerves:
        return None
    merits = _merits(ego, np.array(swerves), around, margin)
    return Swerve(*swerves[merits.argmax()]) if merits.max() > -np.inf else None
