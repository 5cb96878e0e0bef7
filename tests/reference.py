"""Slow, obvious versions that the fast code is tested and timed against."""

import numpy as np
import shapely
import torch
from scipy.special import ndtr
from torch import nn


def polygon(footprint):
    x, y, length, width, yaw = footprint
    box = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    return shapely.affinity.translate(shapely.affinity.rotate(box, yaw, use_radians=True), x, y)


def bev_iou(first, second):
    a, b = (polygon(np.asarray(box)[[0, 1, 3, 4, 6]]) for box in (first, second))
    return a.intersection(b).area / a.union(b).area


def greedy_nms(boxes, scores, max_iou):
    kept = []
    for row in np.argsort(-scores):
        if all(bev_iou(boxes[row], boxes[other]) <= max_iou for other in kept):
            kept.append(row)
    return kept


def farthest_points(xyz, count):
    distance, picks = torch.full((len(xyz),), torch.inf), []
    for _ in range(count):
        picks.append(distance.argmax())
        distance = torch.minimum(distance, (xyz - xyz[picks[-1]]).square().sum(dim=1))
    return torch.stack(picks)


def ball_query(xyz, centres, radius, count):
    """The first `count` points within reach of each centre, padded with the first."""
    rows = torch.arange(len(xyz)).repeat(len(centres), 1)
    rows[torch.cdist(centres, xyz) > radius] = len(xyz)
    rows = rows.sort(dim=1).values[:, :count]
    return torch.where(rows == len(xyz), rows[:, :1], rows)


def _mlp(inputs, widths):
    sizes = zip([inputs, *widths], widths, strict=False)
    return nn.Sequential(*(part for a, b in sizes for part in (nn.Conv2d(a, b, 1), nn.BatchNorm2d(b), nn.ReLU())))


class PlainPointNet(nn.Module):
    """PointNet++ as it is usually written in PyTorch: exact sampling, all distances, and padded groups."""

    def __init__(self, inputs, levels):
        super().__init__()
        self.levels, widths = levels, [inputs]
        self.down, self.up = nn.ModuleList(), nn.ModuleList()
        for level in levels:
            self.down.append(nn.ModuleList(_mlp(widths[-1] + 3, scale.widths) for scale in level.scales))
            widths.append(sum(scale.widths[-1] for scale in level.scales))
        coarse = widths.pop()
        for level in levels[::-1]:
            self.up.append(_mlp(coarse + widths.pop(), level.up))
            coarse = level.up[-1]

    def forward(self, xyz, features):
        skips = []
        for level, mlps in zip(self.levels, self.down, strict=True):
            centres, pooled = xyz[farthest_points(xyz, int(len(xyz) * level.ratio))], []
            for scale, mlp in zip(level.scales, mlps, strict=True):
                rows = ball_query(xyz, centres, scale.radius, scale.neighbours)
                groups = torch.cat([xyz[rows] - centres[:, None], features[rows]], dim=2)
                pooled.append(mlp(groups.permute(2, 0, 1)[None])[0].max(dim=2).values.T)
            skips.append((xyz, features))
            xyz, features = centres, torch.cat(pooled, dim=1)
        for mlp, (fine, own) in zip(self.up, skips[::-1], strict=True):
            distance, rows = (part[:, :3] for part in torch.cdist(fine, xyz).sort(dim=1))
            weight = nn.functional.normalize(1 / (distance.square() + 1e-8), p=1, dim=1)
            joined = torch.cat([(features[rows] * weight[..., None]).sum(dim=1), own], dim=1)
            xyz, features = fine, mlp(joined.T[None, :, :, None])[0, :, :, 0].T
        return features


def overlaps(own, others):
    """Whether one footprint overlaps each of `[N, 5]`, by the corners' shadows on all four axes."""

    def corners(footprints):
        x, y, length, width, yaw = np.atleast_2d(footprints).T[..., None]
        u, v = length * np.array([1, -1, -1, 1]) / 2, width * np.array([1, 1, -1, -1]) / 2
        return x + u * np.cos(yaw) - v * np.sin(yaw), y + u * np.sin(yaw) + v * np.cos(yaw)

    (ax, ay), (bx, by), apart = corners(own), corners(others), np.zeros(len(others), dtype=bool)
    for angle in (own[4], own[4] + np.pi / 2, others[:, 4:], others[:, 4:] + np.pi / 2):
        a, b = ax * np.cos(angle) + ay * np.sin(angle), bx * np.cos(angle) + by * np.sin(angle)
        apart |= (a.max(axis=1) < b.min(axis=1)) | (b.max(axis=1) < a.min(axis=1))
    return ~apart


def position_risk(own, others, covariance, weights=1.0):
    """Eqs. 19 to 23 in NumPy, with each edge pushed out by the obstacle's extent and only its position uncertain."""
    angles = np.column_stack([np.full(len(others), own[4]), others[:, 4]])
    angles = np.hstack([angles, angles + np.pi / 2])
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    gap = np.abs(np.einsum("kai,ki->ka", normals, others[:, :2] - own[:2]))
    for box in (own[None], others):
        gap -= (
            box[:, 2:3] * np.abs(np.cos(angles - box[:, 4:])) + box[:, 3:4] * np.abs(np.sin(angles - box[:, 4:]))
        ) / 2
    risks = ndtr(-gap / np.sqrt(np.einsum("kai,kij,kaj->ka", normals, covariance[:, :2, :2], normals))).min(axis=1)
    return (weights * risks).sum()
