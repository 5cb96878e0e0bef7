"""Calibrating the logits in a detector's result files, and choosing which tracks to claim."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ...core.boxes import Array
from ...core.labels import SIMILAR_CLASSES
from ...datasets.collections.kitti_drives import Drive
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...evaluation.scoring.tracks import Claims, Logits, TrackingScores
from ...metrics.tracking import is_judged

_MATCH_WITHIN, _FEWEST = 1.5, 50
_LEAST_SCORES = np.array([[0.5, 0.8], [0.7, 0.9], [0.85, 0.95]])


def score_examples(drive: Drive, results: TrackedObjects) -> Array:
    """`[N, 4]`: `Logits.inputs`, and whether a label of its class is there. Strays that KITTI forgives are left out."""
    frames, rows = range(drive.length), [np.zeros((0, 4))]
    for found, labels in zip(results.by_frame(frames), drive.labels.by_frame(frames), strict=True):
        names = np.array([SIMILAR_CLASSES.get(name, name) for name in labels.classes], dtype=str)
        is_near = np.linalg.norm(found.boxes[:, None, :2] - labels.boxes[:, :2], axis=2) < _MATCH_WITHIN
        is_real = (is_near & (found.classes[:, None] == names)).any(axis=1)
        rows.append(np.column_stack([Logits.inputs(found), is_real])[is_real | is_judged(found.image_boxes, labels)])
    return np.vstack(rows)


def fit_logits(examples: Sequence[Array]) -> Logits:
    """By logistic regression. With too few right or wrong detections, the logits are taken as they are."""
    table = np.vstack([np.zeros((0, 4)), *examples])
    inputs, is_real = table[:, :3], table[:, 3]
    if min(is_real.sum(), (1 - is_real).sum()) < _FEWEST:
        return Logits(1.0, 0.0, 0.0)

    def surprise(weights: Array) -> tuple[float, Array]:
        logits = inputs @ weights
        return np.mean(np.logaddexp(0, logits) - is_real * logits), (expit(logits) - is_real) @ inputs / len(inputs)

    return Logits(*minimize(surprise, np.zeros(3), jac=True).x.round(2).tolist())


def claim_errors(drive: Drive, claims: Claims, frames: Sequence[int]) -> Array:
    """The errors that MOTA counts among cars, online and with hindsight, for some least scores."""
    errors = np.zeros(_LEAST_SCORES.shape)
    for row, scores in enumerate(_LEAST_SCORES):
        for column, results in enumerate(claims.at_least(*scores)):
            counts = TrackingScores(["Car"]).add(drive, results, frames)["Car"]
            errors[row, column] = counts["missed"] + counts["false"] + counts["id_changes"]
    return errors


def best_least_scores(errors: Sequence[Array]) -> list[float]:
    """For `Claims.at_least`, from some drives' `claim_errors`."""
    return _LEAST_SCORES[sum(errors, np.zeros(_LEAST_SCORES.shape)).argmin(axis=0), [0, 1]].tolist()
