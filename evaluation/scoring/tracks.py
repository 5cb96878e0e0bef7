"""A tracker's run over a labelled drive, as KITTI's results and scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from ...core.detections import Detections
from ...core.errors import require
from ...core.geometry.boxes import Array
from ...core.labels import CameraObjects
from ...core.road_users import VEHICLE, kinds_of
from ...datasets.collections.kitti_drives import FRAME_PERIOD, Drive
from ...datasets.formats.kitti_labels import parse_objects
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...metrics.tracking import KittiTracking
from ...perception.tracking.offline import track_offline
from ...perception.tracking.tracker import Tracker, TrackerOptions
from ...perception.tracking.tracks import Tracks
from ..drives.kitti_tracks import in_camera_view

SCORED_CLASSES = ("Car", "Pedestrian", "Cyclist")


@dataclass(frozen=True)
class Logits:
    """How result files' logits become probabilities: sigmoid(a × logit + b × (range / 50 m)² + c).

    The defaults are fitted to PointRCNN's published detections. If yours are calibrated, give [1, 0, 0].

    Args:
        vehicles: a, b and c. A far object has few points, so a low score there is likelier to be right.
        people: The same for pedestrians and cyclists.
    """

    vehicles: tuple[float, float, float] = (0.95, 0.97, -3.35)
    people: tuple[float, float, float] = (0.95, -3.91, -1.95)

    def __post_init__(self) -> None:
        require(np.isfinite([self.vehicles, self.people]).all(), "the logits' calibration must be numbers.")

    @staticmethod
    def inputs(objects: CameraObjects) -> Array:
        """`[K, 6]`: what the three numbers multiply, in the first half for a vehicle and in the second for others."""
        remoteness = np.minimum(np.hypot(*objects.boxes[:, :2].T) / 50, 1.5) ** 2
        terms = np.column_stack([objects.scores, remoteness, np.ones(len(objects))])
        is_vehicle = (kinds_of(objects.classes, objects.boxes[:, 3:5]) == VEHICLE)[:, None]
        return np.hstack([terms * is_vehicle, terms * ~is_vehicle])

    @property
    def weights(self) -> Array:
        return np.r_[self.vehicles, self.people]

    def probabilities(self, objects: CameraObjects) -> Array:
        return expit(self.inputs(objects) @ self.weights)


AS_THEY_ARE = Logits((1.0, 0.0, 0.0), (1.0, 0.0, 0.0))


def are_logits(results: Iterable[TrackedObjects]) -> bool:
    return any(((objects.scores < 0) | (objects.scores > 1)).any() for objects in results)


def follow(detections: Mapping[int, Detections], options: TrackerOptions) -> dict[int, Tracks]:
    """The tracks at each frame, from that frame's detections and earlier ones."""
    tracker = Tracker(options)
    return {frame: tracker.update(found, frame * FRAME_PERIOD) for frame, found in sorted(detections.items())}


def in_view(drive: Drive, tracks: Tracks, frames: Array) -> tuple[TrackedObjects, Array]:
    """`in_camera_view` for tracks in the world's frame."""
    return in_camera_view(drive.camera, replace(tracks, boxes=drive.from_world(tracks.boxes, frames)), frames)


def as_results(drive: Drive, run: Mapping[int, Tracks]) -> TrackedObjects:
    if not run:
        return TrackedObjects.of(parse_objects([]), 0, 0)
    frames = np.repeat(list(run), [len(tracks) for tracks in run.values()])
    return in_view(drive, Tracks.join(list(run.values())), frames)[0]


class TrackerResults(NamedTuple):
    """The online tracker's `run` over a drive, with its results and the offline ones.

    The benchmark counts each row of those as an object, whatever its score.
    """

    run: dict[int, Tracks]
    online: TrackedObjects
    offline: TrackedObjects

    @classmethod
    def of(
        cls,
        drive: Drive,
        detections: Mapping[int, Detections],
        options: TrackerOptions,
        min_score: float,
        min_peak: float,
    ) -> Self:
        run = follow(detections, options)
        online, frames = as_results(drive, run), list(run)
        sensors = np.reshape([drive.pose(frame)[:2, 3] for frame in frames], (-1, 2))
        offline = track_offline(
            map(detections.__getitem__, frames), FRAME_PERIOD * np.array(frames), sensors, options, min_peak
        )
        return cls(run, online[online.scores >= min_score], as_results(drive, dict(zip(frames, offline, strict=True))))


class TrackingScores:
    """KITTI's scores of some classes, over the drives added so far."""

    def __init__(self, classes: Sequence[str] = SCORED_CLASSES) -> None:
        self._metrics = [KittiTracking(name) for name in classes]

    def add(self, drive: Drive, results: TrackedObjects, frames: Sequence[int]) -> dict[str, dict[str, float]]:
        """Score these frames of a drive, and return that drive's own scores."""
        tracks, labels = ([(part, part.ids) for part in whole.by_frame(frames)] for whole in (results, drive.labels))
        return {metric.name: metric(tracks, labels) for metric in self._metrics}

    def total(self) -> dict[str, dict[str, float]]:
        return {metric.name: metric.compute() for metric in self._metrics}
