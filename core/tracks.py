"""What a tracker reports."""

from dataclasses import dataclass

from .boxes import FOOTPRINT, Array
from .labels import Rows
from .obstacles import Obstacles


@dataclass(frozen=True)
class Tracks(Rows):
    """`boxes [K, 7]` and `velocity [K, 2]` in the world's frame, each with an id that it keeps.

    `covariance [K, 7, 7]` is of x, y, length, width, yaw and the velocity. `entropy` and `mutual_information` say how
    unsure the detector is of the class.
    """

    ids: Array
    classes: Array
    scores: Array
    boxes: Array
    velocity: Array
    covariance: Array
    entropy: Array
    mutual_information: Array

    def as_obstacles(self) -> Obstacles:
        footprints = self.boxes[:, FOOTPRINT]
        return Obstacles(footprints, self.velocity, self.covariance, self.entropy, self.mutual_information)
