"""What one scan says about space: which cells hold something, and where there is room."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...core.errors import require
from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel
from ...core.geometry.poses import heading_of
from ...core.solids import CELL
from .grid import SIDE
from .hollows import find_hollows
from .rays import REACH, RING, RINGS, SECTORS, Rays, Returns, trace
from .terrain import NOTHING, Terrain, find_terrain

FLAKY_RANGE = 24.0  # m. Flakes show only near the sensor,
_FLAKY_POINTS = 8  # where up to this many may fall together.
WIDEST_BLIND_CIRCLE = 15.0  # m

_LAYER = 0.25  # m
_SURE_AREA = 0.02  # m² within a cell and a layer, which no flake gives.
_SURE_POINTS = 3
_CLOSE = 7.0  # m. Nearer than this a return counts for more than its area, since little of a thing may be in view.
_GUESSWORK = 0.015  # m by which a thing must stand higher to count, for each metre that the ground is hidden.
_MOST_GUESSWORK = 0.25  # m
_LOW_RAY = 1.0  # m
_LOW_RAY_BEHIND = 0.4  # m. Behind a solid, a higher ray may have gone over its bonnet or through a window.
_BEHIND = 2.5  # m behind a solid that are never free.
_NEARBY_SECTORS = 4
_HIDING = 1.0  # m of height that hide a child.
_HIDES_AN_ADULT = 1.6  # m
_MOST_HEADROOM = 30.0  # m
_CLEARANCE = 0.15  # m over the vehicle or its sensor, for the sensor's housing and the error of the ground's height.


@dataclass(frozen=True)
class OccupancyOptions:
    """What counts as solid.

    Args:
        step: Things lower than this many metres, such as kerbs, are ground.
        headroom: Things higher above the ground than this, such as branches and bridges, are passed under. It is
            raised to clear the vehicle and the sensor.
    """

    step: float = 0.25
    headroom: float = 2.1

    def __post_init__(self) -> None:
        require(
            0.1 <= self.step < self.headroom <= _MOST_HEADROOM,
            "step must be from 0.1 m, and headroom above it and up to 30 m.",
        )

    def over(self, height: float) -> Self:
        """These options, with headroom for something of this `height`."""
        return replace(self, headroom=min(max(self.headroom, height + _CLEARANCE), _MOST_HEADROOM))


class Hits(NamedTuple):
    """The `cells [C, 2]` of a sweep's grid with returns at a height that would stop a car.

    `low` and `high` bound those heights above the ground. `weight` is 1 where there is surely a surface, and less
    for what may be a flake. `area` is the surface seen in the cell.
    """

    cells: Array
    low: Array
    high: Array
    weight: Array
    area: Array


@dataclass(frozen=True)
class ScanGrid:
    """One scan, on a grid of `SIDE` cells each way about the sensor. `corner [2]` counts cells from the world's origin.

    `place [3]` is the sensor's x and y, and the road's z. `body [5]` is the ego's footprint about the sensor. A place
    is free if it is nearer than `free_until [sectors, rings]` there. A child or a vehicle would show up to
    `sight [sectors]`, and an adult's head up to `high_sight [sectors]`. In the blind circle, `hidden [sectors, rings]`
    is the height of the lowest ray, and elsewhere 0. `hollows` are those of `find_hollows`.
    """

    time: float
    place: Array
    corner: Array
    body: Array
    rays: Rays
    terrain: Terrain
    hits: Hits
    free_until: Array
    sight: Array
    high_sight: Array
    hidden: Array
    hollows: Array

    @property
    def offset(self) -> Array:
        """The centre of the first cell, from the sensor."""
        return (self.corner + 0.5) * CELL - self.place[:2]

    @classmethod
    def of(
        cls, cloud: Array, time: float, pose: Array, levelling: Array, body: Array | None, options: OccupancyOptions
    ) -> Self:
        """`cloud` lacks the ego's own returns. `body` is the ego's footprint in the level sensor's frame, if known."""
        place = np.r_[pose[:2, 3], pose[2, 3] - levelling[2, 3]]
        corner = np.floor(place[:2] / CELL).astype(np.int64) - SIDE // 2
        outline = np.zeros(5) if body is None else _turned(body, pose, levelling)
        axes = np.vstack([pose[:2, :3], levelling[2, :3]])
        returns, rays = trace(np.ascontiguousarray(cloud), axes, float(levelling[2, 3]))
        terrain = find_terrain(returns)
        options = options.over(rays.height - terrain.under_ego)
        raised = _raised(returns, terrain, options.step, options.headroom)
        hits, is_sure = _find_hits(raised, corner * CELL - place[:2], options.headroom)
        free_until, sight, hidden = _find_room(raised, is_sure, terrain, rays.height, options.step)
        high_sight, hollows = _high_sight(raised, is_sure, sight), find_hollows(terrain, rays.height)
        return cls(time, place, corner, outline, rays, terrain, hits, free_until, sight, high_sight, hidden, hollows)


def _high_sight(raised: Returns, is_sure: Array, sight: Array) -> Array:
    is_high, ranges = is_sure & (raised.height > _HIDES_AN_ADULT), np.where(sight > 0, REACH, 0.0)
    np.minimum.at(ranges, raised.place[is_high] // RINGS, raised.distance[is_high].astype(float))
    return ranges


def _turned(body: Array, pose: Array, levelling: Array) -> Array:
    heading = heading_of(pose[:3, :3] @ levelling[:3, :3].T)
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([cos * body[0] - sin * body[1], sin * body[0] + cos * body[1], *body[2:4], body[4] + heading])


def _raised(returns: Returns, terrain: Terrain, step: float, headroom: float) -> Returns:
    """The returns that would stop a car, with their heights above the ground."""
    raised = Returns(*map(np.empty_like, returns))
    count = _copy_raised(returns, terrain.height.ravel(), terrain.gap.ravel(), float(step), float(headroom), raised)
    return Returns(*(column[:count] for column in raised))


@fast_kernel
def _copy_raised(returns: Returns, ground: Array, gap: Array, step: float, headroom: float, raised: Returns) -> int:
    count = 0
    for k in range(len(returns.place)):
        place, row = np.uint32(returns.place[k]), np.uint32(count)
        above, least = returns.height[k] - ground[place], step + min(_GUESSWORK * gap[place], _MOST_GUESSWORK)
        if returns.distance[k] < REACH - RING and least < above < headroom:
            raised.x[row], raised.y[row], raised.height[row] = returns.x[k], returns.y[k], above
            raised.distance[row], raised.place[row], raised.area[row] = returns.distance[k], place, returns.area[k]
            count += 1
    return count


def _find_hits(raised: Returns, corner: Array, headroom: float) -> tuple[Hits, Array]:
    """Also which of the returns are surely on something solid. Until the end, row 0 stands for no cell."""
    total = len(raised.x)
    row_at, row_of = np.zeros((SIDE, SIDE), np.int32), np.empty(total, np.uint32)
    cells = np.empty((total + 1, 2), np.int32)
    count = _number_cells(raised.x, raised.y, corner, row_at, row_of, cells)

    areas, weights = np.zeros((2, count, int(headroom / _LAYER) + 3), np.float32)
    points, (high, weight, area) = np.zeros(count, np.int32), np.zeros((3, count), np.float32)
    _add_areas(raised, row_of, areas, area, points)
    _weigh(row_at, cells[:count], areas, points, weights, weight)

    low, is_sure = np.full(count, headroom, np.float32), np.empty(total, bool)
    _bound_heights(raised.height, row_of, weights, weight, low, high, is_sure)
    return Hits(cells[1:count], low[1:], high[1:], weight[1:], area[1:]), is_sure


@fast_kernel
def _number_cells(xs: Array, ys: Array, corner: Array, row_at: Array, row_of: Array, cells: Array) -> int:
    """Give each cell with a return a row, and return the number of rows."""
    count = 1
    for k in range(len(xs)):
        i, j = np.uint32((xs[k] - corner[0]) / CELL), np.uint32((ys[k] - corner[1]) / CELL)
        if row_at[i, j] == 0:
            row_at[i, j], cells[count, 0], cells[count, 1] = count, i, j
            count += 1
        row_of[k] = row_at[i, j]
    return count


@fast_kernel
def _add_areas(raised: Returns, row_of: Array, areas: Array, area: Array, points: Array) -> None:
    for k in range(len(row_of)):
        nearness = max(_CLOSE / raised.distance[k], 1.0)
        areas[row_of[k], int(raised.height[k] / _LAYER) + 1] += raised.area[k] * nearness
        area[row_of[k]] += raised.area[k]
        points[row_of[k]] += 1


@fast_kernel
def _bound_heights(
    heights: Array, row_of: Array, weights: Array, weight: Array, low: Array, high: Array, is_sure: Array
) -> None:
    """A flake over a low thing must not pass for its top, or a ray through the flake's place would clear the thing."""
    for k in range(len(row_of)):
        row, own = row_of[k], weights[row_of[k], int(heights[k] / _LAYER) + 1]
        is_sure[k] = own == 1
        if own == weight[row]:
            low[row], high[row] = min(low[row], heights[k]), max(high[row], heights[k])


@fast_kernel
def _weigh(row_at: Array, cells: Array, areas: Array, points: Array, weights: Array, weight: Array) -> None:
    """How much surface lies round each layer of each cell, as a share of what is sure, and each cell's most."""
    around = weights[0]  # No cell has this row.
    for row in range(1, len(cells)):
        nearby = 0
        for layer in range(len(around)):
            around[layer] = 0
        for i in range(cells[row, 0] - 1, cells[row, 0] + 2):
            for j in range(cells[row, 1] - 1, cells[row, 1] + 2):
                other = row_at[i, j]
                if other:
                    nearby += points[other]
                    for layer in range(len(around)):
                        around[layer] += areas[other, layer]
        distance = math.hypot(cells[row, 0] - SIDE // 2, cells[row, 1] - SIDE // 2) * CELL
        is_many = nearby >= _FLAKY_POINTS * min(2 - 2 * distance / FLAKY_RANGE, 1.0)
        most = min(nearby / _SURE_POINTS, 1.0 if is_many else 0.99)
        for layer in range(1, len(around) - 1):
            if areas[row, layer] > 0:
                weights[row, layer] = min((around[layer - 1] + around[layer] + around[layer + 1]) / _SURE_AREA, most)
                weight[row] = max(weight[row], weights[row, layer])


def _lowest_rays(terrain: Terrain, sensor_height: float) -> Array:
    """The slope of each sector's lowest ray. Near the sensor a cell spans several sectors, so theirs count too."""
    slopes = (terrain.lowest - sensor_height) / np.maximum(terrain.where, 1e-6)  # Huge where nothing came back.
    return minimum_filter1d(slopes.min(axis=1).clip(max=NOTHING), 2 * _NEARBY_SECTORS + 1, mode="wrap")


def _find_room(
    raised: Returns, is_sure: Array, terrain: Terrain, sensor_height: float, step: float
) -> tuple[Array, Array, Array]:
    """A sweep's `free_until`, `sight` and `hidden`."""
    blocked, hidden_from = np.full(SECTORS * RINGS, NOTHING, np.float32), np.full(SECTORS, REACH)
    _block(raised, is_sure, blocked, hidden_from)
    # A sensor with few firings, or a dark patch, leaves single sectors empty. They borrow from the one before.
    is_empty = terrain.where.max(axis=1) == 0
    sources = (np.arange(SECTORS) - (is_empty & ~np.roll(is_empty, -1))) % SECTORS
    sources[is_empty[sources]] = -1
    free_until, hidden = np.zeros((2, SECTORS, RINGS), np.float32)
    lowest_rays, steepest = _lowest_rays(terrain, sensor_height), np.empty(RINGS)
    _free_sectors(terrain, sources, blocked, lowest_rays, sensor_height, float(step), steepest, free_until, hidden)
    return free_until, np.where(sources < 0, 0.0, hidden_from[sources]), hidden


@fast_kernel
def _block(raised: Returns, is_sure: Array, blocked: Array, hidden_from: Array) -> None:
    """The distance of the nearest solid in each polar place, and of the nearest that hides a child in each sector."""
    for k in range(len(is_sure)):
        if is_sure[k]:
            place, distance = raised.place[k], raised.distance[k]
            blocked[place] = min(blocked[place], distance)
            if raised.height[k] > _HIDING:
                hidden_from[place // RINGS] = min(hidden_from[place // RINGS], distance)


@fast_kernel
def _free_sectors(
    terrain: Terrain,
    sources: Array,
    blocked: Array,
    lowest_rays: Array,
    sensor_height: float,
    step: float,
    steepest: Array,
    free_until: Array,
    hidden: Array,
) -> None:
    """A place is free if a ray went low over it, and it is not just behind a solid.

    Between two rings a thing is met by one of them as the ego drives on. Inside the lowest it never is, so there
    the ray must have been as low as the least `step` that counts. Each sector goes by its source's returns.
    """
    ground, lowest, where = terrain.height, terrain.lowest, terrain.where
    for target, sector in enumerate(sources):
        if sector < 0:
            continue
        slope, last_solid = NOTHING, -NOTHING
        for ring in range(RINGS - 1, -1, -1):
            if lowest[sector, ring] < NOTHING:
                slope = min(slope, (lowest[sector, ring] - sensor_height) / where[sector, ring])
            steepest[ring] = slope
        for ring in range(RINGS):
            middle, solid_at = (ring + 0.5) * RING, blocked[sector * RINGS + ring]
            ray_height = sensor_height + steepest[ring] * middle - ground[sector, ring]
            is_low = ray_height < (_LOW_RAY if last_solid < 0 else _LOW_RAY_BEHIND)
            is_inside = middle < WIDEST_BLIND_CIRCLE and last_solid < 0 and steepest[ring] == slope
            lowest_ray = sensor_height + lowest_rays[sector] * middle - ground[sector, ring]
            if is_inside and lowest_ray > step:
                hidden[target, ring] = lowest_ray if slope < 0 else 0.0
            elif is_low and ring * RING > last_solid + _BEHIND:
                free_until[target, ring] = solid_at
            if solid_at < NOTHING:
                last_solid = solid_at
