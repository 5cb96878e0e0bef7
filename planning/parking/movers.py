"""Giving way to obstacles that move."""

import numpy as np

from ...core.boxes import Array
from ...core.obstacles import Obstacles
from ...core.polygons import footprint_gaps

_ROOM, _FORESIGHT, _HASTE = 0.55, 7.0, 1.2


def is_moving(obstacles: Obstacles) -> Array:
    """Only what is tracked has an uncertain velocity."""
    return obstacles.velocity.any(axis=1) | (obstacles.covariance[:, 5, 5] > 0)


def first_to_wait_before(footprints: Array, times: Array, movers: Obstacles) -> int | None:
    """The first of the car's future `footprints [P, 5]`, reached at `times`, that lies in the way of a mover.

    A mover that the car would pass well ahead of or behind does not count, nor one whose way it is already in.
    """
    first = None
    for footprint, velocity in zip(movers.footprints, movers.velocity, strict=True):
        moments = np.arange(0, _FORESIGHT, 0.25)
        track = footprint + np.outer(moments, np.r_[velocity, 0, 0, 0])
        gaps = footprint_gaps(footprints, track)
        meets = (gaps < _ROOM) & (np.abs(times[:, None] - moments) < _HASTE)
        if meets.any() and gaps[0].min() > 0.05:
            row = int((gaps < _ROOM).any(axis=1).argmax())
            first = row if first is None else min(first, row)
    return first
