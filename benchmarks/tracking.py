"""Updating and forecasting 100 tracks, beside a plain Kalman filter for each track in the manner of AB3DMOT."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.common import race
from wideberth import Detections, Tracker
from wideberth.core.geometry.route import Route
from wideberth.prediction.paths import PredictionOptions, forecast_paths

_REPEATS = 200  # That are timed.
_CROWDED_REPEATS = 20
_WARM_UP_SCANS = 20


def scans(count: int, repeats: int = _REPEATS) -> list[Detections]:
    """Four lanes of traffic, with a tenth of it missed in each scan."""
    rng, number = np.random.default_rng(0), np.arange(count)
    boxes = np.column_stack([number // 4 * 12.0, number % 4 * 3.5, np.tile([0, 4.2, 1.8, 1.5, 0], (count, 1))])
    found = []
    for step in range(_WARM_UP_SCANS + 2 * repeats + 2):
        seen = boxes + rng.normal(0, 0.05, boxes.shape) + np.eye(7)[0] * step
        found.append(Detections.certain(seen, ["Car"] * count)[(rng.random(count) > 0.1) | (step == 0)])
    return found


class PlainTracker:
    """Constant velocity and nearest centres. It neither starts nor ends tracks, and has no forecast."""

    def __init__(self, first: Detections) -> None:
        self.tracks = [(np.r_[box, np.zeros(3)], 10 * np.eye(10)) for box in first.boxes]

    def update(self, found: Detections) -> None:
        motion, observed = np.eye(10) + np.eye(10, k=7), np.eye(7, 10)
        self.tracks = [(motion @ mean, motion @ spread @ motion.T + 0.01 * np.eye(10)) for mean, spread in self.tracks]
        centres = np.array([mean[:2] for mean, _ in self.tracks])
        apart = np.linalg.norm(centres[:, None] - found.boxes[:, :2], axis=2)
        for own, theirs in zip(*linear_sum_assignment(apart), strict=True):
            mean, spread = self.tracks[own]
            gain = spread @ observed.T @ np.linalg.inv(observed @ spread @ observed.T + np.eye(7))
            self.tracks[own] = mean + gain @ (found.boxes[theirs] - observed @ mean), spread - gain @ observed @ spread


def _updating(count: int) -> Callable[[], object]:
    tracker, found = Tracker(), enumerate(scans(count, _CROWDED_REPEATS))

    def update():
        step, detections = next(found)
        return tracker.update(detections, step / 10)

    for _ in range(_WARM_UP_SCANS):
        update()
    return update


def run(scan: Path | None) -> None:
    found, tracker = scans(100), Tracker()
    plain, own_steps, plain_steps = PlainTracker(found[0]), itertools.count(), itertools.count()

    def update():
        step = next(own_steps)
        return tracker.update(found[step], step / 10)

    tracks = [update() for _ in range(_WARM_UP_SCANS)][-1]
    lanes = [Route.through(np.array([[-50, y], [400, y]])) for y in 3.5 * np.arange(4)]
    obstacles, times = tracks[:20].as_obstacles(), np.arange(36) / 10
    contenders = {
        f"update and forecast, {len(tracks)} tracks": lambda: update().forecast(3.0),
        "update alone": update,
        "a plain filter for each track, update alone": lambda: plain.update(found[next(plain_steps)]),
        "a planner's paths: 20 tracks, 36 times, 4 lanes": lambda: forecast_paths(
            obstacles, times, lanes, PredictionOptions()
        ),
    }
    race(contenders, _REPEATS)
    race({f"update, {count:,} objects": _updating(count) for count in (500, 2000)}, _CROWDED_REPEATS)
