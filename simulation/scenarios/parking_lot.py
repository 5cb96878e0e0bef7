"""The lot of Huang et al.: an aisle along x, with a row of bays on its right."""

from functools import cache
from typing import Literal

import numpy as np
import shapely
from numpy.random import Generator

from ...core.boxes import Array, footprint_corners
from ...core.mission import Goal, Mission
from ...core.road import Road
from ...core.route import Route
from ...core.vehicle import Vehicle
from ..backends.built_in import Scenario
from ..backends.plants import Plant
from ..backends.traffic import scripted

Level = Literal["easy", "normal", "hard"]

VEHICLE = Vehicle(max_speed=2.0, max_reverse_speed=1.0, max_acceleration=1.5, max_braking=1.5)
AISLE, BAY_WIDTH, BAY_DEPTH = 6.5, 2.7, 5.5
TIME_LIMIT = 60.0

_BAYS, _PERIOD = 7, 0.1
_TIMES = np.arange(round(TIME_LIMIT / _PERIOD) + 1) * _PERIOD
_AT_REST = 0.05


@cache
def lot() -> Road:
    bays = shapely.box(-BAY_WIDTH / 2, -BAY_DEPTH - 0.3, (_BAYS - 0.5) * BAY_WIDTH, 0)
    aisle = Route.through(np.array([[-40, AISLE / 2], [30, AISLE / 2]]))
    return Road((shapely.box(-40, 0, 28, AISLE) | bays).simplify(0), (aisle,))


def bay_of(goal: Goal) -> Array:
    return np.array([goal.pose[0], goal.pose[1], BAY_DEPTH, BAY_WIDTH, goal.pose[2]])


class ParkingScenario(Scenario):
    def has_arrived(self) -> bool:
        """At rest, within 0.3 m and 5°, and wholly in the bay."""
        bay = shapely.Polygon(footprint_corners(bay_of(self.mission.goal))) if super().has_arrived() else None
        return bay is not None and bay.contains(shapely.Polygon(footprint_corners(self.footprint)))


def _standing(x: float, y: float, yaw: float, rng: Generator) -> Array:
    footprint = np.r_[x, y, rng.uniform([4.1, 1.7], [4.8, 1.95]), yaw] + rng.normal(0, [0.06, 0.06, 0, 0, 0.015])
    return np.tile(np.r_[footprint, 0, 0], (len(_TIMES), 1))


def _crossing(x: float, start: float, rng: Generator) -> Array:
    """Someone with a trolley, who is in the middle of the aisle at about the time that the ego would pass."""
    velocity = rng.choice([-1, 1]) * rng.uniform(1.0, 1.5)
    middle = max((x - start) / VEHICLE.max_speed + 0.7 + rng.normal(0, 1.5), 2.0)
    track = np.tile([x, 0, rng.uniform(0.9, 1.5), rng.uniform(0.7, 0.9), np.pi / 2, 0, velocity], (len(_TIMES), 1))
    track[:, 1] = AISLE / 2 + velocity * (_TIMES - middle)
    return track


def parking_scenario(
    level: Level, rng: Generator, static_obstacles: int = 3, distance: float | None = None
) -> Scenario:
    """The static obstacles are, in turn: a car beside the bay, one that narrows the aisle, and more parked cars.

    The car starts `distance` before the bay, by default 20 to 32 m.
    """
    bay, drawn = int(rng.integers(1, _BAYS - 1)), rng.uniform(20, 32)
    x, beside = bay * BAY_WIDTH, bay + rng.choice([-1, 1])
    start = np.array([x - (distance or drawn), AISLE / 2 + rng.uniform(-1.2, 1.2), rng.uniform(-0.15, 0.15), 0, 0])
    parked = [beside, *rng.permutation([other for other in range(_BAYS) if other not in (bay, beside)])]
    tracks = [_standing(number * BAY_WIDTH, -BAY_DEPTH / 2, np.pi / 2, rng) for number in parked]
    narrowing = _standing(
        x - rng.uniform(7, 10), rng.choice([rng.uniform(0.6, 1.4), AISLE - rng.uniform(0.6, 1.4)]), 0, rng
    )
    tracks.insert(1 if x - start[0] >= 19 else len(tracks), narrowing)
    tracks = tracks[:static_obstacles]
    for _ in range(0 if level == "easy" else 2):
        taken = np.array([track[0, [0, 2 if abs(track[0, 4]) < 1 else 3]] for track in tracks]).reshape(-1, 2)
        places = rng.uniform(start[0] + 6, x + 1, 40)
        room = (np.abs(places[:, None] - taken[:, 0]) - taken[:, 1] / 2).min(axis=1, initial=np.inf)
        tracks.append(_crossing(places[np.minimum(room, 0.8).argmax()], start[0], rng))
    pose = np.array([x, -BAY_DEPTH / 2, np.pi / 2])
    goal = Goal(pose, shapely.Point(pose[:2]).buffer(0.3), np.radians(5), (-_AT_REST, _AT_REST))
    mission = Mission(VEHICLE, lot(), lot().lanes[0], goal, VEHICLE.max_speed, _PERIOD)
    return ParkingScenario(mission, Plant(VEHICLE, start), scripted(tracks, len(_TIMES)), TIME_LIMIT)
