"""Other road users, as a planner knows them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .boxes import Array
from .labels import Rows


@dataclass(frozen=True)
class Obstacles(Rows):
    """Present `footprints [K, 5]` (x, y, length, width, yaw) and `velocity [K, 2]`, in the world's frame.

    `covariance [K, 7, 7]` is of those seven values in that order. `entropy` and `mutual_information` say how unsure
    the detector is of the class.
    """

    footprints: Array
    velocity: Array
    covariance: Array
    entropy: Array
    mutual_information: Array

    @classmethod
    def exact(cls, footprints: Array, velocity: Array | None = None) -> Self:
        count = len(footprints)
        velocity = np.zeros((count, 2)) if velocity is None else velocity
        return cls(footprints, velocity, np.zeros((count, 7, 7)), np.zeros(count), np.zeros(count))

    @classmethod
    def none(cls) -> Self:
        return cls.exact(np.zeros((0, 5)))
