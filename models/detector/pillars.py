"""Thin a level scan, set its bare ground aside, and describe each upright column of the rest as one point."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...core.geometry.boxes import SENSOR_HEIGHT
from .points import Points, count_of, members, number_of_clouds, range_sums, ranked, runs_of, starts_a_run

PILLAR_FEATURES = 26


class Pillars(NamedTuple):
    """The pillars' `points` and `features`, and the `fine` points that stage 2 pools, with their `intensity`.

    `pillar` is the row of each fine point's pillar. For a point on bare ground it is one past the last.
    """

    points: Points
    features: Tensor
    fine: Points
    intensity: Tensor
    pillar: Tensor


def _extreme(values: Tensor, group: Tensor, like: Tensor, which: str) -> Tensor:
    return torch.full_like(like, 1e3 if which == "amin" else -1e3).scatter_reduce(0, group, values, which)


def is_usable(columns: Tensor, max_range: float, z_range: tuple[float, float]) -> Tensor:
    """Which of the points `[4, N]` are in range. A comparison with NaN is false, so they are finite too."""
    x, y, z, intensity = columns.unbind(0)
    return (x * x + y * y < max_range**2) & (z > z_range[0]) & (z < z_range[1]) & (intensity.abs() < math.inf)


class PillarMaker(nn.Module):
    """It has no weights. Pillars have sides of `size`, and points are thinned to about one for each `voxel`."""

    def __init__(self, size: float, voxel: float, max_range: float, z_range: tuple[float, float]) -> None:
        super().__init__()
        self.size, self.voxel, self.road = size, voxel, -SENSOR_HEIGHT
        self.max_range, self.z_range = max_range, z_range
        self.parts = max(round(size / voxel), 1)
        self.layers = math.ceil((z_range[1] - z_range[0]) / voxel) + 1
        self.slab = 16  # Voxels of a pillar that are told apart last.
        self.slabs = math.ceil(self.parts**2 * self.layers / self.slab)
        self.half_side = math.ceil(max_range / size) + 1
        self.patch = 4 * size
        self.half_patches = math.ceil(max_range / self.patch) + 1

    def _thinned(self, columns: Tensor, cloud: Tensor, cells: int) -> tuple[Tensor, Tensor, Tensor]:
        """The first usable row in each voxel, in order of pillar; its pillar; and its cell of the grid."""
        scaled = columns[:2] / self.size
        corner = scaled.floor()
        part = ((scaled - corner) * self.parts).floor().clamp(max=self.parts - 1)
        layer = ((columns[2] - self.z_range[0]) / self.voxel).floor()
        within = (part[0] * self.parts + part[1]) * self.layers + layer
        side = 2 * self.half_side
        cell = (corner[0] * side + corner[1] + (side + 1) * self.half_side).long() + cloud * (side * side)
        # Points that follow each other in a scan often share a voxel, and it is cheap to drop those first.
        usable = is_usable(columns, self.max_range, self.z_range)
        is_new = starts_a_run(cell) | starts_a_run(within) | starts_a_run(usable.float())
        rows = (usable & is_new).nonzero().flatten()
        cell, within = cell.index_select(0, rows), within.index_select(0, rows)

        # A table of every voxel would be too large, so the occupied ones are numbered in three steps.
        pillar, pillars = ranked(cell, cells)
        slab = (within / self.slab).floor()
        group, groups = ranked(pillar * self.slabs + slab.long(), pillars * self.slabs)
        voxel, voxels = ranked(group * self.slab + (within - slab * self.slab).long(), groups * self.slab)
        order = torch.arange(rows.shape[0], device=rows.device)
        first = order.new_full([voxels], 2**62).scatter_reduce_(0, voxel, order, "amin")
        return rows.index_select(0, first), pillar.index_select(0, first), cell.index_select(0, first)

    def _floor(self, xy: Tensor, bottom: Tensor, cloud: Tensor, clouds: int) -> Tensor:
        """The lowest point within a patch or so of each pillar."""
        side = 2 * self.half_patches
        place = ((xy / self.patch).floor() + self.half_patches).long()
        patch = (cloud * side + place[0]) * side + place[1]
        depth = _extreme(-bottom, patch, bottom.new_empty([clouds * side * side]), "amax")
        return -functional.max_pool2d(depth.view(-1, 1, side, side), 3, 1, 1).flatten().index_select(0, patch)

    def _described(
        self, columns: list[Tensor], pillar: Tensor, outline: Tensor, spans: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each pillar's point, and its features.

        `outline [5, P]` is its centre, floor, bottom and top. `spans [2, P]` say where its `columns` start and end.
        """
        centre, (floor, bottom, top) = outline[:2], outline[2:].unbind(0)
        slices = ((columns[2] - floor.index_select(0, pillar)) / 0.3).clamp(0, 11).long()
        profile = count_of(pillar * 12 + slices, floor.shape[0] * 12).view(-1, 12).float()
        count = profile.sum(dim=1).clamp(min=1)
        x = (columns[0] - centre[0].index_select(0, pillar)) * (4 / self.size)
        y = (columns[1] - centre[1].index_select(0, pillar)) * (4 / self.size)
        values = torch.stack([x, y, x * x, x * y, y * y, columns[2], columns[3]])
        x, y, xx, xy, yy, z, intensity = (range_sums(values, spans[0], spans[1]) / count).unbind(0)
        xx, xy, yy = xx - x * x, xy - x * y, yy - y * y

        distance = centre.square().sum(dim=0).sqrt()
        cos, sin = (centre / distance).unbind(0)
        cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
        # Along and across the line of sight, so that all bearings look alike.
        shape = [cos * x + sin * y, cos * y - sin * x, xx + yy]
        shape += [cos2 * (xx - yy) + 2 * sin2 * xy, 2 * cos2 * xy - sin2 * (xx - yy)]
        upright = [z - floor - 1, bottom - floor, top - floor - 1, floor - self.road]
        setting = [4 * intensity - 1, (distance + 1).log() - 3, count.log() - 1]
        setting += [cos2 * cos2 - sin2 * sin2, 2 * cos2 * sin2]  # How the grid is turned to the line of sight.
        x, y = x.clamp(-1.999, 1.999), y.clamp(-1.999, 1.999)  # Rounding must not move the point out of its pillar.
        # The point stays low, in case a tree overhangs whatever stands there.
        xyz = [centre[0] + x * (self.size / 4), centre[1] + y * (self.size / 4), torch.minimum(z, bottom + 0.8)]
        features = torch.cat([(profile + 1).log(), torch.stack(shape + upright + setting).t()], dim=1)
        return torch.stack(xyz, dim=1), features

    def forward(self, rows: Tensor, cloud: Tensor) -> Pillars:
        """From points `[N, 4]`, of which those that are out of range or not finite are left out."""
        side, clouds, columns = 2 * self.half_side, number_of_clouds(cloud), rows.t().contiguous()
        kept, pillar, cell = self._thinned(columns, cloud, clouds * side * side)
        firsts, sizes = runs_of(pillar)
        cell = cell.index_select(0, firsts)
        strip = cell.div(side, rounding_mode="trunc")
        owner = strip.div(side, rounding_mode="trunc")
        centre = (torch.stack([strip - owner * side, cell - strip * side]) - self.half_side + 0.5) * self.size
        z = columns[2].index_select(0, kept)
        bottom, top = _extreme(z, pillar, centre[0], "amin"), _extreme(z, pillar, centre[0], "amax")
        floor = self._floor(centre, bottom, owner, clouds)
        # A lone line of returns is its own floor, so it counts as ground only near the height of the road.
        stands = (top - floor > 0.22) | (top - self.road > 0.45 + 0.004 * centre.square().sum(dim=0).sqrt())

        # Bare ground keeps one point for each pillar. They are described as one more pillar, which is then dropped.
        sizes = torch.where(stands, sizes, torch.ones_like(sizes))
        fine, pillar = members(firsts, sizes)
        kept, ends = kept.index_select(0, fine), sizes.cumsum(0)
        x, y, z, intensity = [column.index_select(0, kept) for column in columns.unbind(0)]
        intensity, standing = intensity.clamp(0, 1), stands.nonzero().flatten()
        own = torch.where(stands, stands.long().cumsum(0) - 1, stands.long().sum()).index_select(0, pillar)
        outline = torch.cat([centre, torch.stack([floor, bottom, top])]).index_select(1, standing)
        outline = functional.pad(outline, (0, 1), value=1.0)
        spans = functional.pad(torch.stack([ends - sizes, ends]).index_select(1, standing), (0, 1), value=0.0)
        xyz, features = self._described([x, y, z, intensity], own, outline, spans)
        points = Points(xyz[:-1], owner.index_select(0, standing))
        fine_points = Points(torch.stack([x, y, z]).t(), owner.index_select(0, pillar))
        return Pillars(points, features[:-1], fine_points, intensity, own)
