"""Where the road is, from scan to scan."""

import numpy as np
import torch

from ..core.geometry.boxes import SENSOR_HEIGHT, Array
from ..core.geometry.poses import tilt_of, transform_points
from ..models.ground import fit_ground, rotation_to_level

_SAMPLED_POINTS = 12_000  # The most that the plane is fitted to.
_STEEP = np.cos(np.radians(20))  # The search reaches 25° from level, and the road may slope.


def levelling_of(plane: Array) -> Array:
    """The pose of a sensor over the ground `plane [4]`, in a frame on the ground below it that keeps its heading."""
    pose = np.eye(4)
    pose[:3, :3] = rotation_to_level(torch.from_numpy(plane)).numpy()
    pose[2, 3] = plane[3]
    return pose


def is_steep(pose: Array | None) -> bool:
    """Whether a sensor at this pose is tilted too far for its ground to be found unaided."""
    return pose is not None and bool(pose[2, 2] < _STEEP)


class Ground:
    """A scan that shows no ground keeps the last that was seen, and at first KITTI's mounting.

    `upright [4, 4]` is the stated tilt by which a steep sensor's ground was found, and no turn for any other.
    """

    remembers = ("is_seen", "upright", "_plane")

    def __init__(self) -> None:
        self.is_seen, self.upright = False, np.eye(4)
        self._plane = np.array([0, 0, 1, SENSOR_HEIGHT])
        self.levelling = levelling_of(self._plane)

    @torch.inference_mode()
    def update(self, cloud: Array, mount: Array | None = None, pose: Array | None = None) -> Array:
        """The sensor's pose over the ground of this scan, whose points are finite.

        A steep `mount` is tried first. A steep `pose` is tried last, since its world may not be level.
        """
        sample = cloud[:: len(cloud) // _SAMPLED_POINTS + 1, :3].copy()
        tilts = [tilt_of(mount)] if mount is not None and is_steep(mount) else []
        tilts += [np.eye(4), tilt_of(pose)] if pose is not None and is_steep(pose) else [np.eye(4)]
        for tilt in tilts:
            plane, found = fit_ground(torch.from_numpy(transform_points(tilt, sample)))
            self.is_seen = bool(found)
            if self.is_seen:
                self._plane, self.upright = plane.double().numpy(), tilt
                break
        self.levelling = levelling_of(self._plane) @ self.upright
        return self.levelling
