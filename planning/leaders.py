"""The road users that the ego follows, or waits behind."""

from typing import NamedTuple, Self

import numpy as np

from ..core.geometry.boxes import Array, rotate_covariance
from ..core.mission import Mission
from ..core.road_users import PERSON
from ..prediction.agents import STANDING, Agents
from .clearance import first_contacts
from .ego import Ego
from .rollouts import LEFT, REAR, RIGHT
from .rules.passing import QUEUE_LENGTH

WORTH_FOLLOWING = 0.1  # A track's weight.
CLOSE_BEHIND = 2.2  # m, in a queue.

_ROOM_TO_PULL_OUT = 6.0  # m
_SHORT_OF_PEOPLE = 3.5  # m
_FURTHEST_ASIDE = 6.0  # m from the route.
_ONCOMING = 2.0  # m/s
_USUAL_DEVIATION = 0.1  # m, which the margin allows for.
_DEVIATIONS = 1.5
_MOST_GROWTH = 0.8  # m
_NOISE = 0.5  # m/s² of a track's braking that is not believed.


def _grown(footprints: Array, covariance: Array) -> Array:
    """Longer and wider by what their ends and sides are more unsure than usual."""
    variances = np.diagonal(rotate_covariance(covariance, -footprints[:, 4]), axis1=1, axis2=2)
    deviations = np.sqrt(variances[:, :2] + variances[:, 2:4] / 4)
    grown = np.array(footprints, float, order="C")
    grown[:, 2:4] += 2 * (_DEVIATIONS * (deviations - _USUAL_DEVIATION)).clip(0, _MOST_GROWTH)
    return grown


class Leaders(NamedTuple):
    """Rows with a leader's columns: those who are `moving`, and those `standing`, with their `footprints`."""

    moving: Array
    standing: Array
    footprints: Array

    @classmethod
    def of(cls, mission: Mission, ego: Ego, agents: Agents, margin: float) -> Self:
        """Whoever is ahead and not crossing. Each covers the offsets that it will have drifted to within a second."""
        places = agents.places
        is_leader = (places.along > -_ONCOMING) & (np.abs(places.across) < np.maximum(places.along, STANDING))
        is_leader &= np.where(places.along > STANDING, places.s > ego.centre, places.front > ego.centre)
        rows = np.flatnonzero(is_leader & (agents.weights >= WORTH_FOLLOWING) & (places.aside < _FURTHEST_ASIDE))
        places, kinds = places[rows], agents.kinds[rows]
        is_moving = places.along > STANDING
        may_pass = np.full(len(rows), mission.lane_width is None)
        for lane in mission.passing_lanes:
            may_pass |= (lane.start < places.s) & (places.s < lane.end - QUEUE_LENGTH)
        may_pass &= mission.goal.time[1] == np.inf  # A goal that has a time may lie close behind someone.
        standoff = np.where(may_pass, _ROOM_TO_PULL_OUT, np.where(kinds == PERSON, _SHORT_OF_PEOPLE, CLOSE_BEHIND))
        half = places.half_across + ego.vehicle.width / 2 + margin / 2
        right, left = places.d - half + places.across.clip(max=0), places.d + half + places.across.clip(0)
        slowing = (-agents.tracks.acceleration[rows] - _NOISE).clip(0)
        columns = (places.rear, places.along * is_moving, slowing, standoff, right, left, agents.weights[rows])
        table, standing = np.column_stack(columns), rows[~is_moving]
        footprints = _grown(agents.tracks.footprints[standing], agents.tracks.covariance[standing])
        return cls(table[is_moving], table[~is_moving], footprints)

    def on(self, path: Array, first: float, ego: Ego, margin: float) -> Array:
        """One who stands leads only where the ego's body would meet them on this path."""
        contacts = first_contacts(path, first, ego, self.footprints, margin / 2)
        met = self.standing[contacts < np.inf]
        met[:, REAR] = contacts[contacts < np.inf] + ego.front - ego.s
        met[:, RIGHT], met[:, LEFT] = -np.inf, np.inf
        return np.concatenate([self.moving, met])
