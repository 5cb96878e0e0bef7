"""Which of the many things in a street the stack is told of, and which of them it is told will stay put."""

from dataclasses import replace

import numpy as np
import shapely

from ...core.boxes import Array
from ...core.mission import Mission
from ...core.obstacles import FIXED, Obstacles
from ...core.road_users import PERSON, VEHICLE, kinds_of
from .ahead import STANDING, Ahead, Placed
from .following import WALKING

_PULLING_OUT, _KERB = 1.0, 1.7
_WITHIN_REACH, _FORESEEN = 3.0, 3.5


def with_bystanders_fixed(mission: Mission, obstacles: Obstacles, s: float, is_edging: bool) -> Obstacles:
    """Parked vehicles, and people who keep to the side, stay where they are until they make for the car's way.

    Left to wander as forecasts in the open do, each would stop the car. `following` slows it beside them instead.
    A car that `is_edging` has waited long enough to take it that the vehicles which stand are waiting for it.
    """
    shapely.prepare(mission.road.area)
    kinds = kinds_of(obstacles.classes, obstacles.footprints[:, 2:4])
    placed = Placed.beside(mission.route, obstacles, s - 40, s + 90)
    closing = -np.sign(placed.d) * placed.across
    is_parked = (kinds == VEHICLE) & ~shapely.contains_xy(mission.road.area, *obstacles.footprints[:, :2].T)
    is_parked &= (closing < _PULLING_OUT) & (np.abs(placed.along) < 3 * _PULLING_OUT)
    stays = is_parked | (kinds == PERSON) & (np.abs(placed.d) > _KERB) & (closing < WALKING)
    stays |= is_edging & (kinds != PERSON) & (np.hypot(*obstacles.velocity.T) < STANDING)
    velocity, covariance = obstacles.velocity.copy(), obstacles.covariance.copy()
    velocity[stays] = covariance[stays, 5:] = covariance[stays, :, 5:] = 0
    classes = np.where(stays, FIXED, obstacles.classes)
    return replace(obstacles, velocity=velocity, covariance=covariance, classes=classes)


def that_matter(ahead: Ahead) -> Array:
    """Those who could reach the car's way within a plan. Whoever follows the car in its lane must keep clear."""
    placed, half = ahead.placed, ahead.vehicle.length / 2
    planned = ahead.times <= _FORESEEN + 1
    reach = _WITHIN_REACH + np.where(ahead.speeds > STANDING, (ahead.speeds + 1) * _FORESEEN, 0)
    is_behind = placed.front < ahead.s - half + 0.5
    is_harmless = is_behind & ((np.abs(placed.d) < _KERB) | (placed.along < STANDING))
    return (ahead.gaps[planned].min(axis=0) < reach) & ~is_harmless
