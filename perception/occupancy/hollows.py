"""Trenches and drops: where a ray went on beneath the level of the ground before it.

From afar a drop looks like a dip or the top of a ramp, since each hides the ground behind its edge. Such a stretch is
suspect, and counts as unseen until returns come from it. It is a pit, and solid, once it is shown to be too steep.
"""

from functools import cache

import numpy as np

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel
from ...core.geometry.poses import transform_points
from ...core.solids import CELL
from .grid import SIDE, UNSEEN, cell_bearings
from .rays import REACH, RINGS, SECTORS, is_within
from .terrain import NOTHING, Terrain

UNTOLD, GROUND, SUSPECT, PIT = range(4)

_BINS = round(REACH / CELL) + 1  # Along a sector. The last is all that lies beyond, and stays untold.
_ON_GROUND = 0.12  # m above the terrain, within which a return is of the ground.
_SUSPECT_DEPTH = 0.09  # m; less is a road's roughness, or a laser's error.
_PIT_DEPTH = 0.2  # m; less is a kerb.
_DEEP = 0.5  # m; the ground beyond such a fall is out of reach, until it climbs back.
_SHORTEST_HOLLOW = 0.5  # m that a ray must have run beneath the ground's level.
_STEEPEST_FALL = 0.24  # m per m, of a way down that is hidden. Sparse beams cannot show a drop to be as steep,
_STEEPEST_SPARSE_FALL = 0.16  # so for them this is enough.
_SPARSE = 0.13  # The gap between two rings, as a share of their distance.
_TREND_RUN = 1.5  # m over which the ground's slope is averaged.
_STEEPEST_RISE = 0.3  # m per m, of the way out again.
_BRIDGED = 1.1  # m between two returns, within which the ground is taken to be whole.
_PIT_LENGTH = 1.6  # m of a hollow that are made solid.
_PIT_PROBABILITY = 0.88


@fast_kernel
def _mark(marks: Array, start: float, end: float, kind: int) -> None:
    for place in range(max(int(start / CELL + 0.5), 0), min(int(end / CELL + 0.5) + 1, _BINS - 1)):
        marks[place] = max(marks[place], kind)


@fast_kernel
def _onward(lowest: Array, where: Array, ring: int) -> tuple[float, float]:
    """The rise and the slope to the next return, or `NOTHING` if there is none."""
    for further in range(ring + 1, RINGS):
        rise, run = lowest[further] - lowest[ring], where[further] - where[ring]
        if lowest[further] < NOTHING and run > CELL:
            return float(rise), float(rise / run)
    return NOTHING, NOTHING


@fast_kernel
def _walk(terrain: Terrain, sector: int, sensor_height: float, marks: Array) -> None:
    """Outwards, holding each return against the last one of the ground: that `at` a distance, on a `level`."""
    lowest, highest, where = terrain.lowest[sector], terrain.highest[sector], terrain.where[sector]
    at, level, trend, rim, is_shadowed = 0.0, terrain.under_ego, 0.0, -NOTHING, False
    for ring in range(RINGS):
        height, distance = lowest[ring], where[ring]
        if height == NOTHING or height < rim:
            _mark(marks, at, distance, SUSPECT if height < rim else UNTOLD)
            at = max(at, distance)
            continue
        if ring + 1 < RINGS and lowest[ring + 1] < height and where[ring + 1] - distance < CELL / 2:
            continue  # An upright face on the border of two rings counts by its lowest return.
        if height > terrain.height[sector, ring] + _ON_GROUND:
            is_shadowed = True
            continue
        run = max(distance - at, 0.01)
        depth, fall = level + trend * run - height, (level - height) / run
        sinks_at = distance * (sensor_height - level) / max(sensor_height - height, 0.01)
        is_hollow = depth > (_SUSPECT_DEPTH if at > 0 else _PIT_DEPTH) and distance - sinks_at > _SHORTEST_HOLLOW
        if is_hollow and sinks_at < at - 2 * CELL:
            continue  # Ground was seen over it, so it is a reflection.
        kind, rim = GROUND, -NOTHING
        if is_hollow and not is_shadowed:
            rise, onward = _onward(lowest, where, ring)
            is_ramp = onward < -0.6 * fall
            is_kerb = depth < _PIT_DEPTH and rise < depth / 2
            has_wall = highest[ring] - height > 0.6 * _PIT_DEPTH or _STEEPEST_RISE < onward < NOTHING
            # A puddle mirrors what stands beyond it, which then shows both above the road and beneath it.
            is_mirrored = highest[ring] > level + _DEEP
            # Beyond a drop the ground is level. What it goes on falling is a hill's.
            is_sparse = sinks_at - at > _SPARSE * sinks_at
            is_steep = fall + min(onward, 0.0) > (_STEEPEST_SPARSE_FALL if is_sparse else _STEEPEST_FALL)
            if depth > _PIT_DEPTH and not is_mirrored and (has_wall or is_steep):
                kind = PIT
                _mark(marks, sinks_at, min(distance, sinks_at + _PIT_LENGTH), PIT)
            elif not is_ramp and not is_kerb and (at > 0 or depth > _DEEP):
                kind = SUSPECT
        if kind == GROUND:
            _mark(marks, at if run < _BRIDGED else distance, distance, GROUND)
            trend = min(max((trend * _TREND_RUN - fall * run) / (_TREND_RUN + run), -_STEEPEST_FALL), 0.0)
        else:
            _mark(marks, at + CELL / 2 if at > 0 else sinks_at, distance, SUSPECT)
            rim = level - _DEEP / 2 if depth > _DEEP else -NOTHING
        at, level, is_shadowed = distance, height, False


@fast_kernel
def _walk_all(terrain: Terrain, sensor_height: float, marks: Array) -> None:
    for sector in range(SECTORS):
        _walk(terrain, sector, sensor_height, marks[sector])


def find_hollows(terrain: Terrain, sensor_height: float) -> Array:
    """What one scan says of the ground, cell by cell along each sector: `UNTOLD`, `GROUND`, `SUSPECT` or `PIT`."""
    alone = np.zeros((SECTORS, _BINS), np.uint8)
    _walk_all(terrain, sensor_height, alone)
    # A hollow counts only if the sectors on both sides have it too.
    agreed = np.minimum(alone, np.minimum(np.roll(alone, 1, axis=0), np.roll(alone, -1, axis=0)))
    return alone * (alone < SUSPECT) + agreed * (agreed > GROUND)


@cache
def _places() -> Array:
    sector, distance = cell_bearings()
    return (sector * _BINS + np.minimum(distance / CELL + 0.5, _BINS - 1).astype(int)).astype(np.uint32)


class HollowMemory:
    """The suspect cells and pits of the grid that moves with the ego. Each stays until its ground is seen."""

    def __init__(self) -> None:
        self._kinds = np.zeros((SIDE, SIDE), np.uint8)

    def move(self, jump: Array, old_corner: Array, corner: Array) -> None:
        """The world's frame has jumped by this `[4, 4]`."""
        cells = np.argwhere(self._kinds)
        centres = np.column_stack([(old_corner + cells + 0.5) * CELL, np.zeros(len(cells))])
        moved = np.floor(transform_points(jump, centres)[:, :2] / CELL).astype(int) - corner
        is_kept = ((moved >= 0) & (moved < SIDE)).all(axis=1)
        kinds, self._kinds = self._kinds[tuple(cells[is_kept].T)], np.zeros_like(self._kinds)
        np.maximum.at(self._kinds, tuple(moved[is_kept].T), kinds)

    def shift(self, cells: Array) -> None:
        """The grid's corner has moved by so many `cells [2]`."""
        before, self._kinds = self._kinds, np.zeros_like(self._kinds)
        x, y = np.clip(cells, -SIDE, SIDE)
        self._kinds[_overlap(-x), _overlap(-y)] = before[_overlap(x), _overlap(y)]

    def add(self, marks: Array, shift: Array) -> None:
        """Take in the `find_hollows` of a sweep whose grid begins `shift [2]` cells further on."""
        _add(self._kinds, marks.ravel(), _places(), shift)

    def draw(self, probabilities: Array, offset: Array, body: Array) -> None:
        _draw(probabilities, self._kinds, offset, body)


def _overlap(shift: int) -> slice:
    """The rows of a grid that one which begins `shift` rows further on also has."""
    return slice(max(shift, 0), SIDE + min(shift, 0))


@fast_kernel
def _add(kinds: Array, marks: Array, places: Array, shift: Array) -> None:
    first, last = max(shift[1], 0), min(SIDE + shift[1], SIDE)
    for i in range(max(shift[0], 0), min(SIDE + shift[0], SIDE)):
        row, own_places = kinds[i, first:], places[i - shift[0], first - shift[1] :]
        for j in range(last - first):
            mark = marks[own_places[j]]
            row[j] = max(row[j], mark) * (mark != GROUND)


@fast_kernel
def _draw(probabilities: Array, kinds: Array, offset: Array, body: Array) -> None:
    for i in range(SIDE):
        for j in range(SIDE):
            if kinds[i, j] and not is_within(offset[0] + i * CELL, offset[1] + j * CELL, body, CELL):
                probabilities[i, j] = max(probabilities[i, j], _PIT_PROBABILITY if kinds[i, j] == PIT else UNSEEN)
