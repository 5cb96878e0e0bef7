"""What a tracker reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import require
from ...core.forecast import LONGEST_FORECAST, Forecast
from ...core.geometry.boxes import FOOTPRINT, Array
from ...core.geometry.route import Route
from ...core.labels import Rows
from ...core.obstacles import FIXED, LEFT_OUT, UNDATED, Obstacles, fill_columns
from ...prediction.forecaster import load_forecaster


@dataclass(frozen=True)
class Tracks(Rows):
    """`boxes [K, 7]` and `velocity [K, 2]` in the world's frame, each with an id that it keeps.

    `scores` are the probabilities that they exist. `covariance [K, 7, 7]` is of x, y, length, width, yaw and the
    velocity. `entropy` and `mutual_information` say how unsure the detector is of the class. `age` and `unseen` are
    the seconds since the first and the last detection. `acceleration` and `turn_rate` say how the speed and the
    direction of travel have been changing, and `travelled` how far it has been from where it was first seen. One whose
    class `is_static` has no velocity, and is forecast to stay where it is.
    """

    ids: Array
    classes: Array
    scores: Array
    boxes: Array
    velocity: Array
    covariance: Array
    entropy: Array
    mutual_information: Array
    age: Array = LEFT_OUT
    unseen: Array = LEFT_OUT
    acceleration: Array = LEFT_OUT
    turn_rate: Array = LEFT_OUT
    travelled: Array = LEFT_OUT
    is_static: Array = LEFT_OUT

    def __post_init__(self) -> None:
        fill_columns(self, age=UNDATED, unseen=0.0, acceleration=0.0, turn_rate=0.0, travelled=0.0, is_static=False)

    def as_obstacles(self, **further: Array) -> Obstacles:
        state = (self.boxes[:, FOOTPRINT], self.velocity, self.covariance, self.entropy, self.mutual_information)
        past = (self.age, self.acceleration, self.turn_rate, self.travelled)
        classes = np.where(self.is_static, FIXED, self.classes)
        return Obstacles(*state, classes, self.scores, *past, self.ids, self.boxes[:, 5], **further)

    def forecast(self, seconds: float, lanes: Sequence[Route] = (), forecaster: str | Path | None = None) -> Forecast:
        """Where each centre may be, up to 5 s from now.

        Vehicles and cyclists follow `lanes`, such as a mission's `road.lanes`. `forecaster` is the file of one that you
        fitted; the default is the shipped one.
        """
        require(0 <= seconds <= LONGEST_FORECAST, f"a forecast looks 0 to {LONGEST_FORECAST:g} s ahead, not {seconds}.")
        return load_forecaster(forecaster).paths(self.as_obstacles(), np.array([seconds]), lanes).at(0)
