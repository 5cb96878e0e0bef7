"""The plane of the road under a scan. It is torch, so that an exported model can hold it."""

import torch
from torch import Tensor


def _lowest_points(xyz: Tensor, reach: float = 24.0, cell: float = 1.5, own_body: float = 2.5) -> Tensor:
    """The lowest point of each cell, so that dense walls and cars near the sensor get no more votes than the road."""
    distance = xyz[:, :2].square().sum(dim=1).sqrt()
    xyz = xyz[(distance > own_body) & (distance < reach) & (xyz[:, 2].abs() < reach)]
    side = int(2 * reach / cell) + 1
    cells = ((xyz[:, 0] + reach) / cell).long() * side + ((xyz[:, 1] + reach) / cell).long()
    floor = xyz.new_full((side * side,), reach).scatter_reduce(0, cells, xyz[:, 2], "amin")
    return xyz[xyz[:, 2] == floor[cells]]


def _candidate_planes(points: Tensor, count: int = 192) -> Tensor:
    """Planes `[count, 4]` through triples of points, spread by a low-discrepancy sequence instead of by chance."""
    steps = points.new_tensor([0.8191725, 0.6710436, 0.5497005])
    shares = (torch.arange(1, count + 1, device=points.device)[:, None] * steps) % 1
    triples = points[(shares * len(points)).long()]
    normals = torch.linalg.cross(triples[:, 1] - triples[:, 0], triples[:, 2] - triples[:, 0])
    normals = normals * normals[:, 2:].sign() / normals.norm(dim=1, keepdim=True).clamp(min=1e-6)
    return torch.cat([normals, -(normals * triples[:, 0]).sum(dim=1, keepdim=True)], dim=1)


def _refitted(plane: Tensor, points: Tensor, weights: Tensor, width: float) -> Tensor:
    """One step of least squares on z, under Tukey's weights. The ridge holds the slope where the points cannot."""
    heights = points @ plane[:3] + plane[3]
    weights = weights * (1 - (heights / width).square()).clamp(min=0).square()
    design = torch.cat([points[:, :2], torch.ones_like(points[:, :1])], dim=1)
    weighted = design.T * weights
    change = torch.linalg.solve(weighted @ design + 0.1 * torch.eye(3, device=points.device), weighted @ heights)
    plane = plane - torch.stack([change[0], change[1], torch.zeros_like(change[0]), change[2]])
    return plane / plane[:3].norm()


def find_ground(xyz: Tensor, samples: int = 12_000, fewest: int = 12) -> tuple[Tensor, bool]:
    """The plane `[4]` under points `[N, 3]`, and whether one was found within 25° of level.

    A point's height is `xyz @ plane[:3] + plane[3]`, so `plane[3]` is the sensor's.
    """
    level = xyz.new_tensor([0.0, 0.0, 1.0, 0.0])
    points = _lowest_points(xyz[:: len(xyz) // samples + 1])
    if len(points) < fewest:
        return level, False
    # The road by the car matters most, where the ground is not one plane.
    weights = 1 / (1 + points[:, :2].square().sum(dim=1) / 12.0**2)
    planes = _candidate_planes(points)
    heights = planes[:, :3] @ points.T + planes[:, 3:]
    votes = ((heights.abs() < 0.12).float() - (heights < -0.3).float()) @ weights
    plane = planes[torch.where(planes[:, 2] > 0.9, votes, -1e9).argmax()]
    if plane[2] <= 0.9:
        return level, False
    for width in [0.3, 0.2, 0.15]:
        plane = _refitted(plane, points, weights, width)
    support = ((points @ plane[:3] + plane[3]).abs() < 0.15).sum()
    return plane, bool(support >= max(fewest, len(points) // 8))
