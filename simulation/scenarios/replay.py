"""Planning problems on a labelled scan. They are made from the labels alone."""

from functools import cache

import numpy as np
import shapely

from ...core.boxes import FOOTPRINT, Array, footprint_corners, rotate
from ...core.labels import Labels
from ...core.mission import Goal, Mission
from ...core.polygons import footprint_gaps
from ...core.road import Road, edges_of
from ...core.route import Route
from ...core.vehicle import Vehicle
from ...planning.hybrid_astar import Search, clearance, find_moves
from ..backends.built_in import Scenario
from ..backends.plants import Plant
from ..backends.traffic import Traffic

GOALS_PER_SCAN = 2

_VEHICLE, _START = Vehicle(), np.array([0.0, 0, 0, 2, 0])
_GOAL_SIDE, _NEAREST, _FURTHEST = 3.0, 12.0, 45.0
_HALF_VIEW, _MARGIN = np.radians(39), 0.4


@cache
def _labelled_ground() -> Road:
    """The camera's view, since nothing is labelled elsewhere, and room to start."""
    side = 56 * np.tan(_HALF_VIEW)
    return Road(shapely.Polygon([(0, 0), (56, -side), (56, side)]) | shapely.box(-3.5, -2.2, 7, 2.2))


def _is_reachable(goal: Array, footprints: Array) -> bool:
    """Whether a forward drive gets there with room to spare, by a search that none of the methods uses."""
    area = _labelled_ground().area
    edges = np.concatenate(
        [edges_of(area), edges_of(shapely.multipolygons(shapely.polygons(footprint_corners(footprints))))]
    )
    start = _VEHICLE.to_rear(_START)
    search = Search(
        _VEHICLE, edges, np.array(area.bounds), _MARGIN, 0.18, reach=1.5, gear_costs=(1.0, np.inf), expansions=1500
    )
    rear_goal = goal * (1 - _VEHICLE.rear_to_centre / np.hypot(*goal))
    return clearance(_VEHICLE, edges, *start[:3]) > _MARGIN and find_moves(search, start, np.r_[rear_goal, 0])[0]


def choose_goals(labels: Labels, rng: np.random.Generator) -> list[Array]:
    """Up to two reachable places `[x, y]`: behind an object where that can be done, and otherwise anywhere ahead."""
    footprints = labels.boxes[:, FOOTPRINT]
    behind = []
    for x, y, length, _, _ in rng.permutation(np.repeat(footprints, 6, axis=0)):
        behind.append(
            np.array([np.hypot(x, y) + length / 2 + rng.uniform(4, 12), np.arctan2(y + rng.normal(0, 0.4), x)])
        )
    anywhere = rng.uniform([_NEAREST, -0.4], [_FURTHEST, 0.4], (20, 2))
    goals: list[Array] = []
    for distance, bearing in [*behind, *anywhere]:
        goal = rotate(np.array([distance, 0.0]), bearing)
        room = footprint_gaps(_VEHICLE.footprint(np.r_[goal, bearing])[None], footprints).min(initial=np.inf)
        is_new = all(np.hypot(*(goal - other)) > 2 * _GOAL_SIDE for other in goals)
        is_in_view = _NEAREST <= distance <= _FURTHEST and distance * np.sin(_HALF_VIEW - abs(bearing)) > 3
        if is_in_view and is_new and room > 1 and _is_reachable(goal, footprints):
            goals.append(goal)
            if len(goals) == GOALS_PER_SCAN:
                break
    return goals


def replay_scenario(labels: Labels, goal: Array) -> Scenario:
    """The labelled objects stand still, and the car starts at the sensor."""
    bearing = float(np.arctan2(goal[1], goal[0]))
    region = shapely.Polygon(footprint_corners(np.r_[goal, _GOAL_SIDE, _GOAL_SIDE, bearing]))
    route = Route.through(np.array([[0, 0], goal]))
    mission = Mission(_VEHICLE, _labelled_ground(), route, Goal(np.r_[goal, bearing], region), speed=5.0)
    return Scenario(mission, Plant(_VEHICLE, _START), Traffic(labels.boxes[:, FOOTPRINT]), time_limit=25.0)
