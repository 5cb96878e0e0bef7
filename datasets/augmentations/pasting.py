"""Paste objects from other frames as the sensor would have seen them: from the same side, thinned, and in shadow."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.random import Generator

from ...core.boxes import FOOTPRINT, Array, inside_box, ray_meets_box, rotate, to_box_frame
from ...core.labels import Labels
from ...core.polygons import footprint_gaps
from .whole_scan import mirror

_FEWEST_POINTS, _MOST_POINTS = 12, 2500
_BEAM_STEP, _FIRING_STEP = math.radians(0.4), math.radians(0.18)
_FURTHEST = 70.0


@dataclass(frozen=True)
class Cutout:
    """An object's `points [N, 4]` in the frame of its `box`, which is where it was seen."""

    kind: str
    box: Array
    points: Array


def cut_out(scans: Iterable[tuple[Array, Labels]], kinds: Iterable[str], size: int) -> dict[str, list[Cutout]]:
    """Up to `size` objects, by class."""
    bank: dict[str, list[Cutout]] = {kind: [] for kind in kinds}
    for cloud, labels in scans:
        for kind, box in zip(labels.classes, labels.boxes, strict=True):
            if kind in bank:
                points = cloud[inside_box(cloud[:, :3], box, 0.12)]
                points[:, :3] = to_box_frame(points[:, :3], box)
                points = points[points[:, 2] > 0.08 - box[5] / 2]
                if len(points) >= _FEWEST_POINTS:
                    bank[kind].append(Cutout(str(kind), box, points[:: len(points) // _MOST_POINTS + 1]))
        if sum(map(len, bank.values())) >= size:
            break
    return bank


def _rays(xyz: Array, facing: float) -> tuple[Array, Array]:
    """Where points near the bearing `facing` lie among the sensor's firings and beams."""
    cos, sin = math.cos(facing), math.sin(facing)
    ahead, left = cos * xyz[:, 0] + sin * xyz[:, 1], cos * xyz[:, 1] - sin * xyz[:, 0]
    return np.arctan2(left, ahead) / _FIRING_STEP, np.arctan2(xyz[:, 2], np.hypot(ahead, left)) / _BEAM_STEP


def _thinned(points: Array, stretch: float, facing: float, rng: Generator) -> Array:
    """Keep the points near the sensor's rays, of an object that is now `stretch` times as far away."""
    if stretch == 1:
        return points
    firing, beam = _rays(points, facing)
    keep = ((firing + rng.random()) % 1 < 1 / stretch) & ((beam + rng.random()) % 1 < 1 / stretch)
    # Weak returns, which come as intensity 0, are the first to go with distance.
    keep &= (points[:, 3] > 0) | (rng.random(len(points)) < stretch**-0.7)
    points = points[keep]
    points[(rng.random(len(points)) > 1 / stretch) & (points[:, 3] < 0.6), 3] = 0
    return points


def _unhidden(points: Array, scene: Array, box: Array, facing: float) -> Array:
    def cells(xyz: Array) -> Array:
        firing, beam = _rays(xyz, facing)
        return (np.floor(firing / 1.3) * 200 + np.floor(beam / 1.2)).astype(int)

    nearest = np.hypot(box[0], box[1]) - box[3] / 2 - 0.5
    blocking = scene[(scene[:, 2] > box[2] - box[5] / 2 + 0.15) & (np.hypot(scene[:, 0], scene[:, 1]) < nearest)]
    return points[~np.isin(cells(points), cells(blocking), kind="table")]


@njit(cache=True)
def _in_shadow(xyz: Array, box: Array) -> Array:
    shaded = np.empty(len(xyz), np.bool_)
    for row in range(len(xyz)):
        shaded[row] = ray_meets_box(xyz[row, 0], xyz[row, 1], xyz[row, 2], box)
    return shaded


def _moved(cutout: Cutout, facing: float, further: float, rng: Generator) -> tuple[Array, Array, float]:
    """A varied copy at a new bearing, still in its own frame: its points, its box, and how much further it is."""
    points, box = mirror(cutout.points, cutout.box) if rng.random() < 0.5 else (cutout.points.copy(), cutout.box.copy())
    distance = max(np.hypot(box[0], box[1]), 1.0)
    stretch = max(min(3 ** rng.random() if rng.random() < further else 1, _FURTHEST / distance), 1)
    resize = np.exp(rng.normal(0, [0.04, 0.025, 0.025]))
    points[:, :3] *= resize
    box[6] += facing - np.arctan2(box[1], box[0]) + rng.normal(0, 0.05)
    box[:2], box[3:6] = stretch * distance * np.array([np.cos(facing), np.sin(facing)]), box[3:6] * resize
    return points, box, stretch


def paste(
    cloud: Array, labels: Labels, cutouts: Sequence[Cutout], further: float, rng: Generator
) -> tuple[Array, Labels]:
    """Try each cutout at a few bearings, and keep it where there is room and the sensor would see it."""
    if not len(cloud):
        return cloud, labels
    bearings = np.arctan2(cloud[:, 1], cloud[:, 0])
    order = np.argsort(bearings)
    cloud, bearings, shaded, added = cloud.take(order, axis=0), bearings[order], np.zeros(len(cloud), bool), cloud[:0]
    for cutout in cutouts:
        for _ in range(2):
            facing = float(rng.choice(bearings))
            points, box, stretch = _moved(cutout, facing, further, rng)
            if footprint_gaps(box[None, FOOTPRINT], labels.boxes[:, FOOTPRINT]).min(initial=np.inf) < 0.2:
                continue
            spread = math.atan2(math.hypot(box[3], box[4]) / 2 + 1, math.hypot(box[0], box[1]))
            wedge = slice(*np.searchsorted(bearings, np.array([facing - spread, facing + spread], np.float32)))
            scene = cloud[wedge]
            around = scene[:, 2][inside_box(scene, np.array([box[0], box[1], 0, 7, 7, 20, facing]))]
            if len(around) >= 5:
                box[2] = np.partition(around, len(around) // 7)[len(around) // 7] + 0.02 + box[5] / 2
            if len(inside_box(scene, box + np.array([0, 0, 0.3, 0, 0, 0, 0]))) > 3:
                continue
            points[:, :3] = rotate(points[:, :3], float(box[6])) + box[:3]
            points = _thinned(points, stretch, facing, rng)
            seen = _unhidden(points, np.concatenate([scene, added]), box, facing)
            if len(seen) >= max(5, 0.25 * len(points)):
                shaded[wedge] |= _in_shadow(scene, box)
                added = np.concatenate([added[~_in_shadow(added, box)], seen])
                labels = Labels.join([labels, Labels.of(box, [cutout.kind])])
                break
    return np.concatenate([cloud.compress(~shaded, axis=0), added]), labels
