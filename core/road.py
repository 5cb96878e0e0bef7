"""Where a car may drive."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt

from .boxes import Array
from .compiled import kernel
from .route import Route

_CELL = 0.1
_MOST_CELLS = 3e6


class DepthMap(NamedTuple):
    """How far inside an area each cell's centre is; negative outside. Cell (0, 0) is centred on `x`, `y`."""

    depth: Array
    x: float
    y: float
    cell: float


@kernel
def depth_at(area: DepthMap, x: float, y: float) -> float:
    u, v = (x - area.x) / area.cell, (y - area.y) / area.cell
    if not (0 <= u < area.depth.shape[0] - 1 and 0 <= v < area.depth.shape[1] - 1):
        return -1.0
    i, j = int(u), int(v)
    near = area.depth[i, j] + (v - j) * (area.depth[i, j + 1] - area.depth[i, j])
    far = area.depth[i + 1, j] + (v - j) * (area.depth[i + 1, j + 1] - area.depth[i + 1, j])
    return near + (u - i) * (far - near)


@kernel
def footprint_depth(area: DepthMap, x: float, y: float, cos: float, sin: float, length: float, width: float) -> float:
    """The least depth at a footprint's corners and at the middles of its sides."""
    least = np.inf
    for along in (-length / 2, 0.0, length / 2):
        for across in (-width / 2, width / 2):
            least = min(least, depth_at(area, x + cos * along - sin * across, y + sin * along + cos * across))
    return least


def depth_map(area: shapely.Geometry) -> DepthMap:
    left, bottom, right, top = np.array(area.bounds) + np.array([-1, -1, 1, 1])
    cell = max(_CELL, float(np.sqrt((right - left) * (top - bottom) / _MOST_CELLS)))
    shapely.prepare(area)
    inside = shapely.contains_xy(area, np.arange(left, right, cell)[:, None], np.arange(bottom, top, cell))
    depth = np.where(inside, distance_transform_edt(inside) - 0.5, 0.5 - distance_transform_edt(~inside))
    return DepthMap((depth * cell).astype(np.float32), float(left), float(bottom), cell)


@dataclass(frozen=True, eq=False)
class Road:
    """The map: the drivable `area`, the centre lines of its `lanes`, and `buildings`, which block the view."""

    area: shapely.Geometry
    lanes: tuple[Route, ...] = ()
    buildings: shapely.Geometry = shapely.Polygon()  # noqa: RUF009  Geometries are immutable.

    @cached_property
    def depth_map(self) -> DepthMap:
        return depth_map(self.area)

    @cached_property
    def walls(self) -> Array:
        """The buildings' edges `[W, 2, 2]`."""
        return edges_of(self.buildings)

    def holds(self, points: Array) -> bool:
        shapely.prepare(self.area)
        return bool(shapely.intersects_xy(self.area, points[:, 0], points[:, 1]).all())


def rings_of(geometry: shapely.Geometry) -> list[Array]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(geometry))]


def edges_of(geometry: shapely.Geometry) -> Array:
    return np.concatenate(
        [np.zeros((0, 2, 2)), *(np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings_of(geometry))]
    )
