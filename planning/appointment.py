"""The pace that meets a goal which has a time, as those of CommonRoad do."""

import math

import numpy as np
import shapely

from ..core.geometry.boxes import Array
from ..core.mission import Mission
from ..prediction.agents import STEP

_SEARCHED = np.arange(-60, 60, 0.1)  # m along the route, about the goal's middle.
_DEEPEST_INSET = 4.0  # m
_FASTEST = 40.0  # m/s
_SOONEST = 0.4  # s
_TIMES = np.arange(0, 20, 0.1)  # s
_SLOWEST = 0.3  # m/s
_LAG = 0.3  # s by which the ego follows a change of its limit.
_LATENESS_COST = 3.0  # s for each metre.


class Appointment:
    """Between `first` and `last` along the route, and `offset` to its left, the rear axle is well within the goal."""

    def __init__(self, mission: Mission) -> None:
        self._goal, route = mission.goal, mission.route
        s, self.offset = route.project(self._goal.pose)
        places = s + _SEARCHED
        inside = places[shapely.intersects_xy(self._goal.region, *route.poses(places, self.offset)[:, :2].T)]
        first, last = (inside.min(), inside.max()) if len(inside) else (s, s)
        inset, back = min(0.3 * (last - first), _DEEPEST_INSET), mission.vehicle.rear_to_centre
        self.first, self.last = first + inset - back, last - inset - back

    @classmethod
    def of(cls, mission: Mission) -> "Appointment | None":
        return None if mission.goal.region is None or mission.goal.time[1] == math.inf else cls(mission)

    def speeds(self, time: float, s: float, speed: float, times: Array) -> Array:
        """At `times` from now, those of the gentlest cubic that meets the goal."""
        goal = self._goal
        low, high = max(goal.speed[0], 0.0), min(goal.speed[1], _FASTEST)
        slack, inset = (goal.time[1] - goal.time[0]) / 4, min((high - low) / 4, 0.8)
        left = np.linspace(goal.time[0] + slack, goal.time[1] - slack, 5).clip(time + _SOONEST)[:, None, None] - time
        way = np.linspace(self.first, self.last, 9)[:, None] - s
        final = np.linspace(low + inset * (low > 0), high - inset, 15)
        first = 6 * way / left**2 - (4 * speed + 2 * final) / left
        last = (2 * speed + 4 * final) / left - 6 * way / left**2
        effort = (first**2 + first * last + last**2) * left
        best = np.unravel_index(effort.argmin(), effort.shape)
        seconds = left[best[0], 0, 0]
        t = np.minimum(times, seconds)
        return speed + first[best] * t + (last[best] - first[best]) * t**2 / (2 * seconds)

    def limits(self, time: float, s: float, speed: float, places: Array) -> Array:
        """The same speeds, at `places` along the route."""
        speeds = self.speeds(time, s, speed, _TIMES).clip(_SLOWEST)
        runs = (speeds.cumsum() - speeds[0]) * _TIMES[1]
        return np.interp(places, s + runs, np.interp(_TIMES + _LAG, _TIMES, speeds))

    def lateness(self, time: float, states: Array) -> Array:
        """The seconds that each of the rollouts `[N, STEPS, 3]` costs, for being short of the goal when it closes."""
        steps = (self._goal.time[1] - time) / STEP
        if not 0 <= steps < states.shape[1] - 1:
            return np.zeros(len(states))
        before, after = states[:, int(steps), 0], states[:, int(steps) + 1, 0]
        return _LATENESS_COST * (self.first - before - steps % 1 * (after - before)).clip(0)
