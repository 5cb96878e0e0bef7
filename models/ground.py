"""The plane of the road under a scan. It is torch, and never branches on data, so an exported model can hold it."""

import torch
from torch import Tensor
from torch.nn import functional


def _sample(cloud: Tensor, samples: int) -> Tensor:
    """The x, y and z of up to `samples` of the finite points, evenly spaced."""
    rows = (cloud.abs() @ cloud.new_ones([cloud.shape[1]]) < 1e6).nonzero()[:, 0]
    count = torch.ones_like(rows).sum()
    places = torch.arange(samples, device=cloud.device) * (count.div(samples, rounding_mode="trunc") + 1)
    return cloud.index_select(0, rows.index_select(0, places[places < count]))[:, :3]


def _lowest_points(xyz: Tensor, reach: float = 24.0, cell: float = 1.5, own_body: float = 2.5) -> Tensor:
    """The lowest point of each cell, so that dense walls and cars near the sensor get no more votes than the road."""
    distance = xyz[:, :2].square().sum(dim=1).sqrt()
    xyz = xyz.index_select(0, ((distance > own_body) & (distance < reach) & (xyz[:, 2].abs() < reach)).nonzero()[:, 0])
    side = int(2 * reach / cell) + 1
    cells = ((xyz[:, 0] + reach) / cell).long() * side + ((xyz[:, 1] + reach) / cell).long()
    floor = xyz.new_full((side * side,), reach).scatter_reduce(0, cells, xyz[:, 2], "amin")
    marks = torch.ones_like(cells).cumsum(0) * (xyz[:, 2] == floor.index_select(0, cells))
    rows = cells.new_zeros([side * side]).scatter_reduce(0, cells, marks, "amax")
    return xyz.index_select(0, rows[rows > 0] - 1)


def _cross(first: Tensor, second: Tensor) -> Tensor:
    x, y, z = first.unbind(-1)
    u, v, w = second.unbind(-1)
    return torch.stack([y * w - z * v, z * u - x * w, x * v - y * u], dim=-1)


def _candidate_planes(points: Tensor, count: int = 192) -> Tensor:
    """Planes `[count, 4]` through triples of points, spread by a low-discrepancy sequence instead of by chance."""
    steps = torch.tensor([0.8191725, 0.6710436, 0.5497005], device=points.device)
    shares = (torch.arange(1, count + 1, device=points.device)[:, None] * steps) % 1
    rows = (shares * torch.ones_like(points[:, 0]).sum()).long()
    triples = functional.pad(points, (0, 0, 0, 1))[rows]  # The extra row serves a scan with no points.
    normals = _cross(triples[:, 1] - triples[:, 0], triples[:, 2] - triples[:, 0])
    normals = functional.normalize(normals * normals[:, 2:].sign(), dim=1)
    return torch.cat([normals, -(normals * triples[:, 0]).sum(dim=1, keepdim=True)], dim=1)


def _refitted(plane: Tensor, points: Tensor, weights: Tensor, width: float) -> Tensor:
    """One step of least squares on z, under Tukey's weights. The ridge holds the slope where the points cannot."""
    heights = (points * plane[:3]).sum(dim=1) + plane[3]
    weights = weights * (1 - (heights / width).square()).clamp(min=0).square()
    design = functional.pad(points[:, :2], (0, 1), value=1.0)
    weighted = design.T * weights
    matrix = (weighted @ design + 0.1 * torch.eye(3, device=points.device)).double()
    adjugate = _cross(matrix.roll(-1, 0), matrix.roll(-2, 0))
    change = ((adjugate * (weighted * heights).sum(dim=1)).sum(dim=1) / (adjugate[0] * matrix[0]).sum()).float()
    plane = plane - torch.stack([change[0], change[1], torch.zeros_like(change[0]), change[2]])
    return plane / plane[:3].square().sum().sqrt().clamp(min=1e-6)


def _is_wide(xy: Tensor, chosen: Tensor) -> Tensor:
    """Whether the chosen points spread over an area. The foot of a wall is level too, but it is a line."""
    shares = chosen.float() / chosen.float().sum().clamp(min=1)
    offsets = xy - (xy.T * shares).sum(dim=1)
    spread = (offsets.T * shares) @ offsets
    return spread[0, 0] * spread[1, 1] - spread[0, 1].square() > 1.5 * (spread[0, 0] + spread[1, 1])


def _plane_below(xyz: Tensor, fewest: int) -> tuple[Tensor, Tensor]:
    """The best plane within 25° of level that has next to nothing under it, and its votes: 0 if there is none."""
    points = _lowest_points(xyz)
    # The road by the car matters most, where the ground is not one plane.
    weights = 1 / (1 + points[:, :2].square().sum(dim=1) / 12.0**2)
    planes = _candidate_planes(points)
    heights = planes[:, :3] @ points.T + planes[:, 3:]
    votes = (((heights.abs() < 0.12).float() - (heights < -0.3).float()) * weights).sum(dim=1)
    votes, best = torch.where(planes[:, 2] > 0.9, votes, -1e9).max(dim=0, keepdim=True)
    plane = planes.index_select(0, best)[0]
    for width in [0.3, 0.2, 0.15]:
        plane = _refitted(plane, points, weights, width)
    is_on = ((points * plane[:3]).sum(dim=1) + plane[3]).abs() < 0.15
    is_supported = (is_on.sum() >= fewest) & (8 * is_on.sum() >= torch.ones_like(weights).sum())
    is_supported = is_supported & _is_wide(points[:, :2], is_on)
    # Ground above the sensor is likelier to be a sign that the scan is the other way up.
    return plane, votes[0].clamp(min=0) * is_supported * torch.where(plane[3] > -0.5, 1.0, 0.6)


def find_ground(cloud: Tensor, samples: int = 12_000, fewest: int = 12) -> tuple[Tensor, Tensor]:
    """The plane `[4]` under a cloud `[N, 3 or 4]`, and whether one was found within 25° of level or of upside down.

    A point's height is `xyz @ plane[:3] + plane[3]`, so `plane[3]` is the sensor's, and `plane[2]` is negative
    for a scan that is upside down. The plane means nothing unless it was found.
    """
    xyz, mirror = _sample(cloud, samples), torch.tensor([1.0, 1.0, -1.0, 1.0], device=cloud.device)
    upright, upright_votes = _plane_below(xyz, fewest)
    inverted, inverted_votes = _plane_below(xyz * mirror[:3], fewest)
    # The margin keeps a ceiling from being taken for the road.
    is_inverted = 0.8 * inverted_votes > upright_votes
    return torch.where(is_inverted, inverted * mirror, upright), is_inverted | (upright_votes > 0)


def rotation_to_level(plane: Tensor) -> Tensor:
    """The matrix `[3, 3]` that turns a scan until its ground `plane` is level, and keeps its heading."""
    up = plane[:3]
    left = functional.normalize(torch.stack([torch.zeros_like(up[0]), up[2], -up[1]]), dim=0)
    return torch.stack([_cross(left, up), left, up])
