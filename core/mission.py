"""What a planner is told before it starts, and at each step. None of it is ground truth about other road users."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
import shapely

from .errors import WideberthError, require
from .geometry.boxes import Array, footprint_corners, wrap_angle
from .geometry.road import Road
from .geometry.route import SPACING, Route, distances_along, rounded
from .obstacles import Obstacles
from .solids import Solids
from .vehicle import SPEED, YAW, Vehicle

LONGEST_ROUTE = 20_000.0  # m

_RUN_OFF = 10.0  # m of road past each end of the waypoints.
_GOAL_DEPTH = 4.0  # m
_KERB_MARGIN = 0.5  # m
_LANE_SPACING = 1.5  # m
_STEERING_USED = 0.85  # The share of full lock that a route's corners may need.


@dataclass(frozen=True, eq=False)
class Goal:
    """Met when the body's centre is in `region` and the heading, speed and time all fit. `pose` is its middle."""

    pose: Array
    region: shapely.Geometry | None
    heading_tolerance: float = math.pi
    speed: tuple[float, float] = (-math.inf, math.inf)
    time: tuple[float, float] = (0.0, math.inf)

    def is_met(self, state: Array, time: float) -> bool:
        return bool(
            abs(wrap_angle(state[YAW] - self.pose[2])) <= self.heading_tolerance
            and self.speed[0] <= state[SPEED] <= self.speed[1]
            and self.time[0] - 1e-6 <= time <= self.time[1] + 1e-6
            and (self.region is None or shapely.intersects_xy(self.region, state[0], state[1]))
        )


class Foe(NamedTuple):
    """A `way` that has priority, and is driven at up to `speed`. One that `merges` goes on in the car's own lane.

    Traffic on its stretch `theirs` would touch a car whose centre is on the route's stretch `ours`.
    """

    way: Route
    theirs: tuple[float, float]
    ours: tuple[float, float]
    speed: float
    merges: bool


class Junction(NamedTuple):
    """From the stop line at `entry` to `exit`, along the route. A change of lane counts as a junction too.

    `signal` names its light, if it has one. The `foes` have priority even on green, and that light stops the `held`.
    """

    entry: float
    exit: float
    foes: tuple[Foe, ...]
    signal: str | None = None
    must_stop: bool = False
    is_lane_change: bool = False
    held: tuple[Foe, ...] = ()


class PassingLane(NamedTuple):
    """From `start` to `end`, a lane runs at `offset` to the left of the route."""

    start: float
    end: float
    offset: float
    is_oncoming: bool


class Lanes(Protocol):
    """A `LaneMap`."""

    def mission_between(self, start: Any, goal: Any, speed: float, vehicle: Vehicle, period: float) -> "Mission": ...


def _for_each_waypoint(value: Any, count: int, name: str) -> Array:
    values = np.asarray(value, dtype=float)
    require(values.shape in ((), (count,)), f"{name} must be one number, or one for each of the {count} waypoints.")
    return np.full(count, values)


def _road_along(points: Array, widths: Array) -> shapely.Geometry:
    """It is as wide as `widths` at the points, and changes evenly between them."""
    if np.ptp(widths) == 0:
        return shapely.LineString(points).buffer(widths[0] / 2, cap_style="flat")
    discs = shapely.buffer(shapely.points(points), widths / 2, quad_segs=8)
    return shapely.union_all(shapely.convex_hull(shapely.union(discs[:-1], discs[1:]))).simplify(0.01)


@dataclass(frozen=True, eq=False)
class Mission:
    """`route` leads to the goal, at the wanted `speed`. The planner acts every `period` seconds.

    `lane_offsets` are the lanes that run beside the route, as distances to its left. Where a junction lies ahead,
    `stop_line` is the distance along the route at which it begins. The car comes to rest at the distance `ends_at`,
    if there is one. A mission on a map also has `limits` on the speed at each row of the route's table, its
    `junctions`, its `passing_lanes`, and the stretches that are `crosswalks`. Without a `lane_width` the
    whole road is the ego's.
    """

    vehicle: Vehicle
    road: Road
    route: Route
    goal: Goal
    speed: float
    period: float = 0.1
    lane_offsets: tuple[float, ...] = ()
    stop_line: float | None = None
    ends_at: float | None = None
    limits: Array | None = None
    junctions: tuple[Junction, ...] = ()
    passing_lanes: tuple[PassingLane, ...] = ()
    crosswalks: tuple[tuple[float, float], ...] = ()
    lane_width: float | None = None
    left_hand: bool = False

    @cached_property
    def speed_limits(self) -> Array:
        """At each row of the route's table."""
        return np.full(len(self.route.table), self.speed) if self.limits is None else self.limits

    @property
    def half_lane(self) -> float:
        """From the route to the edge of the ego's lane, or of the road."""
        if self.lane_width is None:
            return float(max(map(abs, self.lane_offsets), default=0.0) + self.vehicle.width / 2 + _KERB_MARGIN)
        return float(self.lane_width / 2)

    @property
    def kerb_side(self) -> float:
        """1 if the nearer kerb is on the left, and otherwise -1."""
        return 1.0 if self.left_hand else -1.0

    def speed_limit(self, s: float) -> float:
        return float(self.speed_limits[min(max(int(s / SPACING), 0), len(self.speed_limits) - 1)])

    @staticmethod
    def on(
        lanes: Lanes, start: Any, goal: Any, speed: float = 13.9, *, vehicle: Vehicle | None = None, period: float = 0.1
    ) -> "Mission":
        """The shortest route through a `LaneMap` that the vehicle fits, to a stop at the goal.

        `start` and `goal` are x and y, with or without a yaw. Distances along the route count from the start. The ego
        goes no faster than `speed`, the map's limits or the vehicle's own.
        """
        require(hasattr(lanes, "mission_between"), f"lanes must be a LaneMap, as read_map gives, not {lanes!r}.")
        require(isinstance(speed, Real) and speed > 0, f"speed must be above 0 m/s, not {speed!r}.")
        require(0.01 <= period <= 0.2, "period must be from 0.01 to 0.2 s.")
        return lanes.mission_between(start, goal, float(speed), Vehicle(*vehicle or ()).checked(), float(period))

    @classmethod
    def along(
        cls,
        waypoints: Any,
        speed: Any = 8.0,
        width: Any = 7.0,
        *,
        vehicle: Vehicle | None = None,
        period: float = 0.1,
    ) -> Self:
        """Follow `waypoints [P, 2]` down the middle of a road of this whole `width`, and stop at the end.

        `speed` and `width` are each a number, or one for each waypoint, between which they change evenly. The route
        rounds the corners between waypoints, so that the car can follow it.
        """
        vehicle = Vehicle(*vehicle or ()).checked()
        waypoints = np.asarray(waypoints, dtype=float)
        is_line = waypoints.ndim == 2 and waypoints.shape[1] == 2 and len(waypoints) > 1
        require(is_line and np.isfinite(waypoints).all(), "waypoints must be two or more rows of a finite x and y.")
        marks = distances_along(waypoints)
        require(marks[-1] <= LONGEST_ROUTE, f"a route may be {LONGEST_ROUTE:,.0f} m at most.")
        speeds, widths = (
            _for_each_waypoint(each, len(marks), name) for each, name in ((speed, "speed"), (width, "width"))
        )
        # A recorded path begins and ends at rest, as the ego does anyway.
        moving = np.flatnonzero(speeds != 0)
        speeds = speeds[np.arange(len(speeds)).clip(moving[0], moving[-1])] if len(moving) else speeds
        is_in_range = (speeds > 0) & (speeds <= vehicle.max_speed)
        require(is_in_range.all(), f"speed must be above 0 and at most {vehicle.max_speed:g} m/s.")
        is_in_range = (widths > vehicle.width) & (widths <= 100)
        require(is_in_range.all(), f"width must be from the car's {vehicle.width:g} m to 100 m.")
        require(0.01 <= period <= 0.2, "period must be from 0.01 to 0.2 s.")

        route = Route.through(rounded(waypoints, math.tan(_STEERING_USED * vehicle.max_steer) / vehicle.wheelbase))
        # The road runs on past both ends, so that a car whose centre is on an end is wholly on it.
        before, after = route.poses(np.array([-_RUN_OFF, route.length + _RUN_OFF]))[:, :2]
        road = Road(_road_along(np.vstack([before, waypoints, after]), np.pad(widths, 1, "edge")))
        shapely.prepare(road.area)
        off_road = route.points[~shapely.intersects_xy(road.area, *route.points.T)]
        if len(off_road):
            (x, y), there = off_road[0], widths[np.hypot(*(waypoints - off_road[0]).T).argmin()]
            raise WideberthError(
                f"the waypoints turn too sharply near ({x:.0f}, {y:.0f}) for this car on a road {there:g} m wide."
            )
        end = route.pose(route.length)
        goal = Goal(end, shapely.Polygon(footprint_corners(np.r_[end[:2], _GOAL_DEPTH, widths[-1], end[2]])))
        room = max((widths.max() - vehicle.width) / 2 - _KERB_MARGIN, 0.0)
        sides = np.linspace(0, room, min(math.ceil(room / _LANE_SPACING), 4) + 1)[1:].tolist()
        offsets = (0.0, *(sign * side for side in sides for sign in (1, -1)))
        places = route.places_of(marks, waypoints) if np.ptp(speeds) else marks
        # The limits go by the rear axle's place, and hold for the front too.
        s = np.arange(len(route.table)) * SPACING + [[0.0], [vehicle.rear_to_centre + vehicle.length / 2]]
        limits = np.interp(s, np.maximum.accumulate(places), speeds).min(axis=0)
        return cls(vehicle, road, route, goal, float(speeds.max()), float(period), offsets, None, route.length, limits)


class View(NamedTuple):
    """The observable polygon: from `origin [2]`, the free `ranges [R]` along rays evenly spread from azimuth 0."""

    origin: Array
    ranges: Array


class MissRates(NamedTuple):
    """The share of scans in which the detector misses `people` and `vehicles` that are in view, at these `ranges`."""

    ranges: Array
    people: Array
    vehicles: Array

    @property
    def of_people_nearby(self) -> float:
        """Within the distance that it takes to stop in a town."""
        return float(self.of_people(np.array([5.0, 15.0])).mean())

    def of_people(self, ranges: Array) -> Array:
        return np.interp(ranges, self.ranges, self.people)

    def of_vehicles(self, ranges: Array) -> Array:
        return np.interp(ranges, self.ranges, self.vehicles)


class Sight(NamedTuple):
    """How far a `child` and an `adult` would show in the scan of this `time`, and how often what shows is missed."""

    time: float
    child: View
    adult: View
    miss_rates: MissRates


class Signal(NamedTuple):
    """The next traffic light, whose stop line is `at` metres along the route. Unless `protected`, green yields."""

    at: float
    colour: Literal["red", "amber", "green"]
    protected: bool = False

    def checked(self) -> "Signal":
        """The same, with its colour in lower case. A light that cannot be understood is refused, never ignored."""
        colour = str(self.colour).strip().lower()
        require(colour in ("red", "amber", "green"), f"a signal's colour is red, amber or green, not {self.colour!r}.")
        is_number = isinstance(self.at, Real) and math.isfinite(self.at)
        require(is_number, f"a signal's `at` must be a number of metres along the route, not {self.at!r}.")
        return self._replace(at=float(self.at), colour=colour)  # type: ignore[arg-type]


class Observation(NamedTuple):
    """The measured `state` (x, y, yaw, speed, steer), and what perception has to offer."""

    time: float
    state: Array
    obstacles: Obstacles
    view: View | None = None
    image: Array | None = None
    solids: Solids | None = None
    signal: Signal | None = None
    sight: Sight | None = None
