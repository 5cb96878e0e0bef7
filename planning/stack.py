"""The four papers as one driver: occlusion risk, a chance-constrained planner, and tube MPC."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from ..core.boxes import Array, rotate_covariance
from ..core.mission import Mission, Observation
from ..core.obstacles import Obstacles
from ..core.vehicle import SPEED, Command
from .interface import Planner, Sketch
from .occlusion.bidirectional import BidirectionalOptions, BidirectionalPlanner
from .rrt import RrtOptions, RrtPlanner
from .tube.controller import ControllerOptions, TubeController
from .tube.frenet_planner import FrenetOptions, FrenetPlanner

_REPLAN, _PLAN_PERIOD = 0.2, 0.1
_ON_PLAN = (0.6, 1.0)  # Metres and metres a second.
_BARRIER = (0.2, 12.0)
_APPROACH_BRAKING, _APPROACH_SPEED = 2.2, 2.0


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


class Stack(Planner):
    """Without `uncertainty` it has no covariances, no occlusion risk and no tube. `seconds` times its stages."""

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
        self._planned_mission = replace(mission, period=_PLAN_PERIOD)
        self._occlusion = (
            BidirectionalPlanner(replace(mission, period=_REPLAN), rng, self.options.occlusion) if uncertainty else None
        )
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
        self.seconds: dict[str, list[float]] = {"occlusion": [], "trajectory": [], "control": []}

    def _with_barrier(self, observation: Observation) -> Obstacles:
        """While hidden traffic may reach the junction first, the planner sees a barrier at its edge."""
        self._wait_at = s = self._occlusion.place_to_wait(observation) if self._occlusion else None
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
        if self._wait_at is None:
            return mission
        left = self._wait_at - mission.route.project(state)[0] - state[SPEED] * 2 * _REPLAN
        speed = np.clip(np.sqrt(2 * _APPROACH_BRAKING * max(left, 0)), _APPROACH_SPEED, mission.speed)
        return replace(mission, speed=float(speed), lane_offsets=(0.0,))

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

    def act(self, observation: Observation) -> Command:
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
            self.seconds["occlusion"].append(assessed - filtered)
            self.seconds["trajectory"].append(time.perf_counter() - assessed)
        planned = time.perf_counter()
        reference = self._planner.reference(observation.time + self._controller.times)
        command = self._controller.command(reference, observation.obstacles)
        self.seconds["control"].append(filtered - started + time.perf_counter() - planned)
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
