"""A tracked drive as the KITTI tracking benchmark's results."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.geometry.boxes import Array
from ...core.labels import CameraObjects
from ...datasets.formats.kitti_camera import TO_OPTICAL, Camera
from ...datasets.formats.kitti_labels import parse_objects
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...perception.tracking.tracks import Tracks
from .frames import TrackedFrame

_FOCAL_LENGTH = 720.0  # Pixels, about KITTI's.
NOMINAL_CAMERA = Camera(
    np.eye(3), np.zeros(3), np.array([[_FOCAL_LENGTH, 0, 621, 0], [0, _FOCAL_LENGTH, 187.5, 0], [0, 0, 1, 0]])
)
"""For a recording with none: at the LiDAR, looking along its x axis."""


def calib_text(camera: Camera) -> str:
    to_camera = TO_OPTICAL @ np.column_stack([camera.rotation, camera.offset])
    matrices = {f"P{number}": camera.projection for number in range(4)}
    matrices |= {"R0_rect": np.eye(3), "Tr_velo_to_cam": to_camera, "Tr_imu_to_velo": np.eye(3, 4)}
    return "".join(
        f"{name}: {' '.join(f'{each:.9g}' for each in matrix.ravel())}\n" for name, matrix in matrices.items()
    )


def in_camera_view(camera: Camera, tracks: Tracks, frames: Array) -> tuple[TrackedObjects, Array]:
    """Those of the tracks about the LiDAR that the camera shows, each at its own one of `frames`; and their rows.

    KITTI labels only that view, so a track's centre must lie within its width. One that coasts must lie wholly in the
    image, since it may be unseen for having left it.
    """
    boxes = tracks.boxes
    # The rows go through as scores, to tell which ones the camera kept.
    shown = camera.view(boxes, tracks.classes, np.arange(len(tracks)))
    columns, last_pixel = camera.pixels(boxes[shown.scores, :3])[:, 0], np.subtract(camera.image_size, 1)
    is_cut = ((shown.image_boxes[:, :2] <= 0) | (shown.image_boxes[:, 2:] >= last_pixel)).any(axis=1)
    shown = shown[(columns >= 0) & (columns <= last_pixel[0]) & (~is_cut | (tracks.unseen[shown.scores] == 0))]
    rows = shown.scores
    return TrackedObjects.of(replace(shown, scores=tracks.scores[rows]), frames[rows], tracks.ids[rows]), rows


def _all_round(tracks: Tracks, frames: Array) -> TrackedObjects:
    boxes, unknown = tracks.boxes, np.full(len(tracks), -1.0)
    objects = CameraObjects(tracks.classes, boxes, NOMINAL_CAMERA.image_boxes(boxes), unknown, unknown, tracks.scores)
    return TrackedObjects.of(objects, frames, tracks.ids)


def kitti_tracks(frames: Iterable[tuple[int, TrackedFrame]], camera: Camera | None, min_score: float) -> TrackedObjects:
    """Of `frames` with their numbers. With a `camera`, only what that shows."""
    parts = [TrackedObjects.of(parse_objects([]), 0, 0)]
    for number, frame in frames:
        tracks = frame.around_sensor(min_score)
        numbers = np.full(len(tracks), number)
        parts.append(in_camera_view(camera, tracks, numbers)[0] if camera else _all_round(tracks, numbers))
    return TrackedObjects.join(parts)
