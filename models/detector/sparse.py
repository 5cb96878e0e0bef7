"""A sparse-convolution U-Net in plain torch, by gather and scatter.

Weights have spconv's layout, `[out, k, k, k, in]`.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .layers import activation
from .points import Points, cell_keys, cells_of, distinct


class Rules(NamedTuple):
    """For each kernel offset, the `sources` that feed the `targets`, of which there are `size` in all."""

    sources: list[Tensor]
    targets: list[Tensor]
    size: int


def neighbour_rules(keys: Tensor) -> Rules:
    """Of a submanifold 3 by 3 by 3 convolution, from the sites' ascending `cell_keys`."""
    sources: list[Tensor] = []
    targets: list[Tensor] = []
    padded = torch.cat([keys, keys.new_full([1], -1)])
    for offset in range(13):
        wanted = keys + ((offset // 9 - 1) * 16384 + offset // 3 % 3 - 1) * 16384 + offset % 3 - 1
        found = torch.searchsorted(keys, wanted)
        targets.append((padded[found] == wanted).nonzero()[:, 0])
        sources.append(found[targets[-1]])
    # The opposite offsets link the same sites the other way.
    own = [torch.arange(keys.shape[0], device=keys.device)]
    return Rules(sources + own + targets[::-1], targets + own + sources[::-1], keys.shape[0])


def pooling_rules(cloud: Tensor, cells: Tensor) -> tuple[Rules, Tensor, Tensor]:
    """Of a 2 by 2 by 2 convolution with stride 2, and the coarse sites' clouds and cells."""
    first, parent = distinct(cell_keys(cloud, cells >> 1))
    corner = (cells[:, 0] & 1) * 4 + (cells[:, 1] & 1) * 2 + (cells[:, 2] & 1)
    sources = [(corner == offset).nonzero()[:, 0] for offset in range(8)]
    return Rules(sources, [parent[rows] for rows in sources], first.shape[0]), cloud[first], cells[first] >> 1


class SparseConvolution(nn.Module):
    def __init__(self, inputs: int, outputs: int, size: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, size, size, size, inputs) / (inputs * size**2) ** 0.5)
        self.activation = nn.Sequential(*activation(outputs))

    def convolve(self, features: Tensor, rules: Rules) -> Tensor:
        kernels = self.weight.flatten(1, 3).permute(1, 2, 0).contiguous()
        gathered = features.index_select(0, torch.cat(rules.sources)).split([rows.shape[0] for rows in rules.sources])
        products = torch.cat([rows @ kernel for rows, kernel in zip(gathered, kernels.unbind(0))])  # noqa: B905
        return products.new_zeros([rules.size, kernels.shape[2]]).index_add_(0, torch.cat(rules.targets), products)

    def forward(self, features: Tensor, rules: Rules) -> Tensor:
        return self.activation(self.convolve(features, rules))


class SparseStep(nn.Module):
    """A change of resolution, then a submanifold convolution."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.resample, self.refine = SparseConvolution(inputs, outputs, 2), SparseConvolution(outputs, outputs, 3)

    def forward(self, features: Tensor, across: Rules, within: Rules, skip: Tensor | None) -> Tensor:
        features = self.resample(features, across)
        features = features if skip is None else features + skip
        return features + self.refine(features, within)


class SparseUNet(nn.Module):
    """Features for every point. Its grid lies along the sensor's axes, so it needs rotation in its augmentation."""

    def __init__(self, inputs: int, widths: Sequence[int], voxel: float) -> None:
        super().__init__()
        self.radial, self.voxel = False, voxel
        steps = list(itertools.pairwise(widths))
        self.stem = SparseConvolution(inputs + 5, widths[0], 3)
        self.down = nn.ModuleList(SparseStep(fine, coarse) for fine, coarse in steps)
        self.up = nn.ModuleList(SparseStep(coarse, fine) for fine, coarse in steps[::-1])
        self.width = widths[0]

    def sites(self, points: Points, features: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each occupied voxel's cloud, cell and input, which includes its point's place and bearing; and each point's
        voxel.
        """
        cells = cells_of(points.xyz, self.voxel)
        first, site = distinct(cell_keys(points.cloud, cells))
        within = (points.xyz / self.voxel).remainder(1) - 0.5
        inputs = torch.cat([features, within, nn.functional.normalize(points.xyz[:, :2], dim=1)], dim=1)
        return points.cloud[first], cells[first], inputs[first], site

    def forward(self, points: Points, features: Tensor) -> Tensor:
        cloud, cells, features, site = self.sites(points, features)
        within = neighbour_rules(cell_keys(cloud, cells))
        features = self.stem(features, within)
        skips: list[tuple[Tensor, Rules, Rules]] = []
        for step in self.down:
            across, cloud, cells = pooling_rules(cloud, cells)
            skips.append((features, Rules(across.targets, across.sources, features.shape[0]), within))
            within = neighbour_rules(cell_keys(cloud, cells))
            features = step(features, across, within, None)
        for step in self.up:
            skip, across, within = skips.pop()
            features = step(features, across, within, skip)
        return features.index_select(0, site)
