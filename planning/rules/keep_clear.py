"""The ego enters no junction that a queue would keep it in."""

from ...core.mission import Observation
from ...core.road_users import VEHICLE
from ...prediction.agents import STANDING, Agents
from ..ego import Ego
from .rule import Constraint, Rule, leader_of

_GENTLE_BRAKING = 3.2  # m/s²
_QUEUE_GAP = 1.5  # m
_IN_LINE = 1.2  # m from the route to its centre.
_ALIGNED = 0.85  # The cosine between its heading and the route.


class KeepClear(Rule):
    def __call__(self, observation: Observation, ego: Ego, agents: Agents) -> list[Constraint]:
        row = leader_of(ego, agents)
        if row is None or agents.kinds[row] != VEHICLE or agents.places.speed[row] > STANDING:
            return []
        if abs(agents.places.d[row]) > _IN_LINE or agents.places.aligned[row] < _ALIGNED:
            return []  # It is in no queue, and may be waiting for the ego.
        tail = agents.places.rear[row]
        return [
            Constraint("agent", junction.entry, track=row)
            for junction in self.mission.junctions
            if (junction.signal or junction.foes) and not junction.is_lane_change
            if ego.stops_by(_GENTLE_BRAKING) < junction.entry < tail - _QUEUE_GAP < junction.exit + ego.vehicle.length
        ]
