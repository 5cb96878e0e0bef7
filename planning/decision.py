"""What the planner decided, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..core.geometry.boxes import Array

Cause = Literal[
    "cruise",
    "limit",
    "curve",
    "signal",
    "stop-line",
    "yield",
    "crosswalk",
    "agent",
    "occlusion",
    "sight",
    "goal",
    "fault",
]

_REASONS = {
    "cruise": "nothing",
    "limit": "the speed limit",
    "curve": "a bend",
    "signal": "a traffic light",
    "stop-line": "a stop line",
    "yield": "traffic that has priority",
    "crosswalk": "someone at a crosswalk",
    "agent": "something in or near the way",
    "occlusion": "someone who may be hidden",
    "sight": "ground that has not been seen",
    "goal": "the end of the route",
    "fault": "a fault",
}


@dataclass(frozen=True, eq=False)
class Decision:
    """`trajectory [P, 5]` has rows of time, x, y, yaw and speed, of the body's centre.

    `cause` is what limits the speed most: a `Cause`, or the name that your own rule gives. `track` is the id of the
    road user, if it is one. `risk` bounds the chance of contact over the next 0.6 s and a stop after it.
    `costs` are the trajectory's, by name, in seconds.
    """

    cause: str
    track: int | None
    risk: float
    trajectory: Array
    costs: Mapping[str, float] = field(default_factory=dict)

    def describe(self) -> str:
        """The cause, in words."""
        return _REASONS.get(self.cause, self.cause) + ("" if self.track is None else f" (track {self.track})")
