"""From a cloud to the two-layer range image that the learnt filter reads.

The image has one size for every sensor and nothing branches on the data, so it exports as a plain graph. A pixel keeps
only extremes, so no step depends on the points' order or on repeated points.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ..ground import road_level


class ProjectedScan(NamedTuple):
    """`layers [4, H, W]` are the nearest and the furthest distance, and the nearest point's brightness and height.

    Distances are 0 where there is no point. Brightness is the share of the scene that is darker, and -1 in a scan
    without intensity. Each point has a `pixel`, a `distance` (0 if it is unusable), a `z` and a `shade`, its row of
    the table `brightness`. `ground` is the road's z. A scan that `is_inverted` was turned the right way up.
    """

    layers: Tensor
    pixel: Tensor
    distance: Tensor
    z: Tensor
    shade: Tensor
    brightness: Tensor
    ground: Tensor
    is_inverted: Tensor


def _shades(intensity: Tensor, usable: Tensor) -> Tensor:
    """Intensity in 1,024 steps from the scan's least to its most, finest at the dark end."""
    most = functional.pad(intensity * usable, (0, 1)).max()
    below = torch.sub(most, intensity).mul_(usable)
    span = functional.pad(below, (0, 1)).max().clamp(min=1e-12)
    share = (span - below).div_(span).clamp_(1e-9, 1.0)
    return share.rsqrt().mul_(share).mul_(1023).round_()  # A square root, but several times as fast.


def _levels(sine: Tensor) -> Tensor:
    """Elevation in 2,048 steps of about 0.04°, from -49° to 49°."""
    return (sine * (1024 / 0.75)).add_(1024).clamp_(0, 2047).int()


def _rows_of_levels(counts: Tensor, rows: int, beams: Tensor | None) -> Tensor:
    """Each level's row, from the `counts [2048]` of the directions in which it has a point."""
    rank = counts + torch.linspace(0, 0.5, 2048, device=counts.device)  # Breaks ties.
    is_peak = (rank == functional.max_pool1d(rank[None, None], 5, 1, 2)[0, 0]) & (counts > 0.04 * counts.max())
    peaks = is_peak.float()
    is_sharp = (functional.max_pool1d(peaks[None, None], 3, 1, 1)[0, 0] * counts).sum() > 0.85 * counts.sum()
    starts = functional.pad(peaks[2:], (0, 2))
    if beams is not None:
        levels = _levels(beams.float().sort()[0].sin()).float()
        middles = torch.cat([levels[:1] * 0, (levels[1:] + levels[:-1] + 1) / 2])
        starts = torch.zeros_like(counts).scatter(0, middles.long(), 1.0)
        is_sharp = torch.ones_like(is_sharp)
    by_beam = (starts.cumsum(0) - 1) * (rows / starts.sum().clamp(min=rows))
    # Lasers set apart, or motion correction, smear the beams. Then each row gets an equal share of the directions.
    by_share = (counts.cumsum(0) - counts / 2) * (rows / counts.sum().clamp(min=1))
    return torch.where(is_sharp, by_beam, by_share).clamp(0, rows - 1).long()


def _histogram(bins: Tensor, weights: Tensor, size: int) -> Tensor:
    return weights.new_zeros([size]).scatter_add(0, bins.flatten().long(), weights.flatten())


def project_scan(
    cloud: Tensor, rows: int, columns: int, beams: Tensor | None = None, ground: float | None = None
) -> ProjectedScan:
    """`beams` are the sensor's elevations in radians, and `ground` is the road's z. Both are estimated if left out."""
    x, y, z, intensity = [column.contiguous() for column in cloud.unbind(1)]
    squared = (x * x).addcmul_(y, y).addcmul_(z, z).add_(intensity * 0)
    inverse = squared.rsqrt()
    distance = squared.mul_(inverse).nan_to_num_(0.0, 0.0, 0.0)
    usable = distance.sign()
    shade = _shades(intensity.nan_to_num(0.0, 0.0, 0.0).clamp_(-1e30, 1e30), usable)
    level = _levels(inverse.mul_(z).nan_to_num_(0.0, 0.0, 0.0))
    turn = torch.atan2(y, x).nan_to_num_(0.0).mul_(0.5 / math.pi).add_(0.5).clamp_(0.0, 0.999999)

    # Unusable points go to one spare slot, and then to one spare pixel.
    slots = torch.add((turn * 64).floor_(), level, alpha=64).add_(1).mul_(usable).long()
    counts = _histogram(slots, usable, 2048 * 64 + 1)[1:].view(2048, 64).sign_().sum(dim=1)
    level_sines = (torch.arange(2048, device=cloud.device) - 1023.5) * (0.75 / 1024)
    # Rays that point down all come back, and many that point up do not. If it is the other way round, turn over.
    is_inverted = (counts * level_sines).sum() > (0.03 if ground is None else 1.0) * counts.sum()
    up = 1 - 2 * is_inverted.float()
    row_of_level = _rows_of_levels(counts, rows, beams)
    row_of_level = torch.where(is_inverted, rows - 1 - row_of_level, row_of_level)
    pixel = (row_of_level * columns).float().index_select(0, level).add_(turn.mul_(columns).floor_())
    slots = (pixel + 1).mul_(usable).long()

    # Whole centimetres and a fraction for the shade share one float, so one pass finds a point and both its values.
    keys = (distance * 100).clamp_(1, 16000).floor_().add_(shade, alpha=1 / 1024)
    far = keys.new_zeros([rows * columns + 1]).scatter_reduce_(0, slots, keys, "amax")
    near = far.scatter_reduce(0, slots, keys, "amin")[1:].view(rows, columns)
    far = far[1:].view(rows, columns)
    near_distance, far_distance = near.floor(), far.floor()

    scene = far[:, ::4]
    shades = _histogram((scene - scene.floor()) * 1024, scene.sign(), 1024)
    darker = (shades.cumsum(0) - shades) / shades.sum().clamp(min=1)
    brightness = torch.where(shades.max() > 0.9 * shades.sum(), -torch.ones_like(darker), darker)
    near_brightness = brightness.index_select(0, (near - near_distance).mul_(1024).int().flatten()).view(rows, columns)

    totals = _histogram(row_of_level, counts, rows).clamp(min=1)
    sines = _histogram(row_of_level, counts * level_sines * up, rows) / totals
    near_distance, far_distance = near_distance / 100, far_distance / 100
    floor = road_level(far_distance, sines) if ground is None else sines.new_full([], ground)
    layers = torch.stack([near_distance, far_distance, near_brightness, near_distance * sines[:, None] - floor])
    return ProjectedScan(layers, pixel, distance, z * up, shade, brightness, floor, is_inverted)
