"""How likely a track is to be a real object."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from ...core.errors import require
from ...core.geometry.boxes import Array

_MOST_HITS = 30  # Detections, after which more add nothing.
_SCAN = 0.1  # s


@dataclass(frozen=True)
class Existence:
    """What is added to the mean logit of a track's recent scores, to give the logit of its existing.

    The defaults are fitted to KITTI, by `train --config forecaster/kitti`.

    Args:
        new: For every named track. Real objects recur, so what has been seen once is less likely than its score says.
        recurring: For the logarithm of its number of detections. A detector repeats its mistakes, so ever less each.
        travel: For having driven 5 m.
        absence: For log(1 + t / 0.1 s), where t is a fading sum of the time that it has been missed.
        unseen: The same, where t is the time since its last detection.
    """

    new: float = -1.16
    recurring: float = 0.77
    travel: float = -0.11
    absence: float = -0.55
    unseen: float = -0.57

    def __post_init__(self) -> None:
        require(all(map(math.isfinite, astuple(self))), "the weights of a track's existence must be numbers.")

    def trusting(self) -> Self:
        """The same for a track that has long been seen, but with no doubt of one for being new."""
        return replace(self, new=0.0, recurring=self.recurring + self.new / math.log(_MOST_HITS))

    @staticmethod
    def cues(is_named: Array, hits: Array, travelled: Array, absence: Array, unseen: Array) -> Array:
        """`[5, K]`: what each weight multiplies."""
        travel = np.minimum(np.minimum(travelled - 1, hits - 3), 4).clip(0) / 4
        recurrence = np.log(np.minimum(hits, _MOST_HITS))
        return np.array([is_named, recurrence, travel, np.log1p(absence / _SCAN), np.log1p(unseen / _SCAN)])

    def faded(self, absence: Array, unseen: Array) -> Array:
        """The log odds that each has lost since its last detection."""
        added_absence = np.log1p(absence / _SCAN) - np.log1p(np.maximum(absence - unseen, 0) / _SCAN)
        return -self.absence * added_absence - self.unseen * np.log1p(unseen / _SCAN)

    def support(self, cues: Array) -> Array:
        return np.dot((self.new, self.recurring, self.travel, self.absence, self.unseen), cues)
