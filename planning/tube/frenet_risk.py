"""Choosing among ranked Frenet candidates by their risk from whole forecasts and from solids."""

import math

import numpy as np
from numba import njit

from ...core.geometry.boxes import Array
from ..perceived_risk import Caution
from ..risk import Hazards, solid_gap, standing_risk, tracked_risk
from . import frenet

_OVER_THE_BOUND = frenet.VIOLATION / 20
_CONTACT = frenet.VIOLATION / 2


@njit(cache=True)
def safest(
    scene: frenet.Scene, ranked: Array, hazards: Hazards, caution: Caution, risk_weight: float, stop_s: float
) -> Array:
    """The row of `ranked` whose cost is least once its risk is added.

    Risk only adds to a cost, so the search ends at the first row that costs more than the best without it.
    """
    vehicle, rows, best, least = scene.vehicle, np.empty((len(scene.wanted), 12)), 0, np.inf
    length, width = vehicle.length + 2 * scene.margin[0], vehicle.width + 2 * scene.margin[1]
    for index, (cost, duration, speed, swerve, offset) in enumerate(ranked):
        if cost >= least:
            break
        along = frenet.longitudinal(scene, duration, speed)
        cost += _OVER_THE_BOUND * max(along[-1, 0] - stop_s, 0.0)
        if cost >= least:
            continue
        frenet.candidate(scene, along, swerve, offset, rows)
        is_over = False
        for step in range(1, len(rows)):
            row = rows[step]
            yaw = math.atan2(along[step, 7], along[step, 6])
            yaw += math.atan2(row[frenet.D_SLOPE], 1 - along[step, 8] * row[frenet.D])
            cos, sin = math.cos(yaw), math.sin(yaw)
            x, y = row[frenet.X] + vehicle.rear_to_centre * cos, row[frenet.Y] + vehicle.rear_to_centre * sin
            body = (x, y, cos, sin, length, width)
            gap = solid_gap(hazards.solids, body)
            risk = min(tracked_risk(hazards, step, body) + standing_risk(hazards, body, gap), 1.0)
            cost += risk_weight * scene.period * caution.charged[step] * risk
            if risk >= caution.allowed[step] and not is_over:
                cost, is_over = cost + _OVER_THE_BOUND, True
            if gap + scene.margin[1] < 0:
                cost += _CONTACT * row[frenet.SPEED]
            if cost >= least:
                break
        if cost < least:
            best, least = index, cost
    return ranked[best]
