"""Other road users, as a planner knows them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .geometry.boxes import Array
from .labels import Rows

FIXED = "Fixed"
"""The class of a thing that can never move, such as a wall. Its forecast stays where it is."""

UNDATED = 1.0
"""The age of an obstacle that no tracker dated: old enough to know its velocity, but not how that is changing."""

_USUAL_HEIGHT = 1.7  # m

LEFT_OUT: Any = None
"""The default of a field that `fill_columns` completes."""


def fill_columns(rows: Rows, **defaults: object) -> None:
    for name, default in defaults.items():
        if getattr(rows, name) is None:
            object.__setattr__(rows, name, np.full(len(rows), default))


@dataclass(frozen=True)
class Obstacles(Rows):
    """Present `footprints [K, 5]` (x, y, length, width, yaw) and `velocity [K, 2]`, in the world's frame.

    `covariance [K, 7, 7]` is of those seven values in that order. `entropy` and `mutual_information` say how unsure
    the detector is of the class. The rest are `[K]`, and may be left out:

    - `classes`: one with an empty or unfamiliar name is forecast by its size and speed.
    - `existence`: the probability that it is really there.
    - `age`: seconds since it was first seen.
    - `acceleration` and `turn_rate`: how its speed and its direction of travel have been changing.
    - `travelled`: how far it has been from where it was first seen. That tells a car in a queue from a parked one.
    - `ids`: its track's, or -1.
    - `heights`, and the number of `detections` that it has had.
    - `missed`: seconds from its last detection to the last scan. `faded` is the log odds that this has cost it.
    """

    footprints: Array
    velocity: Array
    covariance: Array
    entropy: Array
    mutual_information: Array
    classes: Array = LEFT_OUT
    existence: Array = LEFT_OUT
    age: Array = LEFT_OUT
    acceleration: Array = LEFT_OUT
    turn_rate: Array = LEFT_OUT
    travelled: Array = LEFT_OUT
    ids: Array = LEFT_OUT
    heights: Array = LEFT_OUT
    detections: Array = LEFT_OUT
    missed: Array = LEFT_OUT
    faded: Array = LEFT_OUT

    def __post_init__(self) -> None:
        fill_columns(self, classes="", existence=1.0, ids=-1, heights=_USUAL_HEIGHT, detections=1.0)
        fill_columns(self, age=UNDATED, acceleration=0.0, turn_rate=0.0, travelled=0.0, missed=0.0, faded=0.0)

    @classmethod
    def exact(cls, footprints: Array, velocity: Array | None = None) -> Self:
        """Obstacles that are known without error. With no `velocity` they are `FIXED`, and never pull away."""
        count = len(footprints)
        classes = np.full(count, FIXED if velocity is None else "")
        velocity = np.zeros((count, 2)) if velocity is None else velocity
        return cls(footprints, velocity, np.zeros((count, 7, 7)), np.zeros(count), np.zeros(count), classes)

    @classmethod
    def none(cls) -> Self:
        return cls.exact(np.zeros((0, 5)))
