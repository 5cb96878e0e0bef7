"""Exact overlap of rotated boxes in plain torch: scriptable, differentiable and free of special cases."""

import torch
from torch import Tensor


def turn(vectors: Tensor, angle: Tensor) -> Tensor:
    """Turn the first two columns of `[K, D]` counter-clockwise by `angle [K]`."""
    cos, sin = angle.cos(), angle.sin()
    x, y = vectors[:, 0], vectors[:, 1]
    return torch.cat([torch.stack([cos * x - sin * y, sin * x + cos * y], dim=1), vectors[:, 2:]], dim=1)


def _next(outline: Tensor) -> Tensor:
    return torch.cat([outline[:, 1:], outline[:, :1]], dim=1)


def footprint_intersection(first: Tensor, second: Tensor) -> Tensor:
    """Area `[K]` shared by the footprints of paired boxes `[K, 7]`.

    Clamping the first outline into the second rectangle gives a path that encloses just their intersection.
    The path is continuous in both boxes, so edges that coincide need no care.
    """
    centre = turn(first[:, :2] - second[:, :2], -second[:, 6])
    angle = first[:, 6] - second[:, 6]
    along = torch.stack([angle.cos(), angle.sin()], dim=1) * first[:, 3:4] / 2
    across = torch.stack([-angle.sin(), angle.cos()], dim=1) * first[:, 4:5] / 2
    start = centre[:, None] + torch.stack([along + across, across - along, -along - across, along - across], dim=1)
    edge = _next(start) - start
    half = second[:, None, 3:5] / 2
    divisor = torch.where(edge.abs() < 1e-9, torch.ones_like(edge), edge)
    bends = torch.cat([(half - start) / divisor, (-half - start) / divisor, torch.zeros_like(edge[..., :1])], dim=2)
    path = start[:, :, None] + bends.clamp(0, 1).sort(dim=2)[0][..., None] * edge[:, :, None]
    path = path.reshape(-1, 4 * 5, 2)  # Five places on each of four edges.
    path = torch.maximum(torch.minimum(path, half), -half)
    following = _next(path)
    return ((path[..., 0] * following[..., 1] - path[..., 1] * following[..., 0]).sum(dim=1) / 2).clamp(min=0)


def paired_iou(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Bird's-eye and 3D intersection over union `[K]` of paired boxes `[K, 7]`."""
    area = footprint_intersection(first, second)
    top = torch.minimum(first[:, 2] + first[:, 5] / 2, second[:, 2] + second[:, 5] / 2)
    bottom = torch.maximum(first[:, 2] - first[:, 5] / 2, second[:, 2] - second[:, 5] / 2)
    volume = area * (top - bottom).clamp(min=0)
    first_area, second_area = first[:, 3] * first[:, 4], second[:, 3] * second[:, 4]
    volumes = first_area * first[:, 5] + second_area * second[:, 5]
    return area / (first_area + second_area - area).clamp(min=1e-9), volume / (volumes - volume).clamp(min=1e-9)


def may_touch(first: Tensor, second: Tensor) -> Tensor:
    """`[K, M]`: whether the circles round two sets of boxes meet."""
    reach = first[:, 3:5].square().sum(dim=1).sqrt()[:, None] + second[:, 3:5].square().sum(dim=1).sqrt()
    return (first[:, 0:1] - second[:, 0]).square() + (first[:, 1:2] - second[:, 1]).square() < (reach / 2).square()


def iou_matrices(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Bird's-eye and 3D IoU `[K, M]` of every box of one set with every box of another."""
    pairs = may_touch(first, second).nonzero()
    rows, columns = pairs[:, 0], pairs[:, 1]
    bev, volume = paired_iou(first[rows], second[columns])
    empty = first.new_zeros([first.shape[0], second.shape[0]])
    return empty.index_put((rows, columns), bev), empty.index_put((rows, columns), volume)
