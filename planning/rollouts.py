"""Speed profiles along one path, rolled out by the intelligent driver model, and their costs in time and comfort."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import kernel
from ..prediction.agents import STEP
from .cruise import DISCOMFORT, along, look_up
from .ego import Ego
from .paths import CURVATURE, ENOUGH_GAP, GAP, STRETCH, D, column_at

STEPS = 41  # Of a rollout, which is 8 s long.
PATIENCE = 6.0  # s. A delay that far ahead counts 1 / e as much, since much may change by then.

TARGET, STOP, RELEASE, BRAKING, IS_EAGER, IS_FREE = range(6)
"""A profile's columns. Until RELEASE seconds it slows to TARGET m/s at BRAKING m/s², and stops with the rear axle at
STOP. An eager one heeds no phantom. A free one heeds no leader or stop line either: it shows what those cost."""

REAR, SPEED, SLOWING, STANDOFF, RIGHT, LEFT, WEIGHT = range(7)
"""A leader's columns."""

TIME, COMFORT, PHANTOMS = range(3)

_SETTLING = 0.6  # s in which a wanted speed is approached.
_JERK = 3.5  # m/s³, unless braking is urgent.
_URGENT = 3.5  # m/s²
_ARRIVED = 0.5  # m from a stop, within which an ego at rest stays.
_CHANGE_OF_MIND = 0.01  # s, for 1 m/s² between the last plan's acceleration and a profile's first.
_HEEDLESS = 1.5  # s that a free profile costs, so that it is chosen only where a leader is not really in the way.
_OFFSET_COST = 0.06  # s, for a second at 1 m from the route.
_OUT_OF_LANE_COST = 0.1  # s, for a second.
_TIGHTNESS_COST = 0.12  # s, for a metre driven with no gap to a solid.
_SIDEWAYS_COST = 0.01  # s, for a second at 1 m/s².
_MOST_SIDEWAYS = 6.0  # m/s²
_SKID_COST = 20.0  # s, for a second at 1 m/s² more than that.
_AT_THE_LINE = 1.5  # m
_WAIT_AT_A_LINE = 0.3  # The share of it that counts: a stop sign or a goal asks none, and a light may have changed.
_FALLING_BACK = 0.12  # The share of its leader's speed by which an ego that is too close lets the gap grow.
_LEADER_AHEAD = 1.5  # s. A leader is in the way if the path still runs behind it by then.


class Course(NamedTuple):
    """A `path` from s = `first`, with the `limits` at each stage and the `cruise` speeds from the ego on.

    `field` and `to_go` are by stage and by share of the `top` speed. The rear axle must stop by `wall`, and gains
    nothing by going past `halt`, which may be nearer. `line` is where a rule stops it.
    """

    path: Array
    first: float
    limits: Array
    cruise: Array
    field: Array
    to_go: Array
    top: float
    wall: float
    halt: float
    line: float


class Style(NamedTuple):
    """How the ego drives: in m/s², m/s², s and m."""

    acceleration: float
    braking: float
    headway: float
    half_lane: float


@kernel
def _to_stop(speed: float, gap: float, braking: float) -> float:
    """The most acceleration with which the ego still stops within `gap`, braking evenly and no sooner than it must."""
    if gap < (_ARRIVED if speed < 0.2 else 0.02):
        return -max(speed**2 / 0.2, braking)
    needed = speed**2 / (2 * gap)
    if needed > 0.85 * braking:
        return -needed
    return max((math.sqrt(2 * braking * max(gap - 1.5 * speed * STEP, 0.0)) - speed) / STEP, -needed)


@kernel
def _to_follow(course: Course, ego: Ego, style: Style, leader: Array, time: float, s: float, speed: float) -> float:
    """IDM's interaction term (Treiber et al. 2000), taken alone as in IDM+ (Schakel et al. 2010)."""
    driven = min(time, leader[SPEED] / max(leader[SLOWING], 1e-6))
    pace = leader[SPEED] - leader[SLOWING] * driven
    rear, nose = leader[REAR] + (leader[SPEED] + pace) / 2 * driven, ego.vehicle.rear_to_centre + ego.vehicle.length / 2
    d = column_at(course.path, D, rear + pace * _LEADER_AHEAD - ego.vehicle.rear_to_centre - course.first)
    gap = rear - s - nose
    if gap < -nose or not leader[RIGHT] < d < leader[LEFT]:
        return np.inf
    if pace < 0.1:
        # Where the standoff would take hard braking, some of it is given up.
        return _to_stop(speed, max(gap - leader[STANDOFF], min(speed**2 / (2 * _URGENT), gap - 1.5)), style.braking)
    closing = speed * (speed - pace) / (2 * math.sqrt(style.acceleration * style.braking))
    wanted = (
        leader[STANDOFF] + (2.0 - leader[STANDOFF]) * min(pace / 2, 1.0) + max(speed * style.headway + closing, 0.0)
    )
    # IDM overreacts to a short gap that is not closing, as after a cut-in.
    falling_back = max(((1 - _FALLING_BACK) * pace - speed) / _SETTLING, -style.braking / 2)
    enough = falling_back - leader[SLOWING] - max(speed - pace, 0.0) ** 2 / (2 * max(gap - 2.0, gap / 2, 0.1))
    return max(style.acceleration * (1 - (wanted / max(gap, 0.1)) ** 2), enough)


def first_standstill(ego: Ego, leaders: Array) -> float:
    """The s at which the rear axle waits behind the nearest of a path's leaders that stands, or inf."""
    waits = leaders[:, REAR] - leaders[:, STANDOFF] - (ego.front - ego.s)
    return float(waits.min(initial=np.inf, where=leaders[:, SPEED] == 0))


@kernel
def _wanted(
    course: Course, ego: Ego, style: Style, profile: Array, leaders: Array, time: float, s: float, speed: float
) -> float:
    ahead = max(2.0, _SETTLING * speed)
    aim = along(course.limits, s + ahead - course.first)
    if not profile[IS_EAGER]:
        aim = min(aim, along(course.cruise, s + ahead - ego.s))
    push = min((aim**2 - speed**2) / (2 * ahead), (max(aim, speed) - speed) / STEP, style.acceleration)
    if time < profile[RELEASE]:
        settling = _SETTLING if profile[TARGET] > 0 else 1e-3
        push = min(push, max((profile[TARGET] - speed) / settling, -profile[BRAKING]))
        push = min(push, _to_stop(speed, profile[STOP] - s, style.braking))
    if not profile[IS_FREE]:
        push = min(push, _to_stop(speed, course.wall - s, style.braking))
        for row in range(len(leaders)):
            push = min(push, _to_follow(course, ego, style, leaders[row], time, s, speed))
    return push


@njit(cache=True)
def roll_out(course: Course, ego: Ego, style: Style, profiles: Array, leaders: Array) -> tuple[Array, Array]:
    """`[N, STEPS, 3]` of s, speed and the acceleration from then on; and the costs `[N, 3]`, in seconds."""
    states, costs = np.empty((len(profiles), STEPS, 3)), np.zeros((len(profiles), 3))
    path, fading = course.path, math.exp(-STEP / PATIENCE)
    for row, profile in enumerate(profiles):
        s, speed, push, weight = ego.s, ego.speed, ego.acceleration, 1.0
        to_go = costs[row, TIME] = look_up(course.to_go, s - course.first, speed / course.top)
        for step in range(STEPS):
            wanted = _wanted(course, ego, style, profile, leaders, step * STEP, s, speed)
            least = -ego.vehicle.max_braking if wanted < -_URGENT else push - _JERK * STEP
            push = max(min(wanted, max(push + _JERK * STEP, 0.0 if push < -_URGENT or speed < 0.1 else -np.inf)), least)
            driven = STEP if speed + push * STEP > 0 else speed / max(-push, 1e-9)
            states[row, step, 0], states[row, step, 1], states[row, step, 2] = s, speed, push

            run, later = s - course.first, max(speed + push * STEP, 0.0)
            distance, d = (speed + later) / 2 * driven, abs(column_at(path, D, run))
            sideways = speed**2 * abs(column_at(path, CURVATURE, run))
            is_out = d + ego.vehicle.width / 2 > style.half_lane
            awkward = _OFFSET_COST * min(d, 1.5) + _OUT_OF_LANE_COST * is_out + _SIDEWAYS_COST * sideways**2
            awkward += _SKID_COST * max(sideways - _MOST_SIDEWAYS, 0.0)
            tightness = _TIGHTNESS_COST * distance * (1 - column_at(path, GAP, run) / ENOUGH_GAP) ** 2
            costs[row, COMFORT] += weight * (DISCOMFORT * push**2 * driven + awkward * STEP + tightness)
            costs[row, PHANTOMS] += weight * STEP * look_up(course.field, run, speed / course.top)

            s, speed = s + distance / column_at(path, STRETCH, run), later
            gained = s if profile[IS_FREE] else min(s, course.halt)
            before, to_go = to_go, look_up(course.to_go, gained - course.first, speed / course.top)
            has_arrived = driven < STEP and abs(course.line - s) < _AT_THE_LINE
            costs[row, TIME] += weight * ((_WAIT_AT_A_LINE if has_arrived else 1.0) * STEP + to_go - before)
            weight *= fading
        costs[row, COMFORT] += _HEEDLESS * profile[IS_FREE]
        costs[row, COMFORT] += _CHANGE_OF_MIND * (states[row, 0, 2] - ego.acceleration) ** 2 * (ego.speed > 0.1)
    return states, costs
