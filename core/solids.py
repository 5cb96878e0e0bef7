"""Whatever stands still and is solid, named or not, and the space that was seen to be free, as a planner knows them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import shapely

from .geometry.boxes import Array, footprint_corners
from .geometry.compiled import fast_kernel, kernel

CELL = 0.2
FARTHEST = 4.0
"""Distances to solids stop growing at this many metres."""


class Solids(NamedTuple):
    """A grid along the world's axes. Cell `[i, j]` has its lowest corner at `origin + cell * (i, j)`.

    `distance` (float32) runs from each cell's centre to that of the nearest solid cell. `free` (bool) is where a car
    was seen to have room, or where a tracked obstacle is. Outside the grid nothing is solid and nothing is free.
    `doubtful [D, 3]` are the x, y and probability of specks that may be solid, and are not in `distance`.
    """

    origin: Array
    cell: float
    distance: Array
    free: Array
    doubtful: Array

    @classmethod
    def of_cells(cls, origin: Array, cell: float, solid: Array, free: Array, doubtful: Array | None = None) -> Self:
        doubtful = np.zeros((0, 3)) if doubtful is None else np.ascontiguousarray(doubtful, dtype=float)
        distance = _distances(np.ascontiguousarray(solid), cell)
        return cls(np.array(origin, dtype=float), float(cell), distance, np.ascontiguousarray(free & ~solid), doubtful)

    @classmethod
    def none(cls) -> Self:
        """An empty grid, for compiled code that cannot take None."""
        return cls.of_cells(np.zeros(2), CELL, np.zeros((0, 0), bool), np.zeros((0, 0), bool))

    @classmethod
    def of_shapes(
        cls,
        shapes: Array | Sequence[shapely.Geometry],
        centre: Array,
        reach: float = 50.0,
        view: tuple[Array, Array] | None = None,
    ) -> Self:
        """Footprints `[K, 5]` or shapely shapes within `reach` of `centre`, for a simulator without LiDAR.

        All the rest is free, or with a `View` only what lies in it.
        """
        if isinstance(shapes, np.ndarray) and shapes.dtype != object:
            shapes = [shapely.Polygon(footprint_corners(footprint)) for footprint in shapes]
        side = 2 * math.ceil(reach / CELL)
        origin = (np.floor(np.asarray(centre[:2]) / CELL) - side // 2) * CELL
        solid, free = np.zeros((side, side), bool), np.ones((side, side), bool)
        for shape in shapes:
            _mark_shape(solid, origin, shape)
        if view is not None:
            _keep_in_view(free, origin - view[0], view[1])
        return cls.of_cells(origin, CELL, solid, free)

    def points(self, centre: Array | None = None, reach: float = math.inf) -> Array:
        """The centres `[N, 2]` of the solid cells, within `reach` of `centre` if that is given."""
        points = self.origin + (np.argwhere(self.distance == 0) + 0.5) * self.cell
        return points if centre is None else points[np.linalg.norm(points - centre[:2], axis=1) <= reach]

    def gap(self, footprint: Array, enough: float = FARTHEST) -> float:
        """From a footprint (x, y, length, width, yaw) to the nearest solid, up to `enough`. Negative on contact."""
        x, y, length, width, yaw = map(float, footprint)
        return body_clearance(self, x, y, yaw, length, width, float(enough))

    def distances(self, points: Array) -> Array:
        """From the cell of each of the `points [N, 2]` to the nearest solid one, up to `FARTHEST`."""
        cells = np.floor((points - self.origin) / self.cell).astype(int)
        is_inside = ((cells >= 0) & (cells < self.distance.shape)).all(axis=1)
        distances = np.full(len(points), FARTHEST)
        distances[is_inside] = self.distance[tuple(cells[is_inside].T)]
        return distances

    def is_free(self, x: float, y: float) -> bool:
        """Whether this place was seen to be free."""
        return bool(is_free(self, float(x), float(y)))


def _mark_shape(solid: Array, origin: Array, shape: shapely.Geometry) -> None:
    """Mark the cells whose centres are in the shape, and those that its outline runs through."""
    bounds = np.floor((np.reshape(shape.bounds, (2, 2)) - origin) / CELL).astype(int)
    low, high = np.maximum(bounds[0], 0), np.minimum(bounds[1] + 1, solid.shape)
    if (low >= high).any():
        return
    x, y = (origin[axis] + (np.arange(low[axis], high[axis]) + 0.5) * CELL for axis in (0, 1))
    solid[low[0] : high[0], low[1] : high[1]] |= shapely.intersects_xy(shape, x[:, None], y)
    outline = np.floor((shapely.get_coordinates(shapely.segmentize(shape, CELL / 4)) - origin) / CELL).astype(int)
    outline = outline[((outline >= 0) & (outline < solid.shape)).all(axis=1)]
    solid[outline[:, 0], outline[:, 1]] = True


@kernel
def _keep_in_view(free: Array, corner: Array, ranges: Array) -> None:
    for i in range(free.shape[0]):
        for j in range(free.shape[1]):
            x, y = corner[0] + (i + 0.5) * CELL, corner[1] + (j + 0.5) * CELL
            ray = round(math.atan2(y, x) * len(ranges) / (2 * np.pi)) % len(ranges)
            free[i, j] = x * x + y * y < ranges[ray] ** 2


def _distances(solid: Array, cell: float) -> Array:
    """The exact Euclidean distance transform up to `FARTHEST`, an axis at a time, in loops that vectorise."""
    most = min(math.ceil(FARTHEST / cell), 100)
    distance, across = np.empty(solid.shape, np.float32), np.full((len(solid) + 2, solid.shape[1]), most, np.int16)
    if solid.size:  # An empty grid is made on import, which must compile nothing.
        padded = np.full(solid.shape[1] + 2 * most, most * most, np.int16)
        _transform(solid, float(cell), most, across, padded, np.empty(solid.shape[1], np.int16), distance)
    return distance


@fast_kernel
def _transform(
    solid: Array, cell: float, most: int, across: Array, padded: Array, least: Array, distance: Array
) -> None:
    """Row `i + 1` of `across` counts the cells back to a solid one, and then to the nearer of those back and ahead."""
    for i in range(len(solid)):
        _count_on(across[i], solid[i], most, across[i + 1])
    for i in range(len(solid) - 1, -1, -1):
        _lower(across[i + 1], across[i + 2], across[i + 2], np.int16(1))
        _square(across[i + 1], least)
        _square(across[i + 1], padded[most:])
        for shift in range(1, most):
            _lower(least, padded[most - shift :], padded[most + shift :], np.int16(shift * shift))
        _in_metres(least, np.float32(cell), distance[i])


@kernel
def _count_on(run: Array, solid: Array, most: int, longer: Array) -> None:
    for j in range(len(run)):
        longer[j] = 0 if solid[j] else min(np.int16(run[j] + 1), np.int16(most))


@kernel
def _square(counts: Array, squares: Array) -> None:
    for j in range(len(counts)):
        squares[j] = counts[j] * counts[j]


@fast_kernel
def _in_metres(squares: Array, cell: np.float32, distances: Array) -> None:
    for j in range(len(squares)):
        distances[j] = min(np.sqrt(np.float32(squares[j])) * cell, np.float32(FARTHEST))


@kernel
def _lower(least: Array, left: Array, right: Array, added: np.int16) -> None:
    for j in range(len(least)):
        least[j] = min(least[j], np.int16(min(left[j], right[j]) + added))


@kernel
def _cell_at(solids: Solids, x: float, y: float) -> tuple[int, int]:
    """The cell of a point, or (-1, -1) outside the grid."""
    i, j = (x - solids.origin[0]) / solids.cell, (y - solids.origin[1]) / solids.cell
    if 0 <= i < solids.distance.shape[0] and 0 <= j < solids.distance.shape[1]:
        return int(i), int(j)
    return -1, -1


@kernel
def is_free(solids: Solids, x: float, y: float) -> bool:
    i, j = _cell_at(solids, x, y)
    return i >= 0 and solids.free[i, j]


@kernel
def clearance(solids: Solids, x: float, y: float) -> float:
    """The distance from a point to the nearest solid: never more than it is, and at most 0.43 m less."""
    i, j = _cell_at(solids, x, y)
    if i < 0:
        return FARTHEST
    off_x, off_y = solids.origin[0] + (i + 0.5) * solids.cell - x, solids.origin[1] + (j + 0.5) * solids.cell - y
    return solids.distance[i, j] - math.sqrt(off_x * off_x + off_y * off_y) - solids.cell * math.sqrt(0.5)


@kernel
def body_clearance(solids: Solids, x: float, y: float, yaw: float, length: float, width: float, enough: float) -> float:
    """The gap between a rectangle about (x, y) and the nearest solid, or `enough` if it is more. Negative on contact.

    It is never more than the true gap, and at most 0.29 m less. A small `enough` makes it quick.
    """
    cos, sin, slack = math.cos(yaw), math.sin(yaw), solids.cell * math.sqrt(0.5)
    radius = math.hypot(length / 6, width / 2)
    discs = math.inf
    for along in (-length / 3, 0.0, length / 3):
        discs = min(discs, clearance(solids, x + along * cos, y + along * sin) - radius)
    if discs >= enough:
        return enough
    x, y, gap = x - solids.origin[0], y - solids.origin[1], enough
    reach_x = (abs(cos) * length + abs(sin) * width) / 2 + enough + slack
    reach_y = (abs(sin) * length + abs(cos) * width) / 2 + enough + slack
    rows, columns = solids.distance.shape
    for i in range(max(int((x - reach_x) / solids.cell), 0), min(int((x + reach_x) / solids.cell) + 1, rows)):
        j, end = max(int((y - reach_y) / solids.cell), 0), min(int((y + reach_y) / solids.cell) + 1, columns)
        while j < end:
            if solids.distance[i, j] == 0:
                dx, dy = (i + 0.5) * solids.cell - x, (j + 0.5) * solids.cell - y
                ahead, aside = abs(dx * cos + dy * sin) - length / 2, abs(dy * cos - dx * sin) - width / 2
                apart = math.sqrt(ahead * ahead + aside * aside) if min(ahead, aside) > 0 else max(ahead, aside)
                gap = min(gap, apart - slack)
            j += max(int(solids.distance[i, j] / solids.cell), 1)
    return gap
