"""From scans and the ego's state to commands."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..core.detections import Detections
from ..core.errors import require
from ..core.geometry.boxes import Array, rotate
from ..core.lidar_scan import Scans, as_scans
from ..core.mission import Mission, Observation, Sight, Signal
from ..core.vehicle import SPEED, YAW, Command
from ..perception.pipeline import Perception
from ..perception.pose_check import PoseError
from ..perception.scene import Scene
from ..perception.tracking.tracker import TrackerOptions
from ..perception.warm_up import PERIOD, SCANS, made_up_detections, made_up_scan
from ..planning.decision import Decision
from ..planning.interface import NoPlan, Planner, Sketch
from ..planning.options import PlannerOptions
from ..planning.planner import RiskPlanner
from .guard import Guard
from .precompile import planner_compiling_aside, warm_up_close_calls, warm_up_planner
from .sight import SightEstimator, read_calibration

DRIVING_TRACKER = TrackerOptions(min_score=0.0, tentative_coast=0.8, vulnerable_coast=3.0)
"""No score is cut, and a faint detection waits longer for the next: the planner weighs each by its probability."""

_HARD_BRAKING = 3.0  # m/s²
_AT_REST = 0.1  # m/s
_STOPPING_STEPS = 15  # Of a trajectory, which is 3 s.


@cache
def _warm_up_guard() -> None:
    driver = Driver(Mission.along([[0, 0], [60, 0]]), Perception(made_up_detections, False), planner=Planner)
    for time in PERIOD * np.arange(min(SCANS, 2)):
        observation = driver.observe(made_up_scan(time), time, np.array([0.0, 0.0, 0.0, 3.0, 0.0]))
        driver._guard.check(observation, Command(0.0, 0.0))


class Driver(Planner):
    """Perception, a planner and a guard. Call `step` every `mission.period` seconds.

    Args:
        mission: Where to drive, in the frame of the states.
        perception: The default has the shipped models. Unless it states its tracker, that cuts no score.
        caution: The price of harm, in travel time. The default is 1, or that of the `options`.
        options: All of the default planner's options.
        planner: Makes your own `Planner` from the mission and a random generator, in place of the default one.
        calibration: The detector's error model, for its miss rates. The default is the shipped detector's.
        snow: none, light or heavy. The default is to tell it from the scans.
        mount: The sensor's x, y and yaw from the centre of the body. Its height and tilt are found from the ground.
        seed: For your planner's samples.
        scan_timeout: After this many seconds without a usable scan, the car brakes to a stop.
        device: Where the default perception's models run, such as "cuda". The default is the CPU.

    Making one takes a few seconds, so that its first step is in time. After a step, `decision` says what set the speed.
    `reason` says in words why the car stands, stops or brakes hard, and is otherwise None.
    """

    def __init__(
        self,
        mission: Mission,
        perception: Perception | None = None,
        *,
        caution: float | None = None,
        options: PlannerOptions | None = None,
        planner: Callable[[Mission, np.random.Generator], Planner] | None = None,
        calibration: str | Path | None = None,
        snow: str | None = None,
        mount: tuple[float, float, float] = (0.0, 0.0, 0.0),
        seed: int | np.random.Generator = 0,
        scan_timeout: float = 0.5,
        device: str | torch.device | None = None,
    ) -> None:
        super().__init__(mission, np.random.default_rng(seed))
        self._mount = np.array(mount, dtype=float)
        require(self._mount.shape == (3,) and np.isfinite(self._mount).all(), "a mount is three numbers: x, y, yaw.")
        require(scan_timeout > 0, f"scan_timeout must be above 0 seconds, not {scan_timeout}.")
        require(not (perception and device), "your own Perception has its device already: use Perception(device=...).")
        require(
            not planner or (caution is None and options is None), "caution and options are for the default planner."
        )
        options = replace(options or PlannerOptions(), **({} if caution is None else {"caution": caution}))  # type: ignore[arg-type]
        errors = read_calibration(calibration)
        self._sights, self._guard = SightEstimator(errors, snow), Guard(mission, scan_timeout)

        self.perception = perception or Perception(device=device or "cpu")
        self.perception.default_tracker_to(DRIVING_TRACKER)
        x, y, yaw = rotate(-self._mount, -self._mount[YAW])
        self.perception.body = np.array([x, y, mission.vehicle.length, mission.vehicle.width, yaw])
        self.perception.height = mission.vehicle.height
        tails = getattr(self.perception.detector, "tail_quantiles", errors.tail_quantiles)
        self.planner = (planner or partial(RiskPlanner, options=options, tail_quantiles=tails))(mission, self.rng)
        self.scene: Scene | None = None
        self.decision: Decision | None = None
        self.reason: str | None = None
        self._sight: Sight | None = None
        self._faults = 0
        if planner is not Planner:
            self._warm_up()

    def _warm_up(self) -> None:
        """Compile or load what a step needs, so that the first is as quick as the rest."""
        is_default = isinstance(self.planner, RiskPlanner)
        with planner_compiling_aside(is_default):
            self.perception.warm_up()
            _warm_up_guard()
            if is_default:
                warm_up_close_calls()
        if is_default:
            warm_up_planner()

    def step(
        self, cloud: Scans | Detections | None, time: float, state: Array, signal: Signal | None = None
    ) -> Command:
        """The command for the next period, from the car's `state` (x, y, yaw, speed, steer) at `time`.

        `cloud [N, 4]` is the newest scan, or None if none has come since the last step. Another detector's
        `Detections`, in the world's frame, may stand in for it; the car then knows of no other obstacle.
        """
        return self.act(self.observe(cloud, time, state, signal))

    def observe(
        self, cloud: Scans | Detections | None, time: float, state: Array, signal: Signal | None = None
    ) -> Observation:
        """The first half of `step`: what the planner is told."""
        state, signal = np.array(state, dtype=float), None if signal is None else Signal(*signal).checked()
        require(state.shape == (5,) and np.isfinite(state).all(), "a state is five numbers: x, y, yaw, speed, steer.")
        require(math.isfinite(time), f"the time must be a number of seconds, not {time}.")
        sensor = state[:3] + rotate(self._mount, state[YAW])
        if isinstance(cloud, Detections):
            self.perception.track(cloud, time)
            self._guard.note_scan(time, None)
        elif cloud is not None:
            self._take_scan(cloud, time, state, sensor)
        obstacles = self.perception.obstacles(time)
        if isinstance(cloud, Detections):
            self._sight = self._sights.of_boxes(obstacles, time, sensor, self.mission.road.walls)
        solids, view = self.scene.occupancy.solids if self.scene else None, self._sight.child if self._sight else None
        return Observation(time, state, obstacles, view, solids=solids, signal=signal, sight=self._sight)

    def _take_scan(self, cloud: Scans, time: float, state: Array, sensor: Array) -> None:
        if any(self._guard.is_repeated(np.asarray(scan.cloud), time, state) for scan in as_scans(cloud)):
            return
        try:
            self.scene = self.perception.update(cloud, time, sensor)
        except PoseError as error:
            self._guard.note_scan(time, str(error))
            return
        if not self.scene.is_usable:
            self._guard.note_scan(time, self.scene.warnings[0])
            return
        self._sight = self._sights.of_scan(self.scene)
        self._guard.note_scan(time, self._guard.complaint_about(self._sight.child, state[YAW]))

    def act(self, observation: Observation) -> Command:
        """The second half of `step`. The car drives on by itself once what stopped it is over."""
        planned, gave_up = None, None
        try:
            planned = Command(*map(float, self.planner.act(observation)))
            if not (math.isfinite(planned.acceleration) and math.isfinite(planned.steer)):
                raise NoPlan("its command is not finite")
        except NoPlan as error:
            planned, gave_up = None, f"the planner gave up: {error}"
        command = self._guard.check(observation, planned)
        if command != planned:
            self.overruled(command)
        self._explain(observation, command, self._guard.fault or gave_up)
        return command

    def _explain(self, observation: Observation, command: Command, fault: str | None) -> None:
        self.decision, self.reason = getattr(self.planner, "decision", None), fault
        if fault:
            self._faults += 1
            unplanned = Decision("fault", None, math.nan, np.r_[observation.time, observation.state[:4]][None])
            self.decision = replace(self.decision, cause="fault", track=None) if self.decision else unplanned
        elif isinstance(self.decision, Decision) and self.decision.cause != "cruise":
            stops = self.decision.trajectory[1:_STOPPING_STEPS, -1].min() < _AT_REST
            if stops or command.acceleration < -_HARD_BRAKING:
                verb = "waiting" if observation.state[SPEED] < _AT_REST else "stopping" if stops else "braking"
                self.reason = f"{verb} for {self.decision.describe()}"

    def overruled(self, command: Command) -> None:
        if hasattr(self.planner, "overruled"):
            self.planner.overruled(command)

    def sketch(self) -> Sketch:
        sketch = self.planner.sketch() if hasattr(self.planner, "sketch") else Sketch()
        return replace(sketch, label=self._guard.fault) if self._guard.fault else sketch

    def statistics(self) -> dict[str, Any]:
        """`fault_steps` counts the commands that the guard overruled."""
        own = self.planner.statistics() if hasattr(self.planner, "statistics") else {}
        return own | {"fault_steps": self._faults}
