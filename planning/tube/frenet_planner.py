"""Choosing a Frenet trajectory again and again."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import require
from ...core.geometry.boxes import Array, wrap_angle
from ...core.geometry.route import SPACING, curvature_at
from ...core.mission import Mission
from ...core.obstacles import Obstacles
from ...core.solids import Solids
from ...prediction.paths import PredictionOptions
from ..appointment import Appointment
from ..pace import GENTLE_BRAKING, bend_speeds, blocked_lines
from ..perceived_risk import are_following, believed, caution_for, likeliest_rows, perceive
from ..risk import Hazards, tail_table, within_reach
from ..risk_bound import RiskBound, risk_bound_of
from . import frenet
from .enclosure import EnclosureOptions, two_stage
from .frenet_risk import safest

PERIOD = 0.1

_SPEED_STEPS = np.array([-12, -8, -5, -3, -1.5, -0.6, 0, 0.6, 1.5, 2.5, 3.5, 5, 7])
_REFINED = np.array([-1, 0, 1]) / 4  # Of the step between offsets.
_OFF_PLAN_DISTANCE = 1.5  # m from the plan, beyond which the next starts from the ego.
_OFF_PLAN_SPEED = 2.5  # m/s, likewise.
_HARD_BRAKING = 3.0  # m/s²
_REPLAN = 0.2  # s
_SIDEWAYS = 4.0  # m to each side of a route that names no lanes.


@dataclass(frozen=True)
class FrenetOptions:
    """The Frenet planner.

    Args:
        horizon: Seconds that a candidate lasts.
        durations: Seconds in which candidates reach their speed and offset.
        offset_step: Metres between the offsets that are tried.
        clearance: Metres kept from obstacles, besides the tube.
        max_acceleration: The limit for candidates; the rest of the car's is left to the controller.
        max_braking: Likewise. It is also the emergency stop's.
        max_lateral_acceleration: The limit in turns.
        enclosure: The short-term prediction.
        haste: Scales the costs of being off the wanted speed and of being beside the route.
        evades: Where no candidate is free, it may swerve too. Otherwise it keeps to the offset that it last chose.
        p_safe: The least probability of no collision at each step, against the whole forecast and the solids.
        hold: That bound holds until the car could have stopped, and for at least these seconds. With none, it holds
            over the whole horizon.
        risk_weight: The cost of a second spent at a risk of 1.
        prediction: The forecasts.
    """

    horizon: float = 3.5
    durations: tuple[float, ...] = (1.2, 2.2, 3.4, 5.0)
    offset_step: float = 0.45
    clearance: float = 0.15
    max_acceleration: float = 2.5
    max_braking: float = 6.5
    max_lateral_acceleration: float = 4.5
    enclosure: EnclosureOptions = field(default_factory=EnclosureOptions)
    haste: float = 1.0
    evades: bool = True
    p_safe: float = 0.95
    hold: float | None = 1.5
    risk_weight: float = 100.0
    prediction: PredictionOptions = field(default_factory=PredictionOptions)

    def __post_init__(self) -> None:
        require(0 < self.p_safe < 1, "p_safe must lie between 0 and 1.")


class FrenetPlanner:
    """`path [T, 12]` is the present trajectory, made at `planned_at`.

    Each starts on the one before, for a smooth reference. One that is not `unsure` heeds only the likeliest forecast.
    """

    def __init__(
        self, mission: Mission, options: FrenetOptions, tail: Array | None = None, unsure: bool = True
    ) -> None:
        self.mission, self._options, self._unsure = mission, options, unsure
        self._tail = tail_table() if tail is None else tail
        self._times = np.arange(round(options.horizon / PERIOD) + 1) * PERIOD
        self.path, self.planned_at = np.zeros((0, 12)), -np.inf
        self.is_feasible, self._last_seen = True, Obstacles.none()
        self._target, self._s, self._route = 0.0, 0.0, mission.route
        self._aim = Appointment.of(mission)
        weights = frenet.Weights(offset=1.0, speed=0.8) if self._aim else frenet.Weights()
        self._weights = weights._replace(offset=options.haste * weights.offset, speed=options.haste * weights.speed)

    def _wanted_speeds(self, time: float, s: float, speed: float, stop_s: float) -> Array:
        """The mission's speed; or, for a goal with a time, that of the gentlest cubic that meets it."""
        goal, wanted = self.mission.goal, np.full(len(self._times), self.mission.speed)
        if self._aim and time < goal.time[1]:
            wanted = self._aim.speeds(time, s, speed, self._times)
        cornering, fastest = 0.7 * self._options.max_lateral_acceleration, max(wanted.max(), 0.0)
        limits = bend_speeds(self.mission.route, s, fastest * self._times[-1], cornering, fastest)
        ahead, wanted = 0.0, wanted.clip(0)
        for step, seconds in enumerate(self._times):
            stopping = math.sqrt(2 * GENTLE_BRAKING * max(stop_s - s - ahead, 0.0))
            wanted[step] = min(wanted[step], limits[min(int(ahead / SPACING), len(limits) - 1)], stopping)
            ahead += min(wanted[step], speed + 2 * seconds) * PERIOD
        return wanted

    def _start(self, time: float, estimate: Array) -> Array:
        """From the rear axle's x, y, yaw and speed, unless the car is still on its plan."""
        route, since, acceleration, bend = self.mission.route, time - self.planned_at, 0.0, 0.0
        if len(self.path) and 0 <= since <= self._times[-1]:
            row = np.array([np.interp(since, self._times, column) for column in self.path.T])
            if (
                np.hypot(*(row[:2] - estimate[:2])) < _OFF_PLAN_DISTANCE
                and abs(row[frenet.SPEED] - estimate[3]) < _OFF_PLAN_SPEED
            ):
                if route is self._route:
                    return row[frenet.S :]
                estimate, acceleration, bend = row, row[frenet.S_ACCELERATION], row[frenet.D_BEND]
        s, d = route.project(estimate, self._s)
        turned = np.clip(wrap_angle(estimate[2] - route.pose(s)[2]), -1.2, 1.2)
        shrink = max(1 - curvature_at(route.table, s) * d, 0.2)
        return np.array(
            [s, max(estimate[3], 0) * np.cos(turned) / shrink, acceleration, d, shrink * np.tan(turned), bend]
        )

    def _braking(self, time: float, obstacles: Obstacles) -> Array:
        """How hard each obstacle has slowed since the last plan, where that is beyond doubt."""
        before, elapsed, self._last_seen = self._last_seen, time - self.planned_at, obstacles
        if not len(before) or not len(obstacles):
            return np.zeros(len(obstacles))
        apart = np.linalg.norm(
            obstacles.footprints[:, None, :2] - before.footprints[:, :2] - elapsed * before.velocity, axis=2
        )
        slowing = (np.hypot(*before.velocity[apart.argmin(axis=1)].T) - np.hypot(*obstacles.velocity.T)) / elapsed
        doubt = 3 * np.sqrt(obstacles.covariance[:, 5, 5] + obstacles.covariance[:, 6, 6]) / elapsed
        return np.where((apart.min(axis=1) < 1) & (slowing > _HARD_BRAKING + doubt), slowing, 0.0)

    def _aim_from(self, time: float) -> Array:
        if self._aim is None:
            return np.array([1e9, 1e9, 0, 0, 0, 0, 0, 0])
        goal = self.mission.goal
        turned = wrap_angle(goal.pose[2] - self.mission.route.pose((self._aim.first + self._aim.last) / 2)[2])
        tolerance = goal.heading_tolerance if goal.heading_tolerance < np.pi else np.inf
        slopes = np.tan(np.clip(turned + np.array([-0.7, 0.7]) * tolerance, -1.5, 1.5))
        slack, speeds = min((goal.time[1] - goal.time[0]) / 5, 0.1), np.clip(goal.speed, -1, 99) + np.array([0.2, -0.2])
        return np.r_[
            goal.time[0] + slack - time - 1e-6,
            goal.time[1] - slack - time + 1e-6,
            (self._aim.first, self._aim.last),
            speeds,
            slopes,
        ]

    def _occupancy(self, time: float, obstacles: Obstacles) -> Array:
        """The shapes that no candidate may touch: of each obstacle that is likely to exist."""
        rows = likeliest_rows(self._perceived)
        shapes, likely = self._perceived.shapes[:, rows], obstacles[self._perceived.owners[rows]]
        likeliest = np.dstack([shapes[..., :4], np.arctan2(shapes[..., 5], shapes[..., 4])])
        occupancy = two_stage(likely, likeliest, self._braking(time, likely), self._times, self._options.enclosure)
        return np.concatenate([occupancy[..., :4], np.cos(occupancy[..., 4:]), np.sin(occupancy[..., 4:])], axis=-1)

    def _reach(self, speed: float) -> float:
        return (max(speed, self.mission.speed) + _SPEED_STEPS[-1]) * self._times[-1] + self.mission.vehicle.length

    def _stop_s(self, start: Array, solids: Solids | None, margin: float) -> float:
        """Where the rear axle waits: at the route's end, or short of solids that leave no way past."""
        mission, vehicle = self.mission, self.mission.vehicle
        span = np.r_[start[3], 0.0, mission.lane_offsets or (-_SIDEWAYS, _SIDEWAYS)]
        lines = blocked_lines(solids, mission.route, vehicle, margin, start[0], self._reach(start[1]), span)
        stop_at = math.inf if mission.ends_at is None else mission.ends_at
        return min(stop_at - vehicle.rear_to_centre, lines.dead_end)

    def scene(
        self,
        time: float,
        estimate: Array,
        obstacles: Obstacles,
        tube: tuple[float, float],
        solids: Solids | None = None,
    ) -> frenet.Scene:
        mission, options, start = self.mission, self._options, self._start(time, estimate)
        self._perceived = perceive(obstacles, solids, self._times, mission.road.lanes, options.prediction, self._tail)
        self._stop = self._stop_s(start, solids, options.clearance + tube[1])
        self._s, self._route = start[0], mission.route
        return frenet.Scene(
            mission.vehicle, mission.route.table, mission.road.depth_near(estimate, self._reach(start[1])),
            self._occupancy(time, obstacles), start, PERIOD,
            self._wanted_speeds(time, start[0], start[1], self._stop),
            float(self._aim.offset if self._aim else 0.0), self._aim_from(time),
            (options.clearance + tube[0], options.clearance + tube[1]), options.clearance / 2 + tube[1],
            float(options.max_acceleration), float(options.max_braking), float(options.max_lateral_acceleration),
            self._weights,
        )  # fmt: skip

    def _believed(self, estimate: Array, obstacles: Obstacles) -> Hazards:
        """Followers are avoided where they are likeliest to be, but not wherever they might be."""
        hazards = self._perceived
        weights = hazards.weights * ~are_following(obstacles, estimate)[hazards.owners]
        hazards = believed(hazards._replace(weights=weights, unseen=0.0), "perceived" if self._unsure else "none", 0.0)
        reaches = self._reach(estimate[3]) * self._times / self._times[-1] + self.mission.vehicle.length
        return within_reach(hazards, estimate, reaches)

    def plan(
        self,
        time: float,
        estimate: Array,
        obstacles: Obstacles,
        tube: tuple[float, float],
        solids: Solids | None = None,
    ) -> None:
        """`tube` is how far the car may stray from the plan, along and across it."""
        scene, options = self.scene(time, estimate, obstacles, tube, solids), self._options
        durations, speed, d = np.array(options.durations, dtype=float), scene.start[1], scene.start[3]
        at_ends = np.interp(durations, self._times, scene.wanted)
        speeds = np.unique(np.r_[(speed + _SPEED_STEPS).clip(0, max(1.3 * scene.wanted.max(), speed)), at_ends, 0])
        grid = scene.offset + options.offset_step * (
            round((d - scene.offset) / options.offset_step) + np.arange(-9, 10)
        )
        # A tube may leave a gap that is narrower than the grid's step, so the last offset is refined too.
        offsets = np.unique(np.r_[grid, scene.offset, d, self._target + options.offset_step * _REFINED])
        ranked = frenet.rank(scene, durations, speeds, offsets)
        if ranked[0, 0] >= frenet.VIOLATION and not options.evades:
            ranked = frenet.rank(scene, durations, speeds, np.array([self._target]))
        caution = caution_for(self._times, speed, options.p_safe, options.hold, _REPLAN)
        risk_weight = float(options.risk_weight * options.haste)
        choice = safest(scene, ranked, self._believed(estimate, obstacles), caution, risk_weight, self._stop)
        self.path, self.planned_at = frenet.trajectory(scene, choice), time
        self.is_feasible, self._target = choice[0] < frenet.VIOLATION, choice[4]

    def footprints(self) -> Array:
        return self.mission.vehicle.footprints(self.mission.vehicle.to_centre(self.path))

    def risk_bound(self) -> RiskBound:
        """The present plan's risk."""
        return risk_bound_of(self._perceived, self.footprints())

    def reference(self, times: Array) -> Array:
        """Rows of x, y, yaw, speed and curvature at these moments."""
        return np.column_stack([np.interp(times - self.planned_at, self._times, column) for column in self.path.T[:5]])
