"""Occupancy on whole scans as the car drives on, beside a plain ray tracer and SciPy's distance transform."""

import math
import tracemalloc
from pathlib import Path

import numpy as np
from numba import njit
from scipy.ndimage import distance_transform_edt

from benchmarks.common import race, spread, whole_scan
from wideberth import Perception
from wideberth.core.geometry.poses import planar_pose
from wideberth.core.solids import CELL, Solids

_STAGES = ("sweep", "movers", "memory", "occupancy")
_SCANS = 100  # That are timed.


@njit(cache=True, fastmath=True)
def _trace_every_ray(cloud: np.ndarray, log_odds: np.ndarray) -> None:
    """The textbook grid: each ray lowers the cells that it crosses, and raises its last. It knows no heights."""
    middle = len(log_odds) // 2
    for k in range(len(cloud)):
        x, y = cloud[k, 0] / CELL, cloud[k, 1] / CELL
        steps = max(int(math.hypot(x, y)), 1)
        for step in range(min(steps + 1, middle - 1)):
            log_odds[middle + int(x * step / steps), middle + int(y * step / steps)] += 0.85 if step == steps else -0.4


def _drive(perception: Perception, cloud: np.ndarray, scans: range) -> None:
    """The sensor creeps through the scene, which is set down again 20 m further on after every 20 scans."""
    for number in scans:
        moved = cloud - np.array([number % 20 * 0.1, 0, 0, 0], np.float32)
        perception.update(moved, number / 10, planar_pose(number // 20 * 20 + number % 20 * 0.1, 0, 0))


def run(scan: Path | None) -> None:
    cloud, perception = whole_scan(scan), Perception(False, False)
    _drive(perception, cloud, range(_SCANS + 10))
    seconds = np.array([perception.clock.seconds[stage][10:] for stage in _STAGES])
    spread(f"Occupancy in all, {len(cloud):,} points", list(seconds.sum(axis=0)))
    for stage, times in zip(_STAGES, seconds, strict=True):
        spread(f"  {stage}", list(times))

    occupancy = perception.update(cloud, 1e3, np.eye(4)).occupancy
    solid, grid = occupancy.probabilities > 0.5, np.zeros_like(occupancy.probabilities)
    race({"Tracing every ray through a flat grid": lambda: _trace_every_ray(cloud, grid)})
    transforms = {
        "Distances to solids, for a planner": lambda: Solids.of_cells(occupancy.origin, CELL, solid, ~solid),
        "  SciPy": lambda: distance_transform_edt(~solid),
    }
    race(transforms)

    perception.reset()
    tracemalloc.start()
    for scans in (range(100), range(100, 400)):
        _drive(perception, cloud, scans)
        print(f"  Held after {scans.stop} scans: {tracemalloc.get_traced_memory()[0] / 1e6:.1f} MB")
