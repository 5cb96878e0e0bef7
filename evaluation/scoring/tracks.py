"""A tracker's run over a labelled drive, as KITTI's results and scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ...core.boxes import Array
from ...core.detections import Detections
from ...core.poses import heading_of, transform_points
from ...core.tracks import Tracks
from ...datasets.collections.kitti_drives import FRAME_PERIOD, Drive
from ...datasets.formats.kitti_labels import parse_objects
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...metrics.tracking import KittiTracking
from ...perception.tracking import Tracker, TrackerOptions

SCORED_CLASSES = ("Car", "Pedestrian", "Cyclist")


@dataclass(frozen=True)
class Logits:
    """How result files' logits become probabilities: sigmoid(scale × logit + offset).

    Args:
        scale: The default, like the offset's, is fitted to PointRCNN's published detections.
        offset: For logits that are calibrated already, give a scale of 1 and an offset of 0.
    """

    scale: float = 0.9
    offset: float = -1.8

    def probabilities(self, scores: Array) -> Array:
        return expit(self.scale * scores + self.offset)


def are_logits(results: Iterable[TrackedObjects]) -> bool:
    return any(((objects.scores < 0) | (objects.scores > 1)).any() for objects in results)


def follow(detections: Mapping[int, Detections], options: TrackerOptions) -> dict[int, Tracks]:
    """The tracks at each frame, from that frame's detections and earlier ones."""
    tracker = Tracker(options)
    return {frame: tracker.update(found, frame * FRAME_PERIOD) for frame, found in sorted(detections.items())}


def as_results(drive: Drive, run: Mapping[int, Tracks], min_score: float = 0.5) -> TrackedObjects:
    """The tracks that probably exist and show in the image. The benchmark counts each as a claim, whatever its score.

    One that coasts must lie wholly in the image, since it may be unseen for having left it.
    """
    parts, last_pixel = [TrackedObjects.of(parse_objects([]), 0, 0)], np.subtract(drive.camera.image_size, 1)
    for frame, tracks in run.items():
        rows = np.flatnonzero(tracks.scores >= min_score)
        to_sensor = np.linalg.inv(drive.pose(frame))
        boxes = transform_points(to_sensor, tracks.boxes[rows])
        boxes[:, 6] += heading_of(to_sensor)
        # The rows go through as scores, to tell which ones the camera kept.
        shown = drive.camera.view(boxes, tracks.classes[rows], rows)
        is_cut = ((shown.image_boxes[:, :2] <= 0) | (shown.image_boxes[:, 2:] >= last_pixel)).any(axis=1)
        shown = shown[~is_cut | (tracks.unseen[shown.scores] == 0)]
        rows = shown.scores
        parts.append(TrackedObjects.of(replace(shown, scores=tracks.scores[rows]), frame, tracks.ids[rows]))
    return TrackedObjects.join(parts)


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
