"""The ego keeps to its lane, but to pass something slow that is no queue, where the next lane is clear."""

import math

import numpy as np

from ...core.geometry.visibility import are_hidden
from ...core.mission import Mission, Observation, PassingLane
from ...core.road_users import PERSON, VEHICLE
from ...prediction.agents import LIKELY, STANDING, Agents
from ..ego import Ego
from .rule import Constraint, Rule, leader_of

QUEUE_LENGTH = 25.0  # m before a junction, in which a vehicle that stands is waiting for it.

_NOTICED = 45.0  # m
_BERTH = 1.0  # m from the ego's side, within which something is worth leaving the lane for.
_PLATOON = 13.0  # m between vehicles that cannot be passed one at a time.
_IN_LINE = 0.9  # The cosine between a heading and the route.
_ROOM_TO_RETURN = 12.0  # m
_PULLED_OVER = 0.25  # m from the lane's centre, towards the kerb.
_NEVER_MOVED = 4.0  # m
_PARKED_AFTER = 1.0  # s for which a vehicle that has pulled over must have stood.
_BLOCKED_AFTER = 8.0  # s, for one in mid-lane with a lane beside it that runs the same way.
_STALLED_AFTER = 25.0  # s, for one in mid-lane otherwise.
_EDGES_AFTER = 10.0  # s of waiting for someone who may be waiting for the ego.
_LOOKS_OUT_AFTER = 8.0  # s of waiting, after which it moves out to see the oncoming lane.
_WORTH_PASSING = 3.0  # m/s under the limit.
_BACK_IN_LANE = 7.0  # s
_LONGEST_PASS = 38.0  # m in the oncoming lane, round a thing that stands. Beyond it, traffic may be out of range.
_WORTH_WAITING_FOR = 0.15  # A track's weight.
_TIME_GAP = 1.2  # s, to the traffic in the other lane.
_SEEN_AHEAD = np.arange(8.0, 44.0, 2.0)  # m
_HIDES_A_CAR = 3  # Of those places.
_SECONDS = range(8)


def _is_queueing(agents: Agents, leader: int) -> bool:
    """Whether the leader, or a vehicle just past it, is in line on the route."""
    places = agents.places
    is_vehicle = (agents.kinds == VEHICLE) & (agents.weights >= LIKELY)
    is_in_line = is_vehicle & (places.aligned > _IN_LINE) & (places.aside < 0)
    return bool((is_in_line & (np.abs(places.rear - places.rear[leader]) < _PLATOON / 2)).any())


class Passing(Rule):
    def __init__(self, mission: Mission) -> None:
        super().__init__(mission)
        self._stands_since = math.inf

    def _beyond(self, side: float, **more: float) -> Constraint:
        """Outside the ego's lane, on the left for a `side` of 1."""
        edge = side * self.mission.half_lane
        return Constraint("agent", -math.inf)._replace(**{"right" if side > 0 else "left": edge}, **more)  # type: ignore[arg-type]

    def _is_in_a_queue(self, observation: Observation, agents: Agents, row: int, lane: PassingLane) -> bool:
        places, signal = agents.places, observation.signal
        is_vehicle = (agents.kinds == VEHICLE) & (agents.weights >= LIKELY) & (places.aside < _BERTH)
        is_next = is_vehicle & (places.s > places.s[row]) & (places.rear < places.front[row] + _PLATOON)
        is_at_a_light = signal is not None and signal.colour != "green" and signal.at - places.s[row] < 2 * QUEUE_LENGTH
        return bool(is_at_a_light or places.s[row] > lane.end - QUEUE_LENGTH or (lane.is_oncoming and is_next.any()))

    def _may_pass(self, observation: Observation, ego: Ego, agents: Agents, row: int, lane: PassingLane) -> bool:
        places, limit = agents.places[[row]], self.mission.speed_limit(ego.s)
        if places.speed[0] > STANDING:
            ends_at = places.front[0] + places.along[0] * (places.front[0] - ego.s) / max(limit - places.along[0], 1.0)
            is_slow = places.along[0] < limit - _WORTH_PASSING and (
                agents.kinds[row] != VEHICLE or not lane.is_oncoming
            )
            return bool(
                is_slow and ends_at < lane.end - (QUEUE_LENGTH if agents.kinds[row] == VEHICLE else 0) - _ROOM_TO_RETURN
            )
        if agents.kinds[row] == PERSON:
            return True
        has_pulled_over = self.mission.kerb_side * places.d[0] > _PULLED_OVER or places.aligned[0] < 0.8
        patience = _STALLED_AFTER if lane.is_oncoming else _BLOCKED_AFTER
        if has_pulled_over and agents.tracks.travelled[row] < _NEVER_MOVED:
            patience = _PARKED_AFTER
        return ego.time - self._stands_since >= patience and not self._is_in_a_queue(observation, agents, row, lane)

    def _traffic(self, observation: Observation, ego: Ego, agents: Agents, lane: PassingLane) -> list[Constraint]:
        """The stretch of the other lane that each vehicle on it takes, second by second."""
        places, side = agents.places, math.copysign(1, lane.offset)
        is_on_it = (np.abs(places.d - lane.offset) < abs(lane.offset) / 2) & (agents.weights >= _WORTH_WAITING_FOR)
        is_on_it &= (places.speed > STANDING) & (not ego.is_passing(self.mission.half_lane))
        cars = [
            (row, places.rear[row], places.front[row], places.along[row]) for row in np.flatnonzero(is_on_it).tolist()
        ]
        if (
            lane.is_oncoming
            and observation.view is not None
            and ego.waited < _LOOKS_OUT_AFTER
            and not self._is_out(ego)
        ):
            hidden = are_hidden(self.mission.route.poses(ego.centre + _SEEN_AHEAD, lane.offset), *observation.view)
            if hidden.sum() >= _HIDES_A_CAR:
                s = ego.centre + _SEEN_AHEAD[hidden.argmax()]
                cars.append((-1, s, s + _SEEN_AHEAD[-1], -self.mission.speed_limit(s)))
        constraints = []
        for row, rear, front, speed in cars:
            for second in _SECONDS:
                run = speed * second, speed * (second + 1 + _TIME_GAP)
                stretch = {"start": rear + min(run), "end": front + max(run), "since": second, "until": second + 1}
                constraints.append(
                    self._beyond(side, **stretch)._replace(cause="yield" if row >= 0 else "occlusion", track=row)
                )
        if lane.is_oncoming and ego.waited < _STALLED_AFTER / 2:
            constraints.append(self._beyond(side, since=_BACK_IN_LANE))
        if lane.is_oncoming and not self._is_out(ego):
            speeds = places.along[(places.aside < _BERTH) & (places.s > ego.centre) & (agents.weights >= LIKELY)]
            constraints.append(
                self._beyond(side, start=ego.front + _LONGEST_PASS + _BACK_IN_LANE / 2 * speeds.max(initial=0))
            )
        return constraints

    def _is_out(self, ego: Ego) -> bool:
        return abs(ego.d) + ego.vehicle.width / 2 > self.mission.half_lane + 0.05

    def __call__(self, observation: Observation, ego: Ego, agents: Agents) -> list[Constraint]:
        if self.mission.lane_width is None:
            return []
        row = leader_of(ego, agents, _BERTH)
        row = row if row is not None and agents.places.rear[row] - ego.front < _NOTICED else None
        stands = row is not None and agents.places.speed[row] < STANDING
        self._stands_since = min(self._stands_since, ego.time) if stands else math.inf
        if ego.waited > _EDGES_AFTER and (row is None or not _is_queueing(agents, row)):
            sides = []  # Whatever holds the ego up may be waiting for it, so it edges round on the whole road.
        elif self._is_out(ego):
            sides = [-math.copysign(1, ego.d)]
        else:
            sides = [-1.0, 1.0]
        lane = next((each for each in self.mission.passing_lanes if each.start - 5 < ego.centre < each.end), None)
        if lane is None:
            return [self._beyond(side, track=-1 if row is None else row) for side in sides]
        if row is not None and self._may_pass(observation, ego, agents, row, lane):
            sides = [side for side in sides if side * lane.offset < 0]
        constraints = [self._beyond(side, track=-1 if row is None else row) for side in sides]
        is_open = not any(side * lane.offset > 0 for side in sides)
        return constraints + (self._traffic(observation, ego, agents, lane) if is_open else [])
