"""The four papers as one driver: occlusion risk, a chance-constrained planner, and tube MPC."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import shapely
from scipy.special import ndtri

from ..core.boxes import Array, rotate_covariance
from ..core.mission import Goal, Mission, Observation
from ..core.obstacles import Obstacles
from ..core.timing import Stopwatch
from ..core.vehicle import SPEED, STEER, Command
from .interface import Planner, Sketch
from .occlusion.bidirectional import BidirectionalOptions, BidirectionalPlanner
from .rrt import RrtOptions, RrtPlanner
from .tube.controller import ControllerOptions, TubeController
from .tube.frenet_planner import FrenetOptions, FrenetPlanner

_REPLAN, _PLAN_PERIOD = 0.2, 0.1
_ON_PLAN = (0.6, 1.0)  # Metres and metres a second.
_BARRIER = (0.2, 12.0)
_APPROACH_BRAKING, _APPROACH_SPEED = 2.2, 2.0
_PAST_THE_END, _WALKING = 30.0, 1.5


@dataclass(frozen=True)
class StackOptions:
    """The driver.

    Args:
        planner: Which planner makes the trajectory.
        rrt: PU-RRT. Its p_safe also sets how far the Frenet planner widens obstacles.
        frenet: The Frenet planner.
        occlusion: The occlusion risk.
        controller: Tube MPC.
    """

    planner: Literal["pu-rrt", "frenet"] = "pu-rrt"
    rrt: RrtOptions = field(default_factory=lambda: RrtOptions(offset_weight=0.3, haste=2.0))
    frenet: FrenetOptions = field(default_factory=lambda: FrenetOptions(haste=3.0, evades=False))
    occlusion: BidirectionalOptions = field(default_factory=lambda: BidirectionalOptions(patience=3.0))
    controller: ControllerOptions = field(default_factory=lambda: ControllerOptions(outruns=True))


def _widened(obstacles: Obstacles, p_safe: float) -> Obstacles:
    """Each side is pushed out to where a true corner lies within it with probability `p_safe`.

    Only the velocity keeps its covariance, or the planner's enclosure would allow for the footprint's a second time.
    """
    footprints, covariance = obstacles.footprints.copy(), np.zeros_like(obstacles.covariance)
    variance = np.einsum("kii->ki", rotate_covariance(obstacles.covariance[:, :5, :5], -footprints[:, 4]))
    from_turning = variance[:, 4:] * footprints[:, [3, 2]] ** 2
    footprints[:, 2:4] += max(ndtri(p_safe), 0) * np.sqrt(4 * variance[:, :2] + variance[:, 2:4] + from_turning)
    covariance[:, 5:, 5:] = obstacles.covariance[:, 5:, 5:]
    return replace(obstacles, footprints=footprints, covariance=covariance)


def _approach_speed(mission: Mission, state: Array, place: float) -> float:
    """The speed from which gentle braking ends at a place along the route."""
    left = place - mission.route.project(state)[0] - state[SPEED] * 2 * _REPLAN
    return float(np.clip(np.sqrt(2 * _APPROACH_BRAKING * max(left, 0)), _APPROACH_SPEED, mission.speed))


def _goal_to_plan_for(mission: Mission) -> Goal:
    """A plan ends where it meets its goal, at any speed. So a car that must stop aims past the end, at a barrier."""
    if mission.ends_at is None:
        return mission.goal
    pose = mission.route.pose(mission.ends_at + _PAST_THE_END)
    return Goal(pose, shapely.Point(pose[:2]).buffer(1.0))


class Stack(Planner):
    """Without `uncertainty` it has no covariances, no occlusion risk and no tube. `clock` times its stages."""

    def __init__(
        self,
        mission: Mission,
        rng: np.random.Generator,
        options: StackOptions | None = None,
        uncertainty: bool = True,
        tail_quantiles: Mapping[float, float] | None = None,
    ) -> None:
        super().__init__(mission, rng)
        self.options, self._uncertainty = options or StackOptions(), uncertainty
        self._planned_mission = replace(mission, period=_PLAN_PERIOD, goal=_goal_to_plan_for(mission))
        self._occlusion: BidirectionalPlanner | None = None
        if uncertainty and mission.road.lanes:
            self._occlusion = BidirectionalPlanner(replace(mission, period=_REPLAN), rng, self.options.occlusion)
        self._planner: RrtPlanner | FrenetPlanner
        if self.options.planner == "pu-rrt":
            self._planner = RrtPlanner(
                self._planned_mission, rng, self.options.rrt, "perceived" if uncertainty else "none", tail_quantiles
            )
        else:
            self._planner = FrenetPlanner(mission, self.options.frenet)
        self._controller = TubeController(
            mission, self.options.controller, self.options.frenet.enclosure, robust=uncertainty
        )
        self._wait_at: float | None = None
        self.clock = Stopwatch()

    def _with_barrier(self, observation: Observation) -> Obstacles:
        """The planner sees a barrier at the route's end, or at a junction that hidden traffic may reach first."""
        self._wait_at = self._occlusion.place_to_wait(observation) if self._occlusion else None
        s = self.mission.ends_at if self._wait_at is None else self._wait_at
        if s is None:
            return observation.obstacles
        kept_clear = self.options.rrt.clearance + max(self._controller.half_widths)
        x, y, heading = self.mission.route.pose(s + self.mission.vehicle.length / 2 + kept_clear + _BARRIER[0] / 2)
        return Obstacles.join(
            [observation.obstacles, Obstacles.exact(np.array([[x, y, _BARRIER[1], _BARRIER[0], heading + np.pi / 2]]))]
        )

    def _present_mission(self, state: Array) -> Mission:
        """A car that must wait keeps its lane and slows in good time, since a late stop turns into a swerve."""
        mission = self._planned_mission
        if mission.ends_at is not None:
            mission = replace(mission, speed=_approach_speed(mission, state, mission.ends_at))
        if self._wait_at is None:
            return mission
        return replace(mission, speed=_approach_speed(mission, state, self._wait_at), lane_offsets=(0.0,))

    def _plan(self, observation: Observation, estimate: Array, obstacles: Obstacles) -> None:
        planner, tube = self._planner, self._controller.half_widths
        planner.mission = self._present_mission(observation.state)
        if isinstance(planner, FrenetPlanner):
            widened = _widened(obstacles, self.options.rrt.p_safe)
            planner.plan(observation.time, estimate, widened, tube, keeps_lane=self._wait_at is not None)
            return
        # Starting on the last plan, while the car is near it, leaves the correcting to the controller.
        start = np.r_[estimate[:3], max(estimate[SPEED], 0), observation.state[4]]
        if len(planner.path) > (step := round(min((observation.time - planner.planned_at) / _PLAN_PERIOD, 1e6))):
            planned = planner.path[step, :5]
            if np.hypot(*(planned[:2] - start[:2])) < _ON_PLAN[0] and abs(planned[SPEED] - start[SPEED]) < _ON_PLAN[1]:
                start = planned
        planner.tracking_error = tube[1]
        planner.plan(observation._replace(state=self.mission.vehicle.to_centre(start), obstacles=obstacles))

    def _has_arrived(self, observation: Observation) -> bool:
        mission, state = self.mission, observation.state
        return mission.ends_at is not None and state[SPEED] < _WALKING and mission.goal.is_met(state, observation.time)

    def act(self, observation: Observation) -> Command:
        if self._has_arrived(observation):
            to_rest = observation.state[SPEED] / self.mission.period
            return Command(-np.clip(to_rest, 0, _APPROACH_BRAKING), observation.state[STEER])
        if not self._uncertainty:
            observation = observation._replace(
                obstacles=replace(observation.obstacles, covariance=0 * observation.obstacles.covariance)
            )
        started = time.perf_counter()
        estimate = self._controller.observe(observation.state)
        filtered = time.perf_counter()
        if observation.time - self._planner.planned_at > _REPLAN - 1e-6:
            obstacles = self._with_barrier(observation)
            assessed = time.perf_counter()
            self._plan(observation, estimate, obstacles)
            self.clock.record("occlusion", assessed - filtered)
            self.clock.record("trajectory", time.perf_counter() - assessed)
        planned = time.perf_counter()
        reference = self._planner.reference(observation.time + self._controller.times)
        command = self._controller.command(reference, observation.obstacles)
        self.clock.record("control", filtered - started + time.perf_counter() - planned)
        return command

    def sketch(self) -> Sketch:
        sketch = (
            self._planner.sketch() if isinstance(self._planner, RrtPlanner) else Sketch(self._planner.path[::2, :2])
        )
        if self._occlusion and self._wait_at is not None:
            return replace(sketch, points=self._occlusion.sketch().points, label="giving way")
        return sketch

    def statistics(self) -> dict[str, Any]:
        return {"control_steps": self._controller.steps, "infeasible_steps": self._controller.infeasible_steps}
