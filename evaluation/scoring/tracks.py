"""A tracker's run over a labelled drive, as KITTI's results and scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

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

_DOUBTFUL, _BACKFILLED = 0.2, 5


@dataclass(frozen=True)
class Logits:
    """How result files' logits become probabilities: sigmoid(scale × logit + far × (range / 50 m)² + offset).

    Args:
        scale: The three defaults are fitted to PointRCNN's published detections. If yours are calibrated, give 1, 0, 0.
        far: A far object has few points, so a low score there is likelier to be right.
        offset: What a logit of 0 is worth near by.
    """

    scale: float = 1.06
    far: float = 1.23
    offset: float = -2.71

    @staticmethod
    def inputs(objects: TrackedObjects) -> Array:
        remoteness = np.minimum(np.hypot(*objects.boxes[:, :2].T) / 50, 1.5) ** 2
        return np.column_stack([objects.scores, remoteness, np.ones(len(objects))])

    def probabilities(self, objects: TrackedObjects) -> Array:
        return expit(self.inputs(objects) @ [self.scale, self.far, self.offset])


def are_logits(results: Iterable[TrackedObjects]) -> bool:
    return any(((objects.scores < 0) | (objects.scores > 1)).any() for objects in results)


def follow(detections: Mapping[int, Detections], options: TrackerOptions) -> dict[int, Tracks]:
    """The tracks at each frame, from that frame's detections and earlier ones."""
    tracker = Tracker(options)
    return {frame: tracker.update(found, frame * FRAME_PERIOD) for frame, found in sorted(detections.items())}


def with_hindsight(run: Mapping[int, Tracks]) -> dict[int, Tracks]:
    """Each track from its first detection to its last, scored by the surest that it ever was. No car has this."""
    whole = Tracks.join(list(run.values()))
    frames = np.repeat(list(run), [len(tracks) for tracks in run.values()])
    _, first, number = np.unique(whole.ids, return_index=True, return_inverse=True)
    surest, last_seen = np.zeros(len(first)), np.zeros(len(first))
    np.maximum.at(surest, number, whole.scores)
    np.maximum.at(last_seen, number, frames * (whole.unseen == 0))
    kept = (frames <= last_seen[number]) & (whole.scores >= _DOUBTFUL)
    whole = replace(whole, scores=surest[number])
    parts, at = [whole[kept]], [frames[kept]]
    for back in range(1, _BACKFILLED + 1):
        rows = first[whole.age[first] >= (back - 0.5) * FRAME_PERIOD]
        parts.append(whole[rows])
        parts[-1].boxes[:, :2] -= parts[-1].velocity * back * FRAME_PERIOD
        at.append(frames[rows] - back)
    whole, frames = Tracks.join(parts), np.concatenate(at)
    return {frame: whole[np.flatnonzero(frames == frame)] for frame in run}


def as_results(drive: Drive, run: Mapping[int, Tracks]) -> TrackedObjects:
    """The tracks that show in the image.

    One that coasts must lie wholly in the image, since it may be unseen for having left it.
    """
    parts, last_pixel = [TrackedObjects.of(parse_objects([]), 0, 0)], np.subtract(drive.camera.image_size, 1)
    for frame, tracks in run.items():
        to_sensor = np.linalg.inv(drive.pose(frame))
        boxes = transform_points(to_sensor, tracks.boxes)
        boxes[:, 6] += heading_of(to_sensor)
        # The rows go through as scores, to tell which ones the camera kept.
        shown = drive.camera.view(boxes, tracks.classes, np.arange(len(tracks)))
        is_cut = ((shown.image_boxes[:, :2] <= 0) | (shown.image_boxes[:, 2:] >= last_pixel)).any(axis=1)
        shown = shown[~is_cut | (tracks.unseen[shown.scores] == 0)]
        rows = shown.scores
        parts.append(TrackedObjects.of(replace(shown, scores=tracks.scores[rows]), frame, tracks.ids[rows]))
    return TrackedObjects.join(parts)


class Claims(NamedTuple):
    """A run's results as they came, and with hindsight. The benchmark counts each as a claim, whatever its score."""

    online: TrackedObjects
    hindsight: TrackedObjects

    @classmethod
    def of(cls, drive: Drive, run: Mapping[int, Tracks]) -> Self:
        return cls(as_results(drive, run), as_results(drive, with_hindsight(run) if run else run))

    def at_least(self, *scores: float) -> Self:
        return type(self)(*(results[results.scores >= score] for results, score in zip(self, scores, strict=True)))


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
