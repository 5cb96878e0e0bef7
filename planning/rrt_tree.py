"""The compiled core of PU-RRT: closed-loop steering and tree expansion (Li et al. 2023, algorithm 1).

A sample is a place beside the route, (s, d), and a speed. The car is steered towards it by pure pursuit of the curve
at offset d, so the same code serves straight roads, turns and open ground.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..core.boxes import Array
from ..core.compiled import kernel
from ..core.road import DepthMap, footprint_depth
from ..core.route import curvature_at, pose_at, project_near
from ..core.vehicle import SPEED, YAW, Vehicle, X, Y, drive
from .risk import Hazards, step_risk

# A node is a rear-axle state and then these: its place on the route, the reference that led to it, the acceleration
# that was asked for, its own risk, and the risk and cost summed from the root.
S, D, TARGET_D, TARGET_SPEED, ACCELERATION, RISK, PATH_RISK, COST = range(5, 13)
COLUMNS = 13

BLOCKED, UNDER_WAY, AT_HORIZON, AT_GOAL = range(4)

_SPEED_GAIN, _SPEED_DAMPING = 2.2, 0.1
_COMFORTABLE_BRAKING, _LATERAL_ACCELERATION = 4.5, 4.0
_BRANCH_EVERY = 4
_ROAD_MARGIN = 0.12
_GAP_WEIGHT, _GAP_REACH = 0.2, 25.0


class Problem(NamedTuple):
    """One planning problem. `goal` is a rectangle (x, y, length, width, yaw), then a heading and its tolerance.

    `gaps [G, 3]` are stretches (first s, last s, d) beside an opening, at the horizon, in the next lane over.
    """

    vehicle: Vehicle
    route: Array
    road: DepthMap
    hazards: Hazards
    goal: Array
    goal_s: float
    lanes: Array
    gaps: Array
    period: float
    horizon: int
    speed: float
    max_step_risk: float
    max_path_risk: float
    risk_weight: float
    offset_weight: float
    clearance: float
    haste: float = 0.0


class Tree(NamedTuple):
    """`nodes [N, COLUMNS]` with their `parent`, `step` from the root and `status`. `size[0]` of them are in use."""

    nodes: Array
    parent: Array
    step: Array
    status: Array
    size: Array


@njit(cache=True)
def new_tree(root: Array, capacity: int) -> Tree:
    tree = Tree(
        np.empty((capacity, COLUMNS)), np.empty(capacity, np.int64), np.empty(capacity, np.int64),
        np.empty(capacity, np.int64), np.ones(1, np.int64),
    )  # fmt: skip
    tree.nodes[0], tree.parent[0], tree.step[0], tree.status[0] = root, -1, 0, UNDER_WAY
    return tree


@kernel
def _controls(problem: Problem, node: Array, offset: float, speed: float, braking: float) -> tuple[float, float]:
    """PD speed control (eq. 27) and pure pursuit (eq. 26, with the wheelbase)."""
    bend = max(abs(curvature_at(problem.route, node[S])), abs(curvature_at(problem.route, node[S] + node[SPEED])))
    speed = min(speed, math.sqrt(_LATERAL_ACCELERATION / max(bend, 1e-6)))
    acceleration = _SPEED_GAIN * (speed - node[SPEED]) - _SPEED_DAMPING * node[ACCELERATION]
    look_ahead = min(max(1.15 * node[SPEED], 3.5), 14.0, max(0.45 / max(bend, 1e-6), 3.5))
    x, y, _ = pose_at(problem.route, node[S] + look_ahead, offset)
    dx, dy = x - node[X], y - node[Y]
    sideways = math.cos(node[YAW]) * dy - math.sin(node[YAW]) * dx
    limit = _LATERAL_ACCELERATION * 1.3 / max(node[SPEED] ** 2, 1.0)
    curvature = min(max(2 * sideways / (dx * dx + dy * dy), -limit), limit)
    return min(max(acceleration, -braking), problem.vehicle.max_acceleration), math.atan(
        problem.vehicle.wheelbase * curvature
    )


@kernel
def _in_goal(goal: Array, x: float, y: float, yaw: float) -> bool:
    cos, sin = math.cos(goal[4]), math.sin(goal[4])
    along, across = cos * (x - goal[0]) + sin * (y - goal[1]), cos * (y - goal[1]) - sin * (x - goal[0])
    return abs(along) < goal[2] / 2 and abs(across) < goal[3] / 2 and math.cos(yaw - goal[5]) >= math.cos(goal[6])


@kernel
def add_step(problem: Problem, tree: Tree, parent: int, offset: float, speed: float, emergency: bool) -> int:
    """Add the node one period after `parent`, and return it. In an `emergency` only the road's edge blocks it."""
    index, vehicle = tree.size[0], problem.vehicle
    before, node = tree.nodes[parent], tree.nodes[index]
    acceleration, steer = _controls(
        problem, before, offset, speed, vehicle.max_braking if emergency else _COMFORTABLE_BRAKING
    )
    drive(before, acceleration, steer, vehicle, problem.period, node)
    node[S], node[D] = project_near(problem.route, node[X], node[Y], before[S] + node[SPEED] * problem.period)
    node[TARGET_D], node[TARGET_SPEED], node[ACCELERATION] = offset, speed, acceleration

    step, cos, sin = tree.step[parent] + 1, math.cos(node[YAW]), math.sin(node[YAW])
    x, y = node[X] + vehicle.rear_to_centre * cos, node[Y] + vehicle.rear_to_centre * sin
    room = 2 * problem.clearance
    node[RISK] = step_risk(problem.hazards, step, x, y, cos, sin, vehicle.length + room, vehicle.width + room)
    node[PATH_RISK] = before[PATH_RISK] + node[RISK]
    astray = 0.0 if len(problem.lanes) == 0 else 1.0
    for lane in problem.lanes:
        astray = min(astray, (node[D] - lane) ** 2)
    # Eq. 30, in seconds, and a little for harsh driving, for straddling lanes and for leaving progress until later.
    dawdling = problem.haste * max(1 - node[SPEED] / problem.speed, 0.0) * max(1 - step / problem.horizon, 0.0)
    node[COST] = before[COST] + problem.period * (
        1 + problem.risk_weight * node[RISK] + 0.004 * acceleration**2 + 0.2 * astray + dawdling
    )

    too_risky = node[RISK] >= problem.max_step_risk or node[PATH_RISK] >= problem.max_path_risk
    if (too_risky and not emergency) or footprint_depth(
        problem.road, x, y, cos, sin, vehicle.length, vehicle.width
    ) < _ROAD_MARGIN:
        status = BLOCKED
    elif _in_goal(problem.goal, x, y, node[YAW]) and not emergency:
        status = AT_GOAL
    else:
        status = AT_HORIZON if step >= problem.horizon else UNDER_WAY
    tree.parent[index], tree.step[index], tree.status[index] = parent, step, status
    tree.size[0] += 1
    return index


@kernel
def steer(
    problem: Problem, tree: Tree, node: int, offset: float, speed: float, until_s: float, emergency: bool = False
) -> int:
    """Drive from a node until `until_s`, or until the path ends. Returns the last node."""
    while tree.status[node] == UNDER_WAY and tree.nodes[node, S] < until_s and tree.size[0] < len(tree.nodes):
        node = add_step(problem, tree, node, offset, speed, emergency)
    return node


@kernel
def lower_bound(problem: Problem, node: Array) -> float:
    """Eq. 29's lower cost-to-go: the straight way to the goal at full speed."""
    return math.hypot(max(problem.goal_s - node[S], 0.0), node[D]) / problem.speed


@kernel
def path_cost(problem: Problem, tree: Tree, leaf: int) -> float:
    """The cost of the path that ends at `leaf`: exact at the goal, and with an estimate of the rest at the horizon."""
    node = tree.nodes[leaf]
    if tree.status[leaf] == AT_HORIZON:
        to_gap = _GAP_REACH if abs(node[D]) > 1 and len(problem.gaps) else 0.0
        for start, end, d in problem.gaps:
            to_gap = min(to_gap, max(start - node[S], node[S] - end, 0.0) + 4 * max(abs(d - node[D]) - 1, 0.0))
        return node[COST] + lower_bound(problem, node) + problem.offset_weight * abs(node[D]) + _GAP_WEIGHT * to_gap
    return node[COST] if tree.status[leaf] == AT_GOAL else np.inf


@njit(cache=True)
def _nearest(problem: Problem, tree: Tree, branches: Array, sample: Array, best_cost: float, chosen: Array) -> None:
    """Fill `chosen` with the cheapest nodes to steer from (eq. 28, with the way on to the sample), or with -1."""
    costs = np.full(len(chosen), np.inf)
    chosen[:] = -1
    for index in branches:
        node = tree.nodes[index]
        ahead, aside = sample[0] - node[S], abs(sample[1] - node[D])
        if ahead > 1 + 0.7 * aside and node[COST] + lower_bound(problem, node) < best_cost:
            cost = sample[3] * node[COST] + math.hypot(ahead, 2 * aside) / problem.speed
            worst = costs.argmax()
            if cost < costs[worst]:
                costs[worst], chosen[worst] = cost, index


@njit(cache=True)
def grow(problem: Problem, tree: Tree, previous: Array, samples: Array, attempts: int) -> int:
    """Grow the tree, and return the end of the best whole path, or -1.

    `previous [P, 2]` has the offsets and speeds of the last plan, which is tried first. Each of `samples [I, 4]` has
    s, d, a speed, and the weight of a node's cost so far: 0 explores from the nearest node, and 1 seeks short paths.
    """
    node = 0
    for offset, speed in previous:
        if tree.status[node] == UNDER_WAY:
            node = add_step(problem, tree, node, offset, speed, False)
    if len(previous):
        steer(problem, tree, node, previous[-1, 0], previous[-1, 1], np.inf)
    steer(problem, tree, 0, 0.0, problem.speed, np.inf)

    branches, chosen = np.empty(len(tree.nodes), np.int64), np.empty(attempts, np.int64)
    branch_count, listed, best, best_cost = 0, 0, -1, np.inf
    for iteration in range(len(samples) + 1):
        for index in range(listed, tree.size[0]):
            if tree.status[index] == UNDER_WAY and tree.step[index] % _BRANCH_EVERY == 0:
                branches[branch_count], branch_count = index, branch_count + 1
            elif path_cost(problem, tree, index) < best_cost:
                best, best_cost = index, path_cost(problem, tree, index)
        listed = tree.size[0]
        if iteration == len(samples):
            break
        s, offset, speed, _ = samples[iteration]
        _nearest(problem, tree, branches[:branch_count], samples[iteration], best_cost, chosen)
        for start in chosen[chosen >= 0]:
            end = steer(problem, tree, start, offset, speed, s)
            if tree.status[end] != BLOCKED:
                if tree.status[steer(problem, tree, end, 0.0, problem.speed, np.inf)] == BLOCKED and len(problem.lanes):
                    steer(problem, tree, end, offset, speed, np.inf)
                break
    return best


@njit(cache=True)
def least_risky(problem: Problem, tree: Tree, offsets: Array, speeds: Array) -> int:
    """The fallback: the end of the plain manoeuvre with the least risk, where near risk counts for more."""
    best, least = 0, np.inf
    for offset in offsets:
        for speed in speeds:
            first = tree.size[0]
            leaf = steer(problem, tree, 0, offset, speed, np.inf, True)
            cost = 0.003 * abs(speed - tree.nodes[0, SPEED]) + 0.02 * abs(offset - tree.nodes[0, D])
            cost += 2.0 * (problem.horizon - tree.step[leaf])
            for index in range(first, tree.size[0]):
                cost += tree.nodes[index, RISK] * math.exp(-0.7 * tree.step[index] * problem.period)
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
