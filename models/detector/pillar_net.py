"""A U-Net on the occupied cells of a bird's-eye grid. Tables take the place of neighbour search.

Offsets and kernels are turned to face the sensor, so what is learnt at one bearing serves at all.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .layers import mlp
from .points import Points, number_of_clouds, ranked, rows_from_one

_RING = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]


class Coarser(NamedTuple):
    """The next level's `cells` by their centres, and each finer point's `parent` and `offset [N, 2]` from it.

    `neighbours [M * 9]` lists each cell and the ring round it, counted from 1. An empty cell is 0. Likewise
    `children [4 * M]` lists the finer points, a quadrant at a time. They lie on a grid of half the size.
    """

    cells: Points
    parent: Tensor
    offset: Tensor
    neighbours: Tensor
    children: Tensor


class Coarsening(nn.Module):
    """Groups points into square cells of side `size`."""

    steps: Tensor

    def __init__(self, size: float, max_range: float) -> None:
        super().__init__()
        self.size, self.half_side = size, math.ceil(max_range / size) + 3
        ring = [x * 2 * self.half_side + y for x, y in _RING]
        steps = [[0, *ring[octant:], *ring[:octant]] for octant in range(8)]
        self.register_buffer("steps", torch.tensor(steps), persistent=False)

    def forward(self, points: Points) -> Coarser:
        side, xy = 2 * self.half_side, points.xyz.t()[:2]
        place = ((xy / self.size).floor() + self.half_side).long()
        keys = (points.cloud * side + place[0]) * side + place[1]
        slots = number_of_clouds(points.cloud) * side * side
        parent, count = ranked(keys, slots)
        occupied = keys.new_zeros([count]).scatter_(0, parent, keys)
        table = keys.new_zeros([slots]).scatter_(0, occupied, torch.arange(1, count + 1, device=keys.device))

        row = occupied.div(side, rounding_mode="trunc")
        cloud = row.div(side, rounding_mode="trunc")
        centres = (torch.stack([row - cloud * side, occupied - row * side]) - self.half_side + 0.5) * self.size
        octant = (torch.atan2(centres[1], centres[0]) * (4 / math.pi) + 8.5).long() % 8
        neighbours = table.index_select(0, (occupied[:, None] + self.steps.index_select(0, octant)).flatten())

        centre = centres.index_select(1, parent)
        cos, sin = (centre / centre.square().sum(dim=0).sqrt()).unbind(0)
        x, y = ((xy - centre) * (4 / self.size)).unbind(0)
        quadrant = 2 * (x > 0).long() + (y > 0).long()
        numbers = torch.arange(1, keys.shape[0] + 1, device=keys.device)
        children = keys.new_zeros([4 * count]).scatter_(0, quadrant * count + parent, numbers)
        offset = torch.stack([cos * x + sin * y, cos * y - sin * x]).t()
        return Coarser(Points(centres.t(), cloud), parent, offset, neighbours, children)


class RingConvolution(nn.Module):
    """A residual 3 by 3 convolution."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.inputs, self.layer = 9 * width, mlp(9 * width, [width])

    def forward(self, features: Tensor, neighbours: Tensor) -> Tensor:
        around = rows_from_one(features, neighbours)
        return features + self.layer(around.view(-1, self.inputs))


class Down(nn.Module):
    def __init__(self, fine: int, coarse: int, size: float, max_range: float) -> None:
        super().__init__()
        self.coarsening, self.width = Coarsening(size, max_range), coarse
        self.of_child, self.convolution = mlp(fine + 2, [coarse]), RingConvolution(coarse)

    def forward(self, points: Points, features: Tensor) -> tuple[Coarser, Tensor]:
        level = self.coarsening(points)
        children = self.of_child(torch.cat([features, level.offset], dim=1))
        quadrants = rows_from_one(children, level.children).view(4, level.cells.cloud.shape[0], self.width)
        sums = quadrants[0] + quadrants[1] + quadrants[2] + quadrants[3]  # ONNX Runtime's `sum` is slower.
        return level, self.convolution(0.5 * sums, level.neighbours)


class Up(nn.Module):
    def __init__(self, fine: int, coarse: int, width: int, convolves: bool) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList([RingConvolution(coarse)] if convolves else [])
        self.of_child = mlp(coarse + fine + 2, [width])

    def forward(self, level: Coarser, fine: Tensor, coarse: Tensor) -> Tensor:
        for convolution in self.convolutions:
            coarse = convolution(coarse, level.neighbours)
        return self.of_child(torch.cat([coarse.index_select(0, level.parent), fine, level.offset], dim=1))


class PillarNet(nn.Module):
    """Features for every pillar. `widths` are the channels at the pillars' `size` and at each doubling of it."""

    def __init__(self, inputs: int, widths: Sequence[int], size: float, max_range: float) -> None:
        super().__init__()
        self.radial, self.width = True, widths[1]
        self.stem = mlp(inputs, [widths[0], widths[0]])
        steps = list(itertools.pairwise(widths))
        self.down = nn.ModuleList(Down(*step, size * 2 ** (k + 1), max_range) for k, step in enumerate(steps))
        # The last step, on the most cells, does without a convolution.
        up = [Up(fine, coarse, max(fine, self.width), convolves=k > 0) for k, (fine, coarse) in enumerate(steps)]
        self.up = nn.ModuleList(up[::-1])

    def forward(self, points: Points, features: Tensor) -> Tensor:
        features = self.stem(features)
        skips: list[tuple[Coarser, Tensor]] = []
        for down in self.down:
            level, pooled = down(points, features)
            skips.append((level, features))
            points, features = level.cells, pooled
        for up in self.up:
            level, fine = skips.pop()
            features = up(level, fine, features)
        return features
