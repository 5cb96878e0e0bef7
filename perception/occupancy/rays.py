"""A scan as rays, which can be asked whether they went through a place.

Everything here is about the sensor, along the world's x and y, with heights above the plane of the road.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter1d

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel

REACH = 60.0  # m
SECTORS = 360  # In a turn.
RING = 0.5  # m, the depth of a polar cell.
RINGS = round(REACH / RING)
STOPPED, UNTOLD, SKY, THROUGH = range(4)

_COLUMNS = 2 * SECTORS  # Of the range image.
_ROWS = 200
_MIN_SLOPE = -1.0  # m per m, of its lowest row.
_ROW_STEP = 0.0075  # m per m
_COARSE = 8  # Rays are counted in patches of this many rows and columns.
_DEPTH_TOLERANCE = 0.1  # m
_MIN_THICKNESS = 0.08  # m between a thing's lowest and highest returns.
_HORIZON_SLOPE = -0.025  # m per m


class Returns(NamedTuple):
    """Each point's `x`, `y`, `height`, level `distance` and polar `place`, and the `area` that it stands for.

    The place is `sector * RINGS + ring`, where the last ring also holds all that is beyond.
    """

    x: Array
    y: Array
    height: Array
    distance: Array
    place: Array
    area: Array


class Rays(NamedTuple):
    """The level `distance` and the `slope` of the shortest ray in each direction, from a sensor at this `height`.

    Both are `[rows, columns]`, by slope and azimuth. The distance is 0 where nothing came back.
    """

    distance: Array
    slope: Array
    height: float


@njit(inline="always")
def _turns(x: float, y: float) -> float:
    """The azimuth as a share of a turn, within 0.01°. Unlike atan2 it vectorises."""
    single: Any = np.float32
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), single(1e-9))
    square = ratio * ratio
    share = ratio * (
        single(0.15903) + square * (single(-0.051118) + square * (single(0.023281) - single(0.006206) * square))
    )
    share = single(0.25) - share if abs(y) > abs(x) else share
    share = single(0.5) - share if x < 0 else share
    return min(single(1) - share, single(0.999999)) if y < 0 else share


@njit(inline="always")
def _row(slope: float) -> Any:
    single: Any = np.float32
    return np.int32(min(max((slope - single(_MIN_SLOPE)) * single(1 / _ROW_STEP), single(0)), single(_ROWS - 1)))


@fast_kernel
def polar_cell(x: float, y: float) -> tuple[int, int]:
    return int(_turns(x, y) * SECTORS), min(int(math.sqrt(x * x + y * y) / RING), RINGS - 1)


@fast_kernel
def _turn(points: Array, axes: Array, xs: Array, ys: Array, zs: Array) -> None:
    """`points` is a flat cloud, and `axes` a flat matrix."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = axes[0], axes[1], axes[2], axes[3], axes[4], axes[5], axes[6], axes[7], axes[8]
    for k in range(len(xs)):
        x, y, z = points[4 * k], points[4 * k + 1], points[4 * k + 2]
        xs[k], ys[k], zs[k] = xx * x + xy * y + xz * z, yx * x + yy * y + yz * z, zx * x + zy * y + zz * z


@fast_kernel
def _aim(xs: Array, ys: Array, zs: Array, distances: Array, columns: Array, rows: Array) -> None:
    for k in range(len(xs)):
        distance = min(max(np.sqrt(xs[k] * xs[k] + ys[k] * ys[k]), np.float32(0.01)), np.float32(1e3))
        distances[k], rows[k] = distance, _row(zs[k] / distance)
        columns[k] = np.int32(_turns(xs[k], ys[k]) * np.float32(_COLUMNS))


@fast_kernel
def is_within(x: float, y: float, footprint: Array, margin: float) -> bool:
    dx, dy = x - footprint[0], y - footprint[1]
    if max(abs(dx), abs(dy)) > footprint[2] + footprint[3] + margin:
        return False
    cos, sin = math.cos(footprint[4]), math.sin(footprint[4])
    ahead, aside = abs(dx * cos + dy * sin) - footprint[2] / 2, abs(dy * cos - dx * sin) - footprint[3] / 2
    return max(ahead, 0) ** 2 + max(aside, 0) ** 2 <= margin**2


def trace(cloud: Array, axes: Array, sensor_height: float) -> tuple[Returns, Rays]:
    """The rows of `axes [3, 3]` are the world's x, the world's y and the road's up, in the sensor's frame."""
    xs, ys, zs, distances, areas = np.empty((5, len(cloud)), np.float32)
    places, rows = np.empty((2, len(cloud)), np.int32)
    _turn(cloud.ravel(), axes.astype(np.float32).ravel(), xs, ys, zs)
    _aim(xs, ys, zs, distances, places, rows)

    rays = Rays(np.zeros((_ROWS, _COLUMNS), np.float32), np.zeros((_ROWS, _COLUMNS), np.float32), sensor_height)
    patches = np.zeros((_ROWS // _COARSE, _COLUMNS // _COARSE), np.int32)
    _project(zs, distances, places, rows, rays.distance, rays.slope, patches)

    # The fullest patch near each elevation tells how closely this sensor's rays lie there.
    fullest = maximum_filter1d(patches.max(axis=1), 3).clip(min=1)
    ray_angle = np.repeat(_COARSE**2 * _ROW_STEP * 2 * np.pi / _COLUMNS / fullest, _COARSE).astype(np.float32)
    _cover(ray_angle, rows, distances, areas)
    zs += sensor_height
    return Returns(xs, ys, zs, distances, places, areas), rays


@fast_kernel
def _project(
    zs: Array, distances: Array, places: Array, rows: Array, shortest: Array, slopes: Array, patches: Array
) -> None:
    """Fill the range image and count the rays in its `patches`. `places` come as columns, and leave as polar places."""
    for k in range(len(zs)):
        distance, column, row = distances[k], np.uint32(places[k]), np.uint32(rows[k])
        if shortest[row, column] == 0 or distance < shortest[row, column]:
            shortest[row, column], slopes[row, column] = distance, zs[k] / distance
        patches[row // _COARSE, column // _COARSE] += 1
        places[k] = column // 2 * RINGS + min(int(distance / RING), RINGS - 1)


@fast_kernel
def _cover(ray_angle: Array, rows: Array, distances: Array, areas: Array) -> None:
    for k in range(len(rows)):
        areas[k] = ray_angle[np.uint32(rows[k])] * distances[k] * distances[k]


@fast_kernel
def look(rays: Rays, x: float, y: float, low: float, high: float, near: float) -> int:
    """What became of the rays that came within `near` metres of (x, y), between two heights.

    They `STOPPED` there, went `THROUGH`, or went into the `SKY`. A ray that goes over a low thing or under a high one
    says nothing about it, nor does one that ended sooner: that is `UNTOLD`.
    """
    distance = max(math.sqrt(x * x + y * y), 0.5)
    top = high - 0.04 if high - low > _MIN_THICKNESS else high + 0.06
    least, most = (low - 0.05 - rays.height) / distance, (top - rays.height) / distance
    middle, spread = _turns(x, y) * _COLUMNS + _COLUMNS, near / distance * _COLUMNS / (2 * np.pi)
    passed, hidden = 0, 0
    for row in range(_row(least), _row(most) + 1):
        for step in range(int(middle - spread), int(middle + spread) + 1):
            ends = rays.distance[row, step % _COLUMNS]
            if ends > 0 and least <= rays.slope[row, step % _COLUMNS] <= most:
                if abs(ends - distance) <= near + _DEPTH_TOLERANCE:
                    return STOPPED
                passed += ends > distance
                hidden += ends < distance
    if passed + hidden == 0 and least > _HORIZON_SLOPE and most < -3 * _HORIZON_SLOPE:
        return SKY
    return THROUGH if passed > 2 * hidden else UNTOLD
