"""What a detector reports."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .boxes import Array, rotate_boxes, rotate_covariance
from .labels import Rows


@dataclass(frozen=True)
class Detections(Rows):
    """`boxes [K, 7]` with their `classes` and `scores`.

    `covariance [K, 7, 7]` is the sum of `aleatoric` and `epistemic`, in the frame of the boxes. `entropy` and
    `mutual_information` are those of the class probabilities, in nats.
    """

    boxes: Array
    classes: Array
    scores: Array
    covariance: Array
    aleatoric: Array
    epistemic: Array
    entropy: Array
    mutual_information: Array

    @classmethod
    def certain(cls, boxes: Array, classes: Array, covariance: Array | None = None) -> Self:
        """Detections with no doubt about their class."""
        zeros = np.zeros((len(boxes), 7, 7))
        covariance = zeros if covariance is None else covariance
        none = np.zeros(len(boxes))
        return cls(boxes, np.asarray(classes, dtype=str), none + 1, covariance, covariance, zeros, none, none)

    def to_records(self) -> list[dict[str, Any]]:
        """One plain dictionary an object, as `wideberth detect` writes them."""
        columns = {"label": self.classes, "score": self.scores, "box": self.boxes}
        columns |= {name: column for name, column in vars(self).items() if name not in ("classes", "scores", "boxes")}
        return [{name: column[row].tolist() for name, column in columns.items()} for row in range(len(self))]

    def in_world(self, pose: Array) -> Self:
        """The same, from the frame of a sensor at `pose = [x, y, yaw]` to the world's."""
        boxes = rotate_boxes(self.boxes, pose[2])
        boxes[:, :2] += pose[:2]
        names = ("covariance", "aleatoric", "epistemic")
        return replace(self, boxes=boxes, **{name: rotate_covariance(getattr(self, name), pose[2]) for name in names})
