"""The road under a scan. It is torch, and never branches on data, so an exported model can hold it.

`find_ground` gives the plane that everything is levelled by. Occupancy follows kerbs and hills outwards from it.
Two others stay apart from it: the snow filters' stored weights were fitted to `road_level`, as the detector's were to
its pillars' floors, and the scorers find their own ground so that a fault here cannot hide itself.
"""

import torch
from torch import Tensor
from torch.nn import functional


def _sample(cloud: Tensor, samples: int) -> Tensor:
    """The x, y and z of up to `samples` of the finite points, evenly spaced."""
    is_finite = (cloud.new_ones([1, cloud.shape[1]]) @ cloud.abs().t()).flatten() < 1e6
    rows = is_finite.nonzero().flatten()
    count = torch.arange(1, device=cloud.device) + rows.shape[0]
    places = torch.arange(samples, device=cloud.device) * (count.div(samples, rounding_mode="trunc") + 1)
    return cloud.index_select(0, rows.index_select(0, places[places < count]))[:, :3]


def _row_of_lowest(z: Tensor, cells: Tensor, count: int) -> Tensor:
    """For each of `count` cells, counted from 1. An empty cell gets 0."""
    floor = z.new_full([count], 1e6).scatter_reduce(0, cells, z, "amin")
    marks = torch.ones_like(cells).cumsum(0) * (z == floor.index_select(0, cells))
    return cells.new_zeros([count]).scatter_reduce(0, cells, marks, "amax")


def _extreme_points(xyz: Tensor, reach: float = 24.0, cell: float = 1.5, body: float = 2.5) -> tuple[Tensor, Tensor]:
    """Each cell's lowest and highest point, so that dense walls and cars get no more votes than the road."""
    x, y, z = xyz.unbind(1)
    distance = (x * x + y * y).sqrt()
    xyz = xyz.index_select(0, ((distance > body) & (distance < reach) & (z.abs() < reach)).nonzero().flatten())
    side = int(2 * reach / cell) + 1
    cells = ((xyz[:, 0] + reach) / cell).long() * side + ((xyz[:, 1] + reach) / cell).long()
    lowest, highest = _row_of_lowest(xyz[:, 2], cells, side * side), _row_of_lowest(-xyz[:, 2], cells, side * side)
    occupied = lowest.nonzero().flatten()
    return xyz.index_select(0, lowest[occupied] - 1), xyz.index_select(0, highest[occupied] - 1)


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
    matrix = weighted @ design + 0.1 * torch.eye(3, device=points.device)
    matrix = (matrix.cpu() if matrix.is_mps else matrix).double()  # Apple's GPUs have no float64.
    moments = (weighted * heights).sum(dim=1).to(matrix.device)
    adjugate = _cross(matrix.roll(-1, 0), matrix.roll(-2, 0))
    change = ((adjugate * moments).sum(dim=1) / (adjugate[0] * matrix[0]).sum()).float().to(plane.device)
    plane = plane - torch.stack([change[0], change[1], torch.zeros_like(change[0]), change[2]])
    return plane / plane[:3].square().sum().sqrt().clamp(min=1e-6)


def _is_wide(xy: Tensor, chosen: Tensor) -> Tensor:
    """Whether the chosen points spread over an area. The foot of a wall is level too, but it is a line."""
    shares = chosen.float() / chosen.float().sum().clamp(min=1)
    offsets = xy - (xy.T * shares).sum(dim=1)
    spread = (offsets.T * shares) @ offsets
    return spread[0, 0] * spread[1, 1] - spread[0, 1].square() > 1.5 * (spread[0, 0] + spread[1, 1])


def _weights(points: Tensor) -> Tensor:
    """The road by the car matters most, where the ground is not one plane."""
    return 1 / (1 + points[:, :2].square().sum(dim=1) / 12.0**2)


def _best_plane(points: Tensor) -> tuple[Tensor, Tensor]:
    """The plane within 25° of level that has the most points on it and the fewest under it, and its votes."""
    planes = _candidate_planes(points)
    heights = torch.addmm(planes[:, 3:], planes[:, :3], points.T)
    # Signs spare the slow conversions from booleans.
    is_on, is_under = (0.12 - heights.abs()).sign_().relu_(), (-0.3 - heights).sign_().relu_()
    votes = is_on.sub_(is_under).mul_(_weights(points)).sum(dim=1)
    # Ground above the sensor is likelier to be a sign that the scan is the other way up.
    votes = votes * torch.where(planes[:, 3] > -0.5, 1.0, 0.6)
    votes, best = torch.where(planes[:, 2] > 0.9, votes, -1e9).max(dim=0, keepdim=True)
    return planes.index_select(0, best)[0], votes[0]


def find_ground(cloud: Tensor, samples: int = 12_000) -> tuple[Tensor, Tensor]:
    """The plane `[4]` under a cloud `[N, 3 or 4]`, and whether one was found within 25° of level or of upside down.

    A point's height is `xyz @ plane[:3] + plane[3]`, so `plane[3]` is the sensor's, and `plane[2]` is negative
    for a scan that is upside down. The plane means nothing unless it was found.
    """
    return fit_ground(_sample(cloud, samples))


def fit_ground(xyz: Tensor, fewest: int = 12) -> tuple[Tensor, Tensor]:
    """`find_ground`, for some thousands of finite points `[N, 3]` that were sampled already."""
    mirror = torch.tensor([1.0, 1.0, -1.0, 1.0], device=xyz.device)
    lowest, highest = _extreme_points(xyz)
    mirrored = highest * mirror[:3]
    (upright, upright_votes), (inverted, inverted_votes) = _best_plane(lowest), _best_plane(mirrored)
    # The margin keeps a ceiling from being taken for the road.
    is_inverted = 0.8 * inverted_votes > upright_votes
    plane, points = torch.where(is_inverted, inverted, upright), torch.where(is_inverted, mirrored, lowest)
    weights = _weights(points)
    for width in [0.3, 0.2, 0.15]:
        plane = _refitted(plane, points, weights, width)
    is_on = ((points * plane[:3]).sum(dim=1) + plane[3]).abs() < 0.15
    is_supported = (is_on.sum() >= fewest) & (8 * is_on.sum() >= torch.ones_like(weights).sum())
    is_found = (torch.maximum(upright_votes, inverted_votes) > 0) & is_supported & _is_wide(points[:, :2], is_on)
    return torch.where(is_inverted, plane * mirror, plane), is_found


def rotation_to_level(plane: Tensor) -> Tensor:
    """The matrix `[3, 3]` that turns a scan until its ground `plane` is level, and keeps its heading."""
    up = plane[:3]
    left = functional.normalize(torch.stack([torch.zeros_like(up[0]), up[2], -up[1]]), dim=0)
    return torch.stack([_cross(left, up), left, up])


def road_level(distance: Tensor, sines: Tensor) -> Tensor:
    """The lowest z at which many returns from 4 to 25 m lie, or -6 m if there is none under the sensor.

    `distance [rows, columns]` is a range image, and `sines [rows]` are those of its rows' elevations.
    """
    distance = distance[:, ::4]
    bins = (distance * sines[:, None] + 6) / 0.05
    counted = (distance > 4) & (distance < 25) & (bins >= 0) & (bins < 110)
    counts = bins.new_zeros([110]).scatter_add(0, bins.clamp(0, 109).flatten().long(), counted.float().flatten())
    counts = functional.avg_pool1d(counts[None, None], 3, 1, 1)[0, 0]
    lowest = (counts >= 0.5 * counts.max()).float().argmax()
    nearby = torch.arange(110, device=counts.device) < lowest + 6
    return ((counts * nearby.float()).argmax().float() + 0.5) * 0.05 - 6
