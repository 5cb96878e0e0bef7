"""Four-way junctions with one lane each way, spline routes through them, and buildings 2 m from the road."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from ...core.boxes import Array, wrap_angle
from ...core.road import Road
from ...core.route import Route, distances_along, resample
from .osm import StreetMap

LANE_WIDTH, ARM_LENGTH, SETBACK = 3.5, 75.0, 2.0

Arms = tuple[tuple[tuple[float, float], ...], ...]
"""Four lines from the middle outwards. Plain tuples, so that they are cheap to send and can key a cache."""

SYNTHETIC: Arms = tuple(((0.0, 0.0), end) for end in [(0.0, -1.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0)])

_KERB_RADIUS, _NARROWEST_ANGLE, _SHORTEST_ARM = 3.0, np.radians(55), 25.0
RIGHT, STRAIGHT, LEFT = 1, 2, 3


class Unbuildable(Exception):
    """The message is the reason."""


@dataclass(frozen=True, eq=False)
class Junction:
    """Arms are numbered counter-clockwise from the ego's. `entries` and `exits` are places along each of the lanes."""

    road: Road
    entries: tuple[float, ...]
    exits: tuple[float, ...]

    @staticmethod
    def lane_number(arm: int, turn: int) -> int:
        return 3 * arm + turn - 1


def _centre_line(points: Array, length: float) -> Route:
    """Smoothed, and run straight on where the street ends early."""
    last = points[-1] - points[-2]
    line = resample(np.vstack([points, points[-1] + last / np.hypot(*last) * (length + 10)]), 1.0)[: int(length) + 10]
    # Mirroring through the middle keeps the line's start where it is.
    smooth = gaussian_filter1d(np.vstack([-line[:0:-1], line]), 3, axis=0)[len(line) - 1 :]
    return Route.through(smooth[: int(length) + 1 : 2])


def _turn(start: Array, end: Array) -> Array:
    """Points of a cubic curve between two poses, close to a circle's arc where they allow one."""
    chord, angle = np.hypot(*(end[:2] - start[:2])), abs(wrap_angle(end[2] - start[2]))
    leaving, arriving = (
        chord / (3 * np.cos(angle / 4) ** 2) * np.array([np.cos(pose[2]), np.sin(pose[2])]) for pose in (start, end)
    )
    t = np.linspace(0, 1, 24)[1:-1, None]
    inner = 3 * (1 - t) * t * ((1 - t) * (start[:2] + leaving) + t * (end[:2] - arriving))
    return (1 - t) ** 3 * start[:2] + inner + t**3 * end[:2]


@lru_cache(maxsize=8)
def build_junction(arms: Arms, length: float = ARM_LENGTH) -> Junction:
    lines = [_centre_line(np.array(arm), length) for arm in arms]
    bearings = np.array([np.arctan2(*line.pose(10)[1::-1]) for line in lines])
    order = np.argsort((bearings - bearings[0]) % (2 * np.pi))
    lines, bearings = [lines[index] for index in order], bearings[order]
    between = (np.roll(bearings, -1) - bearings) % (2 * np.pi)
    if between.min() < _NARROWEST_ANGLE or between.max() > np.pi - _NARROWEST_ANGLE / 2:
        raise Unbuildable("two arms meet at too sharp an angle")
    mouths = (LANE_WIDTH + _KERB_RADIUS) / np.tan(np.minimum(between, np.roll(between, 1)) / 2)
    places = [np.linspace(mouth, line.length, int(length / 2)) for mouth, line in zip(mouths, lines, strict=True)]
    streets = [
        shapely.LineString(line.poses(s)[:, :2]).buffer(LANE_WIDTH - 0.2, cap_style="flat")
        for line, s in zip(lines, places, strict=True)
    ]
    if any(streets[first].intersects(streets[second]) for first in range(4) for second in range(first)):
        raise Unbuildable("two arms run into each other")

    lanes, entries, exits = [], [], []
    for arm in range(4):
        inbound = lines[arm].poses(places[arm][::-1], LANE_WIDTH / 2) + np.array([0, 0, np.pi])
        for turn in (RIGHT, STRAIGHT, LEFT):
            outbound = lines[(arm + turn) % 4].poses(places[(arm + turn) % 4], -LANE_WIDTH / 2)
            points = np.vstack([inbound[:, :2], _turn(inbound[-1], outbound[0]), outbound[:, :2]])
            lanes.append(Route.through(points))
            entries.append(float(distances_along(points)[len(inbound) - 1]))
            exits.append(float(distances_along(points)[-len(outbound)]))
    strips = [shapely.LineString(lane.points[::2]).buffer(LANE_WIDTH / 2 + 0.02) for lane in lanes]
    area = shapely.union_all(strips).buffer(1).buffer(-1).simplify(0.02)
    buildings = shapely.Point(0, 0).buffer(0.85 * length, quad_segs=3).difference(area.buffer(SETBACK)).simplify(0.08)
    return Junction(Road(area, tuple(lanes), buildings), tuple(entries), tuple(exits))


def _arms_of(streets: StreetMap, node: int) -> Arms:
    others = sorted(streets.links[node])
    if any(other not in streets.places for other in others):
        raise Unbuildable("a way has a node that the file lacks")
    if not all(streets.links[node][other] and streets.links[other][node] for other in others):
        raise Unbuildable("an arm is one-way")
    lines = [streets.arm(node, other, ARM_LENGTH) for other in others]
    if min(distances_along(line)[-1] for line in lines) < _SHORTEST_ARM:
        raise Unbuildable(f"an arm ends or bends sharply within {_SHORTEST_ARM:g} m")
    return tuple(tuple((x, y) for x, y in line.tolist()) for line in lines)


def find_junctions(streets: StreetMap, count: int) -> tuple[dict[int, Arms], Counter[str]]:
    """Up to `count` junctions by node, from the middle of the map outwards, and why others were skipped."""
    found: dict[int, Arms] = {}
    skipped: Counter[str] = Counter()
    for node in streets.four_way_nodes():
        if len(found) == count:
            break
        try:
            arms = _arms_of(streets, node)
            build_junction(arms)
            found[node] = arms
        except Unbuildable as reason:
            skipped[str(reason)] += 1
    return found, skipped
