"""PU-RRT and its two baselines, which differ only in their risk model (Li et al. 2023, algorithm 2)."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import shapely

from ..core.boxes import Array
from ..core.errors import require
from ..core.mission import Goal, Mission, Observation
from ..core.obstacles import Obstacles
from ..core.vehicle import SPEED, STEER, Command
from . import rrt_tree as core
from .interface import NoPlan, Planner, Sketch
from .prediction import PredictionOptions, predict
from .risk import Hazards, hazards_of, path_risks, tail_table

RiskModel = Literal["perceived", "constant", "none"]

RISK_MODELS: dict[str, RiskModel] = {"pu-rrt": "perceived", "cc-rrt": "constant", "cl-rrt": "none"}

_GOAL_MARGIN, _ROOM_TO_MERGE = 0.15, 5.5
_SKETCHED_BRANCHES = 250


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
        max_entropy: Obstacles whose class has a higher entropy are taken as false alarms.
        max_mutual_information: So are those with more mutual information.
        iterations: Samples in each plan.
        attempts: M, the number of nodes that are tried for each sample.
        horizon: Seconds that a plan looks ahead.
        replan: Seconds between plans. With none, the car plans once and must find the goal.
        prediction: How obstacles' uncertainty grows.
    """

    p_safe: float = 0.95
    bound: Literal["step", "path"] = "step"
    heavy_tails: bool = True
    constant_sigma: float = 0.5
    clearance: float = 0.2
    risk_weight: float = 40.0
    offset_weight: float = 1.5
    max_entropy: float = 1.2
    max_mutual_information: float = 0.2
    iterations: int = 150
    attempts: int = 2
    horizon: float = 3.5
    replan: float | None = 0.2
    prediction: PredictionOptions = field(default_factory=PredictionOptions)
    haste: float = 0.0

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


def _goal_rectangle(goal: Goal) -> Array:
    """A little inside the goal, in the form that the tree takes."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(goal.region))[:4]
    along, across = corners[1] - corners[0], corners[2] - corners[1]
    size = np.array([np.hypot(*along), np.hypot(*across)]) - 2 * _GOAL_MARGIN
    tolerance = goal.heading_tolerance if goal.heading_tolerance >= np.pi else 0.9 * goal.heading_tolerance
    return np.r_[corners.mean(axis=0), size, np.arctan2(along[1], along[0]), goal.pose[2], tolerance]


class RrtPlanner(Planner):
    """`path [P, COLUMNS]` is the present plan, made at `planned_at`. `tracking_error` adds to the clearance."""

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
        self._goal = _goal_rectangle(mission.goal)
        self._goal_s = min(mission.route.project(corner)[0] for corner in shapely.get_coordinates(mission.goal.region))
        self.path, self.planned_at = np.zeros((0, core.COLUMNS)), -np.inf
        self._is_fallback = False
        self.tracking_error = 0.0
        self._plans: list[tuple[float, ...]] = []

    def perceived_hazards(self, obstacles: Obstacles, tail: Array | None = None) -> Hazards:
        """The predicted obstacles, less the likely false alarms, with the uncertainty that perception gave them."""
        options = self.options
        kept = obstacles[
            (obstacles.entropy <= options.max_entropy)
            & (obstacles.mutual_information <= options.max_mutual_information)
        ]
        times = np.arange(self._steps + 1 if options.replan else 1) * self.mission.period
        return hazards_of(
            *predict(kept, times, self.mission.road.lanes, options.prediction), self._tail if tail is None else tail
        )

    def _believed(self, perceived: Hazards) -> Hazards:
        if self._risk_model == "perceived":
            return perceived
        covariance = np.zeros_like(perceived.covariance)
        covariance[..., [0, 1], [0, 1]] = self.options.constant_sigma**2 * (self._risk_model == "constant")
        return Hazards(perceived.shapes, covariance, tail_table())

    def _gaps(self, hazards: Hazards, own_s: float) -> Array:
        """A plan is too short to find an opening by chance, so its end is drawn towards one that it can get beside."""
        offsets, vehicle, gaps = sorted(self.mission.lane_offsets, key=abs), self.mission.vehicle, []
        if len(offsets) > 1:
            now, places = (
                np.reshape([(*self.mission.route.project(shape), shape[2]) for shape in shapes], (-1, 3))
                for shapes in hazards.shapes[[0, -1]]
            )
            room = _ROOM_TO_MERGE + vehicle.length / 2
            for wanted, own in itertools.pairwise(offsets):
                leaders = places[(np.abs(now[:, 1] - own) < 1.75) & (now[:, 0] > own_s)]
                furthest = (leaders[:, 0] - leaders[:, 2] / 2).min(initial=np.inf) - room
                s, _, length = places[np.abs(places[:, 1] - wanted) < 1.75].T
                order = np.argsort(s)
                starts = np.r_[-np.inf, (s + length / 2)[order]] + room
                ends = np.minimum(np.r_[(s - length / 2)[order], np.inf] - room, furthest)
                for start, end in zip(starts[starts <= ends], ends[starts <= ends], strict=True):
                    gaps.append((start - vehicle.rear_to_centre, end - vehicle.rear_to_centre, own))
        return np.array(gaps, dtype=float).reshape(-1, 3)

    def problem(self, hazards: Hazards, root: Array | None = None) -> core.Problem:
        """Without the tree's `root`, no car counts as being in the way of an opening."""
        mission, options, allowed = self.mission, self.options, 1 - self.options.p_safe
        return core.Problem(
            mission.vehicle, mission.route.table, mission.road.depth_map, hazards, self._goal, self._goal_s,
            np.array(mission.lane_offsets, dtype=float), self._gaps(hazards, np.inf if root is None else root[core.S]),
            mission.period, self._steps, float(mission.speed), allowed,
            allowed if options.bound == "path" else np.inf, float(options.risk_weight), float(options.offset_weight),
            options.clearance + self.tracking_error, float(options.haste),
        )  # fmt: skip

    def samples(self, s: float) -> Array:
        """Places ahead, mostly in the middle of a lane; on open ground, in a band that widens with the distance."""
        mission, rng, count = self.mission, self.rng, self.options.iterations
        if mission.lane_offsets:
            reach = mission.speed * self.options.horizon
            offsets = rng.choice(mission.lane_offsets, count) + rng.normal(0, 0.6, count) * (rng.random(count) < 0.3)
            speeds = np.clip(rng.uniform(-0.15, 1.15, count), 0, 1) * mission.speed
        else:
            reach = max(self._goal_s - s, 5.0)
            offsets, speeds = rng.normal(0, 2 + 0.12 * reach, count), rng.uniform(0.5, 1, count) * mission.speed
        return np.column_stack([s + rng.uniform(2, reach, count), offsets, speeds, rng.uniform(0, 1.3, count)])

    def root(self, state: Array) -> Array:
        root = np.zeros(core.COLUMNS)
        root[:5] = self.mission.vehicle.to_rear(state)
        root[[core.S, core.D]] = self.mission.route.project(root)
        return root

    def plan(self, observation: Observation) -> None:
        mission, options, root = self.mission, self.options, self.root(observation.state)
        perceived = self.perceived_hazards(observation.obstacles)
        problem = self.problem(self._believed(perceived), root)
        offsets, speeds = (
            np.array([root[core.D], *mission.lane_offsets]),
            np.r_[root[SPEED], np.linspace(0, mission.speed, 7)],
        )
        paths = 2 + options.iterations * (options.attempts + 1) + len(offsets) * len(speeds)
        self._tree = tree = core.new_tree(root, paths * self._steps + 1)
        elapsed = round(min((observation.time - self.planned_at) / mission.period, len(self.path)))
        previous = np.ascontiguousarray(self.path[elapsed + 1 :, [core.TARGET_D, core.TARGET_SPEED]])
        leaf = core.grow(problem, tree, previous, self.samples(root[core.S]), options.attempts)
        if options.replan is None and (leaf < 0 or tree.status[leaf] != core.AT_GOAL):
            reached = np.flatnonzero(tree.status[: tree.size[0]] == core.AT_GOAL)
            if not len(reached):
                raise NoPlan("no path to the goal keeps the risk within its bound")
            leaf = reached[tree.nodes[reached, core.COST].argmin()]
        self._is_fallback = leaf < 0
        if self._is_fallback:
            leaf = core.least_risky(problem, tree, offsets, speeds)
        self.path, self.planned_at = core.path_to(tree, leaf), observation.time
        # Whatever the planner believed, its path is judged by the uncertainty that perception reported.
        risks = path_risks(perceived, self.footprints())[1:]
        self._plans.append(
            (self._is_fallback, risks.mean(), risks.max(), risks[: self._executed_steps()].max(), len(self.path))
        )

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
        return Sketch(self.path[::2, :2], branches[::every], label="fallback" if self._is_fallback else "")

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
