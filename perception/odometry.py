"""The sensor's motion, from its scans alone, by KISS-ICP (Vizzo et al. 2023)."""

import numpy as np

from ..core.boxes import Array

_REACH, _OWN_BODY, _VOXEL, _MOST_POINTS = 80.0, 3.0, 1.0, 30_000


class Odometry:
    remembers = ()
    warning = ""

    def __init__(self) -> None:
        from kiss_icp.config import KISSConfig
        from kiss_icp.kiss_icp import KissICP

        config = KISSConfig()
        config.data.deskew, config.data.min_range, config.data.max_range = False, _OWN_BODY, _REACH
        config.mapping.voxel_size = _VOXEL
        config.registration.max_num_threads = 1
        self._icp = KissICP(config)

    def update(self, cloud: Array, time: float) -> Array:
        """The sensor's pose in its own frame at the first scan."""
        points = cloud[:: len(cloud) // _MOST_POINTS + 1, :3].astype(float)
        self._icp.register_frame(points, np.zeros(0))
        return self._icp.last_pose.copy()
