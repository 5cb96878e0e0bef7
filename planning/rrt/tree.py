"""The compiled core of PU-RRT: closed-loop steering and tree expansion (Li et al. 2023, algorithm 1).

A sample is a place beside the route, (s, d), and a speed. The car is steered towards it by pure pursuit of the curve
at offset d, so the same code serves straight roads, turns and open ground.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import kernel
from ...core.geometry.road import DepthMap, footprint_depth
from ...core.geometry.route import SPACING, curvature_at, pose_at, project_near
from ...core.vehicle import SPEED, YAW, Vehicle, X, Y, drive
from ..pace import GENTLE_BRAKING, STANDOFF, Lines, stop_on_line
from ..perceived_risk import Caution
from ..risk import WIDE_BERTH, Hazards, solid_gap, standing_risk, tracked_risk

# A node is a rear-axle state, and then these columns.
S = 5  # The distance along the route.
D = 6  # The offset to its left.
TARGET_D = 7  # The offset that was steered for.
TARGET_SPEED = 8  # The speed that was asked for.
ACCELERATION = 9  # As commanded.
RISK = 10  # The bound at this step.
PATH_RISK = 11  # Its sum from the root.
COST = 12  # In seconds, summed from the root.
SOLID_GAP = 13  # The distance to the nearest static obstacle.
COLUMNS = 14

BLOCKED, UNDER_WAY, AT_HORIZON, AT_GOAL = range(4)

_SPEED_GAIN = 2.2  # 1/s, the proportional gain of eq. 27.
_SPEED_DAMPING = 0.1  # Its derivative gain.
_COMFORTABLE_BRAKING = 4.5  # m/s², the limit but in an emergency.
_MOST_LATERAL_ACCELERATION = 5.2  # m/s²
_STOP_TOLERANCE = 0.25  # m short of a stop, within which the ego has arrived.
_LEAST_BRAKING = 0.5  # m/s², so that a stop ends at rest.
_OFFSET_TOLERANCE = 0.6  # m from its offset, within which the ego stops for what blocks that line.
_WAITING_COST = 2.0  # s, for ending behind a static obstacle.
_SAME_LANE = 2.0  # m to the side, within which the ego is behind a leader.
_HARMLESS_COST = 0.05  # s of risk, under which the route at full speed is taken with no search.
_BRANCH_EVERY = 4  # Steps between the nodes that the tree may grow from.
_GAP_WEIGHT = 0.2  # s for each metre that a plan ends from an opening in the next lane.
_GAP_REACH = 25.0  # m, the cap on that distance.
_GOAL_REACH = 10.0  # m before the goal, from which nodes are tested against it.
_LOOK_AHEAD_TIME = 1.15  # s, of pure pursuit.
_LEAST_LOOK_AHEAD = 3.5  # m
_MOST_LOOK_AHEAD = 14.0  # m

# Each weight is the share of a step's time that is added to its cost, for a unit of the term.
_ACCELERATION_WEIGHT = 0.004  # On the squared acceleration.
_OFF_LANE_WEIGHT = 0.2  # On the squared offset from the nearest lane's centre, up to 1 m.
_COMFORT_OFFSET_WEIGHT = 0.1  # On the offset from the route. `comfort` scales this and the next three.
_COMFORT_ACCELERATION_WEIGHT = 0.015  # On the squared acceleration.
_COMFORT_LATERAL_WEIGHT = 0.01  # On the squared lateral acceleration.
_COMFORT_CLEARANCE_WEIGHT = 0.3  # On the squared share of `WIDE_BERTH` that a static obstacle takes.

# Numba would compile a function again for each Python literal that it is called with.
_ROOT: Any = np.int64(0)
_NO_EMERGENCY: Any = np.False_
_EMERGENCY: Any = np.True_


class Problem(NamedTuple):
    """One planning problem. `goal` is a rectangle (x, y, length, width, yaw), then a heading and its tolerance.

    `gaps [G, 3]` are stretches (first s, last s, d) beside an opening, at the horizon, in the next lane over.
    `leaders [L, 3]` are the s and d of slow road users at the horizon, and the cost of ending behind each.
    `speeds` are the limits every 0.25 m from the root, and the rear axle must not pass `stop_s`.
    """

    vehicle: Vehicle
    route: Array
    road: DepthMap
    road_margin: float
    hazards: Hazards
    goal: Array
    goal_s: float
    lanes: Array
    gaps: Array
    leaders: Array
    period: float
    horizon: int
    speed: float
    speeds: Array
    stop_s: float
    lines: Lines
    caution: Caution
    max_path_risk: float
    risk_weight: float
    offset_weight: float
    clearance: float
    haste: float
    comfort: float
    cornering: float


class Tree(NamedTuple):
    """`nodes [N, COLUMNS]` with their `parent`, `step` from the root and `status`. `size[0]` of them are in use.

    `to_beat[0]` is the cost of the best whole path so far.
    """

    nodes: Array
    parent: Array
    step: Array
    status: Array
    size: Array
    to_beat: Array


@njit(cache=True)
def new_tree(root: Array, capacity: int) -> Tree:
    tree = Tree(
        np.empty((capacity, COLUMNS)), np.empty(capacity, np.int64), np.empty(capacity, np.int64),
        np.empty(capacity, np.int64), np.ones(1, np.int64), np.full(1, np.inf),
    )  # fmt: skip
    tree.nodes[0], tree.parent[0], tree.step[0], tree.status[0] = root, -1, 0, UNDER_WAY
    return tree


@kernel
def _speed_limit(problem: Problem, s: float) -> float:
    return problem.speeds[min(max(int((s - problem.lines.first_s) / SPACING), 0), len(problem.speeds) - 1)]


@kernel
def _to_stop_within(room: float, speed: float) -> float:
    """The most acceleration that lets a car come to rest in `room`: gently, unless it is too late for that."""
    needed = speed**2 / (2 * max(room, _STOP_TOLERANCE / 4))
    if room < _STOP_TOLERANCE or needed > GENTLE_BRAKING:
        return -max(needed, _LEAST_BRAKING) if speed > 0 else 0.0
    return _SPEED_GAIN * (math.sqrt(2 * GENTLE_BRAKING * room) - speed) - needed


@kernel
def _acceleration(problem: Problem, node: Array, offset: float, speed: float, braking: float) -> float:
    """PD speed control (eq. 27), within the limits of bends and stops. It lags, so it looks that far ahead."""
    vehicle, soon = problem.vehicle, node[S] + node[SPEED] / _SPEED_GAIN
    speed = min(speed, _speed_limit(problem, node[S]), _speed_limit(problem, soon))
    acceleration = _SPEED_GAIN * (speed - node[SPEED]) - _SPEED_DAMPING * node[ACCELERATION]
    if speed == 0:
        acceleration = min(acceleration, -_LEAST_BRAKING) if node[SPEED] > 0 else 0.0
    if abs(offset - node[D]) < _OFFSET_TOLERANCE:
        room = stop_on_line(problem.lines, node[S], offset) - node[S]
        acceleration = min(acceleration, _to_stop_within(room, node[SPEED]))
    acceleration = min(max(acceleration, -braking), _to_stop_within(problem.stop_s - node[S], node[SPEED]))
    return min(max(acceleration, -vehicle.max_braking), vehicle.max_acceleration)


@kernel
def _curvature(problem: Problem, node: Array, offset: float, swerve: float) -> float:
    """Pure pursuit (eq. 26) of the line at `offset`, in the route's frame so that it cuts no bend.

    It looks far enough ahead to keep its sideways acceleration to `swerve`.
    """
    speed, aside = node[SPEED], offset - node[D]
    look_ahead = max(
        min(max(_LOOK_AHEAD_TIME * speed, _LEAST_LOOK_AHEAD), _MOST_LOOK_AHEAD),
        speed * math.sqrt(2 * abs(aside) / swerve),
    )
    turned = node[YAW] - pose_at(problem.route, node[S])[2]
    sideways = math.cos(turned) * aside - math.sin(turned) * look_ahead
    bend = curvature_at(problem.route, node[S] + 1.2 * problem.period * speed)
    curvature = bend / max(1 - bend * node[D], 0.3) + 2 * sideways / (look_ahead**2 + aside**2)
    limit = _MOST_LATERAL_ACCELERATION / max(speed**2, 1.0)
    return min(max(curvature, -limit), limit)


@kernel
def _step_cost(problem: Problem, node: Array, step: int, curvature: float, gap: float) -> float:
    """Eq. 30, in seconds, and a little for harsh driving, for straddling lanes and for leaving progress until later."""
    off_lane = 0.0 if len(problem.lanes) == 0 else 1.0
    for lane in problem.lanes:
        off_lane = min(off_lane, (node[D] - lane) ** 2)
    speed_deficit = max(1 - node[SPEED] / problem.speed, 0.0) * max(1 - step / problem.horizon, 0.0)
    discomfort = (
        _COMFORT_OFFSET_WEIGHT * abs(node[D])
        + _COMFORT_ACCELERATION_WEIGHT * node[ACCELERATION] ** 2
        + _COMFORT_LATERAL_WEIGHT * (curvature * node[SPEED] ** 2) ** 2
    )
    discomfort += _COMFORT_CLEARANCE_WEIGHT * (1 - gap / WIDE_BERTH) ** 2
    risk_cost = problem.risk_weight * problem.caution.charged[step] * node[RISK]
    driving_cost = (
        _ACCELERATION_WEIGHT * node[ACCELERATION] ** 2
        + _OFF_LANE_WEIGHT * off_lane
        + problem.haste * speed_deficit
        + problem.comfort * discomfort
    )
    return problem.period * (1 + risk_cost + driving_cost)


@kernel
def _in_goal(goal: Array, x: float, y: float, yaw: float) -> bool:
    cos, sin = math.cos(goal[4]), math.sin(goal[4])
    along, across = cos * (x - goal[0]) + sin * (y - goal[1]), cos * (y - goal[1]) - sin * (x - goal[0])
    return abs(along) < goal[2] / 2 and abs(across) < goal[3] / 2 and math.cos(yaw - goal[5]) >= math.cos(goal[6])


@kernel
def _least_cost_to_go(problem: Problem, node: Array, step: int) -> float:
    """No path on from this node adds less cost, however hard it speeds up. It tightens eq. 29's lower bound."""
    vehicle, steps, top = problem.vehicle, problem.horizon - step, max(problem.speed, node[SPEED])
    time, to_goal = steps * problem.period, problem.goal_s - node[S]
    speeding_up = min((top - node[SPEED]) / vehicle.max_acceleration, time)
    run = node[SPEED] * time + vehicle.max_acceleration * speeding_up * (time - speeding_up / 2)
    run = min(run, max(problem.stop_s - node[S], node[SPEED] ** 2 / vehicle.max_braking) + _STOP_TOLERANCE)
    if run >= to_goal - vehicle.length:
        return max(to_goal - vehicle.length, 0.0) / top
    speed_deficit = max((time - problem.period) / 2 - run / problem.speed, 0.0) * steps / problem.horizon
    return time + problem.haste * speed_deficit + (to_goal - run) / problem.speed


@kernel
def add_step(problem: Problem, tree: Tree, parent: int, offset: float, speed: float, emergency: bool) -> int:
    """Add the node one period after `parent`, and return it. In an `emergency` only the road's edge blocks it."""
    index, vehicle = tree.size[0], problem.vehicle
    before, node = tree.nodes[parent], tree.nodes[index]
    braking, swerve = (
        (vehicle.max_braking, _MOST_LATERAL_ACCELERATION) if emergency else (_COMFORTABLE_BRAKING, problem.cornering)
    )
    acceleration = _acceleration(problem, before, offset, speed, braking)
    curvature = _curvature(problem, before, offset, swerve)
    drive(before, acceleration, math.atan(vehicle.wheelbase * curvature), vehicle, problem.period, node)
    node[S], node[D] = project_near(problem.route, node[X], node[Y], before[S] + node[SPEED] * problem.period)
    node[TARGET_D], node[TARGET_SPEED], node[ACCELERATION] = offset, speed, acceleration

    step, cos, sin = tree.step[parent] + 1, math.cos(node[YAW]), math.sin(node[YAW])
    x, y = node[X] + vehicle.rear_to_centre * cos, node[Y] + vehicle.rear_to_centre * sin
    body = (x, y, cos, sin, vehicle.length + 2 * problem.clearance, vehicle.width + 2 * problem.clearance)
    gap = solid_gap(problem.hazards.solids, body)
    node[RISK] = min(tracked_risk(problem.hazards, step, body) + standing_risk(problem.hazards, body, gap), 1.0)
    node[PATH_RISK] = before[PATH_RISK] + (node[RISK] if step <= problem.caution.held else 0.0)
    node[COST], node[SOLID_GAP] = (
        before[COST] + _step_cost(problem, node, step, curvature, gap),
        gap + problem.clearance,
    )

    too_risky = node[RISK] >= problem.caution.allowed[step] or node[PATH_RISK] >= problem.max_path_risk
    too_costly = node[COST] + _least_cost_to_go(problem, node, step) > tree.to_beat[0]
    depth = footprint_depth(problem.road, x, y, cos, sin, vehicle.length, vehicle.width)
    if ((too_risky or too_costly) and not emergency) or depth < problem.road_margin:
        status = BLOCKED
    elif node[S] > problem.goal_s - _GOAL_REACH and _in_goal(problem.goal, x, y, node[YAW]) and not emergency:
        status = AT_GOAL
    else:
        status = AT_HORIZON if step >= problem.horizon else UNDER_WAY
    tree.parent[index], tree.step[index], tree.status[index] = parent, step, status
    tree.size[0] += 1
    return index


@kernel
def steer(problem: Problem, tree: Tree, node: int, offset: float, speed: float, until_s: float, emergency: bool) -> int:
    """Drive from a node until `until_s`, or until the path ends. Returns the last node."""
    while tree.status[node] == UNDER_WAY and tree.nodes[node, S] < until_s and tree.size[0] < len(tree.nodes):
        node = add_step(problem, tree, node, offset, speed, emergency)
    return node


@kernel
def lower_bound(problem: Problem, node: Array) -> float:
    """Eq. 29's lower cost-to-go: the straight way to the goal at full speed."""
    return math.hypot(max(problem.goal_s - node[S], 0.0), node[D]) / problem.speed


@kernel
def _blocking_cost(problem: Problem, node: Array) -> float:
    """The cost of ending behind a solid or a slow road user, which would go on delaying the car past the horizon.

    Only a solid within a plan's reach counts, and well before any stop that is made in any case.
    """
    reach = problem.lines.first_s + problem.speed * problem.period * problem.horizon
    is_blocked = stop_on_line(problem.lines, node[S], node[D]) < min(reach, problem.stop_s - STANDOFF)
    cost = _WAITING_COST if is_blocked else 0.0
    for s, d, delay in problem.leaders:
        if node[S] < s and abs(node[D] - d) < _SAME_LANE:
            cost = max(cost, delay)
    return cost


@kernel
def path_cost(problem: Problem, tree: Tree, leaf: int) -> float:
    """The cost of the path that ends at `leaf`: exact at the goal, and with an estimate of the rest at the horizon."""
    node = tree.nodes[leaf]
    if tree.status[leaf] == AT_HORIZON:
        to_gap = _GAP_REACH if abs(node[D]) > 1 and len(problem.gaps) else 0.0
        for start, end, d in problem.gaps:
            to_gap = min(to_gap, max(start - node[S], node[S] - end, 0.0) + 4 * max(abs(d - node[D]) - 1, 0.0))
        rest = lower_bound(problem, node) + problem.offset_weight * abs(node[D]) + _GAP_WEIGHT * to_gap
        return node[COST] + rest + _blocking_cost(problem, node)
    return node[COST] if tree.status[leaf] == AT_GOAL else np.inf


@njit(cache=True)
def _nearest(problem: Problem, tree: Tree, branches: Array, sample: Array, chosen: Array) -> None:
    """Fill `chosen` with the cheapest nodes to steer from (eq. 28, with the way on to the sample), or with -1."""
    costs = np.full(len(chosen), np.inf)
    chosen[:] = -1
    for index in branches:
        node = tree.nodes[index]
        ahead, aside = sample[0] - node[S], abs(sample[1] - node[D])
        if (
            ahead > 1 + 0.7 * aside
            and node[COST] + _least_cost_to_go(problem, node, tree.step[index]) < tree.to_beat[0]
        ):
            cost = sample[3] * node[COST] + math.hypot(ahead, 2 * aside) / problem.speed
            worst = costs.argmax()
            if cost < costs[worst]:
                costs[worst], chosen[worst] = cost, index


@kernel
def _is_harmless(problem: Problem, tree: Tree, leaf: int) -> bool:
    if tree.status[leaf] == BLOCKED or tree.status[leaf] == UNDER_WAY or _blocking_cost(problem, tree.nodes[leaf]) > 0:
        return False
    risk_cost = 0.0
    while leaf > 0:
        risk_cost, leaf = (
            risk_cost + tree.nodes[leaf, RISK] * problem.caution.charged[tree.step[leaf]],
            tree.parent[leaf],
        )
    return risk_cost * problem.risk_weight * problem.period < _HARMLESS_COST


@njit(cache=True)
def grow(problem: Problem, tree: Tree, previous: Array, plain: Array, samples: Array, attempts: int) -> int:
    """Grow the tree, and return the end of the best whole path, or -1.

    The route at full speed is taken at once if it is harmless. Next come the last plan, whose offsets and speeds are
    `previous [P, 2]`, and the `plain [N, 2]` manoeuvres that keep one offset and speed. Each of `samples [I, 4]` has
    s, d, a speed, and the weight of a node's cost so far: 0 explores from the nearest node, and 1 seeks short paths.
    """
    straight_on = steer(problem, tree, _ROOT, 0.0, problem.speed, np.inf, _NO_EMERGENCY)
    if _is_harmless(problem, tree, straight_on):
        return straight_on
    node = _ROOT
    for offset, speed in previous:
        if tree.status[node] == UNDER_WAY:
            node = add_step(problem, tree, node, offset, speed, _NO_EMERGENCY)
    if len(previous):
        steer(problem, tree, node, previous[-1, 0], previous[-1, 1], np.inf, _NO_EMERGENCY)
    for offset, speed in plain:
        steer(problem, tree, _ROOT, offset, speed, np.inf, _NO_EMERGENCY)

    branches, chosen = np.empty(len(tree.nodes), np.int64), np.empty(attempts, np.int64)
    branch_count, listed, best = 0, 0, -1
    for iteration in range(len(samples) + 1):
        for index in range(listed, tree.size[0]):
            if tree.status[index] == UNDER_WAY and tree.step[index] % _BRANCH_EVERY == 0:
                branches[branch_count], branch_count = index, branch_count + 1
            elif path_cost(problem, tree, index) < tree.to_beat[0]:
                best, tree.to_beat[0] = index, path_cost(problem, tree, index)
        listed = tree.size[0]
        if iteration == len(samples):
            break
        s, offset, speed, _ = samples[iteration]
        _nearest(problem, tree, branches[:branch_count], samples[iteration], chosen)
        for start in chosen[chosen >= 0]:
            end = steer(problem, tree, start, offset, speed, s, _NO_EMERGENCY)
            if tree.status[end] != BLOCKED:
                onwards = steer(problem, tree, end, 0.0, problem.speed, np.inf, _NO_EMERGENCY)
                is_stopped = tree.status[onwards] == BLOCKED or _blocking_cost(problem, tree.nodes[onwards]) > 0
                if is_stopped and len(problem.lanes):
                    steer(problem, tree, end, offset, speed, np.inf, _NO_EMERGENCY)
                break
    return best


@njit(cache=True)
def least_risky(problem: Problem, tree: Tree, offsets: Array, speeds: Array) -> int:
    """The fallback: the end of the plain manoeuvre with the least risk, where near and fast risk counts for more."""
    best, least, root = 0, np.inf, tree.nodes[0]
    for offset in offsets:
        for speed in speeds:
            first = tree.size[0]
            leaf = steer(problem, tree, _ROOT, offset, speed, np.inf, _EMERGENCY)
            cost = 0.003 * abs(speed - root[SPEED]) + (0.02 + 0.4 * problem.comfort) * abs(offset - root[D])
            cost += 2.0 * (problem.horizon - tree.step[leaf])
            for index in range(first, tree.size[0]):
                node = tree.nodes[index]
                # Standing beside a solid is risky for as long as it lasts, but driving through it is never better.
                harm = node[RISK] * (1 + 0.1 * node[SPEED]) + (5 * node[SPEED] if node[SOLID_GAP] < 0 else 0.0)
                cost += harm * math.exp(-0.7 * tree.step[index] * problem.period)
            if cost < least:
                best, least = leaf, cost
    return best


@njit(cache=True)
def path_to(tree: Tree, leaf: int) -> Array:
    """The nodes from the root to `leaf`."""
    path = np.empty((tree.step[leaf] + 1, COLUMNS))
    while leaf >= 0:
        path[tree.step[leaf]], leaf = tree.nodes[leaf], tree.parent[leaf]
    return path
