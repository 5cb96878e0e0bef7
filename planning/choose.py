"""The cheapest candidate that keeps the constraints and the chance bound; or, if none does, the least harmful."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.route import SPACING
from ..core.mission import Mission
from ..core.road_users import VEHICLE
from ..core.solids import Solids
from ..core.vehicle import Vehicle
from ..prediction.agents import STEP, TIMES, Agents, Forecasts
from . import contact, paths
from .contact import COMMITTED, HarmModel
from .cruise import EMERGENCY_SHARE
from .ego import Ego
from .harm_search import RULED_OUT, AgentPaths, Candidates, Tally, cheapest
from .manoeuvre import LOOKS_AHEAD
from .propose import STUCK_AFTER, PathPlan
from .risk import Hazards, hazards_of
from .risk_bound import Sampled, risk_bound_of
from .rollouts import COMFORT, STEPS, TIME
from .rules.rule import Constraint

LIKELY_CONTACT = 0.5
REACH_STEP = round(3 / STEP)  # The step at which a candidate's reach is taken.

_HYSTERESIS = 0.03  # s by which another path must beat the last plan's.
_LEADS_NOWHERE = 2.0  # s
_BROKEN_RULE = 8.0  # s, where not all can be kept. It must weigh far less than a likely collision.
_MEETS_A_SOLID = 1e4  # s
_BOUNDS_TRIED = 5
_SAME_COMMITMENT = 0.2  # m/s
_CREEPING = 1.5  # m/s
_UNMEASURED_SPEED = 6.0  # m/s, the deviation of a speed that has not been measured yet.
_TIME_SHARE_IN_DANGER = 0.1  # The share of time and comfort that counts, where no candidate keeps the bound.
_PER_METRE_IN_DANGER = 0.3  # s
_EXPOSED_FOR = 2.5  # s, that the bound covers at least where the ego cannot safely stand.
_ROUTE_BEHIND = 60.0  # m, onto which the agents' paths are projected.
_ROUTE_BEYOND = 30.0  # m past the end of the ego's paths, likewise.
_NEGLIGIBLE = 1e-5  # The chance that a path is taken and comes near.
_LOW_ENOUGH = 0.025  # A bound that is not worth tightening.
_WAY_OUT = 5.0  # m of free way.
_AT_REST = 0.05  # m/s
_ROOMY = 0.6  # m
_AS_ROOMY = 0.05  # m
_INCHING = 8.0  # s
_UNDER_WAY = 1.5  # m in three seconds.
_LONGEST_WAIT = 15.0  # s
_FREE = 0  # The profile of each path that heeds no leader or stop line.
_EAGER = 1  # The one that heeds those, but no phantom.
_NO_NEARER = 0.01  # Of risk.


class Scores(NamedTuple):
    """A row for each candidate, which is the profile `profiles[n]` of the path `plans[n]`.

    `costs [N, 3]` are those of time, comfort and phantoms. `harm [N, K]` is each track's, in seconds, as far as it
    had to be worked out: not at all unless the candidate `is_scored`. `broken [N, M + 1]` says which constraints it
    breaks; the last is that of solids. `reach` is how far it gets in three seconds.
    """

    plans: Array
    profiles: Array
    costs: Array
    harm: Array
    is_scored: Array
    broken: Array
    reach: Array


class Choice(NamedTuple):
    scores: Scores
    row: int
    risk: float


@njit(cache=True)
def _broken(path: Array, first: float, states: Array, constraints: Array, blocked_at: float, vehicle: Vehicle) -> Array:
    broken = np.zeros((len(states), len(constraints) + 1), np.bool_)
    nose, tail = vehicle.rear_to_centre + vehicle.length / 2, vehicle.length / 2 - vehicle.rear_to_centre
    for row in range(len(states)):
        broken[row, -1] = states[row, -1, 0] > max(blocked_at, states[row, 0, 0] + 0.05)
        for step in range(1, STEPS):
            s, time = states[row, step, 0], step * STEP
            rear_d, front_d = (
                paths.column_at(path, paths.D, s - first),
                paths.column_at(path, paths.D, s + nose / 2 - first),
            )
            least, most = min(rear_d, front_d) - vehicle.width / 2, max(rear_d, front_d) + vehicle.width / 2
            for number in range(len(constraints)):
                start, end, since, until, right, left = constraints[number]
                if since <= time <= until and s + nose > start and s - tail < end and most > right and least < left:
                    broken[row, number] = True
    return broken


def _agent_paths(
    mission: Mission, ego: Ego, forecasts: Forecasts, plans: list[PathPlan], model: HarmModel
) -> AgentPaths:
    """Those that may come near some candidate, the likeliest first. Followers are left to keep clear."""
    table, start = mission.route.table, int(max(ego.s - _ROUTE_BEHIND, 0) / SPACING)
    start, length = min(start, len(table) - 2), _ROUTE_BEHIND + len(plans[0].course.path) * paths.ROW + _ROUTE_BEYOND
    route = table[start : start + int(length / SPACING)]
    shapes = contact.describe(forecasts.footprints, forecasts.covariance, route, start * SPACING)
    offsets, body = [ego.d, *(plan.swerve.offset for plan in plans)], ego.vehicle.width / 2 + model.margin
    furthest = np.max([plan.states[:, : len(TIMES), 0].max(axis=0) for plan in plans], axis=0)
    tail, reaches = ego.s - ego.vehicle.length, furthest - ego.s + 2 * ego.vehicle.length
    band = (min(offsets) - body, max(offsets) + body)
    chances = forecasts.weights * contact.chances_to_come_near(shapes, tail, reaches, *band, model.tail)
    rows = np.flatnonzero((chances > _NEGLIGIBLE) & (forecasts.intrusion > 0))
    order = rows[np.argsort(-chances[rows] * forecasts.intrusion[rows], kind="stable")]
    return AgentPaths(shapes, forecasts.weights, forecasts.is_unprotected, forecasts.intrusion, forecasts.owners, order)


class Chooser:
    """It scores one step's candidates, and chooses among them."""

    def __init__(
        self, mission: Mission, ego: Ego, agents: Agents, solids: Solids | None, plans: list[PathPlan], model: HarmModel
    ) -> None:
        self._plans, self._harm_model, self._solids, self._forecasts = plans, model, solids, agents.forecasts
        self._agents = _agent_paths(mission, ego, agents.forecasts, plans, model)
        speed_variance = np.trace(agents.tracks.covariance[:, 5:, 5:], axis1=1, axis2=2)
        self._has_a_speed, self._is_vehicle = speed_variance < _UNMEASURED_SPEED**2, agents.kinds == VEHICLE
        self._ego, self._is_creeping = ego, ego.speed <= _CREEPING
        is_obstructed = any(plan.is_held or plan.blocked_at < ego.s + 2 * _WAY_OUT for plan in plans)
        self._is_stuck = ego.waited > STUCK_AFTER and is_obstructed

        states = np.concatenate([plan.states for plan in plans])
        count, own_paths = len(states), np.array([plan.course.path for plan in plans])
        numbers = np.arange(count) // len(plans[0].states)
        self._candidates = Candidates(own_paths, plans[0].course.first, numbers, states)
        self._reach = states[:, REACH_STEP, 0] - states[:, 0, 0]
        by_track = np.zeros((count, len(agents.tracks)))
        self._tally = Tally(np.zeros(count, int), np.zeros(count), by_track, np.zeros(count))
        self._risks: dict[tuple[int, bytes, bool], float] = {}
        self._sampled: Sampled = {}

    def choose(self, constraints: list[Constraint], p_safe: float) -> Choice:
        plans, profiles = self._candidates.plans, np.arange(len(self._reach)) % len(self._plans[0].states)
        costs, broken = np.vstack([plan.costs for plan in self._plans]), self._broken(constraints)
        costs[plans > 0, COMFORT] += _HYSTERESIS
        costs[:, TIME] += self._further_wait(broken[profiles == _EAGER], plans)
        # Otherwise the ego would edge along a path that leaves its lane, for as far as it may.
        is_a_side = np.array([*(each.is_a_side for each in constraints), False])
        costs[:, COMFORT] += _LEADS_NOWHERE * broken[profiles == _FREE].any(axis=1, where=is_a_side)[plans]
        # What no candidate can keep is asked of none, but each should still break it as little as it can.
        can_be_kept: Array = np.logical_not(broken.all(axis=0))
        is_a_line = np.array([*(each.is_a_line for each in constraints), True])
        overrun = _BROKEN_RULE * self._reach * broken.any(axis=1, where=~can_be_kept & is_a_line)
        # Counting on a late stop for someone who stands would leave no room to pull out.
        is_heedless = np.array([plan.is_held for plan in self._plans])[plans] & (profiles == _FREE)
        penalties = _BROKEN_RULE * broken[:, :-1].any(axis=1, where=can_be_kept[:-1]) + _BROKEN_RULE * is_heedless
        penalties += _MEETS_A_SOLID * broken[:, -1] * can_be_kept[-1]

        row, risk = self._within_the_bound(costs.sum(axis=1) + overrun + RULED_OUT * (penalties > 0), 1 - p_safe)
        if row < 0:
            row, risk = self._least_harmful(_TIME_SHARE_IN_DANGER * costs.sum(axis=1) + overrun + penalties)
        self._score(row - profiles[row])  # The free profile shows what holds the ego back.
        is_scored = (self._tally.added > 0) | (len(self._agents.order) == 0)
        return Choice(Scores(plans, profiles, costs, self._tally.by_track, is_scored, broken, self._reach), row, risk)

    def _broken(self, constraints: list[Constraint]) -> Array:
        table = [(each.start, each.end, each.since, each.until, each.right, each.left) for each in constraints]
        limits, vehicle = np.array(table, dtype=float).reshape(-1, 6), self._harm_model.vehicle
        return np.vstack(
            [
                _broken(plan.course.path, plan.course.first, plan.states, limits, plan.blocked_at, vehicle)
                for plan in self._plans
            ]
        )

    def _cheapest(self, costs: Array, most_chance: float = 1e9) -> int:
        return cheapest(self._candidates, self._agents, self._harm_model, costs, most_chance, self._tally)

    def _score(self, row: int) -> float:
        """Work out all of one candidate's harm. It returns the chance of a contact that braking would not avoid."""
        self._cheapest(RULED_OUT * (np.arange(len(self._reach)) != row))
        return float(self._tally.chance[row])

    def _further_wait(self, broken: Array, plans: Array) -> Array:
        """A wait for someone who stands will last as long again, for all but those that take a permitted way out."""
        if not self._is_stuck:
            return np.zeros(len(plans))
        halts = np.array([plan.course.halt for plan in self._plans])
        is_a_way_out = (halts > self._ego.s + _WAY_OUT) & ~broken[:, :-1].any(axis=1)
        if not is_a_way_out.any():
            return np.zeros(len(plans))
        # Inching along any path but the roomiest would use up the room to steer in.
        gaps = self._candidates.paths[:, : round(LOOKS_AHEAD / paths.ROW), paths.GAP].min(axis=1).clip(max=_ROOMY)
        if self._plans[0].swerve.is_a_manoeuvre and self._ego.speed > _AT_REST:
            gaps[0] += _ROOMY  # One that is under way is finished.
        is_a_way_out &= gaps > gaps[is_a_way_out].max() - _AS_ROOMY
        stays = ~is_a_way_out[plans] | (self._reach < _UNDER_WAY)
        return min(self._ego.waited, _LONGEST_WAIT) * stays + _INCHING * ~is_a_way_out[plans]

    def _within_the_bound(self, costs: Array, most: float) -> tuple[int, float]:
        """The cheapest candidate's row and its risk, or a row of -1. The `costs` are changed."""
        most_chance, (_, _, plans, states) = most, self._candidates
        if self._is_creeping:  # Someone beside the ego may walk into it even as it stands.
            most_chance += self._score(int(self._reach.argmin()))
        for tried in range(_BOUNDS_TRIED):
            row = self._cheapest(costs, most_chance)
            if row < 0:
                break
            # The whole bound is only a short cut, which seldom helps once it has failed.
            if (not tried and self._risk(row) <= most) or self._is_excused(row, most):
                return row, self._risk(row)
            # The bound covers the commitment, so those on this path that commit to as much would break it too.
            is_as_fast = states[:, COMMITTED, 1] >= states[row, COMMITTED, 1] - _SAME_COMMITMENT
            costs[(plans == plans[row]) & is_as_fast] = RULED_OUT
        return -1, 1.0

    def _least_harmful(self, costs: Array) -> tuple[int, float]:
        row = self._cheapest(costs)
        risk = self._risk(row)
        if risk <= LIKELY_CONTACT:
            return row, risk
        # So near a contact, all candidates' harm is alike, and the slower is better.
        row = self._cheapest(costs + _PER_METRE_IN_DANGER * self._reach)
        return row, self._risk(row)

    @cached_property
    def hazards(self) -> Hazards:
        """The forecasts that may come near, as the forecaster gave them."""
        forecasts, rows = self._forecasts, np.sort(self._agents.order)
        footprints, covariance = forecasts.footprints.take(rows, axis=1), forecasts.covariance.take(rows, axis=1)
        hazards = hazards_of(footprints, covariance, self._harm_model.tail)
        hazards = hazards._replace(weights=forecasts.weights[rows], owners=forecasts.owners[rows])
        return hazards if self._solids is None else hazards._replace(solids=self._solids)

    def _is_excused(self, row: int, most: float) -> bool:
        """What even the hardest stop leaves is not held against a candidate, up to the bound itself.

        At a creep there is no such limit, or someone who stands beside the ego would hold it for good.
        A vehicle that was seen once may have any speed. The next scan tells, so until then it only costs.
        """
        measured, plans = self._has_a_speed, self._candidates.plans
        risk = self._risk(row, measured)
        if risk <= most or (risk > 2 * most and not self._is_creeping):
            return risk <= most
        hardest = int(np.where(plans == plans[row], self._reach, np.inf).argmin())
        if risk - self._risk(hardest, measured) > most:
            return False
        # Otherwise it would inch into a vehicle whose place is unsure, a little more risk at a time.
        vehicles = measured & self._is_vehicle
        contact_risk = self._risk(row, vehicles, is_brief=True)
        return contact_risk <= most or contact_risk - self._risk(hardest, vehicles, is_brief=True) <= _NO_NEARER

    def _risk(self, row: int, tracks: Array | None = None, is_brief: bool = False) -> float:
        """A candidate's bound against the `tracks` of a mask, or all. Many candidates ask for the same hardest stop."""
        weights = self.hazards.weights if tracks is None else self.hazards.weights * tracks[self.hazards.owners]
        key = row, weights.tobytes(), is_brief
        if key not in self._risks:
            self._risks[key] = self._bound(row, self.hazards._replace(weights=weights), is_brief)
        return self._risks[key]

    def _bound(self, row: int, hazards: Hazards, is_brief: bool) -> float:
        """PU-RRT's bound, for the commitment and then the better of braking to rest and going on for as long."""
        plan, vehicle = self._plans[self._candidates.plans[row]], self._harm_model.vehicle
        states, braking = self._candidates.states[row], EMERGENCY_SHARE * vehicle.max_braking
        steps = COMMITTED + math.ceil(states[COMMITTED, 1] / braking / STEP)
        stop, _ = contact.braked(states, COMMITTED, braking, steps)
        offset = paths.column_at(plan.course.path, paths.D, stop - plan.course.first)
        # One that is stuck has long stood in full view. What counts then is what it might itself run into.
        is_brief |= self._is_stuck and self._is_creeping
        if not is_brief and contact.is_exposed(self._harm_model, stop, offset):
            steps = max(steps, round(_EXPOSED_FOR / STEP))
        steps, risk = min(steps, len(TIMES) - 1), 1.0
        for brakes_at in (COMMITTED, STEPS):
            s = np.array([contact.braked(states, brakes_at, braking, step)[0] for step in range(steps + 1)])
            footprints = vehicle.footprints(vehicle.to_centre(plan.poses(s)))
            risk = min(risk, risk_bound_of(hazards, footprints, self._sampled).whole)
            if risk < _LOW_ENOUGH:
                break
        return risk
