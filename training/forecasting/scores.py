"""Calibrating the logits in a detector's result files."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ...core.boxes import Array
from ...datasets.collections.kitti_drives import Drive
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...evaluation.scoring.tracks import Logits
from ...metrics.tracking import is_judged

_MATCH_WITHIN, _FEWEST = 1.5, 50


def score_examples(drive: Drive, results: TrackedObjects) -> Array:
    """`[N, 2]`: each detection's score, and whether a label is there. Strays that KITTI forgives are left out."""
    frames, rows = range(drive.length), [np.zeros((0, 2))]
    for found, labels in zip(results.by_frame(frames), drive.labels.by_frame(frames), strict=True):
        centres = labels.boxes[labels.classes != "DontCare", :2]
        is_real = (np.linalg.norm(found.boxes[:, None, :2] - centres, axis=2) < _MATCH_WITHIN).any(axis=1)
        rows.append(np.column_stack([found.scores, is_real])[is_real | is_judged(found.image_boxes, labels)])
    return np.vstack(rows)


def fit_logits(examples: Sequence[Array]) -> Logits:
    """By logistic regression. With too few right or wrong detections, the logits are taken as they are."""
    table = np.vstack([np.zeros((0, 2)), *examples])
    inputs, is_real = np.column_stack([table[:, 0], np.ones(len(table))]), table[:, 1]
    if min(is_real.sum(), (1 - is_real).sum()) < _FEWEST:
        return Logits(1.0, 0.0)

    def surprise(weights: Array) -> tuple[float, Array]:
        logits = inputs @ weights
        return np.mean(np.logaddexp(0, logits) - is_real * logits), (expit(logits) - is_real) @ inputs / len(inputs)

    return Logits(*minimize(surprise, np.zeros(2), jac=True).x.round(2).tolist())
