"""Objects cut out of labelled scans, packed into a few arrays."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ...core.boxes import FOOTPRINT, Array, inside_box, to_box_frame
from ...core.labels import Labels
from ...core.polygons import footprint_gaps

CLUTTER = "Clutter"
"""Whatever else stands about in a scan, such as posts and bushes. It is pasted without a label."""

_FEWEST_POINTS, _MOST_POINTS = 12, 2500
_CELL, _REACH = 0.25, 45.0
_WIDEST_CLUTTER = 5.0


@dataclass(frozen=True)
class Bank:
    """Object `k` has the `points[ends[k - 1]:ends[k]]`, in the frame of `boxes[k]`, which is where it was seen."""

    kinds: Array
    boxes: Array
    ends: Array
    points: Array

    @classmethod
    def of(cls, kinds: list[str], boxes: list[Array], clouds: list[Array]) -> Self:
        ends = np.cumsum([len(cloud) for cloud in clouds], dtype=np.int64)
        points = np.concatenate([np.zeros((0, 4), np.float32), *clouds])
        return cls(np.array(kinds, dtype=str), np.reshape(boxes, (-1, 7)), ends, points)

    def cloud(self, row: int) -> Array:
        return self.points[self.ends[row - 1] if row else 0 : self.ends[row]]


def clutter_boxes(cloud: Array, labels: Labels) -> Array:
    """Boxes `[K, 7]` round the small things that rise from the ground on their own, clear of every label."""
    cloud = cloud[np.hypot(cloud[:, 0], cloud[:, 1]) < _REACH]
    side = int(2 * _REACH / _CELL) + 1
    x, y = ((cloud[:, :2] + _REACH) / _CELL).astype(int).T
    lowest = np.full((side // 4 + 1,) * 2, np.inf)
    np.minimum.at(lowest, (x // 4, y // 4), cloud[:, 2])
    floor = ndimage.minimum_filter(lowest, 3)[x // 4, y // 4]
    height = cloud[:, 2] - floor
    is_raised = (height > 0.3) & (height < 2.5)
    occupied = np.zeros((side, side), bool)
    occupied[x[is_raised], y[is_raised]] = True
    cluster = ndimage.label(occupied, np.ones((3, 3)))[0][x, y] * is_raised
    boxes = []
    for number in np.flatnonzero(np.bincount(cluster)[1:] >= _FEWEST_POINTS) + 1:
        own = cluster == number
        low, high, ground = cloud[own, :3].min(axis=0), cloud[own, :3].max(axis=0), np.median(floor[own])
        if (high - low)[:2].max() < _WIDEST_CLUTTER and low[2] - ground < 0.8:
            low[2], high[2] = ground, high[2] + 1.0
            boxes.append([*(low + high) / 2, *(high - low + 0.05), 0.0])
    found = np.reshape(boxes, (-1, 7)).astype(float)
    return found[footprint_gaps(found[:, FOOTPRINT], labels.boxes[:, FOOTPRINT]).min(axis=1, initial=np.inf) > 0.4]


def cut_out(scans: Iterable[tuple[Array, Labels]], wanted: Collection[str], size: int) -> Bank:
    """About `size` objects of the `wanted` classes at most, of which up to a third are clutter."""
    kinds: list[str] = []
    boxes, clouds = [], []
    for cloud, labels in scans if wanted else ():
        if CLUTTER in wanted and kinds.count(CLUTTER) < size / 3:
            clutter = clutter_boxes(cloud, labels)
            labels = Labels.join([labels, Labels.of(clutter, [CLUTTER] * len(clutter))])
        for kind, box in zip(labels.classes, labels.boxes, strict=True):
            if kind in wanted:
                points = cloud[inside_box(cloud[:, :3], box, 0.12)]
                points[:, :3] = to_box_frame(points[:, :3], box)
                points = points[points[:, 2] > 0.08 - box[5] / 2]
                if len(points) >= _FEWEST_POINTS:
                    kinds.append(str(kind))
                    boxes.append(box)
                    clouds.append(points[:: len(points) // _MOST_POINTS + 1])
        if len(kinds) >= size:
            break
    return Bank.of(kinds, boxes, clouds)
