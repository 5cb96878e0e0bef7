"""The expected harm of a candidate, for an ego that will react.

Each path that an agent may take costs the lesser of two things: going on regardless, or braking once that path would
have been noticed. So an agent costs only the harm that braking could not avoid, and the trouble of braking.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import fast_kernel
from ..core.geometry.polygons import separation
from ..core.geometry.route import project, project_near
from ..core.harm import impact
from ..core.vehicle import Vehicle
from ..prediction.agents import NOTICE_TIME, STANDING, STEP
from .cruise import DISCOMFORT, EMERGENCY_SHARE
from .options import CONTACT_COST
from .paths import COS, SIN, D, X, Y, column_at
from .risk import tail_at
from .rollouts import PATIENCE, STEPS

COMMITTED = round(NOTICE_TIME / STEP)  # Steps that the ego drives before it could react.

_FAR_SIGMAS = 5.0
_LEAST_VARIANCE = 0.02**2  # m²
_LEAST_GAP = 0.1  # m
_SWING = 1.2  # m by which the ego's front may run wide of its rear axle's path.
_AT_REST = 0.3  # m/s, below which the ego's share in a contact fades.
_HIT_WHILE_STANDING = 0.25  # The share of drivers' paths through an ego that stands in their way, which they keep to.
_ON_FOOT = 0.7  # m, half the length of the longest person's box.
_NEGLIGIBLE = 1e-6
_STARTLE = 1.0  # s that any unplanned stop costs, besides its delay and discomfort.
_STANDOFF = 30.0  # s that it costs to stop out of the lane, facing a vehicle. Neither may be able to go on.
_PULLING_AWAY = 2.2  # m/s²

_X, _Y, _COS, _SIN, _HALF_LENGTH, _HALF_WIDTH, _XX, _XY, _YY, _VX, _VY = range(11)
_S, _D, _S_REACH, _D_REACH, _S_SIGMA, _D_SIGMA = range(11, 17)
"""A shape's columns. A reach is its half size along or across the route, and `_FAR_SIGMAS` of that σ."""


class HarmModel(NamedTuple):
    """What a contact is judged by.

    `price` is that of a severe injury, in seconds, and `margin` is kept round the body. `zones [Z, 2]` are the
    stretches of the rear axle's s on which an ego that stands is in others' way.
    """

    vehicle: Vehicle
    price: float
    margin: float
    half_lane: float
    zones: Array
    tail: Array


@njit(cache=True)
def describe(footprints: Array, covariances: Array, route: Array, first: float) -> Array:
    """`[C, T, 17]`: each path's shapes, spreads and velocities, and places on a `route` that starts at `first`."""
    moments, count = footprints.shape[:2]
    shapes = np.empty((count, moments, 17))
    for path in range(count):
        s = project(route, footprints[0, path, 0], footprints[0, path, 1])[0]
        for step in range(moments):
            (x, y, length, width, yaw), covariance = footprints[step, path], covariances[step, path]
            before, after = footprints[max(step - 1, 0), path], footprints[max(step, 1), path]
            cos, sin = math.cos(yaw), math.sin(yaw)
            # An error of size or heading moves the sides, as one of position does.
            along = covariance[2, 2] / 4 + _LEAST_VARIANCE
            across = covariance[3, 3] / 4 + covariance[4, 4] * max(length - width, 0.0) ** 2 / 4 + _LEAST_VARIANCE
            xx, yy = (
                covariance[0, 0] + along * cos**2 + across * sin**2,
                covariance[1, 1] + along * sin**2 + across * cos**2,
            )
            xy = covariance[0, 1] + (along - across) * cos * sin
            is_moving = abs(after[0] - before[0]) + abs(after[1] - before[1]) > _AT_REST
            s, d = project(route, x, y) if is_moving and step % 2 == 0 else project_near(route, x, y, s)
            heading = route[min(max(int(4 * s), 0), len(route) - 1), 2]
            nx, ny = -math.sin(heading), math.cos(heading)
            sideways = math.sqrt(nx * nx * xx + 2 * nx * ny * xy + ny * ny * yy)
            d_reach = (
                length * abs(nx * cos + ny * sin) + width * abs(ny * cos - nx * sin)
            ) / 2 + _FAR_SIGMAS * sideways
            spread = math.sqrt(xx + yy)
            s_reach = (length + width) / 2 + _FAR_SIGMAS * spread
            vx, vy = (after[0] - before[0]) / STEP, (after[1] - before[1]) / STEP
            for column, value in enumerate((x, y, cos, sin, length / 2, width / 2, xx, xy, yy, vx, vy)):
                shapes[path, step, column] = value
            for column, value in enumerate((first + s, d, s_reach, d_reach, spread, sideways)):
                shapes[path, step, _S + column] = value
    return shapes


@fast_kernel
def _within(tail: Array, offset: float, half: float, variance: float) -> float:
    """The chance that an error of this variance puts `offset` within ±`half`."""
    deviation = math.sqrt(variance)
    near, far = (abs(offset) - half) / deviation, (abs(offset) + half) / deviation
    if near > _FAR_SIGMAS:
        return 0.0
    return max(
        (tail_at(tail, near) if near > 0 else 1 - tail_at(tail, -near) * (near > -_FAR_SIGMAS)) - tail_at(tail, far),
        0.0,
    )


@fast_kernel
def overlap_chance(
    shape: Array, x: float, y: float, cos: float, sin: float, half_length: float, half_width: float, tail: Array
) -> float:
    """That two rectangles overlap along both axes of one, by whichever of the two gives the less."""
    dx, dy, least = shape[_X] - x, shape[_Y] - y, 1.0
    aligned, crossed = abs(cos * shape[_COS] + sin * shape[_SIN]), abs(sin * shape[_COS] - cos * shape[_SIN])
    own, other = (half_length, half_width), (shape[_HALF_LENGTH], shape[_HALF_WIDTH])
    for ax, ay, first, second in ((cos, sin, own, other), (shape[_COS], shape[_SIN], other, own)):
        along = ax * ax * shape[_XX] + 2 * ax * ay * shape[_XY] + ay * ay * shape[_YY]
        chance = _within(
            tail,
            ax * dy - ay * dx,
            first[1] + second[0] * crossed + second[1] * aligned,
            shape[_XX] + shape[_YY] - along,
        )
        if chance == 0:
            return 0.0
        least = min(
            least,
            chance * _within(tail, ax * dx + ay * dy, first[0] + second[0] * aligned + second[1] * crossed, along),
        )
    return least


@fast_kernel
def _is_out_of_lane(model: HarmModel, d: float) -> bool:
    return abs(d) + model.vehicle.width / 2 > model.half_lane + 0.1


@fast_kernel
def is_exposed(model: HarmModel, s: float, d: float) -> bool:
    """Whether an ego that stands here is out of its lane, or in a conflict zone."""
    for zone in range(len(model.zones)):
        if model.zones[zone, 0] < s < model.zones[zone, 1]:
            return True
    return _is_out_of_lane(model, d)


@fast_kernel
def braked(states: Array, brakes_at: int, braking: float, step: int) -> tuple[float, float]:
    """s and the speed at a step, for an ego that follows its plan until the step `brakes_at`."""
    if step <= brakes_at:
        return states[step, 0], states[step, 1]
    speed = states[brakes_at, 1]
    driven = min((step - brakes_at) * STEP, speed / braking)
    return states[brakes_at, 0] + driven * (speed - braking * driven / 2), speed - braking * driven


@fast_kernel
def _heads_for(shape: Array, x: float, y: float, cos: float, sin: float, vehicle: Vehicle) -> bool:
    """Whether the ego lies across the agent's expected line, so that the agent need not stray to meet it."""
    speed = math.hypot(shape[_VX], shape[_VY])
    if speed < STANDING:
        return False
    nx, ny = -shape[_VY] / speed, shape[_VX] / speed
    reach = (vehicle.length * abs(nx * cos + ny * sin) + vehicle.width * abs(ny * cos - nx * sin)) / 2
    return abs(nx * (x - shape[_X]) + ny * (y - shape[_Y])) < reach + shape[_HALF_WIDTH]


@fast_kernel
def _margin_for(shape: Array, path: Array, run: float, model: HarmModel) -> float:
    """What is within the margin already must still cost something for coming nearer, so there it is narrowed."""
    vehicle, cos, sin = model.vehicle, column_at(path, COS, run), column_at(path, SIN, run)
    dx = shape[_X] - column_at(path, X, run) - vehicle.rear_to_centre * cos
    dy = shape[_Y] - column_at(path, Y, run) - vehicle.rear_to_centre * sin
    other = (shape[_COS], shape[_SIN], 2 * shape[_HALF_LENGTH], 2 * shape[_HALF_WIDTH])
    gap = separation(dx, dy, cos, sin, vehicle.length, vehicle.width, other[0], other[1], other[2], other[3])
    return min(model.margin, max(gap - _LEAST_GAP, -vehicle.width / 4))


@fast_kernel
def _exposure(
    shapes: Array,
    is_unprotected: bool,
    intrusion: float,
    path: Array,
    first: float,
    states: Array,
    brakes_at: int,
    model: HarmModel,
) -> tuple[float, float, float]:
    """Against one path of an agent: the chance of contact, its expected cost in injuries, and its expected step."""
    vehicle = model.vehicle
    margin = _margin_for(shapes[0], path, states[0, 0] - first, model)
    chance = cost = when = before = last_speed = 0.0
    for step in range(len(shapes)):
        s, speed = braked(states, brakes_at, EMERGENCY_SHARE * vehicle.max_braking, step)
        shape, now, run = shapes[step], 0.0, s - first
        if abs(shape[_S] - s - vehicle.rear_to_centre) < shape[_S_REACH] + vehicle.length:
            d, cos, sin = column_at(path, D, run), column_at(path, COS, run), column_at(path, SIN, run)
            if abs(shape[_D] - d) < shape[_D_REACH] + vehicle.width / 2 + model.margin + _SWING:
                x, y = (
                    column_at(path, X, run) + vehicle.rear_to_centre * cos,
                    column_at(path, Y, run) + vehicle.rear_to_centre * sin,
                )
                ahead, aside = cos * shape[_VX] + sin * shape[_VY] - speed, cos * shape[_VY] - sin * shape[_VX]
                # Nothing may slip through between two steps.
                half_length = max(vehicle.length / 2 + margin, abs(ahead) * STEP / 2)
                now = overlap_chance(shape, x, y, cos, sin, half_length, vehicle.width / 2 + margin, model.tail)
            if step and now > before:
                is_in_lane = not _is_out_of_lane(model, d)
                share = intrusion if is_in_lane and not _heads_for(shape, x, y, cos, sin, vehicle) else 1.0
                at_rest = _HIT_WHILE_STANDING if shape[_HALF_LENGTH] > _ON_FOOT and is_exposed(model, s, d) else 0.0
                share *= at_rest + (1 - at_rest) * min(max(speed, last_speed) / _AT_REST, 1.0)
                added = (now - before) * share
                chance, when = chance + added, when + added * step
                cost += added * (impact(is_unprotected, ahead, aside)[1] + CONTACT_COST)
        before, last_speed = now, speed
    return min(chance, 1.0), cost / max(chance, 1.0), when / max(chance, 1e-30)


@fast_kernel
def _stop_cost(states: Array, brakes_at: int, contact: int) -> float:
    """The seconds that an unplanned stop short of the place of contact costs."""
    speed, room = states[brakes_at, 1], max(states[contact, 0] - states[brakes_at, 0] - 2.0, 0.5)
    braking = min(speed**2 / (2 * room), 8.0)
    delay = PATIENCE * (math.exp(-contact * STEP / PATIENCE) - math.exp(-STEPS * STEP / PATIENCE))
    return _STARTLE + delay + states[contact, 1] / (2 * _PULLING_AWAY) + DISCOMFORT * braking * speed


@fast_kernel
def _would_face(shape: Array, path: Array, run: float, model: HarmModel) -> bool:
    """Whether the ego is out of its lane there, and the agent is a vehicle that comes towards it."""
    towards = -shape[_VX] * column_at(path, COS, run) - shape[_VY] * column_at(path, SIN, run)
    is_out = _is_out_of_lane(model, column_at(path, D, run))
    return is_out and towards > STANDING and shape[_HALF_LENGTH] > _ON_FOOT


@fast_kernel
def expected_harm(
    shapes: Array,
    weight: float,
    is_unprotected: bool,
    intrusion: float,
    path: Array,
    first: float,
    states: Array,
    model: HarmModel,
) -> tuple[float, float]:
    """The seconds that one path of one agent costs a candidate, and the chance of a contact despite braking."""
    chance, harm, step = _exposure(shapes, is_unprotected, intrusion, path, first, states, np.intp(STEPS), model)
    cost = model.price * harm
    if weight * chance > _NEGLIGIBLE:
        left, harm, _ = _exposure(shapes, is_unprotected, intrusion, path, first, states, np.intp(COMMITTED), model)
        stop = _stop_cost(states, COMMITTED, round(step))
        stop += _STANDOFF * _would_face(shapes[0], path, states[round(step), 0] - first, model)
        braking = model.price * harm + chance * stop
        if braking < cost:
            cost, chance = braking, left
    return weight * cost, weight * chance


@njit(cache=True)
def chances_to_come_near(shapes: Array, s: float, reaches: Array, right: float, left: float, tail: Array) -> Array:
    """For each path, a bound on its ever being in the band from `right` to `left`, within `reaches [T]` on from `s`."""
    chances = np.zeros(len(shapes))
    for path in range(len(shapes)):
        for step in range(shapes.shape[1]):
            shape = shapes[path, step]
            along = max(s - shape[_S], shape[_S] - s - reaches[step]) - shape[_S_REACH]
            across = max(right - shape[_D], shape[_D] - left) - _SWING - shape[_D_REACH]
            if max(along, across) < 0:
                sigmas = _FAR_SIGMAS + max(along / shape[_S_SIGMA], across / shape[_D_SIGMA])
                chances[path] = max(chances[path], tail_at(tail, sigmas))
    return chances
