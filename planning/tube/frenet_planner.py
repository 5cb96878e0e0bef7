"""Choosing a Frenet trajectory again and again."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from ...core.boxes import Array, wrap_angle
from ...core.mission import Mission
from ...core.obstacles import Obstacles
from ...core.route import SPACING, curvature_at
from . import frenet
from .enclosure import EnclosureOptions, two_stage

PERIOD = 0.1

_SPEED_STEPS = np.array([-12, -8, -5, -3, -1.5, -0.6, 0, 0.6, 1.5, 2.5, 3.5, 5, 7])
_ASTRAY = (1.5, 2.5)  # Metres and metres a second from the plan, beyond which the next starts from the car.
_SLOWING, _HARD_BRAKING = 1.5, 3.0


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


def _speed_limits(table: Array, cornering: float) -> Array:
    """At each row of a route, the speed from which every bend ahead can be taken gently."""
    squared = cornering / np.abs(table[:, 3]).clip(1e-4) + 2 * _SLOWING * SPACING * np.arange(len(table))
    return np.sqrt(np.minimum.accumulate(squared[::-1])[::-1] - 2 * _SLOWING * SPACING * np.arange(len(table)))


class FrenetPlanner:
    """`path [T, 12]` is the present trajectory, made at `planned_at`.

    Each starts on the one before, for a smooth reference.
    """

    def __init__(self, mission: Mission, options: FrenetOptions) -> None:
        self.mission, self._options = mission, options
        self._times = np.arange(round(options.horizon / PERIOD) + 1) * PERIOD
        self._limits = _speed_limits(mission.route.table, 0.7 * options.max_lateral_acceleration)
        self.path, self.planned_at = np.zeros((0, 12)), -np.inf
        self.is_feasible, self._last_seen = True, Obstacles.none()
        self._aim, self._target = self._goal_stretch(), 0.0
        weights = frenet.Weights(offset=1.0, speed=0.8) if self._aim else frenet.Weights()
        self._weights = weights._replace(offset=options.haste * weights.offset, speed=options.haste * weights.speed)

    def _goal_stretch(self) -> tuple[float, float, float] | None:
        """The first and last s of the rear axle, and the d, at which the car is well within a goal that has a time."""
        goal, route = self.mission.goal, self.mission.route
        if goal.region is None or not np.isfinite(goal.time[1]):
            return None
        s, d = route.project(goal.pose)
        places = s + np.arange(-60, 60, 0.1)
        inside = places[shapely.intersects_xy(goal.region, *route.poses(places, d)[:, :2].T)]
        first, last = (inside.min(), inside.max()) if len(inside) else (s, s)
        inset, back = min(0.3 * (last - first), 4.0), self.mission.vehicle.rear_to_centre
        return first + inset - back, last - inset - back, d

    def _wanted_speeds(self, time: float, s: float, speed: float) -> Array:
        """The mission's speed; or, for a goal with a time, that of the gentlest cubic that meets it."""
        goal, wanted = self.mission.goal, np.full(len(self._times), self.mission.speed)
        if self._aim and time < goal.time[1]:
            low, high = max(goal.speed[0], 0.0), min(goal.speed[1], 40.0)
            slack, inset = (goal.time[1] - goal.time[0]) / 4, min((high - low) / 4, 0.8)
            left = np.linspace(goal.time[0] + slack, goal.time[1] - slack, 5).clip(time + 0.4)[:, None, None] - time
            way, final = (
                np.linspace(*self._aim[:2], 9)[:, None] - s,
                np.linspace(low + inset * (low > 0), high - inset, 15),
            )
            first = 6 * way / left**2 - (4 * speed + 2 * final) / left
            last = (2 * speed + 4 * final) / left - 6 * way / left**2
            effort = (first**2 + first * last + last**2) * left
            best = np.unravel_index(effort.argmin(), effort.shape)
            t = np.minimum(self._times, left[best[0], 0, 0])
            wanted = speed + first[best] * t + (last[best] - first[best]) * t**2 / (2 * left[best[0], 0, 0])
        ahead = s + np.maximum(np.minimum(wanted, speed + 2 * self._times), 0).cumsum() * PERIOD
        return np.minimum(wanted, self._limits[(ahead / SPACING).astype(int).clip(0, len(self._limits) - 1)]).clip(0)

    def _start(self, time: float, estimate: Array) -> Array:
        """From the rear axle's x, y, yaw and speed, unless the car is still on its plan."""
        step = round(min((time - self.planned_at) / PERIOD, len(self.path)))
        if step < len(self.path):
            row = self.path[step]
            if np.hypot(*(row[:2] - estimate[:2])) < _ASTRAY[0] and abs(row[frenet.SPEED] - estimate[3]) < _ASTRAY[1]:
                return row[frenet.S :].copy()
        route = self.mission.route
        s, d = route.project(estimate)
        turned = np.clip(wrap_angle(estimate[2] - route.pose(s)[2]), -1.2, 1.2)
        shrink = max(1 - curvature_at(route.table, s) * d, 0.2)
        return np.array([s, max(estimate[3], 0) * np.cos(turned) / shrink, 0, d, shrink * np.tan(turned), 0])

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
        turned = wrap_angle(goal.pose[2] - self.mission.route.pose(np.mean(self._aim[:2]))[2])
        tolerance = goal.heading_tolerance if goal.heading_tolerance < np.pi else np.inf
        slopes = np.tan(np.clip(turned + np.array([-0.7, 0.7]) * tolerance, -1.5, 1.5))
        slack, speeds = min((goal.time[1] - goal.time[0]) / 5, 0.1), np.clip(goal.speed, -1, 99) + np.array([0.2, -0.2])
        return np.r_[
            goal.time[0] + slack - time - 1e-6, goal.time[1] - slack - time + 1e-6, self._aim[:2], speeds, slopes
        ]

    def scene(self, time: float, estimate: Array, obstacles: Obstacles, tube: tuple[float, float]) -> frenet.Scene:
        mission, options, start = self.mission, self._options, self._start(time, estimate)
        occupancy = two_stage(
            obstacles, self._braking(time, obstacles), self._times, mission.road.lanes, options.enclosure
        )
        shapes = np.concatenate([occupancy[..., :4], np.cos(occupancy[..., 4:]), np.sin(occupancy[..., 4:])], axis=-1)
        return frenet.Scene(
            mission.vehicle, mission.route.table, mission.road.depth_map, shapes, start, PERIOD,
            self._wanted_speeds(time, start[0], start[1]), float(self._aim[2] if self._aim else 0.0),
            self._aim_from(time),
            (options.clearance + tube[0], options.clearance + tube[1]), options.clearance / 2 + tube[1],
            float(options.max_acceleration), float(options.max_braking), float(options.max_lateral_acceleration),
            self._weights,
        )  # fmt: skip

    def plan(
        self, time: float, estimate: Array, obstacles: Obstacles, tube: tuple[float, float], keeps_lane: bool = False
    ) -> None:
        """`tube` is how far the car may stray from the plan, along and across it.

        A car that `keeps_lane` only stays at its present offset or returns to the route.
        """
        scene, options = self.scene(time, estimate, obstacles, tube), self._options
        durations, speed, d = np.array(options.durations, dtype=float), scene.start[1], scene.start[3]
        at_ends = np.interp(durations, self._times, scene.wanted)
        speeds = np.unique(np.r_[(speed + _SPEED_STEPS).clip(0, max(1.3 * scene.wanted.max(), speed)), at_ends, 0])
        grid = scene.offset + options.offset_step * (
            round((d - scene.offset) / options.offset_step) + np.arange(-9, 10)
        )
        choice = frenet.rank(scene, durations, speeds, np.unique(np.r_[[] if keeps_lane else grid, scene.offset, d]))[0]
        if choice[0] >= frenet.VIOLATION and not options.evades:
            choice = frenet.rank(scene, durations, speeds, np.array([self._target]))[0]
        self.path, self.planned_at = frenet.trajectory(scene, choice), time
        self.is_feasible, self._target = choice[0] < frenet.VIOLATION, choice[4]

    def reference(self, times: Array) -> Array:
        """Rows of x, y, yaw, speed and curvature at these moments."""
        return np.column_stack([np.interp(times - self.planned_at, self._times, column) for column in self.path.T[:5]])
