"""Pictures of the lot: straight from above, or through cameras on the car."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...core.boxes import Array, rotate
from ...core.cameras import BAY, BEV_CELL, BEV_SIZE, GROUND, MOVING, STANDING, VERGE, PinholeCamera, bev_places
from ...core.road import DepthMap, depth_at
from ..backends.built_in import Scenario
from ..scenarios.parking_lot import bay_of

SURROUND_CAMERAS = tuple(
    PinholeCamera((x, y, 1.9), (yaw, 0.5, 0.0), np.radians(125), 256, 192)
    for x, y, yaw in [(0.6, 0.0, 0.0), (0.0, 0.6, np.pi / 2), (-0.6, 0.0, np.pi), (0.0, -0.6, -np.pi / 2)]
)
"""On the roof, looking forward, left, back and right."""

_HEIGHT, _SKY = 1.4, (200, 210, 215)
_PLACES = bev_places().reshape(-1, 2)


class _Paint(NamedTuple):
    """Rectangles `[K, 9]`: x, y, half-length, half-width, cosine, sine and colour. The first is the bay."""

    road: DepthMap
    rectangles: Array


def _paint(scenario: Scenario) -> _Paint:
    traffic = scenario.traffic
    footprints = np.vstack([bay_of(scenario.mission.goal), traffic.footprints])
    colours = np.vstack([BAY, np.where(traffic.velocity.any(axis=1, keepdims=True), MOVING, STANDING)])
    yaw = footprints[:, 4]
    return _Paint(
        scenario.mission.road.depth_map,
        np.column_stack([footprints[:, :2], footprints[:, 2:4] / 2, np.cos(yaw), np.sin(yaw), colours]),
    )


@njit(cache=True, fastmath=True)
def _ground_colours(paint: _Paint, places: Array, softness: float) -> Array:
    """`[N, 3]`, with edges blended over `softness` metres."""
    colours = np.empty((len(places), 3), np.uint8)
    for row in range(len(places)):
        x, y = places[row, 0], places[row, 1]
        share = min(max(depth_at(paint.road, x, y) / softness + 0.5, 0.0), 1.0)
        red, green, blue = (
            VERGE[0] + share * (GROUND[0] - VERGE[0]),
            VERGE[1] + share * (GROUND[1] - VERGE[1]),
            VERGE[2] + share * (GROUND[2] - VERGE[2]),
        )
        for k in range(len(paint.rectangles)):
            dx, dy, cos, sin = (
                x - paint.rectangles[k, 0],
                y - paint.rectangles[k, 1],
                paint.rectangles[k, 4],
                paint.rectangles[k, 5],
            )
            depth = min(
                paint.rectangles[k, 2] - abs(cos * dx + sin * dy), paint.rectangles[k, 3] - abs(cos * dy - sin * dx)
            )
            if depth > -softness / 2:
                share = min(depth / softness + 0.5, 1.0)
                red, green = (
                    red + share * (paint.rectangles[k, 6] - red),
                    green + share * (paint.rectangles[k, 7] - green),
                )
                blue += share * (paint.rectangles[k, 8] - blue)
        colours[row, 0], colours[row, 1], colours[row, 2] = red + 0.5, green + 0.5, blue + 0.5
    return colours


def raster(scenario: Scenario) -> Array:
    """The bird's-eye image, drawn directly."""
    state = scenario.plant.state
    colours = _ground_colours(_paint(scenario), rotate(_PLACES, state[2]) + state[:2], BEV_CELL)
    return np.ascontiguousarray(colours.T).reshape(3, BEV_SIZE, BEV_SIZE)


@njit(cache=True)
def _draw_solids(colours: Array, solids: Array, origin: Array, rays: Array) -> None:
    for row in range(len(rays)):
        nearest = np.inf
        for x, y, half_length, half_width, cos, sin, red, green, blue in solids:
            start = (
                cos * (origin[0] - x) + sin * (origin[1] - y),
                cos * (origin[1] - y) - sin * (origin[0] - x),
                origin[2] - _HEIGHT / 2,
            )
            ray = (cos * rays[row, 0] + sin * rays[row, 1], cos * rays[row, 1] - sin * rays[row, 0], rays[row, 2])
            half, enter, leave = (half_length, half_width, _HEIGHT / 2), 0.0, nearest
            for axis in range(3):
                inverse = 1 / (ray[axis] or 1e-12)
                enter, leave = (
                    max(enter, -start[axis] * inverse - half[axis] * abs(inverse)),
                    min(leave, half[axis] * abs(inverse) - start[axis] * inverse),
                )
            if enter < leave:
                nearest, colours[row, 0], colours[row, 1], colours[row, 2] = enter, red, green, blue


def photograph(scenario: Scenario, camera: PinholeCamera) -> Array:
    """RGB `[height, width, 3]`. Obstacles are boxes 1.4 m tall."""
    state, paint = scenario.plant.state, _paint(scenario)
    origin, rays = (
        rotate(np.array(camera.position), state[2]) + np.r_[state[:2], 0],
        rotate(camera.rays().reshape(-1, 3), state[2]),
    )
    places = origin[:2] + rays[:, :2] * (origin[2] / np.maximum(-rays[:, 2:], 1e-3))
    colours = _ground_colours(_Paint(paint.road, paint.rectangles[:1]), places, 0.05)
    colours[rays[:, 2] >= 0] = _SKY
    _draw_solids(colours, paint.rectangles[1:], origin, rays)
    return colours.reshape(camera.height, camera.width, 3)


def corrupt(image: Array, share: float, rng: np.random.Generator) -> Array:
    """A copy of `[3, H, W]` in which this share of the pixels has a random colour."""
    flat = image.reshape(3, -1).copy()
    pixels = rng.choice(flat.shape[1], round(share * flat.shape[1]), replace=False)
    flat[:, pixels] = rng.integers(256, size=(3, len(pixels)), dtype=np.uint8)
    return flat.reshape(image.shape)
