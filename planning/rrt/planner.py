"""PU-RRT and its two baselines, which differ only in their risk model (Li et al. 2023, algorithm 2)."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import shapely

from ...core.errors import require
from ...core.geometry.boxes import Array
from ...core.geometry.road import DepthMap, footprint_depth
from ...core.mission import Goal, Mission, Observation
from ...core.obstacles import Obstacles
from ...core.solids import Solids
from ...core.vehicle import SPEED, STEER, Command
from ...prediction.paths import PredictionOptions
from ..interface import NoPlan, Planner, Sketch
from ..occlusion.lanes import travelled
from ..pace import bend_speeds, blocked_lines
from ..perceived_risk import (
    UNSEEN,
    UNTRACKED,
    RiskModel,
    are_following,
    believed,
    caution_for,
    likeliest_rows,
    perceive,
)
from ..risk import Hazards, tail_table, within_reach
from ..risk_bound import RiskBound, path_risks, risk_bound_of
from . import tree as core

RISK_MODELS: dict[str, RiskModel] = {"pu-rrt": "perceived", "cc-rrt": "constant", "cl-rrt": "none"}

_GOAL_MARGIN = 0.15  # m inside the goal's edge, that a plan must reach.
_MERGE_GAP = 5.5  # m to the vehicles ahead and behind, in the lane that is entered.
_ROAD_MARGIN = 0.12  # m between the body and the road's edge.
_ROAD_SLACK = 0.03  # m by which an ego that is already nearer may get nearer still.
_ONCOMING_SHARE = -0.1  # Of the wanted speed. A road user that makes less way along the route is no leader.
_OVERTAKING_SHARE = 0.75  # Of the wanted speed. A slower leader is worth overtaking.
_OVERTAKING_GAIN = 2.0  # s that overtaking a leader at rest is worth, at a `haste` of 1.
_JUNCTION_REACH = 25.0  # m from the stop line, within which the ego is at the junction.
_JUNCTION_HOLD = 1.0  # s longer that the risk bound holds there.
_SKETCHED_BRANCHES = 250  # The most that the report's player shows.
_PAST_THE_END = 30.0  # m beyond the route's end, that an ego which must stop there aims for.
_PAST_THE_HORIZON = 12.0  # m beyond a plan's reach, for which the road and static obstacles are looked up.
_BESIDE_LANES = 0.35  # m outside the outer lanes' centres, that the ego may use to pass.
_OFFSET_STEP = 0.3  # m between the offsets that are tried past a static obstacle.
_SPEED_STEPS = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])  # m/s from the present speed, that are always tried.
_HALF_LANE = 1.75  # m from a lane's centre, within which a road user is in it.


@dataclass(frozen=True)
class RrtOptions:
    """PU-RRT, CC-RRT and CL-RRT.

    Args:
        p_safe: The least probability of no collision.
        bound: Whether that holds for each step (eq. 24) or for the whole path (eq. 5).
        heavy_tails: Use the detector's tail quantiles where a Gaussian's tail is too thin.
        constant_sigma: CC-RRT's standard deviation of every obstacle's position, in metres.
        clearance: Metres that every method keeps round the car, for its motion between steps.
        risk_weight: Seconds of delay that are worth a second spent at a risk of 1.
        offset_weight: Seconds of delay that are worth ending a metre nearer the route.
        haste: How much more progress is worth at the start of a plan than at its end. With none, a car that must
            stop creeps up to the place.
        max_entropy: Obstacles whose class has a higher entropy are not avoided, as in the paper. The risk bound still
            counts them. With none, each is weighed by its probability.
        max_mutual_information: Likewise for the mutual information.
        iterations: Samples in each plan.
        attempts: M, the number of nodes that are tried for each sample.
        horizon: Seconds that a plan looks ahead.
        replan: Seconds between plans. With none, the car plans once and must find the goal.
        prediction: The forecasts.
        hold: The bound holds until the car could have stopped, and for at least these seconds; one more at a
            junction. With none, it holds over the whole horizon.
        comfort: The weight of keeping to the route, driving smoothly and leaving room beside static obstacles.
        cornering: The sideways acceleration in bends and changes of lane.
        minds_followers: Avoid those who are behind the car in its lane, too. Their forecasts do not react to it, so
            it can then never drop back. The risk bound counts them either way.
        unseen: The chance that a car-sized patch of ground not seen to be free holds something solid.
        untracked: The chance that a road user with no track is in the way after 1 s. It grows as the time cubed.
    """

    p_safe: float = 0.95
    bound: Literal["step", "path"] = "step"
    heavy_tails: bool = True
    constant_sigma: float = 0.5
    clearance: float = 0.2
    risk_weight: float = 40.0
    offset_weight: float = 1.5
    max_entropy: float | None = None
    max_mutual_information: float | None = None
    iterations: int = 150
    attempts: int = 2
    horizon: float = 3.5
    replan: float | None = 0.2
    prediction: PredictionOptions = field(default_factory=PredictionOptions)
    haste: float = 0.0
    hold: float | None = 1.5
    comfort: float = 0.0
    cornering: float = 4.0
    minds_followers: bool = False
    unseen: float = UNSEEN
    untracked: float = UNTRACKED

    def __post_init__(self) -> None:
        require(0 < self.p_safe < 1, "p_safe must lie between 0 and 1.")
        require(
            1 <= self.iterations <= 20_000 and 1 <= self.attempts <= 20,
            "iterations must be 1 to 20,000, attempts 1 to 20.",
        )
        require(
            1 <= self.horizon <= 60 and 0 < (self.replan or 0.1) < self.horizon,
            "horizon must be 1 to 60 s, and above replan.",
        )
        require(self.cornering > 0 and self.comfort >= 0, "cornering must be above 0, and comfort at least 0.")
        require(0 <= self.unseen <= 1 and 0 <= self.untracked <= 1, "unseen and untracked must be from 0 to 1.")


def _goal_rectangle(goal: Goal) -> Array:
    """A little inside the goal, in the form that the tree takes."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(goal.region))[:4]
    along, across = corners[1] - corners[0], corners[2] - corners[1]
    size = np.array([np.hypot(*along), np.hypot(*across)]) - 2 * _GOAL_MARGIN
    tolerance = goal.heading_tolerance if goal.heading_tolerance >= np.pi else 0.9 * goal.heading_tolerance
    return np.r_[corners.mean(axis=0), size, np.arctan2(along[1], along[0]), goal.pose[2], tolerance]


def _road_margin(road: DepthMap, footprint: Array) -> float:
    """A car that is already within the margin, or off the road, may stay so while it comes back."""
    x, y, length, width, yaw = footprint
    depth = footprint_depth(road, x, y, math.cos(yaw), math.sin(yaw), length, width)
    return float(np.clip(depth - _ROAD_SLACK, 0, _ROAD_MARGIN)) if depth > 0 else depth - _ROAD_MARGIN


class RrtPlanner(Planner):
    """`path [P, COLUMNS]` is the present plan, made at `planned_at`."""

    def __init__(
        self,
        mission: Mission,
        rng: np.random.Generator,
        options: RrtOptions | None = None,
        risk_model: RiskModel = "perceived",
        tail_quantiles: Mapping[float, float] | None = None,
    ) -> None:
        super().__init__(mission, rng)
        self.options, self._risk_model = options or RrtOptions(), risk_model
        self._tail = tail_table(tail_quantiles if self.options.heavy_tails else None)
        self._steps = round(self.options.horizon / mission.period)
        self._times = np.arange(self._steps + 1) * mission.period
        self.path, self.planned_at = np.zeros((0, core.COLUMNS)), -np.inf
        self.is_fallback = False
        self._plans: list[tuple[float, ...]] = []
        self._s = 0.0
        self._goal = _goal_rectangle(mission.goal)
        if mission.ends_at is None:
            corners = shapely.get_coordinates(mission.goal.region)
            self._goal_s = min(mission.route.project(corner)[0] for corner in corners)
        else:
            # A plan ends where it meets its goal, at any speed. So a car that must stop aims past the end.
            self._goal_s = mission.ends_at + _PAST_THE_END

    def perceived_hazards(
        self, obstacles: Obstacles, tail: Array | None = None, solids: Solids | None = None
    ) -> Hazards:
        """The obstacles' forecasts and the solids, with the uncertainty that perception gave them."""
        options, tail = self.options, self._tail if tail is None else tail
        times, lanes = self._times if options.replan else self._times[:1], self.mission.road.lanes
        return perceive(obstacles, solids, times, lanes, options.prediction, tail, options.unseen, options.untracked)

    def _believed(self, observation: Observation) -> Hazards:
        """What the search avoids."""
        options, obstacles, hazards = self.options, observation.obstacles, self._perceived
        is_ignored = are_following(obstacles, observation.state) & (not options.minds_followers)
        if options.max_entropy is not None:
            is_ignored |= obstacles.entropy > options.max_entropy
        if options.max_mutual_information is not None:
            is_ignored |= obstacles.mutual_information > options.max_mutual_information
        # A car that plans again will have seen more by then, and meanwhile keeps its speed to what it sees.
        unseen = 0.0 if options.replan else hazards.unseen
        hazards = hazards._replace(weights=hazards.weights * ~is_ignored[hazards.owners], unseen=unseen)
        return believed(hazards, self._risk_model, options.constant_sigma)

    def _gaps(self, hazards: Hazards, own_s: float) -> Array:
        """A plan is too short to find an opening by chance, so its end is drawn towards one that it can get beside."""
        offsets, vehicle, gaps = sorted(self.mission.lane_offsets, key=abs), self.mission.vehicle, []
        if len(offsets) > 1 and np.diff(sorted(offsets)).min() > vehicle.width:
            now, places = (
                np.reshape([(*self.mission.route.project(shape), shape[2]) for shape in shapes], (-1, 3))
                for shapes in hazards.shapes[[0, -1]][:, likeliest_rows(hazards)]
            )
            room = _MERGE_GAP + vehicle.length / 2
            for wanted, own in itertools.pairwise(offsets):
                leaders = places[(np.abs(now[:, 1] - own) < _HALF_LANE) & (now[:, 0] > own_s)]
                furthest = (leaders[:, 0] - leaders[:, 2] / 2).min(initial=np.inf) - room
                s, _, length = places[np.abs(places[:, 1] - wanted) < _HALF_LANE].T
                order = np.argsort(s)
                starts = np.r_[-np.inf, (s + length / 2)[order]] + room
                ends = np.minimum(np.r_[(s - length / 2)[order], np.inf] - room, furthest)
                for start, end in zip(starts[starts <= ends], ends[starts <= ends], strict=True):
                    gaps.append((start - vehicle.rear_to_centre, end - vehicle.rear_to_centre, own))
        return np.array(gaps, dtype=float).reshape(-1, 3)

    def _leaders(self, hazards: Hazards, root: Array, furthest: float) -> Array:
        """Slow road users that a car in haste would catch up with, and had better be beside than behind."""
        mission, options, leaders = self.mission, self.options, []
        if options.haste > 0 and len(mission.lane_offsets) > 1 and options.replan:
            for now, then in hazards.shapes[[0, -1]][:, likeliest_rows(hazards)].swapaxes(0, 1):
                (s, _), (last_s, d) = (
                    mission.route.project(now, root[core.S]),
                    mission.route.project(then, root[core.S]),
                )
                share = (last_s - s) / options.horizon / mission.speed
                if root[core.S] < s < furthest and _ONCOMING_SHARE < share < _OVERTAKING_SHARE:
                    leaders.append((last_s, d, options.haste * _OVERTAKING_GAIN * (1 - share / _OVERTAKING_SHARE)))
        return np.array(leaders, dtype=float).reshape(-1, 3)

    def _hold(self, s: float) -> float | None:
        """A stop inside a junction is no safe stop, so there the car is committed until it is through."""
        hold, stop_line = self.options.hold, self.mission.stop_line
        if hold is None or not self.options.replan:
            return None
        is_at_junction = stop_line is not None and abs(s - stop_line) < _JUNCTION_REACH
        return hold + _JUNCTION_HOLD if is_at_junction else hold

    def _problem(self, hazards: Hazards, root: Array, solids: Solids | None) -> core.Problem:
        mission, options, vehicle, s = self.mission, self.options, self.mission.vehicle, root[core.S]
        lanes = np.array(mission.lane_offsets, dtype=float)
        clearance = options.clearance
        reaches = max(mission.speed, root[SPEED]) * self._times + vehicle.length + clearance
        reach = reaches[-1] + _PAST_THE_HORIZON
        span = np.r_[lanes - _BESIDE_LANES, lanes + _BESIDE_LANES, root[core.D]] if len(lanes) else lanes
        stop_at = math.inf if mission.ends_at is None else mission.ends_at
        lines = blocked_lines(solids, mission.route, vehicle, clearance, s, reach, span)
        road = mission.road.depth_near(root, reach)
        run = travelled(float(root[SPEED]), vehicle.max_acceleration, options.horizon, float(mission.speed))
        return core.Problem(
            vehicle=vehicle,
            route=mission.route.table,
            road=road,
            road_margin=_road_margin(road, vehicle.footprint(vehicle.to_centre(root))),
            hazards=within_reach(hazards, root, reaches[-len(hazards.shapes) :]),
            goal=self._goal,
            goal_s=float(self._goal_s),
            lanes=lanes,
            gaps=self._gaps(hazards, s),
            leaders=self._leaders(hazards, root, min(s + run + vehicle.length, stop_at)),
            period=mission.period,
            horizon=self._steps,
            speed=float(mission.speed),
            speeds=bend_speeds(mission.route, s, reach, options.cornering, mission.speed),
            stop_s=min(stop_at - vehicle.rear_to_centre, lines.dead_end),
            lines=lines,
            caution=caution_for(self._times, root[SPEED], options.p_safe, self._hold(s), options.replan or 0.0),
            max_path_risk=1 - options.p_safe if options.bound == "path" else np.inf,
            risk_weight=float(options.risk_weight),
            offset_weight=float(options.offset_weight),
            clearance=float(clearance),
            haste=float(options.haste),
            comfort=float(options.comfort),
            cornering=float(options.cornering),
        )

    def _samples(self, s: float, lanes: Array) -> Array:
        """Places ahead, mostly in the middle of a lane; on open ground, in a band that widens with the distance."""
        mission, rng, count = self.mission, self.rng, self.options.iterations
        if len(lanes):
            reach = max(mission.speed * self.options.horizon, 3.0)
            offsets = rng.choice(lanes, count) + rng.normal(0, 0.6, count) * (rng.random(count) < 0.3)
            speeds = np.clip(rng.uniform(-0.15, 1.15, count), 0, 1) * mission.speed
        else:
            reach = max(self._goal_s - s, 5.0)
            offsets, speeds = rng.normal(0, 2 + 0.12 * reach, count), rng.uniform(0.5, 1, count) * mission.speed
        return np.column_stack([s + rng.uniform(2, reach, count), offsets, speeds, rng.uniform(0, 1.3, count)])

    def _plain_manoeuvres(self, problem: core.Problem, root: Array) -> Array:
        """Offsets and speeds too useful to leave to chance: each lane, ways past a solid, and steady speeds."""
        lanes, full = problem.lanes, problem.speed
        if not len(lanes):
            return np.zeros((0, 2))
        offsets, own = lanes, lanes[np.abs(lanes - root[core.D]).argmin()]
        if np.isfinite(problem.lines.stops[0]).any():
            offsets = np.r_[lanes, np.arange(lanes.min() - _OFFSET_STEP, lanes.max() + _BESIDE_LANES, _OFFSET_STEP)]
        speeds = np.unique(np.r_[0, root[SPEED] + _SPEED_STEPS].clip(0, full))
        passing = itertools.product(offsets, (full, min(max(root[SPEED] - 2, 2.5), full)))
        return np.array([*passing, *itertools.product([own], speeds)])

    def _root(self, state: Array) -> Array:
        root = np.zeros(core.COLUMNS)
        root[:5] = self.mission.vehicle.to_rear(state)
        root[[core.S, core.D]] = self.mission.route.project(root, self._s)
        self._s = root[core.S]
        return root

    def plan(self, observation: Observation) -> None:
        mission, options, root = self.mission, self.options, self._root(observation.state)
        self._perceived = self.perceived_hazards(observation.obstacles, solids=observation.solids)
        problem = self._problem(self._believed(observation), root, observation.solids)

        elapsed = round(np.clip((observation.time - self.planned_at) / mission.period, 0, len(self.path)))
        previous = np.ascontiguousarray(self.path[elapsed + 1 :, [core.TARGET_D, core.TARGET_SPEED]])
        plain, samples = self._plain_manoeuvres(problem, root), self._samples(root[core.S], problem.lanes)
        offsets, speeds = np.r_[root[core.D], problem.lanes], np.r_[root[SPEED], np.linspace(0, mission.speed, 7)]
        paths = 2 + len(plain) + options.iterations * (options.attempts + 1) + len(offsets) * len(speeds)
        self._tree = tree = core.new_tree(root, paths * self._steps + 1)
        leaf = core.grow(problem, tree, previous, plain, samples, options.attempts)
        if options.replan is None and (leaf < 0 or tree.status[leaf] != core.AT_GOAL):
            reached = np.flatnonzero(tree.status[: tree.size[0]] == core.AT_GOAL)
            if not len(reached):
                raise NoPlan("no path to the goal keeps the risk within its bound")
            leaf = reached[tree.nodes[reached, core.COST].argmin()]
        self.is_fallback = leaf < 0
        if self.is_fallback:
            leaf = core.least_risky(problem, tree, offsets, speeds)
        self.path, self.planned_at = core.path_to(tree, leaf), observation.time

    def risk_bound(self) -> RiskBound:
        """The present plan's risk. Whatever the planner believed, this uses all that perception reported."""
        return risk_bound_of(self._perceived, self.footprints())

    def _note_risks(self) -> None:
        risks = path_risks(self._perceived, self.footprints())[1:]
        executed = risks[: self._executed_steps()].max()
        self._plans.append((self.is_fallback, risks.mean(), risks.max(), executed, len(self.path)))

    def _executed_steps(self) -> int:
        return round(self.options.replan / self.mission.period) if self.options.replan else len(self.path)

    def footprints(self) -> Array:
        return self.mission.vehicle.footprints(self.mission.vehicle.to_centre(self.path))

    def reference(self, times: Array) -> Array:
        """Rows of the rear axle's x, y, yaw, speed and curvature at these moments, for a controller to follow."""
        since, own = times - self.planned_at, np.arange(len(self.path)) * self.mission.period
        rows = np.column_stack([np.interp(since, own, column) for column in self.path.T[:5]])
        rows[:, :2] += ((since - own[-1]).clip(0) * rows[:, SPEED])[:, None] * np.column_stack(
            [np.cos(rows[:, 2]), np.sin(rows[:, 2])]
        )
        rows[:, STEER] = np.tan(rows[:, STEER]) / self.mission.vehicle.wheelbase
        return rows

    def act(self, observation: Observation) -> Command:
        if observation.time - self.planned_at > (self.options.replan or 1e9) - 1e-6:
            self.plan(observation)
            self._note_risks()
        step = round((observation.time - self.planned_at) / self.mission.period) + 1
        if step >= len(self.path):
            return Command(-self.mission.vehicle.max_braking, observation.state[STEER])
        return Command(self.path[step, core.ACCELERATION], self.path[step, STEER])

    def sketch(self) -> Sketch:
        tree = self._tree
        ends = np.flatnonzero(tree.step[1 : tree.size[0]] % 4 == 0) + 1
        starts = tree.parent[tree.parent[tree.parent[tree.parent[ends]]]]
        branches = np.column_stack([tree.nodes[starts, :2], tree.nodes[ends, :2], tree.nodes[ends, core.RISK]])
        branches = branches[np.unique(branches[:, :4].round(), axis=0, return_index=True)[1]]
        every = len(branches) // _SKETCHED_BRANCHES + 1
        return Sketch(self.path[::2, :2], branches[::every], label="fallback" if self.is_fallback else "")

    def statistics(self) -> dict[str, Any]:
        if not self._plans:
            return {}
        fallback, mean, peak, executed, waypoints = np.array(self._plans).T
        return {
            "plans": len(self._plans),
            "fallbacks": int(fallback.sum()),
            "mean_risk": float(mean.mean()),
            "max_risk": float(peak.mean()),
            "max_executed_risk": float(executed.max()),
            "waypoints": float(waypoints.mean()),
        }
