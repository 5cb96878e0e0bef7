"""From scans to scenes."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from ..core.boxes import SENSOR_HEIGHT, Array
from ..core.detections import Detections
from ..core.errors import require
from ..core.obstacles import Obstacles
from ..core.poses import checked_pose, planar_pose, transform_points
from ..core.timing import Stopwatch
from ..export.desnownet import load_snow_remover
from ..export.detector import load_detector
from .ground import Ground
from .odometry import Odometry
from .scene import Scene
from .tracking import Tracker, TrackerOptions

Detect = Callable[[Array], Detections]
FindSnow = Callable[[Array], Array]

_LOWERED = np.eye(4) - SENSOR_HEIGHT * np.outer([0, 0, 1, 0], [0, 0, 0, 1])


def _finite_points(cloud: Array) -> Array:
    require(np.ndim(cloud) == 2 and np.shape(cloud)[1] == 4, f"a cloud has shape [N, 4], not {list(np.shape(cloud))}.")
    cloud = np.array(cloud, dtype=np.float32)
    return cloud if np.isfinite(cloud).all() else cloud[np.isfinite(cloud).all(axis=1)]


class Perception:
    """Finds the ground, removes snow, detects and tracks, in one sensor's scans as they come.

    Args:
        detector: An exported detector's file, or any function from a level cloud with the road at z = -1.73 to
            `Detections`. The default is the shipped one.
        snow_remover: An exported DeSnowNet's file, or any function from a cloud to a mask of its snow. The default is
            the shipped one, and False keeps every point.
        tracker: The tracker's options.
    """

    def __init__(
        self,
        detector: str | Path | Detect | None = None,
        snow_remover: str | Path | FindSnow | Literal[False] | None = None,
        tracker: TrackerOptions | None = None,
    ) -> None:
        self.detector = detector if callable(detector) else load_detector(detector)
        self._find_snow = (
            snow_remover if callable(snow_remover) or snow_remover is False else load_snow_remover(snow_remover)
        )
        self._tracker_options = tracker or TrackerOptions()
        self.clock = Stopwatch()
        self.reset()

    def reset(self) -> None:
        """Forget every scan so far, for a recording that starts again."""
        self._ground, self._tracker = Ground(), Tracker(self._tracker_options)
        self._odometry: Odometry | None = None
        self._time, self._origin = -math.inf, np.eye(4)

    def update(self, cloud: Array, time: float, pose: Array | None = None) -> Scene:
        """Take in a `cloud [N, 4]` that was scanned at `time` seconds, later than the last.

        `pose` is the sensor's `[4, 4]` in a level world. It may also be `[x, y, yaw]`, for a world whose floor is the
        road. Without one, LiDAR odometry finds it.
        """
        cloud, pose = self._accept(cloud, time, pose)
        levelling = self._find_ground(cloud)
        cloud = self._remove_snow(cloud)
        pose = self._locate(cloud, time, pose, levelling)
        detections = self._detect(cloud, levelling, pose)
        with self.clock("track"):
            tracks = self._tracker.update(detections, time)
        return Scene(time, pose, cloud, detections, tracks, self._warnings(cloud))

    def obstacles(self, time: float) -> Obstacles:
        """The tracks, carried forward to a time between scans."""
        return self._tracker.obstacles(time)

    def _accept(self, cloud: Array, time: float, pose: Array | None) -> tuple[Array, Array | None]:
        """Everything is checked before anything changes, so a refused scan leaves no trace."""
        require(math.isfinite(time), f"a scan's time must be a number of seconds, not {time}.")
        require(
            time > self._time,
            f"time must advance, but a scan at {time:.3f} s follows one at {self._time:.3f} s. "
            "If the recording has started again, call reset().",
        )
        if pose is not None and np.shape(pose) == (3,):
            require(np.isfinite(pose).all(), "a pose holds a number that is not finite.")
        elif pose is not None:
            pose = checked_pose(pose)
        cloud, self._time = _finite_points(cloud), time
        return cloud, pose

    def _find_ground(self, cloud: Array) -> Array:
        with self.clock("ground"):
            return self._ground.update(cloud)

    def _remove_snow(self, cloud: Array) -> Array:
        if self._find_snow is False:
            return cloud
        with self.clock("desnow"):
            return cloud.compress(~self._find_snow(cloud), axis=0)

    def _locate(self, cloud: Array, time: float, given: Array | None, levelling: Array) -> Array:
        if given is not None:
            return planar_pose(*given) @ levelling if np.ndim(given) == 1 else given
        with self.clock("odometry"):
            if self._odometry is None:
                self._odometry = Odometry()
                self._origin[:3, :3] = levelling[:3, :3]
            return self._origin @ self._odometry.update(cloud, time)

    def _detect(self, cloud: Array, levelling: Array, pose: Array) -> Detections:
        with self.clock("detect"):
            as_mounted = _LOWERED @ levelling
            found = self.detector(transform_points(as_mounted, cloud))
            return found.in_world(pose @ np.linalg.inv(as_mounted))

    def _warnings(self, cloud: Array) -> tuple[str, ...]:
        if not len(cloud):
            return ("the scan is empty",)
        return () if self._ground.is_seen else ("the scan shows no ground within 25° of level",)
