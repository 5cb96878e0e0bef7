"""What every rule is given, and what it gives."""

import math
from typing import NamedTuple

import numpy as np

from ...core.mission import Mission, Observation
from ...prediction.agents import LIKELY, Agents
from ..ego import Ego

SHORT_OF_A_LINE = 0.4  # m


class Constraint(NamedTuple):
    """No part of the ego may be between `start` and `end` along the route, from `since` to `until` seconds from now.

    With `right` and `left`, that holds only between those distances to the left of the route. By default it is a stop
    line at `start`. `track` is the row of the track that it is for, or -1.
    """

    cause: str
    start: float
    end: float = math.inf
    since: float = 0.0
    until: float = math.inf
    right: float = -math.inf
    left: float = math.inf
    track: int = -1

    @property
    def is_a_line(self) -> bool:
        """Whether it closes the whole road from `start` on, for good."""
        return self.until == self.end == self.left == -self.right == math.inf

    @property
    def is_a_side(self) -> bool:
        """Whether it closes one side of the road all along, for good."""
        return self.since == 0 and self.until == self.end == -self.start == math.inf


class Rule:
    """One is made for each mission, so it may remember."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission

    def __call__(self, observation: Observation, ego: Ego, agents: Agents) -> list[Constraint]:
        raise NotImplementedError


def leader_of(ego: Ego, agents: Agents, room: float = 0.3) -> int | None:
    """The row of the nearest likely track ahead that is within `room` metres of the route, and not crossing."""
    places = agents.places
    is_crossing = np.abs(places.across) > np.maximum(np.abs(places.along), 1.0)
    is_in_the_way = (places.aside < ego.vehicle.width / 2 + room) & (places.s > ego.centre) & (places.along > -2)
    rows = np.flatnonzero(is_in_the_way & ~is_crossing & (agents.weights >= LIKELY))
    return int(rows[places.rear[rows].argmin()]) if len(rows) else None
