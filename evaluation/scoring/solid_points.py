"""Which of a scan's points a car must not touch, by a plain rule that shares nothing with the occupancy."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.boxes import SENSOR_HEIGHT, Array, inside_box
from ...perception.occupancy.grid import UNSEEN, Occupancy

_PATCH, _PATCHES, _AROUND, _LOW_SHARE = 0.5, 24, 3.0, 0.2
_LOWEST, _HIGHEST, _HIGHEST_GROUND = 0.35, 1.8, 1.2
_VOXEL, _NEIGHBOURS, _NEAR = 0.1, 3, 0.5
_REACH, _FEWEST_POINTS, _SCORED_RANGE = 65.0, 10, 40.0


class Surfaces(NamedTuple):
    """The x and y of `solid [N, 2]` points, one in 0.1 m, and of a point in each patch of `ground [M, 2]`."""

    solid: Array
    ground: Array


def thinned(points: Array, cell: float) -> Array:
    """The rows of the first point in each cell."""
    cells = np.floor(points / cell).astype(np.int64)
    return np.unique(cells @ (1 << 20) ** np.arange(points.shape[1]), return_index=True)[1]


def surfaces_of(cloud: Array) -> Surfaces:
    """From a level scan. A solid point is 0.35 to 1.8 m above the low returns round it, and is no lone speck."""
    points = cloud[(np.abs(cloud[:, :3]) < _REACH).all(axis=1), :3].astype(float)
    points = points[thinned(points, _VOXEL)]
    if len(points) <= _NEIGHBOURS:
        return Surfaces(np.zeros((0, 2)), np.zeros((0, 2)))
    points = points[np.argsort(points[:, 2])]
    lowest = points[thinned(points[:, :2], _PATCH)]
    patches = KDTree(lowest[:, :2])
    _, around = patches.query(lowest[:, :2], _PATCHES, distance_upper_bound=_AROUND)
    heights = np.sort(np.r_[lowest[:, 2], np.inf][around], axis=1)
    floor = heights[np.arange(len(heights)), (_LOW_SHARE * np.isfinite(heights).sum(axis=1)).astype(int)]
    is_grounded = floor < _HIGHEST_GROUND - SENSOR_HEIGHT

    patch = patches.query(points[:, :2])[1]
    above = points[:, 2] - floor[patch]
    raised = points[(above > _LOWEST) & (above < _HIGHEST) & is_grounded[patch]]
    solid = raised[KDTree(raised).query(raised, [_NEIGHBOURS + 1])[0][:, 0] < _NEAR, :2]
    ground = lowest[is_grounded & (np.abs(lowest[:, 2] - floor) < _LOWEST / 2), :2]
    return Surfaces(solid[thinned(solid, _VOXEL)], ground)


def occupied_shares(occupancy: Occupancy, cloud: Array, boxes: Array) -> list[float]:
    """For each box within 40 m that holds ten points, the share of those that lie in occupied cells."""
    inside = [inside_box(cloud[:, :3], box) for box in boxes if math.hypot(*box[:2]) <= _SCORED_RANGE]
    return [float((occupancy(cloud[rows, :2]) > UNSEEN).mean()) for rows in inside if len(rows) >= _FEWEST_POINTS]
