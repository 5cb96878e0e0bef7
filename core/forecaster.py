"""The paths that obstacles may take."""

import numpy as np

from .boxes import Array
from .forecast import Paths
from .obstacles import FIXED, Obstacles

_WEIGHTS, _ACCELERATIONS = np.array([0.5, 0.35, 0.15]), np.array([0.15, 0.5, 1.5])


def constant_velocity_mixture(obstacles: Obstacles, times: Array) -> Paths:
    """Constant velocity, with three widths."""
    motion = np.tile(np.eye(5, 7), (len(times), 1, 1, 1))
    motion[..., 0, 5] = motion[..., 1, 6] = times[:, None]
    state = np.column_stack([obstacles.footprints, obstacles.velocity])
    footprints = np.repeat((motion @ state[..., None])[:, :, None, :, 0], len(_WEIGHTS), axis=2)
    covariance = np.repeat((motion @ obstacles.covariance @ motion.mT)[:, :, None], len(_WEIGHTS), axis=2)
    spread = times[:, None, None] ** 2 / 2 * (obstacles.classes != FIXED)[:, None] * _ACCELERATIONS
    covariance[..., [0, 1], [0, 1]] += spread[..., None] ** 2
    return Paths(np.tile(_WEIGHTS, (len(obstacles), 1)), footprints, covariance)
